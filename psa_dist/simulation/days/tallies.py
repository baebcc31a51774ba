"""Adds up simulated days by interval, under the names of a timeline's sums."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any

import numpy as np

from psa_dist.simulation.days.kernels import GAVE_UP_LATER, LOST, NEVER_SERVED
from psa_dist.systems.pool import Pool

DAYS, WARM_UP = "mass", "warm_up"  # the second has the customers after half of it, and after all
QUANTILE_WIDTH = 0.011  # relative: half a bin of the histograms

_BINS_PER_OCTAVE, _OCTAVES = 32, 17  # on either side of the fastest host's mean service
_ROUNDED = 1 + 1e-9  # a constant service that is just as long as a threshold does not exceed it
_OF_TOTAL = ("empty", "customers", "customers2", "total_is")
_OF_LINES = ("queued", "waiting", "occupied", "busy")
_OF_ARRIVALS = ("blocked", "@offered", "@admitted", "@gave_up", "@joined", "@wait", "@sojourn")
_OF_SOJOURN, _OF_WAIT = ("@sojourn_above", "@sojourn_quantile"), ("@wait_above", "@wait_quantile")

Tally = dict[str, np.ndarray]


def has(pool: Pool, name: str) -> bool:
    word, known = _word(name), (*_OF_TOTAL, *_OF_ARRIVALS, *_OF_SOJOURN, "length")
    return word in known or (word in (*_OF_LINES, *_OF_WAIT, "@begun") and not pool.is_sharing)


def _word(name: str) -> str:
    return name.replace("=", ":").partition(":")[0]


def _unit_of(pool: Pool) -> float:
    return 1 / max(host.rate for host in pool.kinds)


class Tallies:
    """`edges` are those of all pieces of time. The intervals are every other one from `first`."""

    def __init__(self, pool: Pool, sums: Sequence[str], edges: np.ndarray, first: int) -> None:
        self._sums, self._edges, self._first = sums, edges, first
        self._class_of = np.array(pool.class_of) if pool.classes[1:] else None
        self._unit = _unit_of(pool)
        self._durations = np.diff(edges)[first::2]
        self._totals: Tally = {}

    def add(self, days: Sequence[Sequence[np.ndarray]]) -> None:
        """Each day has the times of arrival, and then the four arrays that the kernels return."""
        born, begun, left, hosts, breaks = map(np.concatenate, zip(*days, strict=True))
        marks = self._edges[[self._first // 2, self._first], None]
        present = ((born <= marks) & (left > marks)).sum(axis=1)
        found: Tally = {DAYS: np.full(1, float(len(days))), WARM_UP: present}
        pieces, path = np.searchsorted(self._edges[1:-1], born, side="right"), None
        # For the number of customers, the days are laid end to end.
        offsets = 2 * self._edges[-1] * np.arange(len(days))
        shifts = offsets.repeat([len(day[0]) for day in days])
        for name in self._sums:
            word, text = _word(name), name.replace("=", ":").partition(":")[2]
            if word in _OF_TOTAL:
                times, totals = path = path or self._path(born, left, shifts)
                power = 2 if word == "customers2" else 1
                weights = totals**power if "customers" in word else totals == int(text or 0)
                found[name] = self._averages(times, weights, offsets)
            elif word in (*_OF_LINES, "length"):
                own, is_line = self._of_class(hosts, int(text)), word in ("queued", "waiting")
                enter = (begun if word in ("occupied", "busy") else born)[own]
                found[name] = self._present(enter, (begun if is_line else left)[own])
                if word != "length":
                    found[name] += self._present(breaks[::2], breaks[1::2]) * (1 if is_line else -1)
            else:
                times = (left if "sojourn" in word else begun) - born
                found[name] = self._of_customers(word, text, times.clip(0), hosts, pieces)
        self._totals = added(self._totals, found)

    def _of_class(self, hosts: np.ndarray, c: int) -> Any:
        """Those who had no host count with the first class."""
        if self._class_of is None:
            return slice(None)
        return np.where(hosts < 0, 0, self._class_of[np.maximum(hosts, 0)]) == c

    def _path(self, born: np.ndarray, left: np.ndarray, shifts: np.ndarray) -> tuple[Any, Any]:
        """The times at which the number of customers changes, and that number from then on."""
        left = np.sort(np.minimum(left, self._edges[-1]) + shifts)
        order = np.argsort(times := np.concatenate([[0.0], born + shifts, left]), kind="stable")
        changes = np.repeat([0, 1, -1], [1, len(born), len(born)])
        return times[order], np.cumsum(changes[order])

    def _averages(self, times: np.ndarray, weights: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Of a step function over each interval, added up over the days."""
        areas = np.append(0.0, np.cumsum(np.diff(times) * weights[:-1]))
        edges = self._edges + offsets[:, None]
        last = np.searchsorted(times, edges, side="right") - 1
        until = areas[last] + (edges - times[last]) * weights[last]
        return np.asarray(np.diff(until).sum(axis=0)[self._first :: 2] / self._durations)

    def _present(self, enter: np.ndarray, leave: np.ndarray) -> np.ndarray:
        """The mean number of customers who have entered and not left, in each interval."""
        edges, pieces = self._edges, len(self._edges)
        whole, parts = np.zeros(pieces), np.zeros(pieces)
        lasts = leave > enter
        for sign, times in ((1, enter[lasts]), (-1, leave[lasts])):
            times = np.minimum(times, edges[-1])
            piece = np.searchsorted(edges, times, side="right") - 1
            whole += sign * np.bincount(piece, minlength=pieces)
            parts -= sign * np.bincount(piece, times - edges[piece], pieces)
        own = slice(self._first, pieces - 1, 2)
        return np.asarray(np.cumsum(whole)[own] + parts[own] / self._durations)

    def _of_customers(self, word: str, text: str, times: Any, hosts: Any, pieces: Any) -> Any:
        is_in, count = hosts != LOST, len(self._edges) - 1
        match word:
            case "@wait_quantile" | "@sojourn_quantile":
                with np.errstate(divide="ignore"):
                    bins = _BINS_PER_OCTAVE * (np.log2(times / self._unit) + _OCTAVES)
                top = 2 * _OCTAVES * _BINS_PER_OCTAVE + 2
                bins = (np.clip(bins + 2, 1, top) * (times > 0)).astype(np.int64)
                counts = np.bincount(pieces * (top + 1) + bins, is_in, count * (top + 1))
                return counts.reshape(count, -1)[self._first :: 2]
            case "@wait" | "@sojourn":
                weights = times ** int(text)
            case "@wait_above" | "@sojourn_above":
                weights = times > float(text) * _ROUNDED
            case "@begun":
                weights = is_in & (hosts != NEVER_SERVED) & (times <= float(text) * _ROUNDED)
            case "@gave_up":
                weights = (hosts == NEVER_SERVED) | (hosts == GAVE_UP_LATER)
            case "@joined":
                weights = (
                    is_in * self._of_class(hosts, int(text))
                    if self._class_of is not None
                    else is_in
                )
            case _:
                weights = {"blocked": ~is_in, "@admitted": is_in}.get(word, np.ones(len(hosts)))
        return np.bincount(pieces, weights, count)[self._first :: 2]

    def plain(self) -> dict[str, Any]:
        return {name: array.tolist() for name, array in self._totals.items()}


def added(first: Tally, second: Tally) -> Tally:
    """The first may be empty."""
    return {name: array + first.get(name, 0) for name, array in second.items()}


def samples_of(batches: Sequence[Tally]) -> Tally:
    """The sum of all batches, and then of all but each one."""
    samples = {}
    for name in batches[0]:
        parts = np.stack([batch[name] for batch in batches])
        with np.errstate(invalid="ignore"):
            samples[name] = np.concatenate([[parts.sum(axis=0)], parts.sum(axis=0) - parts])
    return samples


def read(samples: Mapping[str, np.ndarray], name: str, pool: Pool) -> np.ndarray:
    """A sum, or a quantile from its histogram. The outer bins give none."""
    if "_quantile" not in name:
        return samples[name]
    counts = samples[name]
    below = np.cumsum(counts, axis=-1)
    wanted = float(name.partition(":")[2]) * below[..., -1:]
    place = (below < wanted).sum(axis=-1, keepdims=True)
    inside, past = (np.take_along_axis(each, place, -1) for each in (counts, below))
    octaves = (place - 1 - (past - wanted) / inside) / _BINS_PER_OCTAVE - _OCTAVES
    is_outer = (place == 1) | (place == counts.shape[-1] - 1)
    return np.where(is_outer, inf, _unit_of(pool) * 2**octaves * (place > 0))[..., 0]
