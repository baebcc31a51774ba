"""The sweeps on one core, beside the textbook recursion, their floor and SciPy."""

import time

import numpy as np
from scipy import sparse

import psa_dist as psa
from benchmarks import page, textbook_jsq
from benchmarks.reach import spread_rates
from psa_dist.methods.question import checked_measures
from psa_dist.runtime.compiled.jit import kernel
from psa_dist.series.driver.request import Choices, Request, Tolerance
from psa_dist.series.kernels import mw
from psa_dist.series.sweeps.general.block import gather
from psa_dist.series.sweeps.recursion import SHARD_STATES, SweepSettings
from psa_dist.series.sweeps.serial import sweep_serially
from psa_dist.series.sweeps.vectors import scratch


def report():
    yield page.head("Tuned sweep", "Per coefficient", "Textbook", "Speed-up", "Times the floor")
    for queues, order in ((30, 180), (10, 130)):
        ours, textbook, floor = tuned(queues, order)
        each = f"{ours * 1e9:.1f} ns", f"{textbook * 1e9:.0f} ns"
        ratios = f"{textbook / ours:.1f}", f"{ours / floor:.1f}"
        yield page.row(f"{queues} queues, order {order}", *each, *ratios)
    yield page.head("General sweep", "Per transition", "SciPy CSR product in float64", "Ratio")
    polling = psa.Polling(arrival_rates=[1, 2, 3, 4], service_rates=1, bernoulli=0.5)
    for title, *case in (
        ("8 unequal shortest queues", psa.ShortestQueue(service_rates=spread_rates(8)), 4, 100),
        ("Polling, 4 queues", polling, None, 70),
    ):
        ours, scipy = general(*case)
        each = f"{ours * 1e9:.1f} ns", f"{scipy * 1e9:.1f} ns"
        yield page.row(title, *each, f"{ours / scipy:.1f}")


def best_of(count, function):
    times = []
    for _ in range(count):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return min(times)


def seconds_for(function, repeats):
    return best_of(1, lambda: [function() for _ in range(repeats)]) / repeats


def recursion_for(model, cap=None, measures=None, g=1.5):
    """In two words, with the sums of these measures, or of all."""
    formulas = checked_measures(model._catalogue(), measures)
    choices = Choices(None, cap, 2, g, SHARD_STATES)
    sums = Request(model._series(), (0.5,), formulas, Tolerance(1e-4, 0), choices).sums()
    recursion = model._series().recursion(SweepSettings(sums, cap, 2, g))
    recursion.compile()
    return recursion


@kernel
def _updates(y, x, rows, repeats):
    to, source = mw.vector(y, (0.0, 0.0)), mw.vector(x, (0.0, 0.0))
    for _ in range(repeats):
        for row in range(rows):
            flow = mw.add_scaled(mw.load_row(to, row), 1e-9, mw.load_row(source, row))
            mw.store_row(to, row, flow)


def update_seconds():
    """One double-double a x + y, aligned and in the first-level cache."""
    x, y = scratch("x", 2, 800), scratch("y", 2, 800)
    x[:], y[:] = 1, 1
    _updates(y, x, 100, 1)
    return seconds_for(lambda: _updates(y, x, 100, 500_000), 1) / 4e8


def updates_per_coefficient(queues, order):
    """The departures into a state, 2 for arrivals, 1 division, 2 for u and 2 for the sums."""
    depth = -(-order // queues)
    return queues * (depth - 1) / (queues + depth - 1) + queues / (queues + depth) + 7


def tuned(queues, order):
    """Seconds per coefficient, with building the shards: ours, the textbook's, and the floor.

    They take turns, as a shared machine's speed drifts. Each is the median of its five turns.
    """
    recursion = recursion_for(psa.ShortestQueue(queues=queues))
    count = sum(map(recursion.states, range(order + 1)))
    textbook_jsq.series(2, 4)
    turns = [
        (
            seconds_for(lambda: sweep_serially(recursion, order), 3) / count,
            seconds_for(lambda: textbook_jsq.series(queues, order), 1) / count,
            updates_per_coefficient(queues, order) * update_seconds(),
        )
        for _ in range(5)
    ]
    return np.median(turns, axis=0)


def general(model, cap, order):
    """Seconds per transition for the last shard's step, and for a CSR product with its matrix.

    They take turns, and each is the median of its seven.
    """
    recursion = recursion_for(model, cap, ["mean_wait"])
    number = recursion.live(order)[-1]
    shard, cells, chain = recursion.build(number, order), recursion.cells(number), recursion.chain
    parts = gather(chain, np.array(cells), chain.lattice.rows(cells.start, cells.stop))
    sources, targets, rates = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.csr_array((rates, (sources.astype(np.int32), targets.astype(np.int32))))
    x = np.ones(matrix.shape[1])
    u = shard.step(1, np.ones((2, recursion.length(number, order))), {}, {}, True).u
    turns = [
        (
            best_of(3, lambda: shard.arrivals(shard.step(1, u, {}, {}, True).u)),
            best_of(3, lambda: matrix @ x),
        )
        for _ in range(7)
    ]
    return np.median(turns, axis=0) / len(rates)
