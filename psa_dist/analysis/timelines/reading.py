"""From a timeline's arguments to its schedule. All input is checked here."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from psa_dist.analysis.studies.points import ARRIVAL_RATE, LOAD
from psa_dist.analysis.studies.table import ARRIVALS, MOST_ROWS, Entry
from psa_dist.analysis.studies.template import Template
from psa_dist.analysis.timelines.schedule import (
    EMPTY,
    PERIODIC,
    STARTS,
    Schedule,
    has_equal_line,
)
from psa_dist.analysis.timelines.table import TimelineTable
from psa_dist.errors import InputError, suggest
from psa_dist.methods.question import checked_load
from psa_dist.models.base import Model
from psa_dist.models.common_queue.model import MOST_SERVERS, CommonQueue
from psa_dist.systems.pool import Pool
from psa_dist.text.checks import number, refuse, several, whole
from psa_dist.text.names import choice_named
from psa_dist.text.units import RATE, TIME

_MOST_LOAD = 1e6


class Asked(NamedTuple):
    """The arguments of `timeline` that say what happens when."""

    model: Any
    loads: Any
    arrival_rates: Any
    interval: Any
    servers: Any
    start: Any
    table: Any
    reading: Mapping[str, Any]  # the table's options
    is_staffed: bool


class Reader:
    def __init__(self, asked: Asked) -> None:
        self._asked, self._template = asked, Template(asked.model)
        self._is_common = issubclass(self._template.kind, CommonQueue)
        if (start := choice_named(str(asked.start), STARTS)) is None:
            raise InputError(
                f"start = {asked.start!r:.60} is not known: {suggest(str(asked.start), STARTS)}"
            )
        self._check_choices()
        self.table: TimelineTable | None = None
        entries, traffic = self._entries()
        counts = self._servers(entries)
        models = self._models(entries, is_counted_anew=counts is not None or asked.is_staffed)
        durations = self._durations(models[0], len(entries))
        gaps = self.table.gaps(asked.interval, start == PERIODIC) if self.table else 0.0
        reference = models[0]._parts().reference
        known = {id(model): reference and model._description() for model in _distinct(models)}
        systems = [known[id(model)] for model in models]
        servers = self._checked_servers(counts, systems)
        schedule = Schedule(
            models, systems, 0 * durations, durations, gaps * durations, servers, start
        )
        self._check_alike(schedule)
        self.schedule = replace(schedule, traffic=self._traffic(schedule, entries, traffic))
        if not asked.is_staffed:
            _check_stable(self.schedule)

    def _check_choices(self) -> None:
        asked, kind = self._asked, self._template.kind
        if kind._has_slots:
            raise InputError(f"{kind.kind} counts slots: give a model in continuous time")
        if asked.loads is not None and asked.arrival_rates is not None:
            raise InputError("both loads and arrival rates are given: give only one of them")
        if asked.interval is None:
            raise InputError("interval is missing: give the length of each, such as 30min or 6")
        if asked.reading and asked.table is None:
            raise InputError(
                f"{next(iter(asked.reading))} needs a table: give one, or leave it out"
            )
        if asked.servers is not None and asked.is_staffed:
            raise InputError("both servers and a target are given: a target finds the servers")
        if not self._is_common and (asked.servers is not None or asked.is_staffed):
            raise InputError(
                f"only a common-queue's servers can change, and this is {kind.kind}: leave out "
                + ("the target" if asked.is_staffed else "servers, and give queues in the model")
            )

    def _entries(self) -> tuple[list[Entry], str]:
        """One for each interval, and whether their traffic is loads or arrival rates."""
        asked = self._asked
        traffic, given = (LOAD, asked.loads) if asked.loads is not None else (None, None)
        if asked.arrival_rates is not None:
            traffic, given = ARRIVAL_RATE, asked.arrival_rates
        values = several("intervals", given, MOST_ROWS) if traffic else []
        entries = [Entry(k, {}, value) for k, value in enumerate(values)]
        if asked.table is not None:
            keys = (LOAD, ARRIVAL_RATE, ARRIVALS) if traffic else ()
            unused = dict.fromkeys(keys, "the traffic is given")
            if asked.is_staffed or asked.servers is not None:
                unused["queues"] = f"the servers are {'found' if asked.is_staffed else 'given'}"
            reading = {**asked.reading, "interval": asked.interval}
            self.table = TimelineTable(asked.table, self._template, unused, reading)
            entries = self.table.entries
            if traffic:
                values = _for_each(f"{traffic}s", values, len(entries))
                entries = [x._replace(traffic=y) for x, y in zip(entries, values, strict=True)]
            traffic = traffic or self.table.traffic
        if not (traffic and entries):
            raise InputError(
                "the arrivals are missing: give an arrival rate for each interval, or a table with "
                "a column of them"
            )
        if traffic == LOAD and asked.is_staffed:
            raise InputError("a target takes no loads: give arrival rates")
        return entries, traffic

    def _located(self, entry: Entry, error: object) -> InputError:
        if self.table is None:
            return InputError(f"interval {entry.number}: {error}")
        hint = ". A column takes its unit after a colon, as in AHT:s" * ("has none" in str(error))
        row = "" if str(error).startswith("row ") else f"row {entry.number}: "
        return InputError(f"{self.table.name}, {row}{error}{hint}")

    def _servers(self, entries: Sequence[Entry]) -> list[int] | None:
        """A column of them is taken out of the entries, since a model cannot have 0."""
        keys = self.table.keys if self.table and self._is_common else []
        key = next((key for key in keys if self._template.keys[key] == "queues"), None)
        if key is not None:
            values = [entry.changes.pop(key, None) for entry in entries]
        elif self._asked.servers is not None:
            values = _for_each("servers", self._asked.servers, len(entries))
        else:
            return None
        counts = []
        for entry, value in zip(entries, values, strict=True):
            try:
                if value is None:
                    raise InputError(entry.fault or "the servers are missing: write 0 for none")
                value = int(value) if isinstance(value, float) and value.is_integer() else value
                counts.append(whole("servers", value, 0, MOST_SERVERS))
            except InputError as error:
                raise self._located(entry, error) from None
        return counts

    def _models(self, entries: Sequence[Entry], is_counted_anew: bool) -> list[Model]:
        """A row without arrivals may lack its other cells. It then keeps its neighbour's model."""
        if not (self.table and any(entry.changes or entry.fault for entry in entries)):
            model = self._asked.model
            is_whole = isinstance(model, Model)
            return [model if is_whole else self._template.model({}, is_counted_anew)] * len(entries)
        known: dict[str, Model] = {}
        models: list[Model | None] = []
        for entry in entries:
            try:
                if entry.fault is not None:
                    raise InputError(entry.fault)
                if (key := repr(entry.changes)) not in known:
                    known[key] = self._template.model(entry.changes, is_counted_anew)
                models.append(known[key])
            except InputError as error:
                if not entry.is_idle or (entry is entries[-1] and not known):
                    raise self._located(entry, error) from None
                models.append(models[-1] if models else None)
        return [model or next(iter(known.values())) for model in models]

    def _durations(self, model: Model, count: int) -> Any:
        given = [self._asked.interval] if self.table else self._asked.interval
        durations = []
        for value in _for_each("interval", given, count):
            durations.append(number("interval", model._clock().read("interval", value, TIME), 0))
            if not 1e-50 < durations[-1] < 1e50:
                raise refuse("interval", value, "a time above 0, such as 30min or 6")
        return np.array(durations)

    def _checked_servers(self, counts: list[int] | None, systems: Sequence[Any]) -> Any:
        if self._is_common and systems[0] is None:
            raise InputError("a timeline cannot see what a subclass changes: give a CommonQueue")
        if not all(map(has_equal_line, systems)):
            if counts is not None or self._asked.is_staffed:
                raise InputError("servers of unequal rates cannot change: give one service_rate")
            return None
        servers = np.array([pool.count for pool in systems] if counts is None else counts, np.int64)
        if (capacity := systems[0].capacity) and servers.max() > capacity:
            raise InputError(
                f"capacity = {capacity} is below the {servers.max()} servers: it counts the "
                "customers in service too, so give at least as many"
            )
        return servers

    def _check_alike(self, schedule: Schedule) -> None:
        """The states must mean the same in every interval, so only rates may change."""
        first, *others = _distinct(schedule.models)
        for model in others:
            if schedule.pool is not None:
                is_alike = _is_scaled(model._description(), schedule.pool)
            else:
                chains = [each._chain(None) for each in (first, model)]
                is_alike = len({(each.lattice, each.phases) for each in chains}) == 1
                is_alike &= len({getattr(each, "discipline", None) for each in (first, model)}) == 1
            if not is_alike:
                assert self.table is not None
                entry = self.table.entries[[x is model for x in schedule.models].index(True)]
                fields = first.to_dict()
                name = next(k for k, x in (fields | model.to_dict()).items() if x != fields.get(k))
                raise self._located(
                    entry,
                    f"{name} or another field differs from the first row's: let only the arrivals, "
                    "the service time, and a common queue's servers and patience change",
                )

    def _traffic(self, schedule: Schedule, entries: Sequence[Entry], traffic: str) -> Any:
        values, totals = (
            [],
            {id(model): model._arrival_rate() for model in _distinct(schedule.models)},
        )
        for k, (entry, model) in enumerate(zip(entries, schedule.models, strict=True)):
            total = schedule.pool_at(k).speed if schedule.pool else totals[id(model)]
            try:
                if traffic == LOAD:
                    load = number(LOAD, entry.traffic, 0, _MOST_LOAD)
                    values.append(load * (total or 0.0) if schedule.pool else load)
                    continue
                rate = 0 if entry.is_idle else model._clock().read(traffic, entry.traffic, RATE)
                rate = number(traffic, rate, 0, 1e50)
                total = model._loads().total_rate() if total is None else total
                values.append(rate if schedule.pool else rate / total)
            except InputError as error:
                raise self._located(entry, error) from None
        return np.array(values)


def _for_each(field: str, given: Any, count: int) -> list[Any]:
    if len(values := several(field, given, MOST_ROWS)) not in (1, count):
        raise InputError(
            f"{field} has {len(values)} values for {count} intervals: give {count}, or one for all"
        )
    return values * (count // len(values))


def _distinct(models: Sequence[Model]) -> list[Model]:
    return list({id(model): model for model in models}.values())


def _is_scaled(pool: Any, first: Pool) -> bool:
    """Whether all hosts are faster by one factor, and nothing else differs but the patience."""
    if not isinstance(pool, Pool) or len(pool.kinds) != len(first.kinds):
        return False
    factors = [own.rate / host.rate for own, host in zip(pool.kinds, first.kinds, strict=True)]
    hosts = (
        replace(own, rate=host.rate) for own, host in zip(pool.kinds, first.kinds, strict=True)
    )
    same = replace(
        pool, classes=tuple(zip(hosts, pool.sizes, strict=True)), patience=first.patience
    )
    return same == first and isclose(min(factors), max(factors), rel_tol=1e-13)


def _check_stable(schedule: Schedule) -> None:
    """A steady or periodic start exists only if the system keeps up with what is repeated."""
    count = len(schedule) if schedule.start == PERIODIC else 1
    if schedule.start == EMPTY or not schedule.traffic[:count].any():
        return
    try:
        if schedule.is_common:
            if not schedule.keeps_up():
                raise InputError("the arrivals need all the time of the servers, or more")
            return
        speeds = schedule.speeds[:count]
        arriving = speeds * schedule.durations[:count] @ [schedule.load(k) for k in range(count)]
        times = schedule.durations + schedule.gaps * (schedule.start == PERIODIC)
        checked_load(schedule.models[0]._parts(), float(arriving / (speeds @ times[:count])), 0.0)
    except InputError as error:
        what = "mean load" if schedule.start == PERIODIC else "first interval"
        raise InputError(
            f"start = {schedule.start!r} needs a stable {what}, but {error}; "
            "or give start = 'empty'"
        ) from None
