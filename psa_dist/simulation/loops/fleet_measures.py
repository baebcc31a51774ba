"""The measures of shortest queues.

A queue is joined at length n as often as it is left at length n + 1. So the laws of the lengths
give those of a customer's times (Blanc 1992, eq. 15).
"""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import Statistic
from psa_dist.simulation.loops.delays import SampledDelay
from psa_dist.simulation.loops.lengths import LengthEstimators, SampledStates, deviation, exactly

_OF_THE_TOTAL = ("p_no_wait", "p_blocked", "mean_wait", "mean_sojourn", "mean_service")
_TAILS = ("p_wait_above", "wait_quantile", "p_sojourn_above", "sojourn_quantile")


class FleetMeasures(LengthEstimators):
    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = LengthEstimators.FAMILIES | {
        **dict.fromkeys((*_OF_THE_TOTAL, "work_quantile"), ()),
        **dict.fromkeys(("sd_wait", "sd_sojourn"), ("first", "second", "busy")),
        **dict.fromkeys(("sd_service", "utilization", "p_join"), ("busy",)),
        **dict.fromkeys(("mean_wasted_servers", "p_wasted_server"), ("waste",)),
        **dict.fromkeys(_TAILS, ("law",)),
        "mean_work": ("first",),
        "sd_work": ("first", "work"),
        "p_work_above": ("overload",),
    }

    def __init__(
        self,
        rates: np.ndarray,
        classes: Sequence[np.ndarray],
        load: float,
        capacity: int | None,
        names: Sequence[str],
    ) -> None:
        self._rates, self._arriving, self._capacity = rates, load * rates.sum(), capacity
        self._rate = np.array([rates[members[0]] for members in classes])
        self._service = 1 / rates.mean()
        super().__init__(classes, names)
        if "law" in self.needs:
            longest = min(
                12 / (len(rates) * max(1 - load, 1e-9)), (capacity or np.inf) / len(rates)
            )
            self.columns += len(classes) * int(8 + longest) // 4
        if "overload" in self.needs:
            self.columns += 8 * len(rates)

    def knows(self, name: str) -> bool:
        is_mixed = name.startswith("work_quantile") and np.ptp(self._rates) > 0
        return super().knows(name) and not is_mixed

    def figure(self, name: str, at: Balance) -> Statistic:
        if self._is_impossible(name):
            return exactly(0.0)
        is_balanced = not self.FAMILIES[name.partition(":")[0]]
        return super().figure(name, at)._replace(is_balanced=is_balanced)

    def _is_impossible(self, name: str) -> bool:
        """Nobody waits unless all servers have been busy."""
        family, _, text = name.partition(":")
        room, queues = self._capacity or np.inf, len(self._rates)
        if family in ("p_customers", "p_state", "p_queue_length"):
            counts = [float(word) for word in text.split(",")][family == "p_queue_length" :]
            return sum(counts) > room or (
                family != "p_customers" and (max(counts) - 1) * queues >= room
            )
        if "wasted" in family and queues == 1:
            return True
        waits = ("mean_wait", "sd_wait", "p_wait_above", "wait_quantile", "p_spread_above_one")
        return room <= queues and (family in waits or "wasted" in family)

    def _busy(self, rows: SampledStates) -> np.ndarray:
        return self.by_class(rows.summed(rows.lengths > 0))

    def _waste(self, rows: SampledStates) -> np.ndarray:
        busy = (rows.lengths > 0).sum(axis=1)
        wasted = np.minimum(rows.lengths.sum(axis=1), len(self._rates)) - busy
        return rows.summed(np.stack([wasted, wasted > 0], axis=1))

    def _work(self, rows: SampledStates) -> np.ndarray:
        return rows.summed(np.einsum("rj,j->r", rows.lengths, 1 / self._rates) ** 2)

    def _overload(self, rows: SampledStates) -> np.ndarray:
        counts = np.rint(self.by_class(rows.lengths) * self.sizes)
        work = (rows.random.standard_gamma(counts) / self._rate).sum(axis=1)
        return rows.summed(work[:, None] > np.ravel(self.asked("p_work_above")))

    def _law(self, rows: SampledStates) -> np.ndarray:
        shape = rows.count, len(self.classes), int(rows.lengths.max()) + 2
        classes = np.array([self.class_of(j + 1) for j in range(len(self._rates))])
        cells = (rows.strata.astype(int)[:, None] * shape[1] + classes) * shape[2] + rows.lengths
        return np.bincount(cells.ravel(), minlength=np.prod(shape)).reshape(shape).astype(float)

    def _throughput(self, at: Balance) -> np.ndarray:
        return self._arriving * at.law[:, : self._capacity].sum(axis=1)

    def _time(self, customers: np.ndarray, at: Balance) -> Statistic:
        return Statistic(customers / self._throughput(at), self._service)

    def p_blocked(self, at: Balance) -> Statistic:
        return self.p_customers(at, self._capacity) if self._capacity else exactly(0.0)

    def p_no_wait(self, at: Balance) -> Statistic:
        if self._capacity and self._capacity <= len(self._rates):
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
        flow = (at.mean("busy") * self.sizes * self._rate).sum(axis=1)
        mean, square = (stages * self.sizes).sum(axis=1), (rising * self.sizes / self._rate).sum(1)
        return deviation(mean / flow, square / flow, self._service)

    def sd_wait(self, at: Balance) -> Statistic:
        first = at.mean("first")
        return self._deviation(at, first - at.mean("busy"), at.mean("second") - first)

    def sd_sojourn(self, at: Balance) -> Statistic:
        return self._deviation(at, at.mean("first"), at.mean("second") + at.mean("first"))

    def sd_service(self, at: Balance) -> Statistic:
        return self._deviation(at, at.mean("busy"), 2 * at.mean("busy"))

    def utilization(self, at: Balance, queue: float) -> Statistic:
        return Statistic(at.mean("busy")[:, self.class_of(queue)])

    def p_join(self, at: Balance, queue: float) -> Statistic:
        flows = at.mean("busy") * self._rate
        return Statistic(flows[:, self.class_of(queue)] / (flows * self.sizes).sum(axis=1))

    def mean_wasted_servers(self, at: Balance) -> Statistic:
        return Statistic(at.mean("waste")[:, 0])

    def p_wasted_server(self, at: Balance) -> Statistic:
        return Statistic(at.mean("waste")[:, 1])

    def mean_work(self, at: Balance) -> Statistic:
        return Statistic((at.mean("first") * self.sizes / self._rate).sum(axis=1), self._service)

    def sd_work(self, at: Balance) -> Statistic:
        scatter = (at.mean("first") * self.sizes / self._rate**2).sum(axis=1)
        return deviation(self.mean_work(at).values, at.mean("work") + scatter, self._service)

    def p_work_above(self, at: Balance, time: float) -> Statistic:
        return Statistic(at.mean("overload")[:, self.asked("p_work_above").index((time,))])

    def work_quantile(self, at: Balance, level: float) -> Statistic:
        return SampledDelay(at.law[:, None], self._rate[:1]).quantile(level)

    def _delay(self, at: Balance, extra: int) -> SampledDelay:
        flows = at.mean("law")[:, :, 1:] * self._rate[:, None]
        return SampledDelay(flows / flows.sum(axis=(1, 2), keepdims=True), self._rate, extra)

    def p_wait_above(self, at: Balance, time: float) -> Statistic:
        return self._delay(at, 0).above(time)

    def wait_quantile(self, at: Balance, level: float) -> Statistic:
        return self._delay(at, 0).quantile(level)

    def p_sojourn_above(self, at: Balance, time: float) -> Statistic:
        return self._delay(at, 1).above(time)

    def sojourn_quantile(self, at: Balance, level: float) -> Statistic:
        return self._delay(at, 1).quantile(level)
