"""The shortest-queue chain on a wide set of shapes, solved by iteration on all levels at once.

The moves repeat from level to level, so one table of them serves all levels. The unknowns are the
probabilities over `decay**total`, where the decay is the load unless there are bursts. The highest
level then equals the ones above it, and light traffic and overload do not underflow.

The total is by far the slowest coordinate, and it moves in single steps, so its flow balance sets
the mass of each total after every step of a few passes. Anderson's mixing of the last steps deals
with the other slow modes.
"""

from math import inf, log
from typing import Any

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.direct.elimination import FLOOR
from psa_dist.direct.shortest.shapes import FALL, RISE, ShapeLinks
from psa_dist.direct.shortest.system import ShortestQueueSystem

_PASSES, _MEMORY = 3, 6  # Passes in a step, and steps in a mixture.
_MOST_STEPS = 3000
_STALLED = 20  # Steps without progress, after which as many are taken without mixing.
_PATIENCE = 100  # Steps without progress, after which rounding is taken to have the last word.


class Totals:
    """The tables of one chain. Shapes come in order of total deficit."""

    def __init__(self, system: ShortestQueueSystem, shapes: np.ndarray, links: ShapeLinks) -> None:
        from psa_dist.direct.shortest.passes import LANES

        self.system, self.states, queues = system, len(system.arriving), shapes.shape[1]
        shapes = np.repeat(shapes, self.states, axis=0)
        self.first = shapes.max(axis=1).astype(np.int32)
        self.deficit = shapes.sum(axis=1, dtype=np.int32)
        self.top = system.top(int(self.first.max()))
        self.last = np.full(len(shapes), self.top, np.int32)
        self.repeats, self.totals = 1.0, queues * self.top + 1
        if system.capacity is not None:
            # A queue grows only while no other is shorter. So a deep shape may have no level.
            longest = (shapes == 0).sum(axis=1, dtype=np.int32)
            self.last = (system.capacity - longest) // queues + 1
            self.repeats, self.totals = 0.0, system.capacity + 1
        self.grid = np.zeros((len(shapes), self.top + LANES + 1))
        self.busy = np.einsum("ij,j->i", shapes < self.first[:, None], system.rates)
        self._list_inflows(links)

    def _list_inflows(self, links: ShapeLinks) -> None:
        load = self.system.load
        shift = (links.kind == FALL).astype(np.int64) - (links.kind == RISE)
        scale = np.where(links.kind > RISE, load, 1.0)
        rates = [(links.rate + drawn) * scale for drawn in links.drawn]
        self._keep_inflows(links.source * self.grid.shape[1] + shift, links.target, rates, load, 0)

    def _keep_inflows(
        self, cells: np.ndarray, rows: np.ndarray, rates: list, arriving: Any, switching: Any
    ) -> None:
        """Each move leads from a cell of the grid to a row. `passes.relax` explains the rates."""
        order = np.argsort(rows)
        self.sources = cells[order].astype(np.int32)
        self.starts = np.r_[0, np.cumsum(np.bincount(rows, minlength=len(self.first)))]
        self.rates = np.stack([each[order] for each in rates], axis=1)
        # Where the system is full nobody arrives, so the state lasts longer.
        served = np.where(self.last == self.first, self.busy, 1.0)
        is_full = self.last * len(self.system.ends) - self.deficit == self.system.capacity
        longer = 1 + arriving / np.where(is_full, served + switching, inf)
        other = arriving + switching
        self.stays = np.stack(
            np.broadcast_arrays(1 / (other + self.busy), 1 / (other + 1), longer), 1
        )

    def _rebalance(self, packed: np.ndarray) -> None:
        from psa_dist.direct.shortest.passes import rebalance

        rows, sums = (self.first, self.last, self.deficit, self.busy), np.empty((3, self.totals))
        rebalance(self.grid, packed, *rows, len(self.system.ends), sums, self.repeats)

    def solve(
        self, tolerance: float, guess: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The law within each level, the levels' weights, and the largest relative error."""
        from psa_dist.direct.shortest import passes

        system, law = self.system, self._start(guess)
        size, best, best_at = len(law), inf, 0
        ends = self.first, self.last
        moves = self.starts, self.sources, self.rates
        # No mode is left that is much slower than the slowest server.
        slowness = (1 + system.switches.max()) / system.rates.min()
        history, changes = np.empty((_MEMORY, size)), np.empty((_MEMORY, size), np.float32)
        gram = np.zeros((_MEMORY, _MEMORY))
        for count in range(_MOST_STEPS):
            check_time()
            row, kept = count % _MEMORY, min(count + 1, _MEMORY)
            passes.unpack(law, self.grid, *ends, self.repeats)
            for _ in range(_PASSES):
                passes.relax(self.grid, *ends, *moves, self.stays, self.repeats)
            self._rebalance(history[row])
            passes.compare(law, history[row], changes, row, gram[row, :kept])
            gram[:, row] = gram[row]
            change = 2 * float(max(changes[row].max(), -changes[row].min()))
            if change < 0.7 * best:
                best, best_at = change, count
            is_stuck = count > best_at + (_PATIENCE if change > 1e-13 else 3)
            if is_stuck or not change * slowness > tolerance:
                break
            # A linear mixture fails far from the solution, and it can stall. Plain steps free it.
            if change > 1.0 or (count - best_at) // _STALLED % 2:
                law[:] = history[row]
            else:
                passes.mix(history, _shares(gram[:kept, :kept]), row, law)
        self.grid[:] = 0.0
        passes.unpack(history[row], self.grid, *ends, 0.0)
        return *self._by_level(), (max(change, 1e-15) * slowness if change < 1e-3 else inf)

    def _start(self, guess: np.ndarray | None) -> np.ndarray:
        """Too little mass fills in quickly, while too much has to drain away."""
        levels = np.arange(self.top + 1)
        if guess is None:
            guess = (self.deficit == 0)[:, None] * np.ones(1)
        columns = np.minimum(levels, guess.shape[1] - 1)
        exists = (self.first[:, None] <= levels) & (levels <= self.last[:, None])
        return guess[:, columns][exists] + FLOOR

    def _by_level(self) -> tuple[np.ndarray, np.ndarray]:
        system = self.system
        scaled = self.grid[:, : self.top + 1].reshape(-1, self.states, self.top + 1).sum(axis=1)
        with np.errstate(divide="ignore"):
            logs = np.log(scaled) - log(system.decay) * self.deficit[:: self.states, None]
        peaks = logs.max(axis=0)
        laws = np.exp(logs - peaks)
        sums = laws.sum(axis=0)
        peaks += log(system.decay) * len(system.ends) * np.arange(self.top + 1)
        weights = np.exp(peaks - peaks.max()) * sums
        weights[-1] /= system.tail[1]
        return laws / sums, weights / weights.sum()


def _shares(gram: np.ndarray) -> np.ndarray:
    """The mixture of changes that has the least norm."""
    norms = np.sqrt(gram.diagonal()) + 1e-150
    unit = gram / norms / norms[:, None] + 1e-12 * np.eye(len(gram))
    shares = np.linalg.solve(unit, norms.min() / norms) / norms
    return shares / shares.sum()
