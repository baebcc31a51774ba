"""One server that visits the queues in turn, with switch-over times, limits, gates and buffers."""

from collections.abc import Iterator
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from psa_dist.direct.chain import Lengths, Moves, ReferenceChain, changed
from psa_dist.direct.fields import Spec, arrival_rates, numbers, per_queue, service_rates
from psa_dist.direct.measures import Measures, Table, little_measures, quotient
from psa_dist.direct.references.phase_type import UNCOUNTED, read_laws
from psa_dist.direct.solved import StationaryLaw


class Server(NamedTuple):
    """The phase, or None while the server waits in an empty system without switch-over times.

    `allowed` counts the services that this visit may still give, the present one included.
    It is 0 during the switch-over away from `queue`.
    """

    queue: int
    stage: int
    allowed: float


Outcomes = Iterator[tuple[Server | None, float]]


class _Polling:
    def __init__(self, spec: Spec, load: float) -> None:
        services = read_laws(spec, "service", (1 / service_rates(spec)).tolist())
        self.queues = queues = len(services)
        means = numbers(spec, "switchover_means", 0.0).tolist()
        switchovers = read_laws(spec, "switchover", means)
        self.mean_services = np.array([law.mean for law in services if law])
        self.arriving = arrival_rates(spec, self.mean_services, load).tolist()
        self.services = [law.among_arrivals(sum(self.arriving)) for law in services if law]
        self.switchovers = [law and law.among_arrivals(sum(self.arriving)) for law in switchovers]
        self.disciplines = per_queue(spec, "discipline", queues, "exhaustive")
        self.staying = per_queue(spec, "bernoulli", queues, 1.0)
        self.buffers = per_queue(spec, "buffers", queues, inf)
        self.routing = spec.get("routing") or "cyclic"

    def moves(self, lengths: Lengths, server: Server | None) -> Moves:
        if server is None:
            for queue, rate in enumerate(self.arriving):
                more = changed(lengths, queue, 1)
                yield from (((more, phase), rate * p) for phase, p in self.visit(more, queue))
            return
        queue, stage, allowed = server
        law = self.services[queue] if allowed else self.switchovers[queue]
        assert law is not None
        later = Server(queue, law.after_arrival(stage), allowed)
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
            yield (lengths, phase), law.ends[stage] * chance

    def visit(self, lengths: Lengths, queue: int) -> Outcomes:
        if not lengths[queue]:
            return self.leave(lengths, queue)
        discipline = self.disciplines[queue]
        allowed = {"exhaustive": inf, "gated": lengths[queue]}.get(discipline, discipline)
        return self.serve(queue, allowed)

    def serve(self, queue: int, allowed: float) -> Outcomes:
        return ((Server(queue, stage, allowed), p) for stage, p in self.services[queue].starts)

    def go_on(self, lengths: Lengths, queue: int, allowed: float) -> Outcomes:
        """After a service."""
        stay = self.staying[queue] if allowed and lengths[queue] else 0.0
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
        has_constant = any(law and law.is_constant for law in self.services + self.switchovers)

        def own_error(name: str, value: float) -> float:
            """The arrivals that a constant time leaves uncounted may be all of a rare event."""
            is_touched = has_constant and name not in zeros
            return is_touched * 1000 * UNCOUNTED * (abs(value) + name.startswith("p_"))

        return Measures(solved.joint.classes, table, without, zeros, own_error=own_error)

    def _sd_service(self, shares: np.ndarray) -> float:
        gaps = self.mean_services - self.mean_services[:, None]
        return sqrt(
            shares @ [law.variance for law in self.services] + shares @ gaps**2 @ shares / 2
        )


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


def chain(spec: Spec, load: float) -> ReferenceChain:
    model = _Polling(spec, load)
    empty = (0,) * model.queues
    return ReferenceChain((empty, next(model.route(empty, 0))[0]), model.moves, model.measures)
