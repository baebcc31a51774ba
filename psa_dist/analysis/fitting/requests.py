"""A log made ready for fitting: in order, with its equal stamps spread and its gaps closed."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from psa_dist.analysis.fitting.log import LEAST_REQUESTS, Log, Stamps
from psa_dist.errors import InputError
from psa_dist.text.digits import time_text

_TICKS = (60.0, 1.0, 0.1, 0.01, 1e-3, 1e-4, 1e-5)  # seconds, to which a log may round its times
_COARSE = 0.5  # of the mean time between requests: such a tick is worth a note
# Silences are gaps in the log if they are this few, last so many mean times between requests, and
# are so many times as long as all other silences.
_MOST_GAPS, _LEAST_GAP, _APART = 30, 100.0, 10.0


@dataclass(frozen=True)
class Requests:
    """In seconds. `times` ascend from 0 and skip the gaps, which `log_times` do not."""

    name: str
    times: np.ndarray
    durations: np.ndarray | None
    log_times: np.ndarray
    gaps: np.ndarray  # the requests that a gap follows
    tick: float  # to which the log rounds its times, or 0
    stamps: Stamps
    notes: list[str]

    @property
    def span(self) -> float:
        return float(self.times[-1])

    @property
    def rate(self) -> float:
        return (len(self.times) - 1) / self.span

    def counts(self, window: float) -> np.ndarray:
        """Of the requests in each whole window."""
        edges = window * np.arange(int(self.span / window) + 1)
        return np.diff(np.searchsorted(self.times, edges))


def prepared(
    log: Log, start: Any, end: Any, gap: float | None, stamps_end: bool, seed: int
) -> Requests:
    random, notes = np.random.default_rng(seed), list(log.notes)
    first, last = _moment(log, "start", start, -inf), _moment(log, "end", end, inf)
    is_kept = (first <= log.times) & (log.times < last)
    times = log.times[is_kept]
    if len(times) < LEAST_REQUESTS:
        shown = log.stamps.shown
        raise InputError(
            f"{log.name} has {len(times)} requests from start to end: give a longer period between "
            f"{shown(log.times.min())} and {shown(log.times.max())}"
        )
    if not np.ptp(times):
        raise InputError(f"all requests in {log.name} have one time: give a longer log")
    durations = None if log.durations is None else _filled(log, is_kept, random, notes)
    if tick := _tick(times):
        if tick * len(times) > _COARSE * np.ptp(times):
            notes.append(
                f"The times are rounded to {time_text(tick)}, so each request was placed at random "
                "within that. Shorter bursts cannot be seen."
            )
        times += tick * random.random(len(times))
    if stamps_end:
        if durations is None:
            raise InputError('stamp = "end" needs the durations: name their column in duration')
        times -= durations
    order = np.argsort(times)
    times, durations = times[order], None if durations is None else durations[order]
    silences = np.diff(times)
    gaps = _gaps(silences) if gap is None else np.flatnonzero(silences > gap)
    if 2 * len(gaps) > len(silences):
        raise InputError(f"gap = {gap:g} s leaves out most of the log: give a longer time")
    if len(gaps):
        longest = gaps[silences[gaps].argmax()]
        notes.append(
            f"Gaps in the log were left out: {len(gaps)}, of {time_text(silences[gaps].sum())} in "
            f"all. The longest begins at {log.stamps.shown(times[longest])}. If no request came "
            'then, give gap="none".'
        )
        silences[gaps] = np.delete(silences, gaps).mean()
    closed = np.append(0.0, np.cumsum(silences))
    return Requests(log.name, closed, durations, times, gaps, tick, log.stamps, notes)


def _moment(log: Log, name: str, value: Any, default: float) -> float:
    if value is None:
        return default
    try:
        seconds = log.stamps.read(str(value))
    except (ValueError, TypeError):
        seconds = np.nan
    if not np.isfinite(seconds):
        raise InputError(
            f"{name} = {value!r:.60} is not valid: write it as the times in {log.name} are, "
            "with a zone if they have one"
        )
    return seconds


def _filled(log: Log, is_kept: Any, random: np.random.Generator, notes: list[str]) -> np.ndarray:
    """A request without a duration has still arrived, so it gets that of another."""
    assert log.durations is not None
    durations = log.durations[is_kept]
    is_missing = np.isnan(durations)
    if is_missing.all() or not np.nanmax(durations) > 0:
        raise InputError(
            f"{log.name} has no duration above 0: name another column, or fit the arrivals alone "
            'with duration=""'
        )
    if missing := int(is_missing.sum()):
        durations[is_missing] = random.choice(durations[~is_missing], missing)
        notes.append(f"Requests without a duration were given that of another: {missing:,}.")
    return durations


def _tick(times: np.ndarray) -> float:
    sample = times[:: max(len(times) // 10_000, 1)] - times[0]
    is_whole = (
        np.abs(sample / tick - np.rint(sample / tick)).max() < 1e-6 / tick for tick in _TICKS
    )
    return next((tick for tick, whole in zip(_TICKS, is_whole, strict=True) if whole), 0.0)


def _gaps(silences: np.ndarray) -> np.ndarray:
    most = min(_MOST_GAPS, len(silences) // 4)
    longest = np.argpartition(silences, -most - 1)[-most - 1 :]
    longest = longest[np.argsort(silences[longest])[::-1]]
    for count in range(most, 0, -1):
        shortest, next_one = silences[longest[count - 1 : count + 1]]
        usual = (silences.sum() - silences[longest[:count]].sum()) / (len(silences) - count)
        if shortest > _APART * next_one and shortest > _LEAST_GAP * usual > 0:
            return np.sort(longest[:count])
    return longest[:0]
