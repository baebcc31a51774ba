import pytest

import psa_dist as psa
from tests.estimates import is_answer


def check(model, load, expected):
    found = psa.solve(model, load, measures=list(expected), method="series", rtol=1e-8).at(load)
    for name, value in expected.items():
        assert found[name].converged
        assert is_answer(found[name], value, 1e-13 * value), name


@pytest.mark.parametrize("kind", [psa.LongestQueue, psa.CoupledProcessors])
def test_one_service_rate_gives_mm1_in_total(kind):
    model = kind(arrival_rates=[1, 1e-4, 3], service_rates=2)
    expected = {"mean_customers": 1.5, "mean_wait": 0.75, "p_customers:4": 0.4 * 0.6**4}
    check(model, 0.6, expected | {"utilization:2": 0.6 / 40001, "p_join:3": 3 / 4.0001})


def test_a_huge_weight_gives_pre_emptive_priority():
    model = psa.CoupledProcessors(arrival_rates=[1, 1], weights=[1e15, 1])
    check(model, 0.5, {"mean_queue_length:1": 1 / 3, "mean_wait:1": 1 / 3, "mean_sojourn:2": 8 / 3})


def test_without_a_load_the_rates_are_taken_as_they_are():
    solution = psa.solve(psa.LongestQueue(arrival_rates=[1, 0.25], service_rates=[4, 1]))
    assert solution.loads == (0.5,)
    assert solution.at(0.5)["mean_queue_length:1"].value == pytest.approx(0.5264, abs=1e-4)
    assert psa.solve(solution.model, arrival_rates=2.0).loads == pytest.approx((0.8,))


def test_no_load_means_no_wait():
    found = psa.solve(psa.LongestQueue(arrival_rates=[1, 2], service_rates=[4, 1]), 0).at(0)
    assert (found["mean_wait:1"].value, found["mean_sojourn:1"].value) == (0, 0.25)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"arrival_rates": [1, 2, 3], "weights": [1, 2]}, "weights has 2 values for 3 queues"),
        ({"arrival_rates": [1, 0]}, "arrival_rates = 0"),
        ({"service_rates": [1, 2]}, "arrival_rates is missing"),
        ({"arrival_rates": [0.6, 0.6]}, "load 1.2 is not stable"),
    ],
)
def test_bad_fields_are_named(fields, message):
    with pytest.raises(psa.InputError, match=message):
        psa.solve(psa.CoupledProcessors(**fields))
