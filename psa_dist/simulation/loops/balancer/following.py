"""The loop that follows each request, and its measures: plain averages over the requests."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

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
from psa_dist.simulation.loops.balancer.histogram import Histogram, binned
from psa_dist.simulation.loops.balancer.measures import TAILS, HostMeasures
from psa_dist.simulation.loops.balancer.setting import Setting
from psa_dist.simulation.loops.lengths import deviation
from psa_dist.systems.phase_type import fit

_BLOCK = 2**15  # The events whose records are held at once.
_ONE_STRATUM = np.zeros(1, int)
_MOMENTS = ("served", "prompt", "wait", "wait2", "service", "sojourn", "sojourn2")


def _law(scv: float) -> tuple[float, int, float, int, float]:
    """The fit as two Erlang laws: the first one's chance, and each one's stages and rate."""
    if not scv:
        return 1.0, 0, 0.0, 0, 0.0
    law = fit(1.0, scv)
    if scv > 1:
        return law.initial[0], 1, law.exits[0], 1, law.exits[1]
    return law.initial[0], len(law), law.exits[-1], len(law) - 1, law.exits[-1]


class FollowingLoop:
    def __init__(self, setting: Setting, names: Sequence[str]) -> None:
        self._setting, self._measures = setting, _FollowingEstimators(setting, names)
        self.names = self._measures.names
        # The rate of snapshots, of which a leg must have some.
        self._looking = setting.arriving / max(setting.count / 2, 8) * bool(self._measures.needs)

    def survey(self, random: np.random.Generator) -> LoopSurvey:
        self.advance(None, 1024, random)  # Compiles once, and not in every job of a round.
        setting = self._setting
        seconds = 4e-8 + 4e-9 * np.log2(setting.count) + 5e-10 * setting.workers.max()
        seconds += setting.routing_seconds + 1e-8 * len(self._measures.needs)
        return LoopSurvey(2 * max(setting.memory * setting.arriving, 1), float(seconds))

    def advance(self, state: Any, events: int, random: np.random.Generator) -> Segment:
        from psa_dist.simulation.loops.balancer import following_kernel as kernel

        setting, block = self._setting, min(events // MARKS, _BLOCK)
        traffic = setting.arriving, self._looking, setting.is_sharing, _law(setting.scv)
        hosts = setting.rates, setting.workers, setting.buffers
        lengths, lists, clocks, pool, links, counters, clock = map(np.copy, state or self._empty())
        pool[:, kernel.BORN] -= clock[kernel.NOW]
        clocks[:, kernel.SINCE] -= clock[kernel.NOW]
        clock[:], counters[kernel.DEPARTURES :], counters[kernel.TOP] = 0, 0, lengths.sum()
        room, router = min(events, 2 * _BLOCK), setting.router(counters[kernel.TURN])
        by_total, departures = np.zeros(MOST_CUSTOMERS + 2), np.empty((3, room))
        seen = np.empty((64 + room // max(setting.count // 2, 8), setting.count), np.int32)
        tally, marks = {}, []  # type: Tally, list[np.ndarray]
        for done in range(block, events + 1, block):
            if len(pool) <= lengths.sum() + block:
                more = np.arange(len(pool), 2 * len(pool) + block) + 1
                more[-1], counters[kernel.FREE] = counters[kernel.FREE], len(pool)
                pool, links = np.pad(pool, ((0, len(more)), (0, 0))), np.append(links, more)
            state = lengths, lists, clocks, pool, links, counters, clock
            records = by_total, departures, seen
            kernel.run_following(random, block, traffic, router, hosts, state, records)
            if counters[kernel.TOP] > MOST_CUSTOMERS:
                return Segment(None, None, np.zeros(0))
            marks.append(lengths.copy())
            if done % room == 0:
                left, taken = counters[kernel.DEPARTURES], counters[kernel.SNAPSHOTS]
                sampled = self._measures.sampled(seen[:taken], _ONE_STRATUM, random)
                tally = added(tally, sampled, self._measures.requests(*departures[:, :left]))
                counters[kernel.DEPARTURES] = counters[kernel.SNAPSHOTS] = 0
        if self._measures.needs:  # A short leg may have no snapshot, and must have every sum.
            nothing = self._measures.sampled(lengths[None], _ONE_STRATUM, random)
            tally = added(tally, {key: 0 * sums for key, sums in nothing.items()})
        tally["time"] = by_total[: counters[kernel.TOP] + 1].copy()
        tally["entrance"] = np.array([*counters[kernel.ARRIVALS :], clock[kernel.CROWDED]], float)
        path = setting.path(np.array(marks[:: len(marks) // MARKS]))
        return Segment(_compact(state), tally, path)

    def _empty(self) -> tuple[np.ndarray, ...]:
        count = self._setting.count
        hosts = np.zeros(count, int), np.full((count, 3), -1), np.zeros((count, 2))
        return (
            *hosts,
            np.zeros((0, 3)),
            np.zeros(0, int),
            np.array([0, 0, -1, 0, 0, 0, 0]),
            np.zeros(2),
        )

    def figures(self, samples: Tally) -> Mapping[str, Statistic]:
        crowded = samples["entrance"][:, 2] / samples["time"].sum(axis=1)
        return self._measures.judged(_Averages(samples), crowded)


def _compact(state: Any) -> tuple[np.ndarray, ...]:
    """Without the free rows of the pool, since a state travels with every job."""
    from psa_dist.simulation.loops.balancer.following_kernel import FREE, LAST

    lengths, lists, clocks, pool, links, counters, clock = state
    used, following = [], links.tolist()
    for request in lists[:, :LAST].ravel().tolist():
        while request >= 0:
            used.append(request)
            request = following[request]
    numbers = np.full(len(pool) + 1, -1)
    numbers[used], counters[FREE] = np.arange(len(used)), -1
    return lengths, numbers[lists], clocks, pool[used], numbers[links[used]], counters, clock


class _Averages(Balance):
    def __init__(self, samples: Tally) -> None:
        super().__init__(samples, _ONE_STRATUM)
        self.samples = samples

    def per_request(self, key: str) -> np.ndarray:
        sums = self.samples[key] if key in self.samples else self._moment(key)
        return (sums.T / self._moment("served")).T

    def _moment(self, key: str) -> np.ndarray:
        return self.samples["moments"][:, _MOMENTS.index(key)]


class _FollowingEstimators(HostMeasures):
    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = HostMeasures.FAMILIES | dict.fromkeys(
        ("sd_wait", "sd_sojourn", *TAILS), ()
    )

    def requests(self, hosts: np.ndarray, delays: np.ndarray, sizes: np.ndarray) -> Tally:
        """A request's service counts with its mean where it can, which has no noise."""
        services, times = 1 / self.setting.rates[hosts.astype(int)], delays + sizes
        columns = np.ones(len(hosts)), delays == 0, delays, delays**2, services, times, times**2
        tally = {"moments": np.array([column.sum() for column in columns], float)}
        for time, values in (("wait", delays), ("sojourn", times)):
            if limits := self.asked(f"p_{time}_above"):
                tally[f"{time}_above"] = np.array([(values > t).sum() for (t,) in limits], float)
            if self.asked(f"{time}_quantile"):
                atoms = self._atoms(time)
                tally[f"{time}_atoms"], tally[f"{time}_bins"] = binned(values, atoms, self.service)
        return tally

    def _atoms(self, time: str) -> np.ndarray:
        """The times that many requests take exactly."""
        is_constant = time == "sojourn" and not self.setting.scv
        return np.unique(1 / self.rate) if is_constant else np.zeros(1)

    def p_blocked(self, at: _Averages) -> Statistic:
        return Statistic(at.samples["entrance"][:, 1] / at.samples["entrance"][:, 0])

    def p_no_wait(self, at: _Averages) -> Statistic:
        return Statistic(at.per_request("prompt"))

    def mean_wait(self, at: _Averages) -> Statistic:
        return Statistic(at.per_request("wait"), self.service)

    def mean_sojourn(self, at: _Averages) -> Statistic:
        return Statistic(at.per_request("wait") + at.per_request("service"), self.service)

    def sd_wait(self, at: _Averages) -> Statistic:
        return deviation(at.per_request("wait"), at.per_request("wait2"), self.service)

    def sd_sojourn(self, at: _Averages) -> Statistic:
        return deviation(at.per_request("sojourn"), at.per_request("sojourn2"), self.service)

    def _above(self, time: str, at: _Averages, limit: float) -> Statistic:
        shares = at.per_request(f"{time}_above")[:, self.asked(f"p_{time}_above").index((limit,))]
        is_sure = time == "sojourn" and (limit == 0 or limit < self._atoms(time).min())
        return Statistic(shares, is_exact=is_sure)

    def _quantile(self, time: str, at: _Averages, level: float) -> Statistic:
        shares = at.per_request(f"{time}_atoms"), at.per_request(f"{time}_bins")
        return Histogram(self._atoms(time), *shares, self.service).quantile(level)

    def p_wait_above(self, at: _Averages, time: float) -> Statistic:
        return self._above("wait", at, time)

    def p_sojourn_above(self, at: _Averages, time: float) -> Statistic:
        return self._above("sojourn", at, time)

    def wait_quantile(self, at: _Averages, level: float) -> Statistic:
        return self._quantile("wait", at, level)

    def sojourn_quantile(self, at: _Averages, level: float) -> Statistic:
        return self._quantile("sojourn", at, level)
