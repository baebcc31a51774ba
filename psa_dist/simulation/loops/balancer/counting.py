"""The loop over the lengths alone, for exponential service.

As many requests join a host at length n as leave it at n + 1. So the laws of the lengths give
the mean times under either discipline, and their laws where requests are served in order.
"""

from collections.abc import Mapping, Sequence
from math import ceil, log2
from typing import Any, ClassVar

import numpy as np

from psa_dist.measures.names import key_of
from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import (
    MARKS,
    MOST_CUSTOMERS,
    LoopSurvey,
    Segment,
    Statistic,
    Tally,
    added,
)
from psa_dist.simulation.loops.balancer.measures import TAILS, HostMeasures
from psa_dist.simulation.loops.balancer.setting import LISTED, SAMPLED, TREE, Setting
from psa_dist.simulation.loops.delays import SampledDelay
from psa_dist.simulation.loops.fleet import alias_table
from psa_dist.simulation.loops.lengths import SampledStates, deviation

_SUMS = ("time", "down", "waiting", "crowded", "arrivals", "lost", "prompt")
_BLOCK = 2**19  # The events whose snapshots are held at once.
_TINY = 1e-300


class CountingLoop:
    def __init__(self, setting: Setting, names: Sequence[str]) -> None:
        self._setting, self._measures = setting, _CountingEstimators(setting, names)
        self.names = self._measures.names
        self._hosts = setting.rates, setting.workers, setting.buffers, *alias_table(setting.speeds)
        self._every = 2 ** ceil(log2(max(2 * setting.count, 32)))
        busy = min(setting.load, 1) * setting.workers.sum()
        most = min((busy + 8) * (3 + 2 / max(1 - setting.load, 0.01)), setting.buffers.sum())
        inner = np.geomspace(busy / 2 + 1, most + 1, self._measures.most_strata)[1:]
        self._edges = np.unique([0, *inner.astype(int)])

    def survey(self, random: np.random.Generator) -> LoopSurvey:
        self.advance(None, 1024, random)  # Compiles once, and not in every job of a round.
        setting, measures = self._setting, self._measures
        ticks = (1 + setting.load) * max(setting.memory * setting.speeds.sum(), 1 / setting.load)
        columns = measures.columns + (2 + len(measures.needs)) * setting.count * bool(
            measures.needs
        )
        return LoopSurvey(ticks, 2e-8 + setting.routing_seconds + 5e-9 * columns / self._every)

    def advance(self, state: Any, events: int, random: np.random.Generator) -> Segment:
        from psa_dist.simulation.loops.balancer.counting_kernel import run_counting

        setting, block = self._setting, min(events, _BLOCK)
        lengths, turn = (state[0].copy(), state[1]) if state else (np.zeros(setting.count, int), 0)
        every = min(self._every if self._measures.needs else 2**14, events // MARKS)
        rows = min(lengths.sum() + events, MOST_CUSTOMERS) + every + 1
        sums, top, marks = np.zeros((rows, len(_SUMS))), 0, []
        seen, tally = np.empty((block // every, setting.count), np.int32), {}  # type: Any, Tally
        own = setting.own.start()
        rules = setting.load, (router := setting.router(turn)), own.levels, self._hosts
        for _ in range(events // block):
            highest = run_counting(random, *rules, lengths, sums, seen, every)
            own.check()
            if (top := max(top, highest)) > MOST_CUSTOMERS:
                return Segment(None, None, np.zeros(0))
            marks.append(seen[:: len(seen) // MARKS].copy())
            tally = added(tally, self._measures.sampled(seen, self._edges, random))
        tally |= zip(_SUMS, sums[: top + 1].T.copy(), strict=True)
        marked = np.concatenate(marks)[:: len(marks)]
        tally, path = tally | setting.own.drift(marked, random), setting.path(marked)
        return Segment((lengths, int(router["turn"][0])), tally, path)

    def figures(self, samples: Tally) -> Mapping[str, Statistic]:
        time, setting = samples["time"], self._setting
        each = time / (samples["arrivals"] + _TINY)  # What arrivals see, time sees too.
        lost, prompt = samples["lost"] * each, samples["prompt"] * each
        admitted = time * (1 - samples["lost"] / (samples["arrivals"] + _TINY))
        sums = samples | {"up": admitted * setting.arriving, "lost": lost, "prompt": prompt}
        at = Balance(sums, self._edges, self._guess(time[0]) if self._measures.is_level else None)
        return self._measures.judged(at, samples, samples["crowded"].sum(axis=1) / time.sum(axis=1))

    def _guess(self, time: np.ndarray) -> Tally:
        """High totals that were not seen keep as many workers busy as they can."""
        setting, workers = self._setting, self._setting.workers.sum()
        tail = min(40 / max(1 - setting.load, 1e-9), MOST_CUSTOMERS)
        totals = np.arange(max(len(time), workers) + int(tail))
        high, busy = 1.0 * (totals > time.argmax()), np.minimum(totals, workers)
        return {
            "time": high,
            "up": high * setting.arriving,
            "down": high * busy * setting.speeds.sum() / workers,
            "waiting": high * (totals - busy),
            "prompt": high * (busy < workers),
        }


class _CountingEstimators(HostMeasures):
    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = HostMeasures.FAMILIES | {
        **dict.fromkeys(("sd_wait", "sd_sojourn"), ("busy", "first", "line2")),
        **dict.fromkeys(TAILS, ("law",)),
    }

    def __init__(self, setting: Setting, names: Sequence[str]) -> None:
        super().__init__(setting, names)
        # Whether a high total spreads over all hosts, so that it falls at nearly their full speed.
        is_fair = setting.search in (SAMPLED, LISTED) and len(self.classes) == 1
        self.is_level = setting.is_endless and (is_fair or setting.search == TREE)
        # Whether the hosts also keep close together, so that only the total wanders slowly.
        self._is_close = self.is_level and not setting.key.only_busy
        if "law" in self.needs:
            hosts = setting.count if self._is_close else 1
            longest = min(12 / (hosts * max(1 - setting.load, 1e-9)), setting.buffers.max())
            self.columns += len(self.classes) * int(8 + longest) // 4

    def sums_for(self, name: str) -> tuple[str, ...]:
        is_a_share = key_of(name) == "mean_queue_length:j" and len(self.classes) == 1
        return () if is_a_share else super().sums_for(name)

    def mean_queue_length(self, at: Balance, queue: int) -> Statistic:
        """Equal hosts share the total, which is tallied at every event."""
        if len(self.classes) > 1:
            return super().mean_queue_length(at, queue)
        return Statistic(self.mean_customers(at).values / self.setting.count)

    def figure(self, name: str, at: Balance) -> Statistic:
        if self._is_close and key_of(name) in TAILS:
            return super().figure(name, at)._replace(is_balanced=True, unseen=at.unseen)
        is_whole = len(at.totals) > self.setting.buffers.sum()
        is_balanced = (self.is_level or is_whole) and not self.sums_for(name)
        return super().figure(name, at)._replace(is_balanced=is_balanced)

    def _line2(self, rows: SampledStates) -> np.ndarray:
        line = np.maximum(rows.lengths - self.setting.workers, 0.0)
        return self.by_class(rows.summed(line * (line + 1)))

    def _law(self, rows: SampledStates) -> np.ndarray:
        """[stratum, class, k]: the busy workers of the hosts where k requests wait."""
        busy = np.minimum(rows.lengths, self.setting.workers)
        lines = rows.lengths - busy
        shape = rows.count, len(self.classes), int(lines.max()) + 1
        classes = np.array([self.class_of(j) for j in range(self.setting.count)])
        cells = (rows.strata.astype(int)[:, None] * shape[1] + classes) * shape[2] + lines
        return np.bincount(cells.ravel(), busy.ravel(), np.prod(shape)).reshape(shape)

    def _admitted(self, at: Balance) -> np.ndarray:
        return 1 - self.p_blocked(at).values

    def _time(self, requests: np.ndarray, at: Balance) -> Statistic:
        return Statistic(
            requests / (self.setting.arriving * self._admitted(at)), self.slowest_service
        )

    def p_blocked(self, at: Balance) -> Statistic:
        return Statistic(0 * at.law[:, 0] if self.setting.is_endless else at.given_total("lost"))

    def p_no_wait(self, at: Balance) -> Statistic:
        return Statistic(at.given_total("prompt") / self._admitted(at))

    def mean_wait(self, at: Balance) -> Statistic:
        return self._time(at.given_total("waiting"), at)

    def mean_sojourn(self, at: Balance) -> Statistic:
        if np.ptp(self.rate):
            return self._time(self.mean_customers(at).values, at)
        return Statistic(self.mean_wait(at).values + self.service, self.slowest_service)

    def _deviation(self, at: Balance, requests: np.ndarray, square: np.ndarray) -> Statistic:
        """From each class's part in the two moments of a time, and that of the wait's square."""
        square = square + at.mean("line2") / (self.rate * self.class_workers)
        mean, square, flow = (
            (each * self.sizes).sum(axis=1)
            for each in (requests, square, at.mean("busy") * self.rate)
        )
        return deviation(mean / flow, square / flow, self.slowest_service)

    def sd_wait(self, at: Balance) -> Statistic:
        return self._deviation(at, at.mean("first") - at.mean("busy"), np.zeros(1))

    def sd_sojourn(self, at: Balance) -> Statistic:
        return self._deviation(at, at.mean("first"), 2 * at.mean("first") / self.rate)

    def _delay(self, at: Balance, is_served: bool) -> SampledDelay:
        flows = at.mean("law") * self.rate[:, None]
        mass, speeds = flows / flows.sum(axis=(1, 2), keepdims=True), self.rate * self.class_workers
        return (
            _Sojourn(mass, speeds, self.class_workers) if is_served else SampledDelay(mass, speeds)
        )

    def p_wait_above(self, at: Balance, time: float) -> Statistic:
        return self._delay(at, False).above(time)

    def wait_quantile(self, at: Balance, level: float) -> Statistic:
        return self._delay(at, False).quantile(level)

    def p_sojourn_above(self, at: Balance, time: float) -> Statistic:
        return self._delay(at, True).above(time)._replace(is_exact=time == 0)

    def sojourn_quantile(self, at: Balance, level: float) -> Statistic:
        return self._delay(at, True).quantile(level)


class _Sojourn(SampledDelay):
    """A wait for some departures from a busy host, and then a service by one of its workers."""

    def __init__(self, mass: np.ndarray, speeds: np.ndarray, workers: np.ndarray) -> None:
        super().__init__(mass, speeds)
        self._workers = workers[:, None]

    def _above(self, time: float) -> np.ndarray:
        from scipy.special import gammainc, gammaln, hyp1f1, xlogy

        k, mean = self._stages, self._rates * time
        others = mean - mean / self._workers
        # That it is in service at this time, in two forms of which one does not overflow.
        early = np.exp(xlogy(k, mean) - mean - gammaln(k + 1))
        early *= hyp1f1(1, k + 1, np.minimum(others, k))
        growth = k * np.log(self._workers / np.maximum(self._workers - 1, 1))
        late = np.exp(np.minimum(growth - mean / self._workers, 1)) * gammainc(k, others)
        serving = np.where(others > k, late, early)
        return super()._above(time) + np.einsum("sck,ck->s", self._mass, serving)
