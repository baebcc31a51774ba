"""The measures of single hosts and of the work, for shortest queues and load balancers alike."""

from collections.abc import Collection, Sequence
from typing import ClassVar

import numpy as np

from psa_dist.measures.names import key_of, parse
from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import Statistic
from psa_dist.simulation.loops.delays import SampledDelay
from psa_dist.simulation.loops.lengths import LengthEstimators, SampledStates, deviation

WAITS = ("mean_wait", "sd_wait", "p_wait_above", "wait_quantile")  # families
WASTE = ("mean_wasted_servers", "p_wasted_server")
TAILS = ("p_wait_above:t", "wait_quantile:q", "p_sojourn_above:t", "sojourn_quantile:q")
_AT_A_HOST = ("mean_wait:j", "mean_sojourn:j")


class PoolEstimators(LengthEstimators):
    """`rates` and `workers` are by host. `rate` and `class_workers` are by class.

    The estimators of the work are for exponential service times.
    """

    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = LengthEstimators.FAMILIES | {
        **dict.fromkeys(("utilization:j", "p_join:j"), ("busy",)),
        **dict.fromkeys(_AT_A_HOST, ("first", "busy")),
        **dict.fromkeys(WASTE, ("waste",)),
        "mean_work": ("first",),
        "sd_work": ("first", "busy", "work"),
        "p_work_above:t": ("overload",),
        "work_quantile:q": (),
    }

    def __init__(
        self,
        rates: np.ndarray,
        workers: np.ndarray,
        classes: Sequence[np.ndarray],
        names: Sequence[str],
        zeros: Collection[str],
    ) -> None:
        self.rates, self.workers, firsts = rates, workers, [members[0] for members in classes]
        self.rate, self.class_workers = rates[firsts], workers[firsts]
        self.service = float(workers.sum() / (rates @ workers))
        # What one unseen customer may add to a time: the slowest host may never have been joined.
        self.slowest_service = float(1 / rates.min())
        wastes_none = len(rates) == 1 or "mean_wait" in zeros
        super().__init__(classes, names, [*zeros, *WASTE * wastes_none])
        if "overload" in self.needs:
            self.columns += 8 * len(rates)

    def knows(self, name: str) -> bool:
        is_mixed = key_of(name) == "work_quantile:q" and np.ptp(self.rates) > 0
        return super().knows(name) and not is_mixed

    def figure(self, name: str, at: Balance) -> Statistic:
        if key_of(name) not in _AT_A_HOST:
            return super().figure(name, at)
        family, (host,), _ = parse(name)
        served = at.mean("busy") * (family.name == "mean_wait")
        return self._time_at(host, at.mean("first") - served, at)

    def _busy(self, rows: SampledStates) -> np.ndarray:
        return self.by_class(rows.summed(np.minimum(rows.lengths, self.workers)))

    def _waste(self, rows: SampledStates) -> np.ndarray:
        busy = np.minimum(rows.lengths, self.workers).sum(axis=1)
        wasted = np.minimum(rows.lengths.sum(axis=1), self.workers.sum()) - busy
        return rows.summed(np.stack([wasted, wasted > 0], axis=1))

    def _work(self, rows: SampledStates) -> np.ndarray:
        return rows.summed(np.einsum("rj,j->r", rows.lengths, 1 / self.rates) ** 2)

    def _overload(self, rows: SampledStates) -> np.ndarray:
        counts = np.rint(self.by_class(rows.lengths) * self.sizes)
        work = (rows.random.standard_gamma(counts) / self.rate).sum(axis=1)
        return rows.summed(work[:, None] > np.ravel(self.asked("p_work_above")))

    def shares(self, at: Balance) -> np.ndarray:
        """Of the admitted customers, at each class."""
        flows = at.mean("busy") * self.rate * self.sizes
        return flows / flows.sum(axis=1, keepdims=True)

    def _time_at(self, host: int, present: np.ndarray, at: Balance) -> Statistic:
        """By Little's law, from the mean number `present` at a host of each class."""
        c = self.class_of(host)
        busy = at.mean("busy")[:, c]
        # One visit to a host that is seldom busy weighs more in its mean.
        unit = self.class_workers[c] / (self.rate[c] * busy[0])
        return Statistic(present[:, c] / (busy * self.rate[c]), unit)

    def utilization(self, at: Balance, host: int) -> Statistic:
        c = self.class_of(host)
        return Statistic(at.mean("busy")[:, c] / self.class_workers[c])

    def p_join(self, at: Balance, host: int) -> Statistic:
        c = self.class_of(host)
        return Statistic(self.shares(at)[:, c] / self.sizes[c], 1 / len(self.rates))

    def mean_wasted_servers(self, at: Balance) -> Statistic:
        return Statistic(at.mean("waste")[:, 0])

    def p_wasted_server(self, at: Balance) -> Statistic:
        return Statistic(at.mean("waste")[:, 1])

    def mean_work(self, at: Balance) -> Statistic:
        return Statistic(
            (at.mean("first") * self.sizes / self.rate).sum(axis=1), self.slowest_service
        )

    def sd_work(self, at: Balance) -> Statistic:
        scatter = (at.mean("first") * self.sizes / self.rate**2).sum(axis=1)
        return deviation(self.mean_work(at).values, at.mean("work") + scatter, self.slowest_service)

    def p_work_above(self, at: Balance, time: float) -> Statistic:
        return Statistic(at.mean("overload")[:, self.asked("p_work_above").index((time,))])

    def work_quantile(self, at: Balance, level: float) -> Statistic:
        return SampledDelay(at.law[:, None], self.rate[:1]).quantile(level)
