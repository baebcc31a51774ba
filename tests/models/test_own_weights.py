"""A user's own weights that outgrow the probabilities, begin late, or have a built-in's name."""

import math
from functools import partial

import pytest

import psa_dist as psa

slow = partial(pytest.param, marks=pytest.mark.cluster)
METHODS = [slow("auto"), "series", "direct", slow("simulation")]
quietly = pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning")


def queues(count, departure_rate=lambda n, j: 1.0, **own):
    return psa.CustomModel(
        queues=count,
        arrival_rate=lambda n, j: 1.0,
        departure_rate=departure_rate,
        own_measures=own,
        load_limit=1.0,
    )


def mean(model, load, method, **options):
    if method == "simulation":
        options = {"rtol": 0.05, "max_time": 0.5} | options
    return psa.solve(model, load, measures="own", method=method, **options).at(load)["own"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "weight",
    [lambda n: 1.5 ** n[0], lambda n: 1e-9 * (-1.5) ** n[0] + n[0]],
    ids=["plain", "hidden"],
)
def test_an_infinite_mean_never_converges(weight, method):
    with pytest.warns(psa.ConvergenceWarning, match="its mean may be infinite"):
        limit = {"order": 30} if method == "series" else {"max_time": 2}
        found = mean(queues(1, own=weight), 0.8, method, **limit)
    assert found.error == math.inf


@quietly
def test_the_direct_solver_gives_up_early_on_an_infinite_mean():
    found = mean(queues(2, own=lambda n: 1.5 ** sum(n)), 0.7, "direct")
    assert math.isnan(found.value)


@pytest.mark.parametrize("method", METHODS)
def test_an_exponential_weight_with_a_finite_mean(method):
    found = mean(queues(2, own=lambda n: 1.2 ** sum(n)), 0.3, method, max_time=None)
    assert found.converged
    assert abs(found.value - (0.7 / 0.64) ** 2) <= found.error


@quietly
@pytest.mark.parametrize("method", ["series", "direct"])
def test_servers_that_slow_down_late_make_the_mean_infinite(method):
    model = queues(2, lambda n, j: 1 if n[j] < 40 else 0.35, own=lambda n: 1.3 ** n[0])
    assert not mean(model, 0.3, method, max_time=0.5).converged


@quietly
@pytest.mark.parametrize("order", [275, 310, 420])
def test_the_series_does_not_rest_before_a_very_late_rule(order):
    model = queues(1, own=lambda n: n[0] + (n[0] > 110))
    found = mean(model, 0.92, "series", order=order)
    assert found.converged == (order > 400)
    assert abs(found.value - 11.5 - 0.92**111) <= found.error


@pytest.mark.cluster
def test_a_late_step_at_three_queues():
    found = mean(queues(3, own=lambda n: sum(n) + 1e12 * (n[0] >= 45)), 0.5, "auto")
    assert found.converged
    assert abs(found.value - 3 - 1e12 * 0.5**45) <= found.error


@quietly
@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("method", METHODS[1:])
def test_a_late_step(method, count):
    found = mean(queues(count, own=lambda n: sum(n) + 1e15 * (n[0] >= 25)), 0.2, method)
    assert found.converged == (method != "simulation")
    assert not abs(found.value - count / 4 - 1e15 * 0.2**25) > found.error


@quietly
def test_a_mean_outside_the_weights_range_does_not_converge():
    """The limit is stated too high, and past the true one the series gives 1 - load."""
    model = queues(1, own=lambda n: n[0] == 0).model_copy(update={"load_limit": 3.0})
    assert math.isnan(mean(model, 2.0, "series", order=30).value)


@quietly
def test_a_store_remembers_what_the_weight_does(tmp_path):
    psa.solve(queues(1, own=lambda n: 1.5 ** n[0]), 0.4, store=tmp_path / "s", method="series")
    stored = psa.open(tmp_path / "s")
    assert stored.at(0.5)["own"].value == pytest.approx(2)
    assert not stored.at(0.8)["own"].converged


@pytest.mark.parametrize("method", METHODS[1:])
def test_own_names_may_look_like_those_of_the_table(method):
    names = ["above_quantile", "wait_quantile", "correlation", "p_state", "sd_wait", "mean_waiting"]
    model = queues(1, **dict.fromkeys(names, lambda n: 2 * min(n[0], 1)))
    asked = [*names, "correlation:1,1", "p_state:0"]
    found = psa.solve(model, 0.5, measures=asked, method=method, rtol=0.05).at(0.5)
    for name, expected in zip(asked, [1] * 7 + [0.5], strict=True):
        assert found[name].converged
        assert abs(found[name].value - expected) <= found[name].error + 1e-15
