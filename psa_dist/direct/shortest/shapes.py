"""The shapes of a shortest-queue system: how far each queue is behind the longest.

A shape is a row of deficits. Queues of one class are adjacent and their deficits ascend;
`ends` marks the last queue of each class. Only the likely shapes are kept. The set is closed
under arrivals and under departures from a longest queue, so a departure that would leave it
can be taken from a longest queue instead, which keeps the total right.
"""

from functools import cache
from random import Random
from typing import NamedTuple

import numpy as np

from psa_dist.direct.clock import check_time

# Kinds of move. FALL is the departure that lowers the longest length, RISE the arrival that
# raises it.
ARRIVAL, RISE, DEPARTURE, FALL = range(4)
_CHUNK = 1 << 15


class ServerClasses(NamedTuple):
    ends: np.ndarray
    rates: np.ndarray
    weights: np.ndarray


class ShapeLinks(NamedTuple):
    """The moves within a set of shapes. `rate` and `deficit` are as in `ShapeMoves`.

    `drawn` is what the set's edge adds to the rate: row 0 while a queue is empty, else row 1.
    """

    source: np.ndarray
    target: np.ndarray
    kind: np.ndarray
    deficit: np.ndarray
    rate: np.ndarray
    drawn: np.ndarray


class ShapeMoves(NamedTuple):
    """`rate` is an arrival's share of all arrivals, and `deficit` that of the move's `queue`."""

    source: np.ndarray
    code: np.ndarray  # Of the target.
    kind: np.ndarray
    queue: np.ndarray
    deficit: np.ndarray
    rate: np.ndarray
    share: np.ndarray  # Of the longest queues that the move stands for.

    def only(self, which: np.ndarray) -> "ShapeMoves":
        return ShapeMoves(*(column[which] for column in self))


@cache
def _keys(queues: int) -> np.ndarray:
    """A shape's code is its product with these, modulo 2^64. So a move just adds to the code.

    Two of a million shapes have the same code with a chance of about 1e-7.
    """
    random = Random(0)
    return np.array([random.getrandbits(64) for _ in range(queues)], np.uint64).view(np.int64)


def codes_of(shapes: np.ndarray) -> np.ndarray:
    return np.einsum("ij,j->i", shapes, _keys(shapes.shape[1]))


def _find(codes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Places in the sorted `codes`, or -1."""
    places = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
    return np.where(codes[places] == wanted, places, -1)


def rows_of(shapes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Where each shape is among the known ones, or -1."""
    codes = codes_of(known)
    order = np.argsort(codes)
    places = _find(codes[order], codes_of(shapes))
    return np.where(places >= 0, order[places], -1)


def _moves(shapes: np.ndarray, servers: ServerClasses) -> ShapeMoves:
    """One departure from each run of like queues, and one arrival to each of the shortest."""
    check_time()
    queues, keys = shapes.shape[1], _keys(shapes.shape[1])
    cells = np.flatnonzero(servers.ends | (shapes != np.roll(shapes, -1, axis=1)))
    (row, last), count = np.divmod(cells, queues), np.diff(cells, prepend=-1)
    deficit, code = shapes.ravel()[cells], codes_of(shapes)[row]
    longest = np.bincount(row, count * (deficit == 0))[row]
    falls = (deficit == 0) & (longest == 1)
    departures = ShapeMoves(
        row,
        code + keys[last] - falls * keys.sum(),
        DEPARTURE + falls,
        last,
        deficit,
        count * servers.rates[last],
        count / longest,
    )
    at = np.flatnonzero(deficit == shapes.max(axis=1)[row])
    first, rises, pull = (
        (last - count + 1)[at],
        deficit[at] == 0,
        (count * servers.weights[last])[at],
    )
    arrivals = ShapeMoves(
        row[at],
        code[at] - keys[first] + rises * keys.sum(),
        ARRIVAL + rises,
        first,
        deficit[at],
        pull / np.bincount(row[at], pull)[row[at]],
        0 * pull,
    )
    return ShapeMoves(*map(np.concatenate, zip(departures, arrivals, strict=True)))


def _targets(shapes: np.ndarray, moves: ShapeMoves) -> np.ndarray:
    shift = (moves.kind == RISE).astype(np.int16) - (moves.kind == FALL)
    targets = shapes[moves.source] + shift[:, None]
    targets[np.arange(len(targets)), moves.queue] += np.where(moves.kind < DEPARTURE, -1, 1)
    return targets


def grow(
    known: np.ndarray,
    importance: np.ndarray,
    servers: ServerClasses,
    threshold: float,
    cap: int,
    room: int,
) -> np.ndarray:
    """Add the shapes within the cap whose inflow seems to reach `threshold`, wave after wave.

    `importance` holds each shape's probability, and the part of it without an empty queue.
    The rates are per event of the chain. Returns no rows if more than `room` are needed.
    """
    waves, codes, guess = [known], np.sort(codes_of(known)), importance
    while len(wave := waves[-1]):
        parts = []
        for start in range(0, len(wave), _CHUNK):
            shapes, mass = wave[start : start + _CHUNK], guess[start : start + _CHUNK]
            moves = _moves(shapes, servers)
            optional = (moves.kind == DEPARTURE) & (moves.deficit > 0)
            may_idle = optional & (moves.deficit == shapes.max(axis=1)[moves.source])
            flow = moves.rate * mass[moves.source, may_idle.astype(int)]
            flow[moves.kind < DEPARTURE] *= 1 - servers.rates.sum()
            taken = np.flatnonzero(~optional | ((flow >= threshold) & (moves.deficit < cap)))
            taken = taken[_find(codes, moves.code[taken]) < 0]
            moves = moves.only(taken)
            busy = (mass[:, 1] / np.maximum(mass[:, 0], 1e-300))[moves.source]
            parts.append((moves._replace(source=moves.source + start), flow[taken], busy))
        lists, flows, busies = zip(*parts, strict=True)
        moves, flow = ShapeMoves(*map(np.concatenate, zip(*lists, strict=True))), np.hstack(flows)
        new, first, which = np.unique(moves.code, return_index=True, return_inverse=True)
        if len(codes) + len(new) > room:
            return known[:0]
        guess = np.stack([np.bincount(which, flow * part) for part in (1, np.hstack(busies))], 1)
        codes = np.insert(codes, np.searchsorted(codes, new), new)
        waves.append(_targets(wave, moves.only(first)))
    return np.concatenate(waves)


def list_links(shapes: np.ndarray, servers: ServerClasses) -> ShapeLinks:
    codes = codes_of(shapes)
    order = np.argsort(codes).astype(np.int32)
    codes, parts = codes[order], []
    for start in range(0, len(shapes), _CHUNK):
        chunk = shapes[start : start + _CHUNK]
        moves = _moves(chunk, servers)
        places = _find(codes, moves.code)
        lost, moves = (
            moves.only(np.flatnonzero(places < 0)),
            moves.only(np.flatnonzero(places >= 0)),
        )
        # A departure that leaves the set is shared among those from the longest queues.
        may_idle = lost.deficit == chunk.max(axis=1)[lost.source]
        rates = (lost.rate * ~may_idle, lost.rate)
        share = moves.share * (moves.deficit == 0)
        drawn = [np.bincount(lost.source, r, len(chunk))[moves.source] * share for r in rates]
        target, kind = order[places[places >= 0]], moves.kind.astype(np.int8)
        parts.append((moves.source + start, target, kind, moves.deficit, moves.rate, drawn))
    return ShapeLinks(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))
