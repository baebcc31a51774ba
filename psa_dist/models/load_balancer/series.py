"""The measures from the sums of the power series."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import inf

from psa_dist.models.lengths import NEVER
from psa_dist.models.load_balancer.measures import (
    OF_THE_LINE,
    OF_THE_ORDER,
    BalancerMeasures,
    TailQuery,
)
from psa_dist.models.load_balancer.tails import TimeTails
from psa_dist.series.measure import Measure, Number, Point
from psa_dist.systems.pool import Pool

_POLES = {"busy": 0, "prompt": 0, "length": 1, "waiting": 1, "length2": 2, "waiting2": 2}


class SeriesMeasures(BalancerMeasures):
    def __init__(self, hosts: Pool) -> None:
        super().__init__(hosts)
        self._is_plain = len(hosts.kinds) == 1 and hosts.workers == hosts.count and not hosts.room
        self._is_plain &= not hosts.has_bursts

    def has(self, family: str) -> bool:
        """A request that may be transferred does not wait for the line that it finds."""
        if self.hosts.transfer is not None and family in OF_THE_LINE + OF_THE_ORDER:
            return False
        return not (self.hosts.is_sharing and family in OF_THE_ORDER)

    def customers(self, at: Point) -> Number:
        """At plain hosts, a geometric number plus those that an idle host sees, under any rule."""
        if not self._is_plain:
            return super().customers(at)
        return at.load / (1 - at.load) + at.mean("idle_customers", per="idle")

    def customers2(self, at: Point) -> Number:
        if not self._is_plain:
            return super().customers2(at)
        geometric = at.load / (1 - at.load)
        rest, rest2 = (at.mean(name, per="idle") for name in ("idle_customers", "idle_customers2"))
        return geometric * (1 + 2 * geometric + 2 * rest) + rest2

    def each(self, weight: str, c: int, at: Point) -> Number:
        host = self.hosts.kinds[c]
        if weight.startswith("waiting") and host.buffer == host.workers:
            return 0
        if weight == "busy" and len(self.sizes) == 1 and not self.hosts.room:
            return at.load * host.workers
        if self._is_plain and weight in ("length", "waiting"):
            return self.customers(at) / self.hosts.count - at.load * (weight == "waiting")
        if self._is_plain and weight.endswith("2") and self.hosts.compares_lengths:
            count = self.hosts.count  # the lengths stay level, so their scatter has no pole
            square = (self.customers2(at) + at.mean("scatter")) / count**2
            return square - self.length(c, at) * (weight == "waiting2")
        return at.mean(f"{weight}:{c}", pole=self.pole * _POLES[weight]) / self.sizes[c]

    def blocked(self, at: Point) -> Number:
        return at.mean("blocked")

    def admitted(self, at: Point) -> Number:
        return at.mean("admitted")

    def total_is(self, count: int) -> Measure:
        return NEVER if count > (self.hosts.room or inf) else super().total_is(count)

    def length_is(self, c: int, count: int) -> Measure:
        if count > (self.hosts.kinds[c].buffer or inf):
            return NEVER
        return replace(super().length_is(c, count), least_cap=count + 1)

    def lumped_state(self, columns: Sequence[int]) -> Measure:
        return replace(super().lumped_state(columns), least_cap=max(columns) + 1)

    def identities(self) -> dict[str, Measure]:
        def balance(at: Point) -> Number:
            rates = enumerate(host.rate for host in self.hosts.kinds)
            return sum(at.mean(f"busy:{c}") * rate for c, rate in rates) / self.throughput(at) - 1

        return {"flow balance": Measure(balance)}

    def of_time(self, time: str, question: TailQuery) -> Measure:
        tails = TimeTails(self.hosts, time, self.throughput)
        if question.is_quantile:
            formula = partial(tails.quantile, question.number)
            return Measure(formula, sums=tails.sums, is_floored=True)
        return Measure(partial(tails.above, question.number), 0.0, 1.0, tails.sums)
