"""The loop that follows each request. It takes every pool: any arrivals, service law and line."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from psa_dist.simulation.loop import (
    MARKS,
    MOST_CUSTOMERS,
    LoopSurvey,
    Segment,
    Statistic,
    Tally,
    added,
)
from psa_dist.simulation.loops.balancer.following_measures import ONE_STRATUM, RequestEstimators
from psa_dist.simulation.loops.balancer.setting import Setting

_BLOCK = 2**15  # The events whose records are held at once.


class Arrived(NamedTuple):
    """Some arrivals in a row. `places` says where their source goes on after each."""

    sizes: np.ndarray  # In mean services.
    gaps: np.ndarray  # Until the next arrival.
    places: np.ndarray


Source = Callable[[int, int], Arrived]  # From a place on, so many arrivals.


class FollowingLoop:
    def __init__(self, setting: Setting, names: Sequence[str]) -> None:
        self._setting, self._measures = setting, RequestEstimators(setting, names)
        self.names = self._measures.names
        # The rate of snapshots, of which a segment must have some.
        self._looking = setting.arriving / max(setting.count / 2, 8) * bool(self._measures.needs)

    def survey(self, random: np.random.Generator) -> LoopSurvey:
        self.advance(None, 1024, random)  # Compiles once, and not in every job of a round.
        setting = self._setting
        seconds = 4e-8 + 4e-9 * np.log2(setting.count) + 5e-10 * setting.workers.max()
        seconds += setting.routing_seconds + 1e-8 * len(self._measures.needs)
        return LoopSurvey(2 * max(setting.memory * setting.arriving, 1), float(seconds))

    def _drawn(self, random: np.random.Generator, spell: int, count: int) -> Arrived:
        pool = self._setting.pool
        gaps, spells = pool.arrivals.draw(random, self._setting.arriving, count, spell)
        return Arrived(pool.service.sample(random, count), gaps, spells)

    def advance(
        self, state: Any, events: int, random: np.random.Generator, source: Source | None = None
    ) -> Segment:
        """Without a `source`, the arrivals are drawn from the pool's laws."""
        from psa_dist.simulation.loops.balancer import following_kernel as kernel

        setting, block = self._setting, min(events // MARKS, _BLOCK)
        source, room = source or partial(self._drawn, random), min(events, 2 * _BLOCK)
        rules = (
            self._looking,
            setting.quitting,
            setting.capacity,
            setting.is_sharing,
            setting.is_common,
        )
        hosts, own = (setting.rates, setting.workers, setting.buffers), setting.own.start()
        place, arrays = state or (0, self._empty())
        lengths, lists, clocks, pool, links, counters, clock = map(np.copy, arrays)
        pool[:, kernel.BORN] -= clock[kernel.NOW]
        clocks[:, kernel.SINCE] -= clock[kernel.NOW]
        clock[:] = 0, clock[kernel.DUE] - clock[kernel.NOW], 0
        counters[kernel.DRAWN :], counters[kernel.TOP] = 0, lengths.sum()
        router, coming = setting.router(counters[kernel.TURN]), source(place, room // 2)
        by_total, departures = np.zeros(MOST_CUSTOMERS + 2), np.empty((3, room))
        seen = np.empty((room if self._looking else 1, setting.count), np.int32)
        tally, marks = {}, []  # type: Tally, list[np.ndarray]
        for done in range(block, events + 1, block):
            if len(pool) <= lengths.sum() + block:
                more = np.arange(len(pool), 2 * len(pool) + block) + 1
                more[-1], counters[kernel.FREE] = counters[kernel.FREE], len(pool)
                pool, links = np.pad(pool, ((0, len(more)), (0, 0))), np.append(links, more)
            if len(coming.gaps) < block:
                further = source(coming.places[-1] if len(coming.gaps) else place, room // 2)
                coming = Arrived(*map(np.concatenate, zip(coming, further, strict=True)))
            arrays = lengths, lists, clocks, pool, links, counters, clock
            records = by_total, departures, seen
            routers = router, own.levels
            kernel.run_following(random, block, coming[:2], rules, *routers, hosts, arrays, records)
            own.check()
            if counters[kernel.TOP] > MOST_CUSTOMERS:
                return Segment(None, None, np.zeros(0))
            if drawn := counters[kernel.DRAWN]:
                place, coming = int(coming.places[drawn - 1]), Arrived(*(x[drawn:] for x in coming))
                counters[kernel.DRAWN] = 0
            marks.append(lengths.copy())
            if done % room == 0:
                left, taken = counters[kernel.DEPARTURES], counters[kernel.SNAPSHOTS]
                sampled = self._measures.sampled(seen[:taken], ONE_STRATUM, random)
                tally = added(tally, sampled, self._measures.requests(*departures[:, :left]))
                counters[kernel.DEPARTURES] = counters[kernel.SNAPSHOTS] = 0
        if self._measures.needs:  # A short segment may have no snapshot, and must have every sum.
            nothing = self._measures.sampled(lengths[None, :-1], ONE_STRATUM, random)
            tally = added(tally, {key: 0 * sums for key, sums in nothing.items()})
        tally["time"] = by_total[: counters[kernel.TOP] + 1].copy()
        tally["entrance"] = np.array([*counters[kernel.ARRIVALS :], clock[kernel.CROWDED]], float)
        marked = np.array(marks[:: len(marks) // MARKS])
        tally |= setting.own.drift(marked[:, :-1], random)
        path = setting.path(marked[:, :-1])
        path[:, 0] += marked[:, -1]
        return Segment((place, _compact(arrays)), tally, path)

    def _empty(self) -> tuple[np.ndarray, ...]:
        """The last of the lengths and of the lists is the common line's."""
        count = self._setting.count
        hosts = np.zeros(count + 1, int), np.full((count + 1, 3), -1), np.zeros((count, 2))
        counters = np.array([0, 0, -1, 0, 0, 0, 0, 0])
        return *hosts, np.zeros((0, 3)), np.zeros(0, int), counters, np.zeros(3)

    def figures(self, samples: Tally) -> Mapping[str, Statistic]:
        return self._measures.of_samples(samples)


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
