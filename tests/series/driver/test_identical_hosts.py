"""Solves with a cap on the longest queue, and users' rules that a short series cannot see."""

import shutil
from pathlib import Path

import pytest

import psa_dist as psa
from benchmarks.calibration.routing_rules import two_choices_until
from psa_dist.runtime.store.store import FORMAT_KEY
from psa_dist.series.acceleration.crowding import Crowding

MEAN, NEVER = "mean_queue_length:1", 10**6
quietly = pytest.mark.filterwarnings("ignore::psa_dist.ConvergenceWarning")


def two_choices(hosts, **fields):
    return psa.LoadBalancer(queues=hosts, choices=2, replacement=True, **fields)


def solved(model, load, name=MEAN, **options):
    solution = psa.solve(model, load, measures=name, **{"method": "series"} | options)
    return solution.at(load)[name], solution.run


def survey_of(hosts=10, **fields):
    return psa.LoadBalancer(queues=hosts, **fields)._series().find_survey()


def test_thirty_hosts_agree_with_the_textbook():
    found, run = solved(two_choices(30), 0.7, rtol=1e-6)
    assert found.converged
    assert found.value == pytest.approx(1.15887556, abs=found.error + 1e-8)
    assert (run.spread_cap, run.g) == (8, 0)


@quietly
@pytest.mark.parametrize("fields", [{"choices": 2}, {"routing": "idle-first"}])
def test_the_error_of_a_low_cap_covers_its_distance_from_the_exact_lattice(fields):
    model = psa.LoadBalancer(queues=4, **fields)
    exact, run = solved(model, 0.7, rtol=1e-6)
    capped, _ = solved(model, 0.7, spread_cap=7, order=90)
    assert run.spread_cap is None  # so few hosts take none by themselves
    assert 30 * exact.error < abs(capped.value - exact.value) < capped.error
    assert capped.error < 30 * abs(capped.value - exact.value)


@quietly
def test_the_cap_passes_the_length_that_a_measure_is_about():
    model, name = psa.LoadBalancer(queues=8, routing="idle-first"), "p_queue_length:1,9"
    assert psa.plan(model, 0.3, measures=name, method="series").spread_cap >= 12
    assert solved(model, 0.3, name, spread_cap=8, order=60)[0].error == float("inf")


def test_a_buffer_is_a_cap_without_an_error():
    model = two_choices(8, buffers=3)
    found, run = solved(model, 1.1, "p_blocked", rtol=1e-8)
    exact, _ = solved(model, 1.1, "p_blocked", rtol=1e-8, spread_cap=None)
    assert run.spread_cap == 3
    assert found.value == pytest.approx(exact.value, 1e-8)


def test_a_run_of_an_earlier_release_goes_on_without_a_cap(tmp_path):
    """Release ee8bf85 made the store by this solve, with an rtol of 0.01."""
    shutil.copytree(Path(__file__).with_name("uncapped_hosts.zarr"), store := tmp_path / "run.zarr")
    order = psa.open(store).run.order
    found, run = solved(two_choices(8), 0.6, rtol=1e-6, store=store)
    assert (run.spread_cap, run.resumed_from) == (None, order)
    assert found.value == pytest.approx(solved(two_choices(8), 0.6, rtol=1e-6)[0].value, 2e-6)


def test_a_store_keeps_the_survey_and_needs_a_new_reader(tmp_path):
    model = psa.LoadBalancer(queues=8, routing=lambda counts, n: 0.3**n)
    solution = psa.solve(model, 0.4, measures=MEAN, method="series", rtol=1e-3, store=tmp_path)
    assert psa.open(tmp_path).at(0.3)[MEAN] == solution.at(0.3)[MEAN]
    assert f'"{FORMAT_KEY}": 4' in (tmp_path / "zarr.json").read_text()


def test_smooth_rules_are_trusted_as_built_in_ones_are():
    assert survey_of(routing=two_choices_until(NEVER, NEVER, NEVER, 0)).crowding is None
    stealing = survey_of(routing="random", transfer_rate=lambda counts, i, j: 2 / 9 * (j == 0))
    assert stealing.crowding is None


@quietly
def test_a_rule_that_changes_beyond_the_order_is_not_taken_for_two_choices():
    """Both have the same series to order 45, and it has settled by then."""
    late = psa.LoadBalancer(queues=10, routing=two_choices_until(46, NEVER, NEVER, 0))
    options = {"order": 45, "spread_cap": 10, "rtol": 1e-3}
    plain, own = (solved(model, 0.8, **options)[0] for model in (two_choices(10), late))
    assert plain.converged
    assert own.value == pytest.approx(plain.value, 1e-3)
    assert not own.converged


@pytest.mark.cluster
@pytest.mark.parametrize(
    "fields",
    [
        {"routing": two_choices_until(NEVER, 13, NEVER, 0)},
        {"routing": "choices", "transfer_rate": lambda counts, i, j: i - j >= 13},
    ],
)
def test_the_cap_passes_a_late_length(fields):
    survey = survey_of(**fields)
    assert survey.least_cap > 13
    assert survey.crowding is not None


@pytest.mark.cluster
@pytest.mark.parametrize(
    "fields",
    [
        {"routing": two_choices_until(150, NEVER, NEVER, 0)},
        {"routing": two_choices_until(NEVER, NEVER, 9, 6)},
        {"routing": lambda counts, n: 1e6 if n < 2 else 1},
        {"routing": "random", "transfer_rate": lambda counts, i, j: 100 * (j == 0)},
    ],
)
def test_sharp_and_late_rules_get_a_bound(fields):
    assert survey_of(**fields).crowding is not None


@quietly
@pytest.mark.cluster
def test_a_far_length_that_attracts_requests_gives_no_result():
    model = psa.LoadBalancer(queues=10, routing=lambda counts, n: 1 + 99 * (20 <= n < 60))
    assert not solved(model, 0.5, rtol=1e-2)[0].converged


def test_the_crowding_of_one_server_is_geometric():
    """Of the chances 2^-(n + 1) times (n + 1)^2, which add up to 6, those beyond 9 count."""
    crowding = Crowding(1, (1.0,), (1.0,))
    beyond = sum((n + 1) ** 2 / 2 ** (n + 1) for n in range(10, 99))
    assert crowding.harm(9, 0.5, 1.0) == pytest.approx(10 * beyond / 6, 1e-6)
    assert crowding.harm(9, 1.0, 1.0) == float("inf")


@pytest.mark.cluster
def test_random_routing_leaves_the_known_share_busy():
    """With n requests at N hosts, that is n / (n + N - 1). The rule only looks sharp."""
    crowding = survey_of(routing=lambda counts, n: 1 + 1e-6 * n * (counts[0] == 3)).crowding
    expected = [total / (total + 9) for total in crowding.totals]
    assert crowding.busy == pytest.approx(expected, abs=0.06)
