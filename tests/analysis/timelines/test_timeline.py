"""Timelines against matrix exponentials of chains that are written out here, and steady states."""

import gc
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

import psa_dist as psa
from psa_dist.direct.transient.evolution import Cuts, Evolution, Trace
from psa_dist.direct.transient.settling import Law
from psa_dist.systems.states import States

pytestmark = pytest.mark.filterwarnings("error")


def timeline(*arguments, **options):
    return psa.timeline(*arguments, **{"steady": False} | options)


def check(found, measure, right, slack=1e-11):
    own = found.sel(measure=measure)
    assert own.converged.all()
    assert (abs(own.value - right) <= own.error + slack).all(), (own.value.values, right)


def rates_of(states, moves):
    """Moves that leave the states are left out."""
    places, rates = {state: k for k, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for state, k in places.items():
        for after, rate in moves(state):
            if after in places:
                rates[k, places[after]] += rate
                rates[k, k] -= rate
    return rates


def through(law, rates, time):
    """The law at the end, and its time average."""
    size = len(law)
    block = np.zeros((size + 1, size + 1))
    block[1:, 1:], block[0, 1:] = rates * time, law
    whole = expm(block)
    return law @ whole[1:, 1:], whole[0, 1:]


def test_four_shortest_queues():
    found = timeline(psa.ShortestQueue(queues=4), arrival_rates=[2, 4.4, 3, 1], interval=10)
    assert found.value.dims == ("interval", "measure")
    check(found, "mean_customers", [1.976797, 7.786936, 8.984777, 2.648719], 5e-7)
    check(found, "mean_wait", [0.120028, 1.354101, 1.560321, 0.241712], 5e-7)


def test_a_common_queue_whose_servers_change():
    model = psa.CommonQueue(queues=1, patience=2)
    found = timeline(model, arrival_rates=[8, 14, 12, 6], interval=6, servers=[10, 12, 15, 9])
    check(found, "mean_customers", [6.793908, 14.294574, 13.110764, 7.405237], 5e-7)
    assert found.servers.values.tolist() == [10, 12, 15, 9]


def test_customers_who_meet_later_servers():
    """The third interval has no servers, and the threshold of 1.3 spans up to three intervals."""
    arrivals, servers, size, quitting, top = [3, 4, 1, 2], [3, 1, 0, 2], 12, 0.7, 1.3
    names = ["mean_wait", "mean_sojourn", "p_abandon", f"service_level:{top}"]
    names += [f"p_sojourn_above:{top}", "p_blocked"]
    model = psa.CommonQueue(queues=1, patience=1 / quitting, capacity=size)
    found = timeline(model, arrival_rates=arrivals, interval=1, servers=servers, measures=names)

    ahead = np.arange(size)

    def deaths(n, count):
        return np.minimum(n, count) + np.maximum(n - count, 0) * quitting

    def stay(k, is_wait):
        """The rates of a customer's place, with the time spent and the chance of giving up."""
        count, rates = servers[min(k, 3)], np.zeros((size + 2, size + 2))
        is_waiting, down = ahead >= count, deaths(ahead, count)
        rates[ahead[1:], ahead[:-1]] = down[1:]
        rates[ahead, ahead] = -down - np.where(is_waiting, quitting, 1)
        rates[ahead, size], rates[ahead, size + 1] = 1, quitting * is_waiting
        goes_on = np.append(is_waiting | (not is_wait), [True, True])
        return np.diag(goes_on), rates * np.outer(goes_on, goes_on)

    def followed(mass, now, until, is_wait):
        mass = np.append(mass, [0, 0])
        while now < until:
            end = min(int(now) + 1, until) if now < 3 else until
            goes_on, rates = stay(int(now), is_wait)
            mass, now = mass @ goes_on @ expm(rates * (end - now)), end
        return mass

    def of_arrival(time, k, law, rates):
        seen = law @ expm(rates * (time - k))
        wait, whole = (followed(seen[:-1], time, 90, is_wait) for is_wait in (True, False))
        early, left = (followed(seen[:-1], time, time + top, is_wait) for is_wait in (True, False))
        begun = seen[:-1].sum() - early[:size].sum() - early[-1]
        return np.array([wait[size], whole[size], whole[-1], begun, left[:size].sum(), seen[-1]])

    law, right = np.eye(size + 1)[0], []
    for k, (arriving, count) in enumerate(zip(arrivals, servers, strict=True)):
        rates = np.diag([arriving] * size, 1) + np.diag(deaths(ahead + 1, count), -1)
        rates -= np.diag(rates.sum(axis=1))
        sums = sum(
            (b - a) / 2 * weight * of_arrival(k + a + (b - a) * (node + 1) / 2, k, law, rates)
            for a, b in ((0, 0.7), (0.7, 1))
            for node, weight in zip(*np.polynomial.legendre.leggauss(10), strict=True)
        )
        admitted = 1 - sums[-1]
        right.append(sums / [admitted, admitted, admitted, 1, admitted, 1])
        law = law @ expm(rates)
    for name, column in zip(names, np.transpose(right), strict=True):
        check(found, name, column, 1e-9)


def test_unequal_shortest_queues_under_bursts():
    speeds, bursts, stays, capacity = (2.0, 0.5), (0.5, 2.0), (2.0, 1.0), 9
    fields = {"burst_rates": bursts, "burst_durations": stays, "capacity": capacity}
    names = ["mean_queue_length:2", "mean_wait", "p_blocked", "p_join:1", "correlation:1,2"]
    arrivals = [1, 4, 0.5]
    model = psa.ShortestQueue(service_rates=speeds, **fields)
    found = timeline(model, arrival_rates=arrivals, interval=[1, 3, 2], measures=names)

    states = [s for s in product(range(7), range(7), range(2)) if s[0] + s[1] <= capacity]
    a, b, phase = np.transpose(states)
    to_first, is_full = (a < b) + (a == b) / 2, a + b == capacity
    law, right = (a + b == 0) * np.array([2 / 3, 1 / 3])[phase], []
    for arriving, time in zip(arrivals, [1, 3, 2], strict=True):

        def moves(state, arriving=arriving):
            m, n, k = state
            share, rate = (m < n) + (m == n) / 2, arriving * bursts[k]
            yield from [((m + 1, n, k), rate * share), ((m, n + 1, k), rate * (1 - share))]
            yield from [((m - 1, n, k), speeds[0]), ((m, n - 1, k), speeds[1])]
            yield (m, n, 1 - k), 1 / stays[k]

        law, mean = through(law, rates_of(states, moves), time)
        seen = mean * np.array(bursts)[phase]
        joins = seen * ~is_full / (seen @ ~is_full)
        wait = joins @ (to_first * a / speeds[0] + (1 - to_first) * b / speeds[1])
        spread = np.cov(a, b, aweights=mean.clip(0))
        correlation = spread[0, 1] / np.sqrt(spread[0, 0] * spread[1, 1])
        right.append([mean @ b, wait, seen @ is_full, joins @ to_first, correlation])
    for name, column in zip(names, np.transpose(right), strict=True):
        check(found, name, column)


def test_coupled_processors_through_an_overload_and_a_lull():
    loads, states = [0.5, 1.4, 0], list(product(range(17), repeat=2))
    model = psa.CoupledProcessors(arrival_rates=[1, 2], weights=[3, 1])
    found = timeline(model, loads, interval=1, measures=["mean_queue_length:1", "p_empty"])
    law, right = np.eye(len(states))[0], []
    for load in loads:

        def moves(state, load=load):
            m, n = state
            yield from [((m + 1, n), load / 3), ((m, n + 1), 2 * load / 3)]
            yield from [((m - 1, n), 0.75 if n else 1), ((m, n - 1), 0.25 if m else 1)]

        law, mean = through(law, rates_of(states, moves), 1)
        right.append([mean @ np.array(states)[:, 0], mean[0]])
    check(found, "mean_queue_length:1", np.transpose(right)[0])
    check(found, "p_empty", np.transpose(right)[1])


def test_a_custom_model_has_the_times_of_the_same_common_queue():
    """One follows a marked customer backwards in time, and the other counts those ahead."""
    custom = psa.CustomModel(
        queues=1, arrival_rate=lambda n, j: 1, departure_rate=lambda n, j: min(n[0], 2), servers=2
    )
    asked = {"arrival_rates": [1, 3, 0, 1], "interval": 2, "rtol": 1e-9}
    asked["measures"] = ["mean_wait", "mean_sojourn", "utilization:1", "mean_waiting"]
    own, right = timeline(custom, **asked), timeline(psa.CommonQueue(queues=2), **asked)
    assert own.converged.all()
    np.testing.assert_allclose(own.value, right.value, rtol=1e-9)


STEADY = [
    (psa.ShortestQueue(queues=3), "sd_customers sd_wait wait_quantile:0.9 p_spread_above_one"),
    (psa.LoadBalancer(queues=3, routing="choices", servers=2, buffers=3), "p_blocked sd_sojourn"),
    (psa.CommonQueue(service_rates=[1, 2, 2], patience=3), "p_abandon utilization:2 mean_wait"),
    (psa.CommonQueue(queues=3, burst_rates=[1, 2], burst_durations=[2, 1]), "mean_wait p_no_wait"),
    (psa.LongestQueue(arrival_rates=[1, 2]), "mean_queue_length:1 utilization:2"),
]


@pytest.mark.parametrize(("model", "names"), STEADY)
def test_a_steady_start_stays_steady(model, names):
    found = timeline(model, [0.5, 0.5], interval=1, start="steady", measures=names.split())
    for name, right in psa.solve(model, 0.5, measures=names.split(), rtol=1e-8).at(0.5).items():
        check(found, name, right.value, right.error + 1e-11)


def test_polling_reaches_its_steady_state():
    model = psa.Polling(arrival_rates=[1, 2], switchover_means=0.5, discipline="gated", buffers=4)
    names = ["mean_customers", "mean_wait:1", "mean_sojourn", "p_blocked", "p_join:2"]
    found = timeline(model, [0.6] * 3, interval=[200, 5, 200], measures=names).isel(interval=1)
    for name, right in psa.solve(model, 0.6, measures=names, rtol=1e-8).at(0.6).items():
        check(found, name, right.value, right.error + 1e-9)


def test_intervals_of_a_billion_services_are_steady_states():
    model, names = psa.CommonQueue(queues=1, patience=5), ["mean_wait", "service_level:0.5"]
    found = timeline(model, [0.9, 1.2], interval=1e9, servers=[5, 3], measures=names)
    for k, (load, count) in enumerate([(0.9, 5), (1.2, 3)]):
        steady = psa.solve(model.model_copy(update={"queues": count}), load, measures=names)
        for name in names:
            check(found.isel(interval=k), name, steady.at(load)[name].value, 1e-7)


def test_a_rare_change_of_phase_is_not_taken_for_a_steady_state():
    model = psa.CustomModel(
        queues=1,
        phases=2,
        arrival_rate=lambda n, j, phase: (1 + 8 * phase) * (n[0] < 1),
        departure_rate=lambda n, j, phase: 1,
        phase_rate=lambda n, to, phase: 1e-10 * n[0] if to else 1e-10 * (n[0] == 0),
    )
    found = timeline(model, [1], interval=1e5, measures="mean_customers")
    rates = np.array([[-1, 1, 0, 0], [1, -1, 0, 1e-10], [1e-10, 0, -9, 9], [0, 0, 1, -1]])
    rates -= np.diag(rates.sum(axis=1))
    check(found, "mean_customers", through(np.eye(4)[0], rates, 1e5)[1] @ [0, 1, 0, 1], 1e-9)


def test_a_periodic_start_is_the_limit_of_many_days():
    model, day = psa.ShortestQueue(queues=2), [0.1, 1.1, 0.1]
    found = timeline(model, day, interval=2, start="periodic", measures="mean_wait")
    many = timeline(model, day * 50, interval=2, measures="mean_wait")
    check(found, "mean_wait", many.value.values[-3:, 0], 1e-8)


@pytest.mark.cluster
def test_the_errors_cover_a_finer_run_where_the_chain_is_cut():
    asked = {"loads": [0.3, 1.2, 0.6, 0.2], "interval": 3}
    asked["measures"] = ["mean_wait", "p_no_wait", "sd_customers", "mean_spread"]
    model = psa.ShortestQueue(queues=14)
    rough, fine = (timeline(model, **asked, rtol=rtol) for rtol in (1e-2, 1e-6))
    assert rough.converged.all() and (rough.value != fine.value).any()
    assert (abs(rough.value - fine.value) <= rough.error + fine.error).all()


def test_coarse_cuts_keep_the_drift_of_a_backlog():
    """While no queue is empty, the total falls by the services less the arrivals."""
    chain, backlog = psa.ShortestQueue(queues=6)._chain(None), Law(States.of([[60] * 6]), [1.0])
    evolution = Evolution(chain, backlog, None, lambda: None, lambda *_: None)
    assert evolution.advance(0.5, 2.0, Cuts(1e-3, 1.0, 1e-20, is_tilted=True)).moved > 0.01
    states, chances = evolution.law
    assert chances @ states.lengths.sum(axis=1) == pytest.approx(360 - 2 * 3, abs=1e-10)


def test_a_service_level_needs_only_the_times_of_the_last_arrivals():
    """A mean wait makes the timeline trace all of them."""
    model, name = psa.CommonQueue(queues=1, patience=2), "service_level:0.4"
    asked = {"arrival_rates": [3, 5, 2], "interval": 3, "servers": [4, 1, 3]}
    traced = timeline(model, **asked, measures=[name, "mean_wait"])
    check(timeline(model, **asked, measures=name), name, traced.value.values[:, 0])


def test_customers_have_no_measures_without_arrivals():
    found = timeline(psa.CommonQueue(queues=50), arrival_rates=[3, 0], interval=1)
    assert found.converged.all() and np.isnan(found.value.sel(measure="mean_wait")[1])
    check(found, "mean_customers", [3 / np.e, 3 * (1 - 1 / np.e) ** 2])


def test_customers_wait_for_ever_behind_a_last_interval_without_servers():
    found = timeline("common-queue", arrival_rates=[1, 1], interval=1, servers=[1, 0])
    assert np.isposinf(found.value.sel(measure="mean_wait")).all()


def test_units_and_the_steady_state_beside_it():
    model = psa.CommonQueue(queues=4, service_time="4min")
    asked = {"arrival_rates": ["30/h", "90/h"], "interval": "0.5h", "measures": "service_level:20s"}
    found = psa.timeline(model, **asked)
    plain = timeline(
        "common-queue", [0.5, 1.5], interval=7.5, servers=4, measures="service_level:1/12"
    )
    np.testing.assert_allclose(found.value, plain.value)
    steady = psa.solve(model, 0.5, measures="service_level:20s").to_xarray().value.item()
    np.testing.assert_allclose(found.steady[:, 0], [steady, np.nan])
    assert found.start.values.tolist() == [0, 30] and found.attrs["time_unit"] == "min"


def test_a_store_keeps_the_runs_and_the_dataset(tmp_path):
    asked, calls = {"loads": [0.5, 1.1], "interval": 2, "store": tmp_path / "day.zarr"}, []
    asked["progress"] = lambda done, total, _: calls.append((done, total))
    first = timeline(psa.ShortestQueue(queues=2), **asked)
    assert (2, 2) in calls and psa.open(asked["store"]).value.equals(first.value)
    calls.clear()
    assert timeline(psa.ShortestQueue(queues=2), **asked).identical(first) and not calls
    assert not timeline(psa.ShortestQueue(queues=3), **asked).value.equals(first.value)


@pytest.mark.parametrize(
    ("limit", "words"), [({"max_time": 0}, "max_time"), ({"max_memory": "200kB"}, "max_memory")]
)
def test_a_limit_leaves_figures_marked(limit, words):
    with pytest.warns(psa.ConvergenceWarning, match=words):
        found = timeline(
            psa.ShortestQueue(queues=9), [1.1] * 3, interval=9, method="direct", **limit
        )
    assert not found.converged.all()


JSQ, LINE = psa.ShortestQueue(queues=2), psa.CommonQueue(queues=2, capacity=5)


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (JSQ, {"interval": None}, "interval is missing"),
        (JSQ, {"interval": 0}, "interval = 0 is not valid"),
        (JSQ, {"arrival_rates": []}, "arrivals are missing"),
        (JSQ, {"arrival_rates": [1, -1]}, "interval 1: arrival_rate = -1"),
        (JSQ, {"servers": [1, 2]}, "only a common-queue's servers"),
        (JSQ, {"start": "stedy"}, "steady"),
        (JSQ, {"start": "steady"}, "needs a stable first interval"),
        (JSQ, {"start": "periodic"}, "needs a stable mean load"),
        (JSQ, {"measures": "mean_work"}, "has no measure 'mean_work'"),
        (JSQ, {"method": "series"}, "no method 'series'"),
        (JSQ, {"order": 9}, "takes no order"),
        (JSQ, {"columns": {"arrivals": "Calls"}}, "columns needs a table"),
        (LINE, {"servers": [1, 2, 3]}, "servers has 3 values for 2 intervals"),
        (LINE, {"servers": [1, 2.5]}, "interval 1: servers = 2.5"),
        (LINE, {"servers": [1, 6]}, "capacity = 5 is below the 6 servers"),
        (LINE, {"servers": 2, "targets": "mean_wait < 1"}, "both servers and a target"),
        (psa.CommonQueue(service_rates=[1, 2]), {"servers": 2}, "unequal rates"),
        (psa.CommonQueue(queues=2, service_scv=2), {"method": "direct"}, "does not take service"),
        (psa.CommonQueue(queues=2, service_scv=2), {"targets": "mean_wait<1"}, "needs the chain"),
        (psa.Polling(arrival_rates=[1, 1], service_scv=0), {}, "constant times"),
        (psa.ClockedSwitch(), {}, "continuous time"),
    ],
)
def test_bad_input(model, changes, words):
    with pytest.raises(psa.InputError, match=words):
        timeline(model, **{"arrival_rates": [3, 2], "interval": 1} | changes)


def test_the_traces_of_an_interval_are_freed_without_the_collector():
    gc.collect()
    gc.disable()
    try:
        timeline(LINE, arrival_rates=[3, 2], interval=1, servers=[2, 3])
        assert not [each for each in gc.get_objects() if type(each) is Trace]
    finally:
        gc.enable()
