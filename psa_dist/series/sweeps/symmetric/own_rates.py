"""Asks a user's rule for the rates of a shard's moves, in the order of the sweep."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from psa_dist.series.kernels.formats import LANES
from psa_dist.series.kernels.multiword import Array, frozen, zero_of
from psa_dist.series.kernels.symmetric.layout import OwnRates
from psa_dist.series.kernels.symmetric.sweep import add_rows
from psa_dist.series.lattice.host_counts import HostCounts, StateRange
from psa_dist.series.lattice.pieces import BELOW, BESIDE, Piece, Pieces
from psa_dist.series.sweeps.recursion import SweepSettings
from psa_dist.series.sweeps.vectors import starts_of


class OwnRule(Protocol):
    """Rates are in mean services of one worker. counts[row, n] hosts hold n, up to the cap."""

    @property
    def has_transfers(self) -> bool: ...

    @property
    def is_compiled(self) -> bool: ...

    def arrivals(self, counts: Array) -> Array:
        """[row, n]: the rate at load 1 at which requests join the hosts that hold n."""

    def transfers(self, counts: Array) -> tuple[Array, Array]:
        """(row, i, j) by ascending row, and the rate at which a request moves from i to j."""


class Inflow(NamedTuple):
    """The transfers from another shard."""

    moves: Array  # (place in its message, place here)
    rates: Array


class ShardRates(NamedTuple):
    own: OwnRates
    inflows: dict[int, Inflow]  # by the other shard


def _empty(*shape: int, kind: type = np.float64) -> Array:
    return frozen(np.zeros((0, *shape), kind))


NO_RATES = ShardRates(
    OwnRates(
        arriving=_empty(),
        firsts=_empty(1, kind=np.int64),
        leaving=_empty(1),
        transfers=_empty(2, kind=np.int32),
        transfer_rates=_empty(),
        transfer_starts=_empty(kind=np.int64),
    ),
    {},
)


def counts_of(x: Array, hosts: int) -> Array:
    """How many hosts hold each number of requests."""
    counts = np.empty((len(x), x.shape[1] + 1), np.int64)
    counts[:, 0], counts[:, 1:] = hosts, x
    counts[:, :-1] -= x
    return counts


def capped(rates: Array, counts: Array) -> Array:
    """A request that would pass the cap joins a shortest host instead, if that has room."""
    rows = np.flatnonzero(rates[:, -1])
    rates[rows, (counts[rows] > 0).argmax(axis=1)] += rates[rows, -1]
    rates[:, -1] = 0
    return rates


class _Asked(NamedTuple):
    """The arrivals out of a stretch."""

    stretch: StateRange
    first_rank: int
    rates: Array
    is_possible: Array  # for each state and level: some host holds that many


class RateLister:
    def __init__(self, rule: OwnRule, pieces: Pieces, settings: SweepSettings) -> None:
        self._rule, self._pieces, self._settings = rule, pieces, settings
        self._lattice: HostCounts = pieces.lattice
        self._latest: _Asked | None = None  # which serves the next total of the shard too

    def of(self, shard: Sequence[Piece]) -> ShardRates:
        arriving, words = list[Array](), self._settings.words
        leaving = np.zeros((words, shard[-1].stop))
        for piece in shard:
            arriving += self._arriving(piece)
            rates = self._ask(piece.stretch).rates
            add_rows(rates, totals := np.empty((words, len(rates))), zero_of(words))
            leaving[:, piece.start : piece.start + len(rates)] = totals
        firsts = starts_of(np.array([len(part) for part in arriving]))[:-1].reshape(len(shard), -1)
        padding = np.zeros(LANES)  # the kernel reads whole rows
        own = NO_RATES.own._replace(
            arriving=np.concatenate([*arriving, padding]), firsts=firsts, leaving=leaving
        )
        if not self._rule.has_transfers:
            return ShardRates(own, {})
        moves, moving = zip(*map(self._transfers_from, shard), strict=True)
        own = own._replace(
            transfers=np.concatenate(moves),
            transfer_rates=np.concatenate(moving),
            transfer_starts=starts_of(np.array([len(part) for part in moving])),
        )
        return ShardRates(own, dict(self._inflows(shard[0])))

    def _ask(self, stretch: StateRange) -> _Asked:
        known = self._latest
        if known is not None and known.stretch.total == stretch.total:
            low, high = self._lattice.before(stretch.total, np.array(stretch[1:]))
            if known.first_rank <= low and high <= known.first_rank + len(known.rates):
                return known
        counts = counts_of(self._lattice.states(stretch), self._lattice.hosts)
        rates = capped(self._rule.arrivals(counts) * self._settings.unit_load, counts)
        first = int(self._lattice.before(stretch.total, np.array(stretch.low)))
        self._latest = _Asked(stretch, first, rates, counts > 0)
        return self._latest

    def _arriving(self, piece: Piece) -> Iterator[Array]:
        """For each level, the rates of the arrivals into the piece."""
        total, cap = piece.stretch.total - 1, self._lattice.cap
        if total < 0:
            yield from [np.zeros(0)] * cap
            return
        keys = self._pieces.source_keys(piece.stretch, BELOW)
        ranks, trailing = self._pieces.source_ranks(piece, BELOW), len(keys) - 1
        # The sources of the leading levels overlap, and those of the others may lie apart.
        is_apart = keys[:-1].max() < keys[-1].min()
        for k in range(cap):
            if k in (0, trailing):
                group = keys if not is_apart else keys[k:] if k else keys[:-1]
                asked = self._ask(StateRange(total, int(group.min()), int(group.max())))
            rows = slice(*(ranks[min(k, trailing)] - asked.first_rank))
            yield asked.rates[rows, k][asked.is_possible[rows, k]]

    def _transfers(self, stretch: StateRange, into: Piece) -> tuple[Array, Array, Array]:
        """Each one's source in the stretch, its place in the piece or -1, and its rate."""
        x = self._lattice.states(stretch)
        moves, rates = self._rule.transfers(counts_of(x, self._lattice.hosts))
        ranks = self._lattice.after_transfers(stretch.total, x, moves)
        is_inside = (into.ranks.start <= ranks) & (ranks < into.ranks.stop)
        return moves[:, 0], np.where(is_inside, ranks - into.ranks.start + into.start, -1), rates

    def _transfers_from(self, piece: Piece) -> tuple[Array, Array]:
        sources, targets, rates = self._transfers(piece.stretch, piece)
        return np.column_stack([sources + piece.start, targets]).astype(np.int32), rates

    def _inflows(self, piece: Piece) -> Iterator[tuple[int, Inflow]]:
        total, spans = piece.stretch.total, self._pieces.sources(piece, BESIDE)
        [[low, _]] = self._pieces.source_keys(piece.stretch, BESIDE).tolist()
        for other in (each for each in self._pieces.of_total(total) if each.shard in spans):
            stretch = other.stretch._replace(low=max(low, other.stretch.low))
            sources, targets, rates = self._transfers(stretch, piece)
            first = int(self._lattice.before(total, np.array(stretch.low))) - other.ranks.start
            moves = np.column_stack([sources + first - spans[other.shard].start, targets])
            yield other.shard, Inflow(moves[targets >= 0].astype(np.int32), rates[targets >= 0])
