"""The small solves of one load, in rounds. Each round is chosen from the errors so far.

No choice reads a clock or the workers, so the result does not depend on them.
"""

from collections.abc import Callable, Sequence
from math import floor, inf, log10

import numpy as np

from psa_dist.decomposition.assessment import Assessed, FleetAssessment
from psa_dist.decomposition.fleet import UnequalFleet
from psa_dist.decomposition.small import MOST_SHAPES, Json, SmallSolution, SmallSolve
from psa_dist.decomposition.truncation import SharedTruncation
from psa_dist.direct.shortest.boundary_flux import COMMON, Rarity, rarity

JOB_SHAPES = 600  # What a job costs before its first shape.
_FIRST_FLEETS = 5  # On the first truncation, and 2 on the others.
_CUT_SHARE = 0.6  # Of the tolerance, for the truncation.
_MOST_GROWTH = 8.0  # Of the work in one round, so that a deadline finds an earlier result.
_LEAST_ROUND = 500_000
_HOPELESS_SHAPES = 1_500_000  # The work that is spent on a tolerance out of reach.

TOO_FAR_APART = (
    "the service rates are too far apart for the decomposition to reach this tolerance: loosen "
    "it, or use the simulation"
)
TOO_LARGE = (
    "the decomposition reached its largest small solve, or the limit of float64: loosen the "
    "tolerance, or use a lower load"
)


class FleetSchedule:
    """Ask for `jobs`, hand their results to `take`, and `assess`, until there are no more jobs."""

    def __init__(
        self,
        fleet: UnequalFleet,
        load: float,
        names: Sequence[str],
        allowed: Callable[[float], float],
        most_shapes: float,
    ) -> None:
        self._fleet, self.load, self._names = fleet, load, names
        self._allowed, self._most_shapes = allowed, min(most_shapes, MOST_SHAPES)
        self._pilot = min(1, len(fleet.small) - 1)
        self._truncations: list[SharedTruncation] = []
        self._shapes: list[np.ndarray] = []  # By truncation and small fleet.
        self._solved: dict[tuple[int, int], SmallSolution] = {}
        self._counts: list[int] = []  # How many fleets are wanted on each truncation.
        self._rarest = COMMON
        self.assessment: FleetAssessment | None = None
        self.found: dict[str, Assessed] = {}
        self.obstacle: str | None = None

    def jobs(self) -> dict[tuple[int, int], tuple[SmallSolve, float]]:
        """By truncation and small fleet, with about their numbers of shapes."""
        if not self._truncations:
            return {(-1, self._pilot): (self._job(-1, self._pilot), JOB_SHAPES)}
        places = ((j, k) for j, count in enumerate(self._counts) for k in range(count))
        missing = (place for place in places if place not in self._solved)
        return {(j, k): (self._job(j, k), self._shapes[j][k]) for j, k in missing}

    def _job(self, j: int, k: int) -> SmallSolve:
        fleet = self._fleet
        system = (fleet.total_rate, fleet.power, fleet.capacity, self.load, fleet.is_small)
        truncation = self._truncations[j] if j >= 0 else None
        return SmallSolve(
            fleet.small[k], *system, truncation, self._rarest if k == self._pilot else None
        )

    def take(self, place: tuple[int, int], job: SmallSolve, found: Json) -> None:
        if place[0] >= 0:
            self._solved[place] = SmallSolution(job, found)
        if found.get("next"):
            self._truncations.append(truncation := SharedTruncation(*found["next"]))
            sizes = [[1] if job.is_alone else each.sizes for each in self._fleet.small]
            self._shapes.append(truncation.labelled_sizes(sizes))

    def assess(self) -> None:
        """From what has been solved, also if the round was cut short. Then plan the next one."""
        rows: list[list[SmallSolution]] = []
        for j in range(len(self._counts)):
            most = len(rows[-1] if rows else self._fleet.small)
            count = next(k for k in range(len(self._fleet.small) + 1) if (j, k) not in self._solved)
            if count <= self._pilot:
                break
            rows.append([self._solved[j, k] for k in range(min(count, most))])
        if rows:
            self.assessment = FleetAssessment(self._fleet, rows)
            self.found = {name: self.assessment.of(name) for name in self._names}
        if not self._counts:
            self._counts = [min(_FIRST_FLEETS, self._fitting(0))] if self._truncations else []
            self._counts = [max(count, self._pilot + 1) for count in self._counts]
        elif not self.jobs():
            self._plan()

    def _fitting(self, j: int) -> int:
        """How many of the first fleets are within the limit on this truncation."""
        return int((np.maximum.accumulate(self._shapes[j]) <= self._most_shapes).sum())

    def _plan(self) -> None:
        found, depth = self.found, len(self._counts)
        if all(each.error <= self._allowed(each.value) for each in found.values()):
            return
        rarities = (rarity(name, each.value) for name, each in found.items())
        rarest = self._solved[depth - 1, self._pilot].fluxes.steering(rarities, self._allowed)
        # In steps of 1,000, so that most requests share their truncations in the store.
        self._rarest = Rarity(*(1e3 ** floor(log10(p) / 3 + 2 / 3) for p in rarest))
        rooms = np.array([self._room(each) for each in found.values()])
        sizes = np.array([each.sizes for each in found.values()]) / rooms[:, None]
        remainders = np.array([each.remainders for each in found.values()])
        cut, noise = (np.array([(e.cut, e.noise) for e in found.values()]).T / rooms).max(axis=1)
        errors = np.array([(column[:, None] * remainders).max(axis=0) for column in sizes.T])
        may_deepen = len(self._truncations) > depth and self._fitting(depth) > self._pilot
        deepens = cut > _CUT_SHARE and may_deepen
        budget = 0.9 * (1 - noise - (_CUT_SHARE if deepens else cut))
        is_too_large = not budget > 0.03
        if is_too_large:  # Make the fit as good as the rest allows.
            budget = 0.3 * (noise + (_CUT_SHARE if deepens else cut))
        counts, least = self._cheapest(errors, budget)
        spent = self._work(self._counts)
        if least > budget:
            deepens = deepens and cut > least / 10
            if self._work(counts) > _HOPELESS_SHAPES and depth >= 3:
                counts = self._cheapest(errors, 0.0, _HOPELESS_SHAPES)[0]
        if self._work(counts) > (most := max(_MOST_GROWTH * spent, _LEAST_ROUND)):
            counts = self._cheapest(errors, 0.0, most, goes_on=True)[0]
        counts += [self._pilot + 1] * int(deepens and (noise < cut))
        if counts == self._counts:
            self.obstacle = TOO_LARGE if least <= budget else TOO_FAR_APART
        self._counts = counts

    def _room(self, found: Assessed) -> float:
        """The error of the logarithm that a measure may have."""
        if found.scale == 0:
            return inf
        room = float(np.log1p(min(self._allowed(found.value) / found.scale, 0.5)))
        return room if room > 1e-30 else 1e-30

    def _work(self, counts: Sequence[int]) -> float:
        return sum((self._shapes[j][:k] + JOB_SHAPES).sum() for j, k in enumerate(counts))

    def _cheapest(
        self, errors: np.ndarray, budget: float, most_work: float = inf, goes_on: bool = False
    ) -> tuple[list[int], float]:
        """The counts of fleets that reach the budget, or come nearest, and their error.

        Each step adds the fleets that remove the most error for their work.
        """
        counts, depth = np.array(self._counts), len(self._counts)
        work = np.cumsum(np.array(self._shapes[:depth]) + JOB_SHAPES, axis=1)
        fitting = np.minimum.accumulate([self._fitting(j) for j in range(depth)])
        rows, options = np.arange(depth)[:, None], np.arange(1, errors.shape[1] + 1)
        while (error := errors[rows[:, 0], counts - 1].sum()) > budget:
            # A truncation's fleets must be solved on all the smaller ones too.
            then, now = np.maximum(options, counts[:, None]) - 1, counts[:, None] - 1
            gain = np.cumsum(errors[rows, now] - errors[rows, then], axis=0)
            more = np.cumsum(work[rows, then] - work[rows, now], axis=0)
            is_open = (options > counts[:, None]) & (options <= fitting[:, None])
            if not (goes_on and counts.tolist() == self._counts):
                is_open &= more + work[rows, now].sum() <= most_work
            worth = np.where(is_open, np.minimum(gain, error - budget) / np.maximum(more, 1), 0.0)
            j, k = np.unravel_index(np.argmax(worth), worth.shape)
            if not worth[j, k] > 0:
                break
            counts[: j + 1] = np.maximum(counts[: j + 1], options[k])
        return counts.tolist(), float(error)
