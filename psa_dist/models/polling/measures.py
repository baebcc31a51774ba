"""The measures of a polling system.

Mean waits follow from Little's law. Those who still wait when a customer's service begins arrived
during its wait, which gives the second moment (compare Blanc 1990, eq. 3.7). That needs a queue
that loses nobody, and a wait that later arrivals at the queue cannot change.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import inf

from gmpy2 import mpfr

from psa_dist.errors import InputError
from psa_dist.measures.names import queues_in
from psa_dist.models.lengths import NEVER, LengthMeasures, deviation
from psa_dist.series.measure import Measure, Number, Point, probability
from psa_dist.series.sweeps.recursion import MASS
from psa_dist.systems.phase_type import Constant
from psa_dist.systems.polling import PollingSystem

OfQueue = Callable[[int, Point], Number]


class PollingMeasures(LengthMeasures):
    def __init__(self, system: PollingSystem) -> None:
        super().__init__(system.queues, pole=int(bool(system.unbounded)))
        self.system, self.stations = system, system.stations

    def _pole(self, j: int) -> int:
        return int(self.stations[j].buffer is None)

    def length(self, c: int, at: Point) -> Number:
        return self.waiting(c, at) + self.utilization(c, at)

    def length2(self, c: int, at: Point) -> Number:
        return at.mean(f"length2:{c}", pole=2 * self._pole(c))

    def product(self, c: int, d: int, at: Point) -> Number:
        return at.mean(f"product:{min(c, d)},{max(c, d)}", pole=self._pole(c) + self._pole(d))

    def _room(self, j: int) -> float:
        return self.stations[j].buffer or inf

    def is_possible(self, lengths: Sequence[int]) -> bool:
        return all(length <= self._room(j) for j, length in enumerate(lengths))

    def length_is(self, c: int, count: int) -> Measure:
        return super().length_is(c, count) if count <= self._room(c) else NEVER

    def total_is(self, count: int) -> Measure:
        fits = count <= sum(map(self._room, self.system.queues))
        return super().total_is(count) if fits else NEVER

    def waiting(self, j: int, at: Point) -> Number:
        return at.mean(f"waiting:{j}", pole=self._pole(j))

    def while_full(self, name: str, j: int, at: Point) -> Number:
        return 0 if self.stations[j].buffer is None else at.mean(f"{name}:{j}")

    def throughput(self, j: int, at: Point) -> Number:
        admitted = 1 if self.stations[j].buffer is None else at.mean(f"admitted:{j}")
        return at.load * self.stations[j].arrival_rate * admitted

    def utilization(self, j: int, at: Point) -> Number:
        return self.throughput(j, at) * self.stations[j].service.mean

    def joining(self, j: int, at: Point) -> Number:
        return self.throughput(j, at) / self.total(self.throughput, at)

    def blocked(self, at: Point) -> Number:
        lost = self.total(
            lambda j, at: self.while_full("blocked", j, at) * self.stations[j].arrival_rate, at
        )
        return lost / self.system.arrival_rate

    def wait(self, j: int, at: Point) -> Number:
        per = MASS if self.stations[j].buffer is None else f"admitted:{j}"
        waiting = at.mean(f"waiting:{j}", per=per, pole=self._pole(j))
        return waiting / (at.load * self.stations[j].arrival_rate)

    def wait2(self, j: int, at: Point) -> Number:
        return at.mean(f"waiting_pairs:{j}", pole=2) / self.throughput(j, at) ** 2

    def service(self, j: int, at: Point) -> Number:
        return self.stations[j].service.mean

    def service2(self, j: int, at: Point) -> Number:
        law = self.stations[j].service
        return mpfr(law.mean) ** 2 if isinstance(law, Constant) else law.square  # for an sd of 0

    def sojourn(self, j: int, at: Point) -> Number:
        return self.wait(j, at) + self.service(j, at)

    def sojourn2(self, j: int, at: Point) -> Number:
        cross = 2 * self.wait(j, at) * self.service(j, at)
        return self.wait2(j, at) + cross + self.service2(j, at)

    def total(self, of_queue: OfQueue, at: Point) -> Number:
        return sum(of_queue(j, at) for j in self.system.queues)

    def per_customer(self, of_queue: OfQueue, at: Point) -> Number:
        weighted = self.total(lambda j, at: self.throughput(j, at) * of_queue(j, at), at)
        return weighted / self.total(self.throughput, at)

    def _times(self) -> dict[str, tuple[OfQueue, OfQueue]]:
        return {"wait": (self.wait, self.wait2), "sojourn": (self.sojourn, self.sojourn2)}

    def _why_no_deviation(self, queues: Sequence[int]) -> str | None:
        if self.system.routing == "longest":
            return "under longest-queue routing"
        full = [j + 1 for j in queues if self.stations[j].buffer is not None]
        return f"where queue {full[0]} has a finite buffer" if full else None

    def whole_system(self) -> dict[str, Measure]:
        found = super().whole_system()
        if not self.system.is_lossless:
            found["p_blocked"] = probability(self.blocked)
        times = self._times() | {"service": (self.service, self.service2)}
        for name, moments in times.items():
            mean, square = (partial(self.per_customer, moment) for moment in moments)
            found[f"mean_{name}"] = Measure(mean)
            if name == "service" or not self._why_no_deviation(self.system.queues):
                found[f"sd_{name}"] = deviation(mean, square)
        return found

    def per_queue(self) -> dict[str, Callable[[int], Measure]]:
        def mean(of_queue: OfQueue) -> Callable[[int], Measure]:
            return lambda j: Measure(partial(of_queue, j))

        def spread(first: OfQueue, second: OfQueue) -> Callable[[int], Measure]:
            return lambda j: deviation(partial(first, j), partial(second, j))

        def chance(of_queue: OfQueue) -> Callable[[int], Measure]:
            return lambda j: probability(partial(of_queue, j))

        found = super().per_queue()
        for name, moments in self._times().items():
            found |= {f"mean_{name}": mean(moments[0]), f"sd_{name}": spread(*moments)}
        return found | {
            "p_join": chance(self.joining),
            "utilization": chance(self.utilization),
            "p_blocked": chance(partial(self.while_full, "blocked")),
            "p_full_waiting": chance(partial(self.while_full, "full_waiting")),
        }

    def headline(self, defaults: Sequence[str]) -> list[str]:
        wanted = ("mean_customers", "mean_wait", "sd_wait", "mean_sojourn", "p_blocked")
        waits = [name for name in defaults if name.startswith("mean_wait:")]
        return [name for name in wanted if name in defaults] + waits

    def _why_not(self, name: str) -> str | None:
        family, colon, _ = name.partition(":")
        if family not in ("sd_wait", "sd_sojourn"):
            return None
        queues = self.system.queues
        return self._why_no_deviation(queues_in(name, 1, len(queues)) if colon else queues)

    def _is_default(self, name: str) -> bool:
        family, _, queues = name.partition(":")
        if family == "p_full_waiting" or (family == "p_blocked" and self.system.is_lossless):
            return False
        is_repeat = queues not in ("", "1", "1,2") and len(set(self.stations)) == 1
        return not is_repeat and not self._why_not(name)

    def defaults(self) -> dict[str, Measure]:
        return {name: found for name, found in super().defaults().items() if self._is_default(name)}

    def on_request(self, name: str) -> Measure | None:
        if reason := self._why_not(name):
            raise InputError(
                f"measure {name!r} does not follow from the queue lengths {reason}: "
                f"ask for {name.replace('sd_', 'mean_')!r}"
            )
        return probability(self.blocked) if name == "p_blocked" else super().on_request(name)
