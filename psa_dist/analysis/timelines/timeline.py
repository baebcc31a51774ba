"""`timeline`: from its arguments to its Dataset."""

import logging
import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from psa_dist.analysis.studies.dataset import shortfall
from psa_dist.analysis.studies.running import StudyRunner
from psa_dist.analysis.targets import Targets
from psa_dist.analysis.timelines import staffing
from psa_dist.analysis.timelines.customers import chain_lacks
from psa_dist.analysis.timelines.dataset import dataset_of, steady_states
from psa_dist.analysis.timelines.figures import Figures, Shortfall, Workers
from psa_dist.analysis.timelines.measures import TimelineMeasures, sums_of
from psa_dist.analysis.timelines.reading import Asked, Reader
from psa_dist.analysis.timelines.refinement import TimelineRefinement
from psa_dist.analysis.timelines.schedule import EMPTY, Schedule, chain_objection
from psa_dist.analysis.timelines.simulated import Replications, simulation_objection
from psa_dist.errors import ConvergenceWarning, InputError
from psa_dist.methods.names import AUTO, DIRECT, SEED, SIMULATION
from psa_dist.models.base import Model
from psa_dist.models.common_queue.model import MOST_SERVERS
from psa_dist.runtime.jobs import Failed, Job
from psa_dist.runtime.store.dataset import write_dataset
from psa_dist.text.checks import whole

if TYPE_CHECKING:
    import xarray

NO_MINIMUM = "No single server can be taken away from this staffing, but it is no proven minimum."

_TABLE_OPTIONS = ("columns", "sheet", "encoding", "decimal")
_OF_THE_SERIES = ("order", "spread_cap", "words", "g", "shard_states", "keep_lattice")
_STEADY_SECONDS, _STEADY_SHARE = 3.0, 0.1  # for the contrast: at least, and of the time so far
_MOST_CHAIN_HOSTS, _MOST_CHAIN_CLASSES = 200, 10  # beyond these, only the simulation is tried

log = logging.getLogger("psa_dist")


def timeline(
    model: Model | Mapping[str, Any] | str,
    loads: Iterable[float] | None = None,
    *,
    arrival_rates: Iterable[float | str] | None = None,
    interval: float | str | Iterable[float | str] | None = None,
    servers: int | Iterable[int] | None = None,
    start: str = EMPTY,
    table: Any = None,
    targets: str | Iterable[str] | None = None,
    measures: str | Iterable[str] | None = None,
    steady: bool = True,
    **options: Any,
) -> "xarray.Dataset":
    """Follow a model through intervals of changing load. docs/timelines.md has the details.

    Each interval has its own arrival rate, and may be overloaded. A measure of the state is its
    time average over the interval, and a customer's measure is over those who arrive in it. `start`
    is "empty", "steady" for the first interval's steady state, or "periodic".

    A common queue may have its own `servers` in each interval. With `targets` they are found, so
    that every interval meets the targets and no single server can go. That is no proven minimum.

    `table` and `columns` are those of `study`, with a row for each interval. The other `options`
    are `solve`'s, apart from the settings of the series. `method` may be "direct" or "simulation".

    The Dataset has `value`, `error`, `converged` and `method` by `interval` and `measure`, and a
    pool's `servers`. Unless `steady` is False, it also has each interval's steady state, roughly.
    """
    asked = (model, loads, arrival_rates, interval, servers, start, table)
    found = Timeline(*asked, targets, measures, steady, options).run()
    if message := shortfall(found):
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return found


class Timeline(StudyRunner):
    """All input is checked when it is made. It shares a study's options, store and workers."""

    def __init__(
        self,
        model: Any,
        loads: Any,
        arrival_rates: Any,
        interval: Any,
        servers: Any,
        start: Any,
        table: Any,
        targets: Any,
        measures: Any,
        steady: bool,
        options: Mapping[str, Any],
    ) -> None:
        options, self._started = dict(options), time.monotonic()
        targets = options.pop("target", None) if targets is None else targets
        reading = {k: x for k in _TABLE_OPTIONS if (x := options.pop(k, None)) is not None}
        most = options.pop("max_queues", None)
        if most is not None and targets is None:
            raise InputError("max_queues needs a target: give one, or leave it out")
        for name in (*_OF_THE_SERIES, "checkpoint_every"):
            if options.get(name):
                raise InputError(f"timeline takes no {name}: leave it out")
        super().__init__("timeline", options)
        traffic = (loads, arrival_rates, interval, servers, start)
        reader = Reader(Asked(model, *traffic, table, reading, targets is not None))
        self.schedule, self._table, self._has_steady = reader.schedule, reader.table, steady
        self._targets = None if targets is None else Targets(targets, self.schedule.models[0])
        self._most = whole("max_queues", MOST_SERVERS if most is None else most, 1, MOST_SERVERS)

        catalogue = TimelineMeasures(self.schedule)
        aimed = self._targets.measures if self._targets else []
        self._measures = catalogue.named(aimed)
        if measures is not None or not aimed:
            self._measures |= catalogue.chosen(measures)
        self._methods = self._possible_methods(str(self._accuracy.get("method", AUTO)))

    def _possible_methods(self, method: str) -> list[str]:
        """In the order in which they are tried."""
        schedule, pool = self.schedule, self.schedule.pool
        if method not in (AUTO, DIRECT, SIMULATION):
            raise InputError(f"a timeline has no method {method!r}: give direct or simulation")
        of_chain = next(filter(None, map(chain_objection, schedule.systems)), None)
        for name, measure in self._measures.items():
            if any(chain_lacks(schedule, each) for each in sums_of(measure)):
                of_chain = of_chain or f"the chain of this model does not give {name}: simulate it"
        why = {DIRECT: of_chain, SIMULATION: simulation_objection(schedule, self._measures)}
        if self._targets is not None and of_chain:
            raise InputError(
                f"a target needs the chain, and {of_chain.rpartition(': ')[0]}: find the servers "
                "for equal exponential services, and then give them as servers"
            )
        methods = [name for name in why if method in (AUTO, name) and not why[name]]
        if not methods:
            reasons = [str(why[name]) for name in why if method in (AUTO, name)]
            raise InputError(reasons[-1 if pool else 0])
        is_vast = pool is not None and (
            len(pool.classes) > _MOST_CHAIN_CLASSES
            or (pool.count > _MOST_CHAIN_HOSTS and not schedule.is_common)
        )
        return methods[-1:] if is_vast else methods

    def run(self, **resources: Any) -> "xarray.Dataset":
        """`resources` are a client and a progress bar, which the command line gets only now."""
        self._options |= resources
        with self._opened():
            workers = Workers(self._jobs, self.deadline, self._options.get("progress"))
            schedule, attrs = self._staffed(workers)
            figures, steady = self._figures(schedule, workers), None
            if self._has_steady:
                now = time.monotonic()
                seconds = max(_STEADY_SECONDS, _STEADY_SHARE * (now - self._started))
                seconds = max(min(seconds, self.deadline - now), 0.0)
                given = {k: self._options.get(k) for k in ("client", "workers", "max_memory")}
                steady = steady_states(schedule, figures.names, seconds, given)
            dataset = dataset_of(schedule, figures, steady, self._table, attrs)
            if self._store is not None:
                write_dataset(self._store, dataset)
        return dataset

    def _staffed(self, workers: Workers) -> tuple[Schedule, dict[str, Any]]:
        """The schedule with the servers that the targets need, and what to say about them."""
        schedule = self.schedule
        if self._targets is None or schedule.pool is None:
            return schedule, {}
        targets, most = self._targets.each, min(self._most, schedule.pool.capacity or self._most)
        report = workers.announce("staffing", 0.0, staffing.STEPS * len(schedule))
        job = Job(report, schedule.key(list(map(str, targets)), most))
        result = dict(workers.run(partial(staffing.staffed, schedule, targets, most), [job])).get(0)
        if isinstance(result, Failed):
            raise InputError(f"no staffing was found, as {result.reason}")
        if result is None or result["servers"] is None:
            why = result["shortfall"] if result else Shortfall.TIME
            raise InputError(f"no staffing was found, as {why.partition(', or')[0]}")
        note = NO_MINIMUM
        if result["shortfall"]:
            why = result["shortfall"].partition(":")[0]
            note = (
                f"This staffing meets the targets, but {why} before all spare servers were found."
            )
            log.warning("%s", note)
        attrs = {"targets": str(self._targets), "note": note}
        return replace(schedule, servers=np.array(result["servers"], np.int64)), attrs

    def _figures(self, schedule: Schedule, workers: Workers) -> Figures:
        figures = Figures(schedule, list(self._measures), self.tolerance)
        if DIRECT in self._methods:
            TimelineRefinement(schedule, figures, workers, SIMULATION in self._methods).run()
            if figures.shortfall not in (Shortfall.SIZE, Shortfall.MEMORY):
                return figures
        if SIMULATION in self._methods and not figures.is_done:
            seed: Any = self._accuracy.get("seed", SEED)
            Replications(schedule, self._measures, figures, workers, seed).run()
        return figures
