"""The cost of a plan. benchmarks/footprint.py holds its memory against measurements."""

import pytest

from psa_dist.series.engine.engine import Engine
from psa_dist.series.planning import cost
from tests.series.engine.recursions import MODEL, memory_for, shortest_queue, sweep


def test_counts_are_exact_and_nothing_is_created(store):
    recursions = [shortest_queue(), shortest_queue(spread_cap=3)]
    engine = Engine(model=MODEL, store=store)
    estimate = engine.cost(recursions, 60)
    assert estimate.states == sum(recursion.states(60) for recursion in recursions)
    assert estimate.coefficients == sum(sweep(r, 60)[1].coefficients for r in recursions)
    assert estimate.shards == sum(len(recursion.live(60)) for recursion in recursions)
    assert not estimate.streamed
    assert engine.refusal(estimate) is None
    assert not store.exists()


@pytest.mark.parametrize(("queues", "order"), [(30, 900), (100, 5000), (30, 10**9), (200, 10**6)])
def test_an_absurd_plan_is_refused(queues, order):
    engine = Engine(model=MODEL)
    estimate = engine.cost([shortest_queue(queues, 1 << 22)], order)
    assert estimate.states > 1e17
    assert estimate.disk > 16 * estimate.states
    assert "of disk" in engine.refusal(estimate)


def test_too_little_memory_is_refused():
    engine = Engine(model=MODEL, max_memory=10**6)
    assert "max_memory is 1 MB" in engine.refusal(engine.cost([shortest_queue()], 60))


def test_a_lattice_over_the_limit_is_streamed_within_it():
    recursion = shortest_queue(30, 1 << 20)
    engine = Engine(model=MODEL, max_memory=(limit := memory_for(recursion, 225)))
    assert not engine.cost([recursion], 225).streamed
    estimate = engine.cost([recursion], 235)
    assert estimate.streamed
    assert estimate.memory <= limit
    assert engine.refusal(estimate) is None


def test_scaling_up_a_smaller_lattice_is_about_right(monkeypatch):
    engine, recursion = Engine(model=MODEL, max_memory=4 * 10**9), shortest_queue(30, 1 << 22)
    listed = engine.cost([recursion], 300)
    monkeypatch.setattr(cost, "LISTED_SHARDS", 200)
    scaled = engine.cost([recursion], 300)
    assert scaled.states == listed.states
    assert scaled.disk == pytest.approx(listed.disk, rel=0.4)
    assert scaled.seconds == pytest.approx(listed.seconds, rel=0.5)


@pytest.mark.parametrize(("order", "options"), [(150, {}), (20, {"keep_lattice": True})])
def test_the_disk_figure_is_close_above_the_store(store, order, options):
    recursion = shortest_queue(30, 1 << 16)
    estimate = Engine(model=MODEL, store=store, **options).cost([recursion], order)
    sweep(recursion, order, store=store, **options)
    used = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
    assert used <= estimate.disk <= 1.5 * used
