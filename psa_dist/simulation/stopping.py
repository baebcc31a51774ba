"""The replications of one loop: when their warm-up is over, how far they go, and when they stop.

They advance together in stages. A stage is dropped as warm-up until one shows that the system
forgets its past many times within it. Every decision rests on counts of events, never on a
clock, so that a seed gives one result on any workers.
"""

from collections.abc import Callable
from math import floor, inf, isfinite, log2, nan, sqrt
from typing import Any, NamedTuple

import numpy as np

from psa_dist.simulation import bound
from psa_dist.simulation.bound import Effort, Simulated
from psa_dist.simulation.forecast import LOOK, PATIENCE, REPLICATIONS
from psa_dist.simulation.loop import (
    MOST_CUSTOMERS,
    Loop,
    LoopSurvey,
    Segment,
    Statistic,
    Tally,
    added,
)

_JOB = 0.15  # Nominal seconds, at most.
_SIDE_SHARE = 0.05  # Of the patience: for the warm-up, and for figures beside one out of reach.

_LEAST_EVENTS = 1024
_MEMORIES = 8  # In the last stage of the warm-up, at least.
# Correlations between successive marks. Chance alone gives about 0.02.
_FORGETS, _REMEMBERS = 0.15, 0.3

OUT_OF_TIME = "the time ran out"
_UNSETTLED = "the simulated system has not settled: it is unstable, or too slow to forget its start"
_NOTHING = Simulated(nan, inf)


class SimulationOutcome(NamedTuple):
    values: dict[str, Simulated]
    events: int  # Of all replications, with the warm-up.
    reasons: list[str]  # Why some figure misses the tolerance.


class Study:
    """`allowed` gives the error that a value may have."""

    def __init__(
        self,
        loop: Loop,
        survey: LoopSurvey,
        allowed: Callable[[float], float],
        look: float = LOOK,
        patience: float = PATIENCE,
    ) -> None:
        self.loop, self._memory, self._allowed = loop, survey.memory, allowed
        # From here on, work is counted in the events of one replication.
        self._job = _power_below(_JOB / survey.seconds)
        self._seconds = survey.seconds * REPLICATIONS
        self._least, self._most = look / self._seconds, patience / self._seconds
        self.states: list[Any] = [None] * REPLICATIONS
        self.rounds, self.is_done = 0, False
        self._tallies: list[Tally] = [{} for _ in range(REPLICATIONS)]
        self._dropped: Tally = {}
        self._spent = self._kept = 0.0
        self._warm_up = 0  # The length of its last stage, once it is over.
        self._values = dict.fromkeys(loop.names, _NOTHING)
        self._needs: dict[str, float] = {}  # Forecasts, for the figures that miss the tolerance.
        self._reasons: list[str] = []
        self._has_run_away = self._has_news = False
        self._begin(min(_MEMORIES * self._memory, self._least / 4))

    def take_over(self, earlier: "Study") -> None:
        """Go on from a study of the same loop that has met another tolerance."""
        limits = self._allowed, self._least, self._most
        vars(self).update(vars(earlier))
        self._allowed, self._least, self._most = limits
        self.is_done, self._has_news = False, True
        self._look()
        self._go_on()

    @property
    def job_events(self) -> int:
        return min(self._stage, self._job)

    def take(self, replication: int, leg: Segment) -> None:
        """One job's result. A round has a job for each replication."""
        if leg.tally is None:
            self._has_run_away = True
            return
        self.states[replication], self._has_news = leg.state, True
        self._tallies[replication] = added(self._tallies[replication], leg.tally)
        self._paths[replication].append(leg.path)
        self._spent += self.job_events / REPLICATIONS
        self._kept += self.job_events / REPLICATIONS

    def end_round(self) -> None:
        self.rounds += 1
        if self._has_run_away:
            self.is_done = True
        elif len(self._paths[0]) * self.job_events == self._stage:
            self._end_stage()

    def outcome(self) -> SimulationOutcome:
        """Also of a study that the clock has cut short."""
        events = round(self._spent * REPLICATIONS)
        if self._has_run_away:
            reason = f"the simulated system grew beyond {MOST_CUSTOMERS:,} customers"
            return SimulationOutcome(dict.fromkeys(self._values, _NOTHING), events, [reason])
        self._look()
        reasons = self._reasons
        if not self.is_done and (self._needs or not self._warm_up):
            reasons = [OUT_OF_TIME, *self._rare()]
        return SimulationOutcome(self._values, events, reasons)

    def _begin(self, events: float) -> None:
        self._stage = _power_below(events)
        self._paths: list[list[np.ndarray]] = [[] for _ in range(REPLICATIONS)]

    def _end_stage(self) -> None:
        marks = np.array([np.concatenate(legs)[:: len(legs)] for legs in self._paths])
        correlation = _correlation(marks)
        if self._warm_up and (self._stage < self._warm_up or correlation < _REMEMBERS):
            self._look()
            return self._go_on()
        self._warm_up = 0
        self._look()
        if correlation < _FORGETS and 2 * self._stage > _MEMORIES * self._memory:
            self._warm_up = self._stage
        self._dropped, self._kept = added(*self._tallies), 0
        self._tallies = [{} for _ in range(REPLICATIONS)]
        needed = max(2 * self._stage, _MEMORIES * self._memory / 2)
        if self._warm_up:
            self._begin(self._stage)
        elif needed < max(_SIDE_SHARE * self._most, self._least):
            self._begin(2 * self._stage)
        else:
            self.is_done, self._reasons = True, [_UNSETTLED]

    def _look(self) -> None:
        """Until the warm-up is over there are values, but no bounds."""
        if not self._has_news or not all(self._tallies):
            return
        self._has_news, self._needs = False, {}
        effort = Effort(self._kept, self._warm_up, self._memory)
        with np.errstate(all="ignore"):
            samples = bound.samples_of(self._tallies, self._dropped or self._tallies[0])
            for name, figure in self.loop.figures(samples).items():
                found, draft = Simulated(float(figure.values[0]), inf), inf
                if self._warm_up:
                    found, draft = bound.bounded(figure, effort)
                self._values[name], wanted = found, self._allowed(found.value)
                if not found.error <= wanted:
                    if found.error == inf:
                        wanted = bound.allowed_unless_rare(found.value, wanted)
                    self._needs[name] = self._kept * _growth(figure, effort, draft, wanted)

    def _go_on(self) -> None:
        """Aim at the costliest figure that is within reach."""
        needs = self._needs.values()
        most = self._most * (1 if max(needs, default=0) < self._most else _SIDE_SHARE)
        if near := [need for need in needs if need < most]:
            self._begin(min(max(max(near) - self._kept, self._kept / 8), 2 * self._kept))
        elif needs and self._spent < self._least:
            self._begin(min(2 * self._kept, max(self._least - self._spent, self._kept / 4)))
        else:
            self.is_done, self._reasons = True, [*self._too_costly(), *self._rare()]

    def _too_costly(self) -> list[str]:
        needs = {k: need for k, need in self._needs.items() if isfinite(self._values[k].error)}
        if not needs:
            return []
        name = max(needs, key=needs.__getitem__)
        seconds = needs[name] * self._seconds
        cost = f"about {float(f'{seconds:.1g}'):g} core seconds" if seconds < inf else "for ever"
        return [
            f"a simulation would take {cost} for {name}: loosen the tolerance, or give "
            'method="simulation" and a max_time to go on for'
        ]

    def _rare(self) -> list[str]:
        names = [name for name in self._needs if self._values[name].error == inf]
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        text = f"the simulation saw too few events to bound {', '.join(names[:3])}{more}"
        return [text] if names and self._warm_up and self._kept else []


def _growth(figure: Statistic, effort: Effort, error: float, wanted: float) -> float:
    """The factor on the events that takes an error down to the one wanted.

    Noise falls with the root of that factor. The allowances for the warm-up and for what was not
    seen fall with the factor itself.
    """
    if not (error < inf and wanted > 0):
        return inf
    noise = bound.bounded(figure, effort._replace(kept=inf))[1]
    root = (noise + sqrt(noise * noise + 4 * wanted * max(error - noise, 0.0))) / (2 * wanted)
    return root * root


def _power_below(events: float) -> int:
    return 2 ** floor(log2(max(events, _LEAST_EVENTS)))


def _correlation(marks: np.ndarray) -> float:
    """The largest between successive marks, about the mean of all replications.

    It is near 1 if they drift, wander slowly, or are stuck in different places.
    """
    apart = marks - marks.mean(axis=(0, 1))
    together = (apart[:, 1:] * apart[:, :-1]).mean(axis=(0, 1))
    return float((together / np.maximum((apart**2).mean(axis=(0, 1)), 1e-300)).max())
