"""The closed forms of Bruneel (2022). A law is an array of probabilities, indexed by the batch."""

import numpy as np
import pytest
from scipy.signal import convolve2d, lfilter

import psa_dist as psa
from tests.estimates import is_answer

SIZE = 4  # the states that are compared
FIRST, SECOND = np.array([0.7, 0.15, 0.15]), np.array([0.8, 0.1, 0, 0.1])


def slotted(law):
    return psa.Slotted(batches=np.argwhere(law), probabilities=law[law != 0])


def padded(law):
    return np.pad(law, (0, SIZE))[(slice(SIZE),) * law.ndim]


def emptied(arrivals):
    """The series of (1 - mean)(z - 1) / (z - A(z)): the law of what a slot's service leaves."""
    kernel = -arrivals + (np.arange(len(arrivals)) == 1)
    idle = 1 - arrivals @ np.arange(len(arrivals))
    return lfilter([-idle, idle], kernel, np.eye(SIZE)[0])


def marginal(arrivals):
    return np.convolve(emptied(arrivals), arrivals)[:SIZE]


def check(model, expected, load=None):
    solution = psa.solve(
        model, load, measures=list(expected), method="series", rtol=1e-7, atol=1e-11
    )
    assert solution.converged
    for name, found in solution.at(solution.loads[0]).items():
        assert is_answer(found, expected[name], 1e-14), name


def check_joint(law, joint):
    check(slotted(law), {f"p_state:{a},{b}": p for (a, b), p in np.ndenumerate(padded(joint))})


def test_the_marginals_of_three_queues():
    law = np.zeros((3, 3, 3))
    law[0, 0, 0], law[2, 1, 0], law[0, 2, 2], law[1, 0, 1] = 0.75, 0.1, 0.05, 0.1
    laws = (marginal(np.einsum(f"ijk->{axis}", law)) for axis in "ijk")
    expected = {f"p_queue_length:{j},{n}": p[n] for j, p in enumerate(laws, 1) for n in range(3)}
    check(slotted(law), expected)


def test_independent_arrivals():
    law = np.outer(FIRST, SECOND)
    check_joint(law, np.outer(marginal(FIRST), marginal(SECOND)))
    check(slotted(law), {"correlation:1,2": 0})


def test_at_most_one_arrival_to_one_queue():
    law = np.array([[0.5, 0.1, 0.1], [0.15, 0.05, 0.1]])
    check_joint(law, convolve2d(law, emptied(law.sum(axis=0))[None, :]))
    check(slotted(law), {"mean_wait:1": 0})


def test_identical_arrivals():
    check_joint(np.diag(FIRST), np.diag(marginal(FIRST)))
    check(slotted(np.diag(FIRST)), {"correlation:1,2": 1, "mean_spread": 0}, load=0.99)


def quadratic(alpha=0.3, beta=0.1, sigma=0.25):
    """The law, and the joint law of the lengths."""
    law = alpha * np.outer([1, 0, sigma], [1, 0, sigma])
    law += beta * np.array([[0, 1, 0], [1, 0, sigma], [0, sigma, 0]])
    law[1, 1] = 1 - alpha * (1 + sigma) ** 2 - 2 * beta * (1 + sigma)
    geometric = (1 - sigma) * sigma ** np.arange(SIZE)
    return law, np.outer(geometric, geometric)


def test_the_quadratic_example():
    law, left = quadratic()
    check_joint(law, convolve2d(law, left))


def test_the_mixture_of_eq_3():
    # With a constant D, eq. 3 says that U / A stays as it is.
    law, left = quadratic()
    mixed = 0.6 * law
    mixed[1, 1] += 0.4
    check_joint(mixed, convolve2d(mixed, left))


@pytest.mark.parametrize("load", [0.2, 0.9])
def test_the_switch_equals_its_law_at_each_load(load):
    one_input = np.array([[1 - load, load / 2], [load / 2, 0]])
    names = [*psa.ClockedSwitch().measures, "p_state:1,2", "p_queue_length:2,1"]
    exact = psa.solve(slotted(convolve2d(one_input, one_input)), measures=names, rtol=1e-9)
    curve = psa.solve(psa.ClockedSwitch(), 0.9, measures=names, rtol=1e-9).at(load)
    for name, (value, error, _) in exact.at(exact.loads[0]).items():
        assert is_answer(curve[name], value, error + 1e-14), name


def test_a_system_that_never_empties():
    model = psa.Slotted(batches=[[1, 0], [0, 1]], probabilities=[0.5, 0.5])
    check(model, {"p_empty": 0, "mean_customers": 1, "correlation:1,2": -1})
    with pytest.raises(psa.InputError, match=r"load 0\.6 .* 0\.5 at most"):
        psa.solve(model, 0.6)


@pytest.mark.parametrize(
    ("batches", "probabilities", "message"),
    [
        ([[0, 0], [1]], [0.5, 0.5], r"batches has \[1\]"),
        ([[0, 0], [1, 2]], [0.5], "1 values for 2 batches"),
        ([[0, 0], [1, 2]], [0.5, 0.4], r"add up to 0\.9"),
        ([[0, 0], [1, -2]], [0.5, 0.5], "batches = -2"),
        ([[0, 1], [2, 0]], [1, 0], "never bring a customer to queue 1"),
        ([[0, 0], [1, 2]], [0.5, 0.5], "load 1.0 is not stable"),
    ],
)
def test_bad_laws_are_named(batches, probabilities, message):
    with pytest.raises(psa.InputError, match=message):
        psa.solve(psa.Slotted(batches=batches, probabilities=probabilities))
