"""One server that visits the queues in turn, with switch-over times, limits, gates and buffers."""

from collections.abc import Iterator
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from psa_dist.direct.chain import Lengths, Moves, ReferenceChain, changed
from psa_dist.direct.law import poisson_masses
from psa_dist.direct.measures import Measures, Table, little_measures, quotient
from psa_dist.direct.solved import StationaryLaw
from psa_dist.systems.phase_type import Constant, PhaseType
from psa_dist.systems.polling import PollingSystem

_LEAST_COUNTS = 4  # In light traffic, a second moment rests on the first few arrivals.
_UNCOUNTED = 1e-16  # The chance of more arrivals in a constant time than its stages tell apart.


class Server(NamedTuple):
    """The phase, or None while the server waits in an empty system without switch-over times.

    `allowed` counts the services that this visit may still give, the present one included.
    It is 0 during the switch-over away from `queue`.
    """

    queue: int
    stage: int
    allowed: float


Outcomes = Iterator[tuple[Server | None, float]]


class _Counting(PhaseType):
    """A constant time, as stages that count the arrivals, lost or not, since it began."""


def _among_arrivals(law: PhaseType, rate: float) -> PhaseType:
    """The stages of a law, where the arrivals have this total rate.

    With N arrivals in all, a constant time spends a mean time P(N > n) / rate at the count n, and
    ends there with probability P(N = n). A chain with these has the same stationary law.
    """
    if not isinstance(law, Constant):
        return law
    masses = poisson_masses(rate * law.mean)
    above = np.cumsum(masses[::-1])[-2::-1]
    last = min(max(int((above > _UNCOUNTED).sum()), _LEAST_COUNTS), int((above > 0).sum()) - 1)
    times = np.append(above[:last], above[last:].sum()) / rate
    exits = np.append(masses[:last], masses[last:].sum()) / times
    return _Counting((1.0, *[0.0] * last), ((),) * len(exits), tuple(exits.tolist()))


class _Polling:
    def __init__(self, system: PollingSystem, load: float) -> None:
        stations, self.routing = system.stations, system.routing
        self.queues, self.has_constant = len(stations), system.has_constant_times
        self.mean_services = np.array([each.service.mean for each in stations])
        self.variances = [each.service.variance for each in stations]
        rates = np.array([each.arrival_rate for each in stations])
        self.arriving = (rates * (load / float(rates @ self.mean_services))).tolist()
        total = sum(self.arriving)
        self.services = [_among_arrivals(each.service, total) for each in stations]
        self.switchovers = [_among_arrivals(each.switchover, total) for each in stations]
        self.disciplines = [each.discipline for each in stations]
        self.buffers = [each.buffer or inf for each in stations]

    def moves(self, lengths: Lengths, server: Server | None) -> Moves:
        if server is None:
            for queue, rate in enumerate(self.arriving):
                more = changed(lengths, queue, 1)
                yield from (((more, phase), rate * p) for phase, p in self.visit(more, queue))
            return
        queue, stage, allowed = server
        law = self.services[queue] if allowed else self.switchovers[queue]
        counted = min(stage + 1, len(law) - 1) if isinstance(law, _Counting) else stage
        later = Server(queue, counted, allowed)
        for joined, rate in enumerate(self.arriving):
            if lengths[joined] < self.buffers[joined]:
                yield (changed(lengths, joined, 1), later), rate
            elif later != server:
                yield (lengths, later), rate
        for following, rate in law.steps[stage]:
            yield (lengths, Server(queue, following, allowed)), rate
        if allowed:
            lengths = changed(lengths, queue, -1)
        outcomes = (
            self.go_on(lengths, queue, allowed - 1) if allowed else self.route(lengths, queue)
        )
        for phase, chance in outcomes:
            yield (lengths, phase), law.exits[stage] * chance

    def visit(self, lengths: Lengths, queue: int) -> Outcomes:
        if not lengths[queue]:
            return self.leave(lengths, queue)
        discipline = self.disciplines[queue]
        allowed = lengths[queue] if discipline.has_gate else discipline.limit or inf
        return self.serve(queue, allowed)

    def serve(self, queue: int, allowed: float) -> Outcomes:
        return ((Server(queue, stage, allowed), p) for stage, p in self.services[queue].starts)

    def go_on(self, lengths: Lengths, queue: int, allowed: float) -> Outcomes:
        """After a service."""
        stay = self.disciplines[queue].bernoulli if allowed and lengths[queue] else 0.0
        if stay > 0:
            yield from ((phase, stay * p) for phase, p in self.serve(queue, allowed))
        if stay < 1:
            yield from ((phase, (1 - stay) * p) for phase, p in self.leave(lengths, queue))

    def leave(self, lengths: Lengths, queue: int) -> Outcomes:
        if law := self.switchovers[queue]:
            return ((Server(queue, stage, 0), p) for stage, p in law.starts)
        return self.route(lengths, queue)

    def route(self, lengths: Lengths, left: int) -> Outcomes:
        """After a switch-over. Queues that would be passed in no time are not even picked."""
        ahead = [(left + step) % self.queues for step in range(1, self.queues + 1)]
        stops = [queue for queue in ahead if lengths[queue] or self.switchovers[queue]]
        if self.routing == "cyclic":
            stops = stops[:1]
        elif self.routing == "longest":
            stops = [queue for queue in stops if lengths[queue] == max(lengths)]
        if not stops:
            yield None, 1.0
        for queue in stops:
            yield from ((phase, p / len(stops)) for phase, p in self.visit(lengths, queue))

    def measures(self, solved: StationaryLaw) -> Measures:
        at = [server.queue if server and server.allowed else -1 for _, server in solved.states]
        serving = np.array(at)[:, None] == np.arange(self.queues)
        full, line = solved.lengths == self.buffers, solved.lengths - serving
        busy, lost = solved.mean(serving), solved.mean(full)
        throughput = busy / self.mean_services
        table = little_measures(solved.joint, throughput, solved.mean(line), busy)
        table["mean_service"] = lambda: busy.sum() / throughput.sum()
        table["sd_service"] = lambda: self._sd_service(throughput / throughput.sum())
        if self.routing != "longest":
            table |= _deviations("wait", solved, line, throughput)
            table |= _deviations("sojourn", solved, solved.lengths, throughput)
        finite = [j + 1 for j, size in enumerate(self.buffers) if size < inf]
        table |= {
            "p_blocked": lambda: lost @ self.arriving / sum(self.arriving),
            "p_blocked:j": lambda j: lost[j],
            "p_full_waiting:j": lambda j: solved.mass[full[:, j] & ~serving[:, j]].sum(),
        }
        endless = [j for j in range(1, self.queues + 1) if j not in finite]
        suffixes = ["", *(f":{j}" for j in finite)] if finite else []
        without = [name + suffix for name in ("sd_wait", "sd_sojourn") for suffix in suffixes]
        zeros = [f"{name}:{j}" for name in ("p_blocked", "p_full_waiting") for j in endless]
        zeros += ["p_blocked"] * (not finite)
        zeros += ["sd_service"] * (not self._sd_service(np.ones(self.queues)))

        def own_error(name: str, value: float) -> float:
            """The arrivals that a constant time leaves uncounted may be all of a rare event."""
            is_touched = self.has_constant and name not in zeros
            return is_touched * 1000 * _UNCOUNTED * (abs(value) + name.startswith("p_"))

        return Measures(solved.joint.classes, table, without, zeros, own_error=own_error)

    def _sd_service(self, shares: np.ndarray) -> float:
        gaps = self.mean_services - self.mean_services[:, None]
        return sqrt(shares @ self.variances + shares @ gaps**2 @ shares / 2)


def _deviations(
    name: str, solved: StationaryLaw, counts: np.ndarray, throughput: np.ndarray
) -> Table:
    """Those whom a customer leaves behind arrived during its stay (Blanc 1990, eq. 3.7).

    That gives the stay's moments only if later arrivals to its queue are all admitted and do
    not affect it. Under longest-queue routing they do: they attract the server.
    """
    first, second = solved.mean(counts), solved.mean(counts * (counts - 1.0))

    def deviation(*queues: int) -> float:
        picked = [j for j in queues or range(len(first)) if throughput[j] > 0]
        flow = throughput[picked].sum()
        square = quotient((second[picked] / throughput[picked]).sum(), flow)
        return sqrt(max(square - quotient(first[picked].sum(), flow) ** 2, 0.0))

    return {f"sd_{name}": deviation, f"sd_{name}:j": deviation}


def chain(system: PollingSystem, load: float) -> ReferenceChain:
    model = _Polling(system, load)
    empty = (0,) * model.queues
    return ReferenceChain((empty, next(model.route(empty, 0))[0]), model.moves, model.measures)
