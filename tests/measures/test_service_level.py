import math

import pytest

import psa_dist as psa
from psa_dist.direct import solve_directly

IMPATIENT = {"service_time": "5min", "patience": "1min"}


def level(model, rate, name="service_level:20s", **options):
    solution = psa.solve(model, arrival_rates=rate, measures=name, **options)
    found = solution.at(solution.loads[0])[name]
    assert found.converged
    return found


@pytest.mark.parametrize(("agents", "share"), [(84, 0.6662933), (91, 0.7912992), (92, 0.8069973)])
def test_callers_who_hang_up_count_against_it(agents, share):
    found = level(psa.CommonQueue(queues=agents, **IMPATIENT), "1200/h")
    assert found.value == pytest.approx(share, abs=5e-8)


def test_it_takes_more_agents_than_the_tail_of_the_wait_suggests():
    centre = psa.CommonQueue(queues=1, **IMPATIENT)
    assert psa.size(centre, "p_wait_above:20s <= 20%", arrival_rate="1200/h").queues == 84
    assert psa.size(centre, "service_level:20s >= 80%", arrival_rate="1200/h").queues == 92


@pytest.mark.parametrize(("method", "rtol"), [("auto", 1e-9), ("simulation", 0.01)])
def test_a_small_centre(method, rtol):
    centre = psa.CommonQueue(queues=14, service_time="3min", patience="5min")
    found = level(centre, "200/h", method=method, rtol=rtol)
    assert abs(found.value - 0.9167921) <= found.error + 5e-8
    assert (found.error > 1e-6) == (method == "simulation")


@pytest.mark.parametrize("load", [0.01, 0.9, 30])
@pytest.mark.parametrize(
    "fields",
    [
        {"queues": 5, "patience": 0.7},
        {"queues": 5, "capacity": 9},
        {"queues": 5, "capacity": 5},
        {"service_rates": [1, 1, 4], "patience": 3, "capacity": 8},
    ],
    ids=str,
)
def test_the_closed_forms_agree_with_the_chain(fields, load):
    model = psa.CommonQueue(**fields)
    names = [f"service_level:{time}" for time in (0, 0.01, 0.8, 500)]
    names += ["mean_waiting", "mean_wait:3", "mean_sojourn:3"]
    names += ["p_work_above:2", "work_quantile:0.99"] * ("queues" in fields)
    closed = psa.solve(model, load, measures=names).at(load)
    for name, (value, error) in solve_directly(model._description(), load, names).items():
        assert abs(value - closed[name].value) <= error + closed[name].error, name


def test_without_losses_it_is_erlangs():
    found = level(psa.CommonQueue(queues=1), 0.8, "service_level:2")
    assert found.value == pytest.approx(1 - 0.8 * math.exp(-0.4), 1e-14)


def test_it_needs_a_waiting_line():
    model = psa.LoadBalancer(queues=2, discipline="sharing")
    with pytest.raises(psa.InputError, match="'service_level:1' needs a waiting line"):
        psa.solve(model, 0.5, measures="service_level:1")


def test_it_is_drawn_against_the_time():
    solution = psa.solve(psa.CommonQueue(queues=1), 0.8, measures="service_level:2")
    axes = psa.plot(solution, against="time")
    times, shares = axes.lines[0].get_data()
    assert (times[0], shares[0]) == pytest.approx((0, 0.2))
    assert (times[-1], shares[-1]) == pytest.approx((2, 1 - 0.8 * math.exp(-0.4)))
    assert axes.get_ylabel() == "share of all arrivals whose service begins within t"
