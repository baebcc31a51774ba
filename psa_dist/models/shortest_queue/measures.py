"""The measures of the shortest-queue model, from moments of its queue lengths.

As many customers join a queue of n as leave one of n + 1, which gives the moments of a
customer's times (Blanc 1992, eqs. 16 to 21). The methods give them in the fleet's unit of time.
"""

from collections.abc import Callable

from psa_dist.measures.names import key_of, parse
from psa_dist.models.lengths import Formula, deviation
from psa_dist.models.shortest_queue.laws import ShortestQueueLaws
from psa_dist.series.measure import NEVER, Measure, Number, Point, probability


class ShortestQueueMeasures(ShortestQueueLaws):
    def admitted(self, at: Point) -> Number:
        return 1 if self.fleet.capacity is None else at.mean("admitted")

    def throughput(self, at: Point) -> Number:
        return at.load * self.fleet.total_rate * self.admitted(at)

    def empty(self, at: Point) -> Number:
        return self.while_idle("empty", at)

    def customers_from_idle(self, at: Point) -> Number:
        """The total is a geometric number, plus the total that an idle server sees (eq. 11)."""
        return at.load / (1 - at.load) + at.mean("idle_customers", per="idle")

    def occupied(self, c: int, at: Point) -> Number:
        return at.mean(f"occupied:{c}") / self.sizes[c]

    def waiting(self, c: int, at: Point) -> Number:
        return at.mean(f"queued:{c}", pole=self.pole) / self.sizes[c]

    def times(self) -> dict[str, tuple[Formula, Formula]]:
        """The first two moments of each time."""

        def moments(first: str, second: str, pole: int, per: Formula) -> tuple[Formula, Formula]:
            return (
                lambda at: at.mean(first, pole=pole) / per(at),
                lambda at: at.mean(second, pole=2 * pole) / per(at),
            )

        return {
            "wait": moments("waiting", "wait2", self.pole, self.throughput),
            "sojourn": moments("customers", "sojourn2", self.pole, self.throughput),
            "service": moments("busy", "service2", 0, self.throughput),
            "work": moments("work", "work2", self.pole, lambda at: 1),
        }

    def per_queue(self) -> dict[str, Callable[[int], Measure]]:
        def joining(c: int) -> Measure:
            rate = self.fleet.rates[c]
            return probability(lambda at: self.occupied(c, at) * rate / self.throughput(at))

        return super().per_queue() | {
            "p_join": joining,
            "utilization": lambda c: probability(lambda at: self.occupied(c, at)),
        }

    def _in_users_unit(self, name: str, mean: Formula, square: Formula) -> dict[str, Measure]:
        rate, spread = self.fleet.fastest, deviation(mean, square).formula
        return {
            f"mean_{name}": Measure(lambda at: mean(at) / rate),
            f"sd_{name}": Measure(lambda at: spread(at) / rate),
        }

    def _wasted(self, name: str) -> Formula:
        return lambda at: self.while_idle(name, at) if self.fleet.queues > 1 else 0

    def whole_system(self) -> dict[str, Measure]:
        found = super().whole_system()
        if self.fleet.capacity is not None:
            found["p_blocked"] = probability(lambda at: at.mean("blocked"))
        found["p_no_wait"] = probability(
            lambda at: self.while_idle("no_wait", at) / self.admitted(at)
        )
        for name, moments in self.times().items():
            found |= self._in_users_unit(name, *moments)
        return found

    def spread(self) -> dict[str, Measure]:
        return super().spread() | {
            "mean_wasted_servers": Measure(self._wasted("wasted")),
            "p_wasted_server": probability(self._wasted("wasting")),
        }

    def on_request(self, name: str) -> Measure | None:
        if name == "p_abandon" or (name == "p_blocked" and self.fleet.capacity is None):
            return NEVER
        if key_of(name) not in ("mean_wait:j", "mean_sojourn:j"):
            return super().on_request(name)
        family, (j,), _ = parse(name, self.fleet.queues)
        c, own_service = self.class_of[j], int(family.name == "mean_sojourn")
        rate = self.fleet.rates[c] * self.fleet.fastest
        return Measure(lambda at: (self.waiting(c, at) / self.occupied(c, at) + own_service) / rate)

    def sentinels(self) -> list[Measure]:
        """Equal servers have one time scale. The queues of the others rise and fall together."""
        return [Measure(self.customers)] if len(set(self.fleet.rates)) > 1 else []

    def identities(self) -> dict[str, Measure]:
        total = self.fleet.total_rate
        found = {
            "flow balance": Measure(lambda at: (at.mean("idle") + self.throughput(at)) / total - 1)
        }
        if self.fleet.capacity is None and not self.fleet.is_tuned:
            found["level crossing"] = Measure(
                lambda at: self.customers(at) / self.customers_from_idle(at) - 1
            )
        return found
