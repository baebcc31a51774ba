"""Narrows the bounds on larger and larger sets of shapes, until they suffice or a budget ends."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from enum import Enum
from math import ceil, inf, log
from typing import NamedTuple

import numpy as np

from psa_dist.proof.certificate import LOWER, UPPER, BoundingChain, Interval
from psa_dist.proof.grid import Grid
from psa_dist.proof.law import rough_law
from psa_dist.proof.poisson import Solved, potential_of
from psa_dist.proof.shapes import ShapeSet
from psa_dist.runtime import running_job

_FIRST_LEVELS, _MOST_LEVELS = 4, 64
_LEAST_SLACK = 1e-13
_LEAST_IDLENESS = 1e-12  # closer to load 1, a potential is too large for its differences to count
_MOST_GAIN = 100.0  # the factor by which one round is planned to narrow the bounds
_MOST_IDLE_ROUNDS = 4
_TIME_SHARE = 0.7  # a round is planned to take at most this much of the time that is left
# Empirical, for each state of a chain that is being solved, and for each shape besides.
_STATE_BYTES, _SHAPE_BYTES = 170, 900


class Obstacle(Enum):
    TIME = "time"
    MEMORY = "memory"
    ROUNDING = "rounding"


class Outcome(NamedTuple):
    waiting: Interval  # of the mean number waiting
    shapes: int
    obstacle: Obstacle | None


class _BoundsOutOfTime(Exception):
    pass


class BoundRefinement:
    """`allowed` gives the width that suffices for the mean number waiting, from its lower bound."""

    def __init__(
        self,
        queues: int,
        load: float,
        allowed: Callable[[float], float],
        deadline: float,
        memory: float,
        threads: int,
    ) -> None:
        self._queues, self._load, self._allowed = queues, load, allowed
        self._deadline, self._memory, self._threads = deadline, memory, min(threads, 2)
        self._stop, self._job = threading.Event(), running_job.current()
        self._best = {LOWER: 0.0, UPPER: queues * load * load / (1 - load)}  # random routing
        self._proven = {LOWER: -inf, UPPER: inf}
        self._levels, self._shapes = _FIRST_LEVELS, 0

    def run(self) -> Outcome:
        with ThreadPoolExecutor(self._threads, "psa-dist") as pool:
            try:
                obstacle = self._rounds(pool)
            except _BoundsOutOfTime:
                obstacle = Obstacle.TIME
            except MemoryError:
                obstacle = Obstacle.MEMORY
            finally:
                self._stop.set()
        waiting = Interval(self._proven[LOWER], self._proven[UPPER])
        return Outcome(waiting, self._shapes, obstacle if self._shortfall() > 1 else None)

    def _check_time(self) -> None:
        if self._job.is_cancelled():
            raise running_job.Stopped
        if self._stop.is_set() or time.monotonic() >= self._deadline:
            raise _BoundsOutOfTime

    def _width(self) -> float:
        return self._best[UPPER] - self._best[LOWER]

    def _wanted(self) -> float:
        return max(self._allowed(self._best[LOWER]), 1e-300)

    def _shortfall(self) -> float:
        return self._width() / self._wanted()

    def _room(self) -> float:
        """The most shapes that fit in memory."""
        return self._memory / (_SHAPE_BYTES + _STATE_BYTES * self._levels * self._threads)

    def _rounds(self, pool: ThreadPoolExecutor) -> Obstacle | None:
        if 1 - self._load < _LEAST_IDLENESS:
            return Obstacle.ROUNDING
        shapes, threshold, idle = ShapeSet.least(self._queues), inf, 0
        guess, started = self._best[UPPER], time.monotonic()
        while self._shortfall() > 1:
            if len(shapes) > self._room():
                return Obstacle.MEMORY
            before, levels = self._width(), self._levels
            slack = self._slack(before / 10, guess)
            lower, upper = self._round(shapes, slack, guess, pool)
            if self._shortfall() <= 1:
                break
            guess = max(self._best[LOWER], lower.mean if lower else 0.0, slack * guess)
            gap = (
                upper.mean - lower.mean if lower and upper else inf
            )  # the shapes' part of the width
            mismatch = max((each.mismatch for each in (lower, upper) if each), default=0.0)
            if mismatch > slack / 2:  # or else it is only what the iteration left
                self._add_levels(mismatch, self._slack(min(gap, self._width()), guess))
            idle = idle + 1 if self._width() > 0.9 * before and gap < before / 2 else 0
            if idle >= _MOST_IDLE_ROUNDS:
                return Obstacle.ROUNDING
            now = time.monotonic()
            if gap > max(self._wanted() / 2, self._width() / 100):
                rounds = _TIME_SHARE * (self._deadline - now) / max(now - started, 1e-3)
                in_time = len(shapes) * max(rounds * levels / self._levels, 1.3)
                if (room := min(0.8 * self._room(), in_time)) <= len(shapes):
                    return Obstacle.MEMORY
                # Empirical: the gap falls a little more slowly than the threshold.
                factor = max(min(2 * gap / self._wanted(), _MOST_GAIN) ** 1.2, 3.0)
                threshold = min(threshold, shapes.greatest_flux()) / factor
                shapes = shapes.grown(self._load, threshold, int(room), self._check_time)
            started = now
        return None

    def _slack(self, width: float, mean: float) -> float:
        """The relative error for a round that starts from this width. It can gain only so much."""
        error = max(self._wanted() / 10, width / (3 * _MOST_GAIN))
        return min(max(error / mean, _LEAST_SLACK), 0.01)

    def _add_levels(self, mismatch: float, aim: float) -> None:
        """The mismatch falls geometrically with the levels, by a half or more with each."""
        decay = max(-log(min(mismatch, 0.5)) / self._levels, log(2))
        further = max(ceil(log(2 * mismatch / aim) / decay), 0)
        self._levels = min(self._levels + further, 2 * self._levels, _MOST_LEVELS)

    def _round(
        self, shapes: ShapeSet, slack: float, guess: float, pool: ThreadPoolExecutor
    ) -> tuple[Solved | None, Solved | None]:
        """Proves what the two chains on this set can, and leaves the set's rough law in it."""

        def find(wanted: np.ndarray) -> np.ndarray:
            self._check_time()
            return shapes.find(wanted)

        def chain_of(side: int) -> BoundingChain:
            return BoundingChain(self._queues, shapes.shapes, find, side)

        def prove(chain: BoundingChain) -> Solved | None:
            found = potential_of(
                chain, self._load, shapes.law, self._levels, slack, guess, self._check_time
            )
            if found is not None:
                side, bound = chain.side, chain.bound(self._load, found.potential)
                if side * bound < side * self._best[side]:
                    self._best[side] = self._proven[side] = bound
                    self._shapes = len(shapes)
            return found

        lower, upper = pool.map(chain_of, (LOWER, UPPER))
        # The queues reach a great spread only from a high level, so the law needs that many.
        levels = shapes.shapes.shape[1] + 2
        law = np.pad(shapes.law, ((0, 0), (0, levels - shapes.law.shape[1])))
        shapes.law = rough_law(Grid(lower, self._load, levels), law, self._check_time)
        found = list(pool.map(prove, (lower, upper)))
        return found[0], found[1]
