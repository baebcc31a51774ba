"""What the solver must know of a custom model, found by calling its functions.

A series of order m cannot see a rule that begins beyond m customers, and would converge to the
answer of a simpler system. So the survey follows the rates along rays, far beyond any order.
"""

import hashlib
from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from math import inf
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from psa_dist.errors import InputError
from psa_dist.models.custom.kinks import kinks
from psa_dist.models.custom.rules import RateTable, Rules
from psa_dist.models.weights import Column

_MOST_STATES, _MOST_STEPS = 3000, 128  # of the search from the empty system
_NEAR = np.arange(1024)
# Two runs of even steps, which are multiples of all short periods.
_PERIOD = 840
_FAR = (120 * np.arange(4, 80), _PERIOD * np.arange(6, 128))
_MOST_QUEUES_FOR_PAIRS = 4
_RECURRING = 6  # this many kinks, up to the end of a ray, are a staircase

State = tuple[tuple[int, ...], int]


class ModelSurvey(NamedTuple):
    bounds: tuple[int | None, ...]  # the most customers in each queue
    rest_phase: int
    onset: int  # the customers that it takes to meet the last rule
    stride: int
    crowded_load: float  # below it, departures outpace arrivals in every state
    arrival_rate: float | None  # in total, if it is the same in all states
    ceiling: float | None  # above this load, a very long queue grows in every state seen
    # From which queue to which, of those seen. None for a model without a transfer_rate.
    transfers: Sequence[Sequence[int]] | None = None

    def downstream(self) -> tuple[int, ...] | None:
        """The queues in an order that all transfers follow, or None if they go round."""
        queues, transfers = range(len(self.bounds)), self.transfers or ()
        if all(i < j for i, j in transfers):
            return tuple(queues)
        sources = {j: [i for i, to in transfers if to == j] for j in queues}
        try:
            return tuple(TopologicalSorter(sources).static_order())
        except CycleError:
            return None


class Surveyor:
    def __init__(self, rules: Rules) -> None:
        self._rules, self.digest = rules, hashlib.sha256()
        self.sure_ceiling: float | None = None  # of the queues whose rates have settled or worsen
        self._arrivals, self._least_departures = (inf, 0.0), inf
        self._reached: set[State] = {((0,) * rules.queues, 0)}
        self._far_arrivals = np.full(rules.queues, inf)  # the least, while the queue is very long
        self._far_departures = np.zeros(rules.queues)  # and the most
        self._is_easing = np.zeros(rules.queues, np.bool_)  # they still move in its favour there
        self._emptied: set[int] = set()  # the phases in which a departure empties the system
        self._growing: set[tuple[int, int]] = set()  # a queue and a length at which it can grow
        self._routes = np.zeros((rules.queues,) * 2, np.bool_)  # [to, from], of the transfers seen

    def survey(self) -> ModelSurvey:
        is_finite = self._search()
        least, most = self._arrivals
        if is_finite:
            longest = np.max([lengths for lengths, _ in self._reached], axis=0).tolist()
            onset, stride = max(sum(lengths) for lengths, _ in self._reached), 1
        else:
            longest = [self._bound(j) for j in range(self._rules.queues)]
            onset, stride = self._onset_and_stride(longest)
        if 0 in longest:
            raise InputError(
                f"arrival_rate is 0 for queue index {longest.index(0)} in every state that can be "
                "reached: give it that or a transfer_rate above 0, or leave the queue out"
            )
        crowded = max(self._least_departures / self._arrivals[1], 1e-300)
        constant = most if most - least <= 1e-12 * most else None
        endless = np.array([n is None for n in longest])
        ceiling, settled = self._ceiling(endless), endless & ~self._is_easing
        self.sure_ceiling = self._confirmed_ceiling(settled, longest)
        routes = np.argwhere(self._routes.T).tolist()
        return ModelSurvey(
            tuple(longest),
            self._rest_phase(),
            onset,
            stride,
            crowded,
            constant,
            ceiling,
            routes if "transfer_rate" in self._rules.functions else None,
        )

    def _ceiling(self, queues: Column) -> float | None:
        far = zip(self._far_departures[queues], self._far_arrivals[queues], strict=True)
        return min((float(out / to) for out, to in far if 0 < to < inf), default=None)

    def _confirmed_ceiling(self, queues: Column, bounds: list[int | None]) -> float | None:
        """A closer look can only raise a queue's ceiling, so only the lowest ones get it."""
        least = inf
        for j in np.flatnonzero(queues).tolist():
            alone = np.arange(len(queues)) == j
            if (rough := self._ceiling(alone)) is not None and rough < least:
                self._look_beside(j, bounds)
                least = min(least, inf if (own := self._ceiling(alone)) is None else own)
        return least if least < inf else None

    def _look_beside(self, j: int, bounds: list[int | None]) -> None:
        """A very long queue beside many lengths of the others, and at each step of a period.

        It adds nothing to the survey and the digest, by which a store knows its model.
        """
        axes = np.eye(self._rules.queues, dtype=np.int64)
        rays = (np.outer(_NEAR[: n and n + 1], axes[i]) for i, n in enumerate(bounds) if i != j)
        beside = np.vstack([[lengths for lengths, _ in self._reached], *rays]) * (1 - axes[j])
        beside = np.unique(beside, axis=0)
        rows = np.arange(max(len(beside), _PERIOD))
        lengths = beside[rows % len(beside)] + np.outer(_FAR[-1][-1] + rows % _PERIOD, axes[j])
        for phase in range(self._rules.phases):
            self._note_far(lengths, self._rules.table(lengths.astype(np.int32), phase))

    def _note_far(self, lengths: Column, table: RateTable) -> tuple[Column, Column]:
        """Returns where a queue is very long, and the rates at which customers leave it."""
        is_far = (lengths >= _FAR[-1][-1]) & ~table.faulty()[:, None]
        leaving = table.departure_rate + table.transfers().sum(axis=1)
        least = table.arrival_rate.min(axis=0, where=is_far, initial=inf)
        most = leaving.max(axis=0, where=is_far, initial=0)
        self._far_arrivals = np.minimum(self._far_arrivals, least)
        self._far_departures = np.maximum(self._far_departures, most)
        return is_far, leaving

    def _table(self, lengths: Column, phase: int) -> RateTable:
        table = self._rules.table(lengths.astype(np.int32), phase)
        self.digest.update(np.hstack(table).tobytes())
        sound = ~table.faulty()
        arrivals = table.arrival_rate[sound].sum(axis=1)
        departures = table.departure_rate[sound & lengths.any(axis=1)].sum(axis=1)
        if table.transfer_rate.size:
            self._routes |= table.transfers()[sound].any(axis=0)
        least, most = self._arrivals
        self._arrivals = float(arrivals.min(initial=least)), float(arrivals.max(initial=most))
        self._least_departures = float(departures.min(initial=self._least_departures))
        if (lengths >= _FAR[-1][-1]).any():
            is_far, leaving = self._note_far(lengths, table)
            arriving, halfway = table.arrival_rate, len(lengths) // 2
            eases = (leaving[-1] > leaving[halfway]) | (arriving[-1] < arriving[halfway])
            self._is_easing |= is_far[-1] & eases
        return table

    def _search(self) -> bool:
        """Checks the states nearest to the empty one, and says whether there are no others."""
        front = set(self._reached)
        for _ in range(_MOST_STEPS):
            phases = sorted({phase for _, phase in front})
            rows = ([n for n, phase in sorted(front) if phase == p] for p in phases)
            front = {s for p, n in zip(phases, rows, strict=True) for s in self._next(n, p)}
            front -= self._reached
            self._reached |= front
            if not front or len(self._reached) > _MOST_STATES:
                break
        return not front

    def _next(self, states: list[tuple[int, ...]], phase: int) -> Iterator[State]:
        table = self._table(np.array(states), phase)
        for row in np.flatnonzero(table.faulty() | ~table.is_left()).tolist():
            if fault := self._rules.fault(states[row], phase):
                raise InputError(fault)
        for row, to in np.argwhere(table.phase_rate).tolist():
            yield states[row], to
        for row, j, i in np.argwhere(table.transfers()).tolist():
            self._growing.add((j, states[row][j]))
            yield tuple(n + (k == j) - (k == i) for k, n in enumerate(states[row])), phase
        for step, rates, after in (
            (1, table.arrival_rate, table.phase_after_arrival),
            (-1, table.departure_rate, table.phase_after_departure),
        ):
            for row, j in np.argwhere(rates).tolist():
                n = states[row]
                if step > 0:
                    self._growing.add((j, n[j]))
                elif sum(n) == 1:
                    self._emptied.add(int(after[row, j]))
                yield (*n[:j], n[j] + step, *n[j + 1 :]), int(after[row, j])

    def _rest_phase(self) -> int:
        """A phase to which the empty system keeps returning without arrivals."""
        empty = np.zeros((1, self._rules.queues), np.int32)
        rates = [self._rules.table(empty, p).phase_rate > 0 for p in range(self._rules.phases)]
        leads = np.isfinite(shortest_path(np.vstack(rates), unweighted=True))
        ahead = np.flatnonzero(leads[min(self._emptied, default=0)])
        return int(min(ahead, key=lambda phase: leads[phase].sum()))

    def _along(self, base: Column, direction: Column, steps: Column) -> list[RateTable]:
        lengths = base + np.outer(steps, direction)
        return [self._table(lengths, phase) for phase in range(self._rules.phases)]

    def _bound(self, j: int) -> int | None:
        """The length at which a queue takes in nobody, whatever the other queues hold."""
        axes = np.eye(self._rules.queues, dtype=np.int64)

        def grows(base: Column, direction: Column) -> Column:
            tables = self._along(base, direction, _NEAR)
            rates = [t.arrival_rate[:, j] + t.transfers()[:, j].sum(axis=1) for t in tables]
            return np.any(np.array(rates) > 0, axis=0)

        on_axis = grows(0 * axes[j], axes[j])
        if "transfer_rate" in self._rules.functions:
            on_axis = on_axis | grows(1 - axes[j], axes[j])
        full = int(np.argmin(on_axis))
        if on_axis[full] or (j, full) in self._growing:
            return None
        across = [*np.delete(axes, j, axis=0), 1 - axes[j]]
        return None if any(grows(full * axes[j], d).any() for d in across) else full

    def _kinks(self, base: Column, direction: Column) -> tuple[list[int], int]:
        """The steps at which a rule begins, and the width of the stairs if they never end."""

        def along(steps: Column) -> Column:
            return np.hstack([np.hstack(table) for table in self._along(base, direction, steps)])

        near = kinks(along(_NEAR))
        if len(near) >= _RECURRING and near[-1] > len(_NEAR) // 2:
            return near[:3], int(np.diff(near[:_RECURRING]).max())
        far = [int(steps[k]) for steps in _FAR for k in kinks(along(steps))]
        return near + [step for step in far if step > len(_NEAR)], 1

    def _onset_and_stride(self, bounds: list[int | None]) -> tuple[int, int]:
        queues = self._rules.queues
        axes = np.eye(queues, dtype=np.int64)
        rays = [(0 * axis, axis) for axis in axes]
        rays += [(1 - axis, axis) for axis in axes] * (queues > 1)
        found = [self._kinks(*ray) for ray in rays]
        alone = {step for steps, _ in found for step in steps}
        onset = max(alone | {bound or 0 for bound in bounds}) + queues - 1
        stride = max(width for _, width in found)
        pairs = combinations(axes, 2) if 2 < queues <= _MOST_QUEUES_FOR_PAIRS else ()
        for direction in [axes.sum(axis=0)] * (queues > 1) + [a + b for a, b in pairs]:
            steps, width = self._kinks(0 * direction, direction)
            together = [k for k in steps if not alone & {k - 1, k, k + 1}]
            onset = max(onset, max(together, default=0) * int(direction.sum()))
            stride = max(stride, width)
        return onset, stride
