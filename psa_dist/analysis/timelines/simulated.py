"""A pool's timeline by simulation: many independent days, in batches that are independent jobs.

The errors are 99.9% bounds from the scatter between the batches, as for a steady simulation.
"""

from collections.abc import Mapping
from functools import partial
from math import ceil, inf
from typing import Any

import numpy as np

from psa_dist.analysis.timelines.figures import Figures, Shortfall, Workers
from psa_dist.analysis.timelines.measures import evaluated, known_sum, sums_of
from psa_dist.analysis.timelines.schedule import EMPTY, PERIODIC, Schedule
from psa_dist.direct.transient.region import Array
from psa_dist.measures.family import Unit
from psa_dist.measures.names import family_of
from psa_dist.methods.names import SIMULATION
from psa_dist.runtime.jobs import Failed, Job
from psa_dist.series.measure import Measure
from psa_dist.simulation.bound import RARE, UNSEEN, noise
from psa_dist.simulation.days import tallies
from psa_dist.simulation.days.day import BYTES_PER_CUSTOMER, Day, objection, simulated_days

_BATCHES = 64  # `noise` has Student's factor for so many
_SECONDS_PER_CUSTOMER, _SECONDS_PER_DAY = 2.5e-7, 1e-4
_USUAL_SECONDS = 60.0  # on one core, unless there is a max_time
_FIRST_SECONDS, _GROWTH = 0.5, 8
_WARM_UP_SERVICES = 50.0  # of the first try at a steady start
_MEMORY_SERVICES = 4.0


def simulation_objection(schedule: Schedule, measures: Mapping[str, Measure]) -> str | None:
    if schedule.pool is None:
        return "a timeline simulates only the pooled models: leave out method"
    for name, measure in measures.items():
        for each in sums_of(measure):
            if known_sum(schedule, 0, each) is None and not tallies.has(schedule.pool, each):
                return f"a simulated timeline has no measure {name!r:.60}: leave it out"
    return objection(schedule.pool)


class Replications:
    """It fills in the figures that it can improve."""

    def __init__(
        self,
        schedule: Schedule,
        measures: Mapping[str, Measure],
        figures: Figures,
        workers: Workers,
        seed: int,
    ) -> None:
        assert schedule.pool is not None
        self._schedule, self._pool, self._measures = schedule, schedule.pool, measures
        self._figures, self._workers, self._seed = figures, workers, seed
        read = dict.fromkeys(each for measure in measures.values() for each in sums_of(measure))
        self._known = {
            name: np.array([known_sum(schedule, k, name) for k in range(len(schedule))])
            for name in read
            if known_sum(schedule, 0, name) is not None
        }
        self._sums = [name for name in read if name not in self._known]
        self._service = 1 / min(host.rate for host in self._pool.kinds)

    def run(self) -> None:
        """Rounds of more and more days. A warm-up that proves too short is doubled."""
        figures, warm_up, spent, round_ = self._figures, 1, 0.0, 0
        most = _USUAL_SECONDS if self._workers.deadline == inf else inf
        totals: list[dict[str, Array]] = []
        wanted, figures.shortfall = 0.0, Shortfall.NOISE
        while True:
            day = self._day(warm_up)
            each = _BATCHES * (_SECONDS_PER_DAY + _SECONDS_PER_CUSTOMER * day.customers)
            days = max(ceil(min(max(wanted, _FIRST_SECONDS / each), (most - spent) / each)), 1)
            batches = self._round(day, days, round_, each * days)
            if not batches or (not totals and len(batches) < _BATCHES):
                return
            totals = totals or [{} for _ in batches]
            for place, batch in batches.items():
                totals[place] = tallies.added(totals[place], batch)
            samples, spent, round_ = tallies.samples_of(totals), spent + each * days, round_ + 1
            drift, is_drifting = self._drift(samples)
            values, errors, hoped = self._estimates(samples, drift)
            if is_drifting and spent + 2 * each * days < most:
                warm_up, totals, wanted = 2 * warm_up, [], days
                continue
            errors = np.full(errors.shape, inf) if is_drifting else errors
            need = figures.needs(values, hoped).max()
            is_last = spent > 0.9 * most or not figures.needs(values, errors).any()
            is_last |= len(batches) < _BATCHES
            # An earlier round is no better for a luckier error.
            figures.errors[figures.methods == SIMULATION] = inf
            figures.improve(values, errors, SIMULATION)
            if is_last:
                return
            wanted = float(totals[0][tallies.DAYS][0]) * np.clip(1.2 * need**2 - 1, 0.3, _GROWTH)

    def _day(self, warm_up: int) -> Day:
        """The schedule as pieces of time, after a warm-up of two equal halves."""
        schedule, count = self._schedule, len(self._schedule)
        own = np.repeat(np.arange(count), 2)  # each interval, and then its gap
        durations = np.column_stack([schedule.durations, schedule.gaps]).ravel()
        rates = np.column_stack([schedule.traffic, np.zeros(count)]).ravel()
        before = np.tile(np.arange(2 * count), 2 * warm_up * (schedule.start == PERIODIC))
        lengths = durations[before]
        if schedule.start not in (EMPTY, PERIODIC):
            spells = sum(getattr(self._pool.arrivals, "durations", ()))
            half = warm_up * max(_WARM_UP_SERVICES * self._service, 4 * spells)
            before, lengths = np.zeros(2, np.int64), np.full(2, half)
        pieces = np.append(before, np.arange(2 * count))
        servers = np.full(count, self._pool.count) if schedule.servers is None else schedule.servers
        return Day(
            self._pool,
            np.append(lengths, durations),
            rates[pieces],
            (schedule.speeds / schedule.speeds[0])[own[pieces]],
            schedule.quittings[own[pieces]],
            servers[own[pieces]],
            len(before),
        )

    def _round(self, day: Day, days: int, round_: int, seconds: float) -> dict[int, tallies.Tally]:
        """The batches that have ended in time, by their places."""
        self._workers.announce("simulation", seconds, _BATCHES)
        key = self._schedule.key(self._sums, days, day.durations[: day.first].sum())
        seeds = [(self._seed, round_, batch) for batch in range(_BATCHES)]
        memory = int(BYTES_PER_CUSTOMER * day.customers)
        jobs = [
            Job(seed, f"{key}-{'-'.join(map(str, seed))}", seconds / _BATCHES, memory)
            for seed in seeds
        ]
        found: dict[int, Any] = {}
        for batch, result in self._workers.run(
            partial(simulated_days, day, self._sums, days), jobs
        ):
            if isinstance(result, Failed):
                self._figures.shortfall = f"a simulated day does not fit, as {result.reason}"
                return {}
            if result is not None:
                found[batch] = {name: np.array(array) for name, array in result.items()}
            self._workers.tell(len(found))
        if len(found) < _BATCHES:
            self._figures.shortfall = Shortfall.TIME
        return found

    def _drift(self, samples: Mapping[str, Array]) -> tuple[float, bool]:
        """The relative change of the customers in the warm-up's second half, and if it is real."""
        if self._schedule.start == EMPTY:
            return 0.0, False
        half, whole = samples[tallies.WARM_UP].T
        change = (whole - half) / np.maximum(whole, samples[tallies.DAYS][:, 0])
        return abs(float(change[0])), abs(change[0]) > 0.7 * noise(change[1:])

    def _estimates(self, samples: Mapping[str, Array], drift: float) -> tuple[Array, Array, Array]:
        """The values, their errors, and those errors as they would be with enough events."""
        schedule, days = self._schedule, float(samples[tallies.DAYS][0, 0])
        memory = _MEMORY_SERVICES * self._service * max(self._pool.scv, 1)
        memory = max(memory, sum(getattr(self._pool.arrivals, "durations", ())))
        unseen = UNSEEN * np.minimum(memory / schedule.durations, 1) / days
        served = days * float(schedule.traffic @ schedule.durations) / len(schedule)

        def read(name: str) -> Array:
            if name not in self._known:
                return tallies.read(samples, name, self._pool)
            # A quantile is no sum over the days, and so neither is the 1 that it is divided by.
            return self._known[name] * (1 if name == "@one" else samples[tallies.DAYS])

        columns = []
        for name, measure in self._measures.items():
            variants = evaluated(measure, read) * np.ones((1 + _BATCHES, 1))
            value, family = variants[0], family_of(name)
            assert family is not None
            is_share = family.unit is Unit.PROBABILITY
            # The longest services are too few to be met, and a wait feels their square.
            power = 3 if family.is_deviation else 2
            is_mean = not (is_share or family.is_quantile)
            missed = self._pool.service.rare_share(power, UNSEEN / max(served, UNSEEN)) * is_mean
            missed += tallies.QUANTILE_WIDTH * family.is_quantile + drift
            with np.errstate(invalid="ignore"):
                error = np.array([noise(others) for others in variants[1:].T]) + missed * abs(value)
                error += unseen * np.maximum(np.abs(value), 1.0 if is_share else 0.0)
            hoped = np.nan_to_num(error, nan=inf, posinf=inf)
            # Too few events give no bound, but for a share: a day can add 1 to it at most.
            rare = 3 * hoped + UNSEEN / days if is_share else inf
            error = np.where(hoped < RARE * np.abs(value), hoped, rare)
            columns.append((value, error, error if is_share else hoped))
        values, errors, hopes = np.moveaxis(np.array(columns), 0, -1)
        return values, errors, hopes
