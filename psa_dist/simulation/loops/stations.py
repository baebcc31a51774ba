"""The measures of queues with their own arrivals, by Little's law."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import Statistic, Tally
from psa_dist.simulation.loops.lengths import LengthEstimators, SampledStates
from psa_dist.systems.own_weights import Decay, SeenLaws, WeightProbe

_BY_LITTLE = (
    "mean_wait",
    "mean_wait:j",
    "mean_sojourn",
    "mean_sojourn:j",
    "p_join:j",
    "utilization:j",
)


class StationMeasures(LengthEstimators):
    """A state is described by the customers in service at each queue, the rate out of each queue
    and out of the system, and last the weights of the measures named in `own`."""

    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = LengthEstimators.FAMILIES | dict.fromkeys(
        _BY_LITTLE, ("serving", "line", "leaving")
    )

    def __init__(
        self, servers: Sequence[int], names: Sequence[str], own: Mapping[str, WeightProbe] = {}
    ) -> None:
        self._servers, self._queues, self._own_names = servers, len(servers), list(own)
        self._probes = own
        super().__init__(list(np.arange(len(servers))[:, None]), names)

    def knows(self, name: str) -> bool:
        return name in self._own_names or super().knows(name)

    def sums_for(self, name: str) -> tuple[str, ...]:
        return ("own",) if name in self._own_names else super().sums_for(name)

    def figure(self, name: str, at: Balance) -> Statistic:
        if name not in self._own_names:
            return super().figure(name, at)
        mean, size, square = at.mean("own")[:, self._own_names.index(name)].T
        probe, seen = self._probes[name], self._seen_laws(at, self._probes[name].bounds)
        unit, is_signed = max(square[0] / size[0], probe.largest(seen)), size[0] > abs(mean[0])
        return Statistic(mean, unit, is_signed=is_signed, bias=probe.missing(seen))

    def tally(self, rows: SampledStates) -> Tally:
        """An own measure needs the time at each length of each queue."""
        lengths = enumerate(rows.lengths.T if self._probes else ())
        return super().tally(rows) | {f"length{j}": np.bincount(n, rows.time) for j, n in lengths}

    def _seen_laws(self, at: Balance, bounds: Sequence[int | None]) -> SeenLaws:
        queues = [Decay.of(at.plain(f"length{j}")) for j in range(self._queues)]
        is_open = [law.top < (bound or np.inf) for law, bound in zip(queues, bounds, strict=True)]
        return SeenLaws(queues, Decay.of(at.plain("time")), is_open)

    def _serving(self, rows: SampledStates) -> np.ndarray:
        return rows.summed(rows.described[:, : self._queues])

    def _line(self, rows: SampledStates) -> np.ndarray:
        return rows.summed(rows.lengths - rows.described[:, : self._queues])

    def _leaving(self, rows: SampledStates) -> np.ndarray:
        return rows.summed(rows.described[:, self._queues : 2 * self._queues + 1])

    def _own(self, rows: SampledStates) -> np.ndarray:
        weights = rows.described[:, 2 * self._queues + 1 :]
        return rows.summed(np.stack([weights, np.abs(weights), weights**2], axis=2))

    def queues_of(self, queue: int | None = None) -> slice:
        return slice(None) if queue is None else slice(queue, queue + 1)

    def _stay(self, at: Balance, customers: np.ndarray, queue: int | None) -> Statistic:
        """For one visit to a queue, or else for a customer's whole stay."""
        which = self.queues_of(queue)
        flow = at.mean("leaving")[:, -1 if queue is None else queue]
        service = at.mean("serving")[0, which].sum() / flow[0]
        return Statistic(customers[:, which].sum(axis=1) / flow, self._unit(service, flow[0]))

    def _unit(self, service: float, flow: float) -> float:
        """A queue that has never been joined may be far slower than those seen.

        By Little's law, a customer there adds 1 / flow to a mean time for as long as it stays.
        """
        return max(service, 1 / flow)

    def mean_wait(self, at: Balance, queue: int | None = None) -> Statistic:
        return self._stay(at, at.mean("line"), queue)

    def mean_sojourn(self, at: Balance, queue: int | None = None) -> Statistic:
        return self._stay(at, at.mean("line") + at.mean("serving"), queue)

    def p_join(self, at: Balance, queue: int) -> Statistic:
        flows = at.mean("leaving")[:, :-1]
        return Statistic(flows[:, queue] / flows.sum(axis=1))

    def utilization(self, at: Balance, queue: int) -> Statistic:
        return Statistic(at.mean("serving")[:, queue] / self._servers[queue])
