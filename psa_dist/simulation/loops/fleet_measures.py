"""The measures of shortest queues.

A queue is joined at length n as often as it is left at length n + 1. So the laws of the lengths
give those of a customer's times (Blanc 1992, eq. 15).
"""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from psa_dist.measures.names import parse
from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import Statistic
from psa_dist.simulation.loops.delays import SampledDelay
from psa_dist.simulation.loops.lengths import SampledStates, deviation, exactly
from psa_dist.simulation.loops.pooled import TAILS, WAITS, PoolEstimators

_OF_THE_TOTAL = ("p_no_wait", "p_blocked", "mean_wait", "mean_sojourn", "mean_service")


class FleetMeasures(PoolEstimators):
    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = PoolEstimators.FAMILIES | {
        **dict.fromkeys(_OF_THE_TOTAL, ()),
        **dict.fromkeys(("sd_wait", "sd_sojourn"), ("first", "second", "busy")),
        "sd_service": ("busy",),
        **dict.fromkeys(TAILS, ("law",)),
    }

    def __init__(
        self,
        rates: np.ndarray,
        classes: Sequence[np.ndarray],
        load: float,
        capacity: int | None,
        names: Sequence[str],
    ) -> None:
        self._arriving, self._capacity = load * rates.sum(), capacity
        has_no_line = capacity is not None and capacity <= len(rates)
        zeros = ["p_abandon", *["p_blocked"] * (capacity is None)]
        zeros += [*WAITS, "p_spread_above_one"] * has_no_line
        super().__init__(rates, np.ones(len(rates), int), classes, names, zeros)
        if "law" in self.needs:
            longest = min(
                12 / (len(rates) * max(1 - load, 1e-9)), (capacity or np.inf) / len(rates)
            )
            self.columns += len(classes) * int(8 + longest) // 4

    def figure(self, name: str, at: Balance) -> Statistic:
        if self._is_impossible(name):
            return exactly(0.0)
        return super().figure(name, at)._replace(is_balanced=not self.sums_for(name))

    def _is_impossible(self, name: str) -> bool:
        """A queue grows only while no other is shorter, and none grows beyond the capacity."""
        family, _, counts = parse(name)
        if family.name not in ("p_customers", "p_state", "p_queue_length"):
            return False
        room, longest = self._capacity or np.inf, max(counts) * (family.name != "p_customers")
        return sum(counts) > room or (longest - 1) * len(self.rates) >= room

    def _law(self, rows: SampledStates) -> np.ndarray:
        shape = rows.count, len(self.classes), int(rows.lengths.max()) + 2
        classes = np.array([self.class_of(j) for j in range(len(self.rates))])
        cells = (rows.strata.astype(int)[:, None] * shape[1] + classes) * shape[2] + rows.lengths
        return np.bincount(cells.ravel(), minlength=np.prod(shape)).reshape(shape).astype(float)

    def _throughput(self, at: Balance) -> np.ndarray:
        return self._arriving * at.law[:, : self._capacity].sum(axis=1)

    def _time(self, customers: np.ndarray, at: Balance) -> Statistic:
        return Statistic(customers / self._throughput(at), self.slowest_service)

    def p_blocked(self, at: Balance) -> Statistic:
        return self.p_customers(at, self._capacity or 0)

    def p_no_wait(self, at: Balance) -> Statistic:
        if self._capacity and self._capacity <= len(self.rates):
            return exactly(1.0)
        free = at.given_total("free", below=self._capacity)
        return Statistic(free * self._arriving / self._throughput(at))

    def mean_wait(self, at: Balance) -> Statistic:
        return self._time(at.given_total("waiting"), at)

    def mean_sojourn(self, at: Balance) -> Statistic:
        return self._time(self.mean_customers(at).values, at)

    def mean_service(self, at: Balance) -> Statistic:
        return self._time(self.mean_customers(at).values - at.given_total("waiting"), at)

    def _deviation(self, at: Balance, stages: np.ndarray, rising: np.ndarray) -> Statistic:
        """From each class's means of k and k (k + 1) while it is busy, for a time of k stages."""
        flow = (at.mean("busy") * self.sizes * self.rate).sum(axis=1)
        mean, square = (stages * self.sizes).sum(axis=1), (rising * self.sizes / self.rate).sum(1)
        return deviation(mean / flow, square / flow, self.slowest_service)

    def sd_wait(self, at: Balance) -> Statistic:
        first = at.mean("first")
        return self._deviation(at, first - at.mean("busy"), at.mean("second") - first)

    def sd_sojourn(self, at: Balance) -> Statistic:
        return self._deviation(at, at.mean("first"), at.mean("second") + at.mean("first"))

    def sd_service(self, at: Balance) -> Statistic:
        return self._deviation(at, at.mean("busy"), 2 * at.mean("busy"))

    def _delay(self, at: Balance, extra: int) -> SampledDelay:
        flows = at.mean("law")[:, :, 1:] * self.rate[:, None]
        return SampledDelay(flows / flows.sum(axis=(1, 2), keepdims=True), self.rate, extra)

    def p_wait_above(self, at: Balance, time: float) -> Statistic:
        return self._delay(at, 0).above(time)

    def wait_quantile(self, at: Balance, level: float) -> Statistic:
        return self._delay(at, 0).quantile(level)

    def p_sojourn_above(self, at: Balance, time: float) -> Statistic:
        return self._delay(at, 1).above(time)

    def sojourn_quantile(self, at: Balance, level: float) -> Statistic:
        return self._delay(at, 1).quantile(level)
