"""The laws of the shortest-queue model: single probabilities, and tails and quantiles of times.

As many customers join a queue of n as leave one of n + 1, so the laws of the queue lengths give
those of the wait and the sojourn (Blanc 1992, eq. 15). The total falls by the load with each
customer once no server can be idle (eq. 11).

In heavy traffic the queues are far longer than the series reach, so the laws are continued
geometrically: one more customer in each of s queues multiplies a probability by load^s. With a
spread cap T that is exact from length T + 1, so the cap's error covers it. On the exact lattice it
starts at the last length that the series resolve, with an error from the two lengths before. With
a capacity there is no continuation.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from math import inf

from gmpy2 import mpfr

from psa_dist.errors import InputError
from psa_dist.measures.names import parse
from psa_dist.models.erlang import ErlangMixture, Mixture
from psa_dist.models.lengths import NEVER, Formula, LengthMeasures
from psa_dist.models.shortest_queue import uniformized_work as uniformized
from psa_dist.models.shortest_queue.fleet import Fleet
from psa_dist.models.shortest_queue.levels import (
    LEAST_ANCHOR,
    MOST_LEVELS,
    Continuation,
    Probe,
    most_levels,
)
from psa_dist.models.weights import state_sum
from psa_dist.series.measure import ONLY_DIRECT, Measure, Number, Point
from psa_dist.series.sweeps.recursion import MASS
from psa_dist.text.digits import rounded_down

_TIMES = {  # the time that each family is about
    family: time
    for time in ("wait", "sojourn", "work")
    for family in (f"p_{time}_above", f"{time}_quantile")
}
_MOST_SERVICES = 1e9  # the time of a tail of the work at unequal servers


def _probability(formula: Formula, sums: Iterable[str]) -> Measure:
    return Measure(formula, 0.0, 1.0, ("idle", *sums))


class ShortestQueueLaws(LengthMeasures):
    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet.class_of, pole=int(fleet.capacity is None), is_level=True)
        self.fleet = fleet
        self._per_level = max(fleet.queues - 1, 1)  # customers, while a server is idle

    def while_idle(self, name: str, at: Point) -> Number:
        """The mean of a weight that vanishes with 1 - load, like that of an idle server."""
        if self.fleet.capacity is not None:
            return at.mean(name)
        return at.mean(name, per="idle") * (1 - at.load) * self.fleet.total_rate

    def _weights(self, names: Iterable[str], at: Point) -> list[Number]:
        """In proportion to the means."""
        per = "idle" if self.fleet.capacity is None else MASS
        return [at.mean(name, per=per) for name in names]

    def _continuation(
        self, probe: Callable[[int], Probe], needed: float = inf, least: int = LEAST_ANCHOR
    ) -> Continuation:
        if self.fleet.longest is not None:
            return Continuation(probe, self.fleet.longest, is_finite=True)
        return Continuation(probe, max(most_levels(self.fleet), least), least, needed)

    def _single(self, wanted: Probe, continuation: Continuation) -> Measure:
        """One probability. The continuation's probes lead up to it, and then stay there."""
        if continuation.is_finite:
            return _probability(partial(self.while_idle, wanted.name), [wanted.name])

        def from_anchor(at: Point, level: int) -> Number:
            name, power = continuation.probe(level)
            return self.while_idle(name, at) * at.load ** (wanted.power - power)

        levels = range(1, continuation.most + 1)
        return _probability(
            lambda at: continuation.value(at, partial(from_anchor, at)),
            dict.fromkeys(continuation.probe(level).name for level in levels[-MOST_LEVELS:]),
        )

    def _total_probe(self, level: int, most: float = inf) -> Probe:
        count = int(min(self._per_level * (level - 1), most))
        return Probe(f"total_is={count}", count)

    def _length_probe(self, c: int, level: int) -> Probe:
        return Probe(f"length_is:{c}={level}", self.fleet.queues * level)

    def total_is(self, count: int) -> Measure:
        if count > (self.fleet.capacity or inf):
            return NEVER
        needed = -(-count // self._per_level) + 1
        continuation = self._continuation(partial(self._total_probe, most=count), needed)
        return self._single(Probe(f"total_is={count}", count), continuation)

    def length_is(self, c: int, count: int) -> Measure:
        if count > (self.fleet.longest or inf):
            return NEVER
        continuation = self._continuation(lambda k: self._length_probe(c, min(k, count)), count)
        queues = self._single(self._length_probe(c, count), continuation)
        return replace(queues, formula=lambda at: queues.formula(at) / self.sizes[c])

    def is_possible(self, lengths: Sequence[int]) -> bool:
        """A queue grows only while no other is shorter."""
        longest = max(lengths)
        fullest = self.fleet.queues * (longest - 1) + lengths.count(longest)
        return fullest <= (self.fleet.capacity or inf)

    def lumped_state(self, columns: Sequence[int]) -> Measure:
        fleet, longest, spread = self.fleet, max(columns), max(columns) - min(columns)

        def probe(level: int) -> Probe:
            drop = longest - min(max(level, spread), longest)
            return Probe(state_sum([n - drop for n in columns]), -fleet.queues * drop)

        def formula(at: Point) -> Number:
            if (at.spread_cap or inf) >= spread:
                return row.formula(at)
            if not (error := at.error("at_cap")) < abs(at.mean("at_cap")):
                at.doubt(lasting * error)  # more terms are needed to judge the cap
            return 0

        def beyond_cap(at: Point) -> Number:
            return 0 if (at.spread_cap or inf) > spread else lasting * abs(at.mean("at_cap"))

        # A wider spread lasts until a longest queue serves, the cap only until any shortest does.
        lasting = 20 * fleet.queues / min(fleet.rates)
        continuation = self._continuation(probe, longest, max(spread + 3, LEAST_ANCHOR))
        row = self._single(probe(longest), continuation)
        state = _probability(formula, [*(row.sums or ()), "at_cap"])
        return replace(state, cap_doubt=beyond_cap, is_erratic=True)

    def _decay(self, at: Point, customers: int) -> Number:
        return at.load**customers if self.fleet.capacity is None else 0

    def _customers_time(self, served: int, at: Point, anchor: int) -> Mixture:
        """The wait, with the customer's own service if `served` is 1."""

        def phases(c: int, rate: float) -> ErlangMixture:
            names = (self._length_probe(c, n).name for n in range(1, anchor + 1))
            weights = [0] * served + [rate * weight for weight in self._weights(names, at)]
            decay = self._decay(at, self.fleet.queues)
            return ErlangMixture(mpfr(rate) * self.fleet.fastest, weights, decay)

        return Mixture([phases(c, rate) for c, rate in enumerate(self.fleet.rates)])

    def _totals(self, anchor: int) -> list[str]:
        last = self.fleet.capacity or self._total_probe(anchor).power
        return [f"total_is={count}" for count in range(last + 1)]

    def _equal_work(self, at: Point, anchor: int) -> Mixture:
        weights = self._weights(self._totals(anchor), at)
        return Mixture([ErlangMixture(self.fleet.fastest, weights, self._decay(at, 1))])

    def _of_time(self, time: str, question: Callable[[Mixture], Number]) -> Measure:
        law: Callable[[Point, int], Mixture]
        if time == "work":
            law, continuation = self._equal_work, self._continuation(self._total_probe)
            sums = self._totals(continuation.most)
        else:
            law = partial(self._customers_time, int(time == "sojourn"))
            continuation = self._continuation(partial(self._length_probe, 0))
            levels, classes = range(1, continuation.most + 1), range(len(self.sizes))
            sums = [self._length_probe(c, level).name for c in classes for level in levels]
        return _probability(
            lambda at: continuation.value(at, lambda anchor: question(law(at, anchor))), sums
        )

    def _step_sums(self, spread_cap: int | None) -> list[list[str]]:
        """Those of the levels below the anchor, and those of the anchor."""
        return [
            [f"ticks:{part}={k}" for k in counts]
            for part, counts in enumerate(uniformized.counts_of(self.fleet, spread_cap))
        ]

    def _unequal_work_above(self, name: str, time: float) -> Measure:
        fleet, services = self.fleet, time * self.fleet.fastest
        if services > _MOST_SERVICES:
            most = _MOST_SERVICES / fleet.fastest
            raise InputError(
                f"measure {name!r} looks too far: give a time of at most {rounded_down(most, 6)}"
            )

        def part(weights: Sequence[Number], counts: range, decay: Number) -> Number:
            shares = uniformized.outlasting(fleet, counts.stop, float(decay), services)[
                counts.start :
            ]
            return sum(w * share for w, share in zip(weights, shares, strict=True)) / (1 - decay)

        def formula(at: Point) -> Number:
            below, anchor = (
                [max(weight, 0) for weight in self._weights(names, at)]
                for names in self._step_sums(at.spread_cap)
            )
            decay = self._decay(at, fleet.queues)
            total = sum(below) + sum(anchor) / (1 - decay) or mpfr("nan")
            early, late = uniformized.counts_of(fleet, at.spread_cap)
            tail = (part(below, early, 0) + part(anchor, late, decay)) / total
            at.doubt(uniformized.NEGLECTED + 1e-15 * (100 + services) * tail)
            if uniformized.anchor_of(fleet, at.spread_cap) <= (at.spread_cap or inf):
                at.doubt(2 * (part(anchor, late, decay) - part(anchor, late, 0)) / total)
            return tail

        most = uniformized.counts_of(fleet, None)[1].stop
        return _probability(formula, (f"ticks:{p}={k}" for p in (0, 1) for k in range(most)))

    def on_request(self, name: str) -> Measure | None:
        if (time := _TIMES.get(name.partition(":")[0])) is None:
            return super().on_request(name)
        family, _, (number,) = parse(name)
        is_mixed = time == "work" and min(self.fleet.rates) < 1
        if (self.fleet.longest or 0) > MOST_LEVELS or (is_mixed and family.is_quantile):
            return ONLY_DIRECT  # it would take too many series
        if family.is_quantile:
            quantile = self._of_time(time, lambda law: law.quantile(number))
            return replace(quantile, high=inf, is_floored=True)
        if not is_mixed:
            return replace(self._of_time(time, lambda law: law.above(number)), is_correctable=False)
        if uniformized.highest_anchor(self.fleet) < (self.fleet.longest or LEAST_ANCHOR):
            return ONLY_DIRECT
        return replace(self._unequal_work_above(name, number), is_correctable=False)
