"""The further measures of polling systems."""

from collections.abc import Sequence
from math import inf
from typing import ClassVar

import numpy as np

from psa_dist.measures.names import key_of, parse
from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import Statistic
from psa_dist.simulation.loops.lengths import SampledStates, deviation, exactly
from psa_dist.simulation.loops.stations import StationMeasures

_DEVIATIONS = ("sd_wait", "sd_wait:j", "sd_sojourn", "sd_sojourn:j")


class PollingEstimators(StationMeasures):
    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = StationMeasures.FAMILIES | {
        **dict.fromkeys(("p_blocked", "p_blocked:j", "p_full_waiting:j"), ("full",)),
        **dict.fromkeys(_DEVIATIONS, ("serving", "line", "leaving", "couples")),
        **dict.fromkeys(("mean_service", "sd_service"), ("serving", "leaving")),
    }

    def __init__(
        self,
        arriving: np.ndarray,
        squares: np.ndarray,
        buffers: np.ndarray,
        routing: str,
        names: Sequence[str],
    ) -> None:
        """`squares` are the second moments of the service times."""
        self._squares = squares
        self._arriving, self._buffers, self._routing = arriving, buffers, routing
        super().__init__([1] * len(arriving), names)

    def knows(self, name: str) -> bool:
        """A stay's deviation is known only if later arrivals all enter and do not affect it."""
        if key_of(name) not in _DEVIATIONS:
            return super().knows(name)
        is_endless = np.isinf(self._buffers[self.queues_of(*parse(name).queues)]).all()
        return self._routing != "longest" and bool(is_endless)

    def _unit(self, service: float, flow: float) -> float:
        """The warm-up lasts until every long stage has been seen, however rare."""
        return service

    def _full(self, rows: SampledStates) -> np.ndarray:
        full = rows.lengths == self._buffers
        return rows.summed(np.stack([full, full & (rows.described[:, : self._queues] == 0)], 1))

    def _couples(self, rows: SampledStates) -> np.ndarray:
        counts = np.stack([rows.lengths - rows.described[:, : self._queues], rows.lengths], 1)
        return rows.summed(counts * (counts - 1))

    def _lost(self, at: Balance, which: int, queue: int | None) -> Statistic:
        queues = self.queues_of(queue)
        if np.isinf(self._buffers[queues]).all():
            return exactly(0.0)
        shares = self._arriving / self._arriving.sum() if queue is None else np.ones(1)
        return Statistic((at.mean("full")[:, which, queues] * shares).sum(axis=1))

    def p_blocked(self, at: Balance, queue: int | None = None) -> Statistic:
        return self._lost(at, 0, queue)

    def p_full_waiting(self, at: Balance, queue: int) -> Statistic:
        return self._lost(at, 1, queue)

    def mean_service(self, at: Balance) -> Statistic:
        return self._stay(at, at.mean("serving"), None)

    def sd_service(self, at: Balance) -> Statistic:
        flows, mean = at.mean("leaving"), self.mean_service(at)
        square = (flows[:, :-1] * self._squares).sum(axis=1) / flows[:, -1]
        return deviation(mean.values, square, mean.unit)

    def _deviation(self, at: Balance, mean: Statistic, which: int, queue: int | None) -> Statistic:
        """Those whom a customer leaves behind arrived during its stay (Blanc 1990, eq. 3.7)."""
        queues = self.queues_of(queue)
        rates = self._arriving[queues]
        pairs = at.mean("couples")[:, which, queues] / np.where(rates > 0, rates, inf)
        return deviation(mean.values, pairs.sum(axis=1) / rates.sum(), mean.unit)

    def sd_wait(self, at: Balance, queue: int | None = None) -> Statistic:
        return self._deviation(at, self.mean_wait(at, queue), 0, queue)

    def sd_sojourn(self, at: Balance, queue: int | None = None) -> Statistic:
        return self._deviation(at, self.mean_sojourn(at, queue), 1, queue)
