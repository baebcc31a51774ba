"""The measures of identical queues, from ratios that stay finite at load 1.

Those converge about two digits sooner in heavy traffic than the moments themselves.
"""

from psa_dist.models.lengths import Formula
from psa_dist.models.shortest_queue.measures import ShortestQueueMeasures
from psa_dist.series.measure import Number, Point


class IdenticalMeasures(ShortestQueueMeasures):
    def customers(self, at: Point) -> Number:
        return self.customers_from_idle(at)

    def customers2(self, at: Point) -> Number:
        geometric = at.load / (1 - at.load)
        rest, rest2 = (at.mean(name, per="idle") for name in ("idle_customers", "idle_customers2"))
        return geometric * (1 + 2 * geometric + 2 * rest) + rest2

    def length(self, c: int, at: Point) -> Number:
        return self.customers(at) / self.fleet.queues

    def length2(self, c: int, at: Point) -> Number:
        queues = self.fleet.queues
        return (self.customers2(at) + at.mean("excess2:0") / queues) / queues**2

    def product(self, c: int, d: int, at: Point) -> Number:
        queues = self.fleet.queues
        return (self.customers2(at) / queues - self.length2(c, at)) / (queues - 1)

    def occupied(self, c: int, at: Point) -> Number:
        return at.load

    def waiting(self, c: int, at: Point) -> Number:
        return self.length(c, at) - at.load

    def times(self) -> dict[str, tuple[Formula, Formula]]:
        def factorial(sign: int) -> Formula:
            return lambda at: (self.length2(0, at) + sign * self.length(0, at)) / at.load

        return {
            "wait": (lambda at: self.length(0, at) / at.load - 1, factorial(-1)),
            "sojourn": (lambda at: self.length(0, at) / at.load, factorial(1)),
            "service": (lambda at: 1, lambda at: 2),
            "work": (self.customers, lambda at: self.customers2(at) + self.customers(at)),
        }
