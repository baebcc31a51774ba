"""Models whose customers' times follow from each queue's throughput, by Little's law."""

from collections.abc import Callable, Sequence
from functools import partial

from psa_dist.models.lengths import Formula, LengthMeasures, LengthModel
from psa_dist.models.weights import LengthWeights
from psa_dist.series.measure import Measure, Number, Point, probability


class FlowWeights(LengthWeights):
    """The weights that `FlowMeasures` read. A model adds its own."""


class FlowMeasures(LengthMeasures):
    """The methods that take a class `c` answer for one of its queues."""

    def throughput(self, c: int, at: Point) -> Number:
        raise NotImplementedError

    def flow(self, at: Point) -> Number:
        """The rate at which customers leave the system."""
        return self.in_all(self.throughput, at)

    def utilization(self, c: int, at: Point) -> Number:
        return at.mean(f"occupied:{c}") / self.sizes[c]

    def queued(self, c: int, at: Point) -> Number:
        return at.mean(f"queued:{c}", pole=self.pole) / self.sizes[c]

    def in_all(self, of_queue: Callable[[int, Point], Number], at: Point) -> Number:
        return sum(size * of_queue(c, at) for c, size in enumerate(self.sizes))

    def _time(self, present: Callable[[int, Point], Number], c: int) -> Measure:
        return Measure(lambda at: present(c, at) / self.throughput(c, at))

    def _joining(self, c: int) -> Formula:
        return lambda at: self.throughput(c, at) / self.in_all(self.throughput, at)

    def whole_system(self) -> dict[str, Measure]:
        return super().whole_system() | {
            "mean_wait": Measure(lambda at: self.in_all(self.queued, at) / self.flow(at)),
            "mean_sojourn": Measure(lambda at: self.customers(at) / self.flow(at)),
        }

    def per_queue(self) -> dict[str, Callable[[int], Measure]]:
        return super().per_queue() | {
            "mean_wait": partial(self._time, self.queued),
            "mean_sojourn": partial(self._time, self.length),
            "p_join": lambda c: probability(self._joining(c)),
            "utilization": lambda c: probability(partial(self.utilization, c)),
        }

    def headline(self, defaults: Sequence[str]) -> list[str]:
        lengths = [name for name in defaults if name.startswith("mean_queue_length:")]
        return [
            "p_empty",
            "mean_customers",
            "sd_customers",
            "mean_wait",
            "mean_sojourn",
            *lengths[:4],
        ]


class FlowModel(LengthModel):
    """A model whose `_formulas` are `FlowMeasures`."""
