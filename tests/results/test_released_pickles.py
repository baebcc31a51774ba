"""What release ee8bf85 pickled still opens: a solution by each method, a plan, a verification."""

import pickle
from pathlib import Path

import pytest

import psa_dist as psa


def unpickled(name):
    return pickle.loads((Path(__file__).parent / f"released_pickles/{name}.pickle").read_bytes())


@pytest.mark.parametrize(
    ("name", "method", "wait"),
    [
        ("series", "series", 0.426321),
        ("direct", "direct", 0.426321),
        ("closed", "direct", 1 / 3),
        ("simulation", "simulation", 0.423021),
        ("decomposition", "decomposition", 0.00750148),
        ("phases", "series", 3 / 14),
    ],
)
def test_a_solution_keeps_its_results(name, method, wait):
    solution = unpickled(name)
    assert solution.converged and solution.run.method == method
    assert solution.at(solution.loads[0])["mean_wait"].value == pytest.approx(wait, rel=1e-5)
    assert ("~ simulated" in repr(solution)) == (method == "simulation")


@pytest.mark.parametrize("name", ["series", "direct"])
def test_a_solution_answers_at_a_further_load(name):
    fresh = psa.solve(psa.ShortestQueue(queues=2), 0.3, measures="mean_wait").at(0.3)["mean_wait"]
    assert unpickled(name).at(0.3)["mean_wait"].value == pytest.approx(fresh.value, rel=2e-4)


def test_a_plan_and_a_verification_open():
    assert (unpickled("plan").method, unpickled("verify").verdict) == ("series", "agree")
