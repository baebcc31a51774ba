"""In deep overload, every admitted customer takes the last place. Here four are ahead of it."""

import pytest

import psa_dist as psa

FULL = [
    psa.ShortestQueue(queues=2, capacity=10),
    psa.LoadBalancer(queues=2, buffers=5),
    psa.LoadBalancer(queues=2, buffers=5, routing="random"),
    psa.CommonQueue(queues=2, capacity=10),
]


@pytest.mark.parametrize("load", [1e50, 1e200])
@pytest.mark.parametrize("model", FULL, ids=repr)
def test_the_mean_wait(model, load):
    if load > 1e50 and not model._catalogue().is_closed:
        with pytest.warns(psa.ConvergenceWarning):
            found = psa.solve(model, load, measures="mean_wait", order=40).at(load)["mean_wait"]
        assert found.error == float("inf")
        return
    found = psa.solve(model, load, measures="mean_wait").at(load)["mean_wait"]
    assert found.converged
    assert found.value == pytest.approx(4, 1e-9)


@pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning")
@pytest.mark.parametrize("words", [pytest.param(1, marks=pytest.mark.cluster), 2])
@pytest.mark.parametrize("model", [FULL[0], psa.Polling(arrival_rates=[1], buffers=5)], ids=repr)
def test_the_series_knows_where_rounding_hides_the_admitted(model, words):
    loads = [10.0**k for k in (8, 12, 14, 16, 24, 28, 32, 36, 50)]
    solution = psa.solve(model, loads, measures="mean_wait", order=80, words=words, spread_cap=None)
    for load in loads:
        found = solution.at(load)["mean_wait"]
        assert not abs(found.value - 4) > found.error + 10 / load
    assert solution.at(1e8)["mean_wait"].converged or words == 1
    assert not solution.at(1e50)["mean_wait"].converged
