"""One truncation of an explored chain, solved."""

from functools import cached_property
from math import ceil, log

import numpy as np

from psa_dist.direct.clock import check_time
from psa_dist.direct.elimination import FLOOR, Rates
from psa_dist.direct.explore import Blocked, Explorer, NoTail
from psa_dist.direct.region import GaugeTails, gauges
from psa_dist.direct.solved import Beyond, StationaryLaw
from psa_dist.direct.stationary import Stationary, main_class
from psa_dist.direct.tail import Tail, drains
from psa_dist.errors import InputError


class Unstable(InputError):
    """The load is not stable, by a sound test."""


def _columns(moves: list[Blocked]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    source, _, rate, instead = zip(*moves, strict=True) if moves else ((),) * 4
    return np.array(source, np.int32), np.array(instead, np.int32), np.array(rate, float)


class Truncation:
    """Arrays go by the explorer's states. In `mass`, a top state has its tail's mass as well.

    The moves that were turned back leave the states `cut` at `cut_rates`, for `cut_lengths`.
    """

    def __init__(self, explorer: Explorer) -> None:
        self.chain, self.endless, self.top = explorer.chain, explorer.endless, explorer.top
        self.states = list(explorer.states)
        self.lengths = np.array([lengths for lengths, _ in self.states], np.int32)
        numbers: dict[object, int] = {}
        self.phases = np.array([numbers.setdefault(p, len(numbers)) for _, p in self.states])
        self.cut, instead, self.cut_rates = _columns(explorer.blocked)
        self.cut_lengths = np.array([move.state[0] for move in explorer.blocked], np.int32)
        self.cut_lengths = self.cut_lengths.reshape(-1, self.lengths.shape[1])
        size, self._bounds = len(self.states), explorer.region.bounds
        source, target = np.array(explorer.source), np.array(explorer.target)
        listed = Rates(source, target, np.array(explorer.rate), size)
        self.rates = listed.plus(self.cut, instead, self.cut_rates)
        self.rising = Rates(*_columns(explorer.rising), size)
        self.tops = np.flatnonzero(self.lengths[:, self.endless or 0] == self.top)
        self.tail: Tail | None = None
        if explorer.rising and self.endless is not None:
            self.tail = self._tail(explorer, self.endless)

    def _tail(self, explorer: Explorer, queue: int) -> Tail:
        source, target, rate, size = self.rates
        level, place = self.lengths[:, queue], np.zeros(size, np.int32)
        place[self.tops] = np.arange(len(self.tops))

        def block(source: np.ndarray, target: np.ndarray, rate: np.ndarray) -> np.ndarray:
            return Rates(place[source], place[target], rate, len(self.tops)).dense()

        stay, fall = ((level[source] == self.top) & (level[target] == self.top - k) for k in (0, 1))
        references = [explorer.index[explorer.folded(self.states[i])] for i in target[fall]]
        blocks = (
            block(*self.rising[:3]),
            block(source[stay], target[stay], rate[stay]),
            block(source[fall], np.array(references, int), rate[fall]),
        )
        if verdict := drains(*blocks):
            return Tail(*blocks)
        if verdict is False and not len(self.cut):
            raise Unstable(
                f"the load is not stable, as queue {queue + 1} would grow without bound; "
                "give a lower one"
            )
        raise NoTail

    def solve(self, tolerance: float, before: "Truncation | None") -> None:
        """On the largest communicating class. Sets `solved`, `mass` and the relative `noise`."""
        check_time()
        rates, totals = self.rates, self.lengths.sum(axis=1)
        linked = np.zeros(len(totals), bool)
        if self.tail:
            rows, columns = np.nonzero(self.tail.returns)
            returns = self.tops[rows], self.tops[columns], self.tail.returns[rows, columns]
            rates = rates.plus(*returns)
            linked[self.tops] = True
        self.inside = inside = main_class(rates)
        self.kept = kept = np.flatnonzero(inside)[np.argsort(totals[inside], kind="stable")]
        stiffness = self.rates.rate.max(initial=0.0) / before.slowest if before else 1.0
        self.stationary = Stationary(rates.among(kept), self.lengths[kept], stiffness, linked[kept])
        law, self.noise = self.stationary.solve(tolerance, lambda: self._guess(before)[kept])
        self.mass, beyond = np.zeros(rates.size), None
        self.mass[kept] = law
        if self.tail and self.endless is not None:
            base, tops = self.mass[self.tops], self.tops
            self.noise += self.tail.noise(base)
            self.mass[tops] += self.tail.moments(base)[0]
            whole = self.mass.sum()
            self.mass, law = self.mass / whole, law / whole
            states = [self.states[i] for i in tops]
            beyond = Beyond(self.endless, self.tail, states, self.lengths[tops], base / whole)
        source, target, rate, _ = self.rates
        self.flow = flow = self.mass[source] * rate
        leaving = np.array([flow @ (n[target] < n[source]) for n in (*self.lengths.T, totals)])
        source, target, rate, _ = self.rising  # A transfer into the tail leaves its queue, too.
        leaving[:-1] += (self.mass[source] * rate) @ (self.lengths[target] < self.lengths[source])
        self.solved = StationaryLaw(
            [self.states[i] for i in kept], self.lengths[kept], law, leaving, beyond
        )

    def _guess(self, before: "Truncation | None") -> np.ndarray:
        """The last law, which the iteration carries into the new states."""
        guess = np.ones(len(self.states))
        if before and len(before.mass) <= len(guess):
            guess *= before.mass[before.cut].min(initial=1.0) * 1e-2
            guess[: len(before.mass)] = before.mass
        return guess

    @cached_property
    def cut_flows(self) -> np.ndarray:
        """For each queue, the flow of each move that was turned back and would have raised it."""
        raises = self.cut_lengths > self.lengths[self.cut]
        return raises.T * (self.mass[self.cut] * self.cut_rates)

    @cached_property
    def flux(self) -> float:
        """The flow that was turned back. A queue's counts against its own traffic, however low."""
        # A top state that occurs only higher up is outside too, yet holds its tail's mass.
        leaves = self.inside[self.rates.source] & ~self.inside[self.rates.target]
        stranded = self.flow[leaves].sum() / (self.flow.sum() + FLOOR)
        if not len(self.cut):
            if stranded:
                raise InputError(
                    "the model has states that never lead back to empty; check its rates"
                )
            return 0.0
        turned = self.cut_flows.sum(axis=1)
        return float((turned / (self.solved.leaving[:-1] + turned + FLOOR)).sum() + stranded)

    @cached_property
    def slowest(self) -> float:
        """The least mean rate at which a busy queue is served, or a phase turns into another."""
        source, target, _, _ = self.rates
        busy = self.mass @ (self.lengths > 0)
        rates = [self.solved.leaving[:-1] / (busy + FLOOR)]
        old, new, count = self.phases[source], self.phases[target], self.phases.max() + 1
        flow, masses = self.flow * (old != new), np.bincount(self.phases, self.mass) + FLOOR
        if self.chain.is_arbitrary:  # A user's phases may fall into groups that rarely mix.
            rates.append((Rates(old, new, flow, count).dense() / masses[:, None]).ravel())
        else:
            rates.append(np.bincount(old, flow, count) / masses)
        every = np.concatenate(rates)
        return float(every[every > 0].min(initial=self.rates.rate.max(initial=1.0)))

    def changes(self, values: np.ndarray, outside: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each move's source, its change of the states' `values`, and its flow.

        The moves that were turned back count as if they had reached the values `outside`.
        """
        check_time()
        source, target, rate, _ = self.rising.plus(*self.rates[:3])
        ends = values[target]
        ends[len(ends) - len(outside) :] = outside
        return source, ends - values[source], self.mass[source] * rate

    @cached_property
    def tails(self) -> GaugeTails:
        """The slopes come from flows, which the truncation bends less than it does the masses."""
        shares = (self.cut_flows.T / (self.solved.leaving[:-1] + FLOOR)).sum(axis=1) + FLOOR
        shares, rows = shares / shares.sum(), []
        columns = zip(gauges(self.lengths), gauges(self.cut_lengths), self._bounds, strict=True)
        for values, outside, bound in columns:
            above = np.cumsum(np.bincount(values, self.mass)[::-1])[::-1] + FLOOR
            highest, median = len(above) - 1, int((above >= 0.5).sum()) - 1
            # Short of the cut, at the place where most of the flux is.
            edge = min(float(shares @ outside), highest)
            mark = min(median + max(ceil(0.6 * (edge - median)), 1), highest)
            source, steps, flow = self.changes(values, outside)
            far = flow * (values[source] >= mark)
            up, down = far @ np.maximum(steps, 0), far @ np.maximum(-steps, 0)
            slope = log((down + FLOOR) / (up + FLOOR)) if up else np.inf
            is_cut = bool(len(outside)) and (outside.max() > highest or highest > 0.6 * bound)
            rows.append((median, mark, -log(above[mark]), max(slope, 0.0), highest, is_cut))
        return GaugeTails(*map(np.array, zip(*rows, strict=True)))
