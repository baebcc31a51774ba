"""The sweeps on one core, beside the textbook recursion, their floor and SciPy."""

import time

import numba
import numpy as np
from scipy import sparse

import psa_dist as psa
from benchmarks import textbook_jsq
from psa_dist.driver.request import Choices, Request, Tolerance
from psa_dist.kernels import intrinsics as mw
from psa_dist.kernels.multiword import axpy
from psa_dist.sweeps.general.block import gather
from psa_dist.sweeps.recursion import SHARD_STATES, SweepSettings
from psa_dist.sweeps.serial import sweep_serially


def best_of(count, function):
    times = []
    for _ in range(count):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return min(times)


def recursion_for(model, cap=None, measures=None, g=1.5):
    """In two words, with the sums of these measures, or of all."""
    formulas = model._measures() if measures is None else {n: model._measure(n) for n in measures}
    choices = Choices(None, cap, 2, g, SHARD_STATES)
    sums = Request(model, (0.5,), formulas, Tolerance(1e-4, 0), choices).sums()
    recursion = model._recursion(SweepSettings(sums, cap, 2, g))
    recursion.compile()
    return recursion


@numba.njit
def _updates(y, x, repeats):
    for _ in range(repeats):
        axpy(mw.vector(y, (0.0, 0.0)), 1e-9, mw.vector(x, (0.0, 0.0)), x.shape[1])


def update_seconds():
    """One double-double a x + y, in cache."""
    x, y = np.ones((2, 2, 1000))
    return best_of(5, lambda: _updates(y, x, 10_000)) / 1e7


def updates_per_coefficient(queues, order):
    """The departures into a state, 2 for arrivals, 1 division, 2 for u and 2 for the sums."""
    depth = -(-order // queues)
    return queues * (depth - 1) / (queues + depth - 1) + queues / (queues + depth) + 7


def tuned(queues, order):
    """Seconds per coefficient, with building the shards: ours, the textbook's, and the floor."""
    recursion = recursion_for(psa.ShortestQueue(queues=queues))
    count = sum(map(recursion.states, range(order + 1)))
    textbook_jsq.series(2, 4)
    ours = best_of(3, lambda: sweep_serially(recursion, order))
    textbook = best_of(2, lambda: textbook_jsq.series(queues, order))
    return ours / count, textbook / count, updates_per_coefficient(queues, order) * update_seconds()


def general(model, cap, order):
    """Seconds per transition for the last shard's step, and for a CSR product with its matrix."""
    recursion = recursion_for(model, cap, ["mean_wait"])
    number = recursion.live(order)[-1]
    shard, cells, chain = recursion.build(number, order), recursion.cells(number), recursion.chain
    parts = gather(chain, np.array(cells), chain.lattice.rows(cells.start, cells.stop))
    sources, targets, rates = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.csr_array((rates, (sources.astype(np.int32), targets.astype(np.int32))))
    x = np.ones(matrix.shape[1])
    u = shard.step(1, np.ones((2, recursion.length(number, order))), {}, {}).u
    ours = best_of(5, lambda: shard.arrivals(shard.step(1, u, {}, {}).u))
    return ours / len(rates), best_of(5, lambda: matrix @ x) / len(rates)
