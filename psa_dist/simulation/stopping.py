"""The replications of one loop: when their warm-up is over, how far they go, and when they stop.

They advance together in stages. A stage is dropped as warm-up until one shows that the system
forgets its past many times within it. Every decision rests on counts of events, never on a
clock, so that a seed gives one result on any workers.
"""

from collections.abc import Callable
from math import floor, inf, isfinite, log2, nan
from typing import Any, NamedTuple

import numpy as np

from psa_dist.simulation.bound import REPLICATIONS, Effort, Simulated, bounded, samples_of
from psa_dist.simulation.loop import MARKS, MOST_CUSTOMERS, Leg, Loop, Survey, Tally, added

# Nominal seconds of one core.
_JOB = 0.15
LOOK = 5.0  # Spent on a load even if its tolerance is out of reach.
PATIENCE = 600.0  # Without a time limit, a tolerance that needs more is out of reach.
_WARM_UP_SHARE = 0.1  # Of the patience.

_LEAST_EVENTS = 1024
_MEMORIES = 8  # In the last stage of the warm-up, at least.
# Correlations between successive marks. Chance alone gives about 0.02.
_FORGETS, _REMEMBERS = 0.15, 0.3

_UNSETTLED = "the simulated system has not settled: it is unstable, or too slow to forget its start"


class Outcome(NamedTuple):
    values: dict[str, Simulated]
    events: int  # Of all replications, with the warm-up.
    reason: str | None  # Why some figure misses the tolerance.


class Study:
    """`allowed` gives the error that a value may have. `patience` is in nominal seconds."""

    def __init__(
        self, loop: Loop, survey: Survey, allowed: Callable[[float], float], patience: float
    ) -> None:
        self.loop, self._survey, self._allowed, self._patience = loop, survey, allowed, patience
        self.states: list[Any] = [None] * REPLICATIONS
        self.rounds, self.is_done = 0, False
        self._tallies: list[Tally] = [{} for _ in range(REPLICATIONS)]
        self._dropped: Tally = {}
        self._events = self._kept = self._warm_up = 0  # No warm-up counts until it is over.
        self._values = dict.fromkeys(loop.names, Simulated(nan, inf))
        self._reason: str | None = None
        self._is_fresh = True
        self._begin(min(_MEMORIES * survey.memory, self._affordable(LOOK / 4)))

    @property
    def job_events(self) -> int:
        return min(self._stage, _power_below(_JOB / self._survey.seconds))

    def take(self, replication: int, leg: Leg) -> None:
        """One job's result. A round has a job for each replication."""
        if leg.tally is None:
            self._ran_away = True
            return
        self.states[replication] = leg.state
        self._tallies[replication] = added(self._tallies[replication], leg.tally)
        self._paths[replication].append(leg.path)
        self._events += self.job_events
        self._kept += self.job_events
        self._is_fresh = False

    def end_round(self) -> None:
        self.rounds += 1
        if self._ran_away:
            self._values, self._is_fresh = dict.fromkeys(self._values, Simulated(nan, inf)), True
            self._stop(f"the simulated system grew beyond {MOST_CUSTOMERS:,} customers")
        elif len(self._paths[0]) * self.job_events == self._stage:
            self._end_stage()

    def outcome(self) -> Outcome:
        """Also of a study that the clock has cut short."""
        if self._warm_up or not self._dropped:
            self._look()
        reason = self._reason
        if not self.is_done and self._missing():
            late = "the time ran out" if self._warm_up else "the time ran out during the warm-up"
            reason = "; ".join([late, *self._rare()])
        return Outcome(self._values, self._events, reason)

    def _begin(self, events: float) -> None:
        self._stage, self._ran_away = _power_below(events), False
        self._paths: list[list[np.ndarray]] = [[] for _ in range(REPLICATIONS)]

    def _end_stage(self) -> None:
        marks = np.array([np.concatenate(legs)[:: len(legs)] for legs in self._paths])
        correlation = _correlation(marks)
        if self._warm_up and (self._stage < self._warm_up or correlation < _REMEMBERS):
            self._look()
            return self._go_on()
        self._warm_up = 0
        self._look()
        if correlation < _FORGETS and 2 * self._stage > _MEMORIES * self._survey.memory:
            self._warm_up = self._stage
        self._dropped, self._kept = added(*self._tallies), 0
        self._tallies = [{} for _ in range(REPLICATIONS)]
        needed = max(4 * self._stage, _MEMORIES * self._survey.memory)
        if self._warm_up:
            self._begin(self._stage)
        elif isfinite(needed) and needed <= self._affordable(_WARM_UP_SHARE * self._patience):
            self._begin(2 * self._stage)
        else:
            self._stop(_UNSETTLED)

    def _look(self) -> None:
        if self._is_fresh or not all(self._tallies):
            return
        with np.errstate(all="ignore"):
            figures = self.loop.figures(
                samples_of(self._tallies, self._dropped or self._tallies[0])
            )
            effort = Effort(self._kept / REPLICATIONS, self._warm_up, self._survey.memory)
            self._values = {
                name: bounded(figure, effort, self._warm_up / MARKS)
                if self._warm_up
                else Simulated(float(figure.values[0]), inf)
                for name, figure in figures.items()
            }
        self._is_fresh = True

    def _go_on(self) -> None:
        """Aim at the costliest figure that is within reach."""
        if not (missing := self._missing()):
            return self._stop(None)
        kept, most = self._kept / REPLICATIONS, self._affordable(self._patience)
        needs = [kept * self._factor(self._values[name]) for name in missing]
        near = [need for need in needs if need <= most and isfinite(need)]
        spent = self._events * self._survey.seconds
        if near:
            self._begin(min(max(max(near) - kept, kept / 8), 2 * kept))
        elif spent < LOOK or (not isfinite(most) and self._has_seen(missing)):
            self._begin(kept)
        else:
            self._stop("; ".join([*self._too_costly(missing, needs), *self._rare()]))

    def _factor(self, found: Simulated) -> float:
        """By which the events must grow, if the error is all noise."""
        wanted = self._allowed(found.value)
        if not isfinite(found.error) or not wanted > 0:
            return inf
        return min(found.error / wanted, 1e100) ** 2

    def _has_seen(self, names: list[str]) -> bool:
        return any(self._values[name].value for name in names)

    def _missing(self) -> list[str]:
        values = self._values.items()
        return [name for name, found in values if not found.error <= self._allowed(found.value)]

    def _too_costly(self, names: list[str], needs: list[float]) -> list[str]:
        bounded = [name for name in names if isfinite(self._values[name].error)]
        if not bounded:
            return []
        need, name = min((needs[names.index(name)], name) for name in bounded)
        seconds = need * REPLICATIONS * self._survey.seconds
        cost = f"about {seconds:.0e} core seconds" if isfinite(seconds) else "for ever"
        return [
            f"the tolerance is out of a simulation's reach ({name} would take {cost}): "
            "loosen rtol, or give max_time to go on for that long"
        ]

    def _rare(self) -> list[str]:
        names = [name for name, found in self._values.items() if not isfinite(found.error)]
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        text = f"too few events were seen to bound {', '.join(names[:3])}{more}"
        return [text] if names and self._warm_up else []

    def _affordable(self, seconds: float) -> float:
        """The events of one replication."""
        return seconds / self._survey.seconds / REPLICATIONS

    def _stop(self, reason: str | None) -> None:
        self.is_done, self._reason = True, reason


def _power_below(events: float) -> int:
    return 2 ** floor(log2(max(events, _LEAST_EVENTS)))


def _correlation(marks: np.ndarray) -> float:
    """The largest between successive marks, about the mean of all replications.

    It is near 1 if they drift, wander slowly, or are stuck in different places.
    """
    apart = marks - marks.mean(axis=(0, 1))
    together = (apart[:, 1:] * apart[:, :-1]).mean(axis=(0, 1))
    return float((together / np.maximum((apart**2).mean(axis=(0, 1)), 1e-300)).max())
