"""Asks a chain for the transitions of a block of states, and puts them in sweep order."""

from typing import NamedTuple

import numpy as np

from psa_dist.errors import InputError
from psa_dist.series.kernels import assembly, schedule
from psa_dist.series.kernels.multiword import Array
from psa_dist.series.lattice.base import Lengths
from psa_dist.series.sweeps.chain import Chain, Move, PerState
from psa_dist.series.sweeps.general.rows import NO_ROWS, Rows, compress, patterns_of
from psa_dist.series.sweeps.recursion import SweepSettings
from psa_dist.series.sweeps.vectors import starts_of


class BlockTransitions(NamedTuple):
    """Sources count from the block's first slot, and targets from the lattice's."""

    sources: Array
    targets: Array
    rates: Array

    def take(self, which: Array) -> "BlockTransitions":
        return BlockTransitions(*(array[which] for array in self))


_NOTHING = BlockTransitions(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


class Block(NamedTuple):
    """Slots count from the shard's first. Targets past its last name the block's ghosts."""

    departures: Rows
    departure_ghosts: Array  # slots of the lattice that belong to other shards
    diagonal: tuple[Array, Array]  # of the arrivals: the row for each slot, and rows of words
    arrivals_inside: Rows
    arrivals_outside: Rows
    arrival_ghosts: Array
    traps: Array  # slots that nothing leaves at load 0
    start: BlockTransitions  # out of the state that is held at 1


def describe(chain: Chain, slot: int) -> str:
    cell, phase = divmod(slot, chain.phases)
    lengths = tuple(chain.lattice.rows(cell, cell + 1)[0].tolist())
    return f"state {lengths}" + (f" in phase {phase}" if chain.phases > 1 else "")


def trap_message(chain: Chain, slot: int) -> str:
    """A chain with a method `fault(lengths, phase)` may know the cause."""
    cell, phase = divmod(slot, chain.phases)
    lengths = tuple(chain.lattice.rows(cell, cell + 1)[0].tolist())
    return (chain.fault(lengths, phase) if hasattr(chain, "fault") else None) or (
        f"{describe(chain, slot)} can be reached, but does not lead back to the empty system: "
        "give it a departure or a change of phase"
    )


class _Cells:
    """The cells of a block, and where a change takes them."""

    def __init__(self, chain: Chain, ranks: Array, lengths: Lengths) -> None:
        self.chain, self.ranks, self.lengths = chain, ranks, lengths
        self._known: dict[bytes, Array] = {}

    def after(self, change: Array | None, rows: Array) -> Array:
        if change is None:
            return self.ranks[rows]
        if change.ndim > 1:
            moved = self.lengths.take(rows, axis=0)
            moved += change.take(rows, axis=0)
            return self.chain.lattice.ranks(moved)
        if self.chain.phases == 1:
            return self._shifted(change, rows)
        key = change.astype(np.int64).tobytes()  # the phases share most of their changes
        if key not in self._known:
            self._known[key] = np.full(len(self.ranks), -1)
        known = self._known[key]
        new = rows[known[rows] < 0]
        if len(new):
            known[new] = self._shifted(change, new)
        return known[rows]

    def _shifted(self, change: Array, rows: Array) -> Array:
        moved = self.lengths.take(rows, axis=0)
        for column in change.nonzero()[0]:
            moved[:, column] += change[column]
        return self.chain.lattice.ranks(moved)


def _at(values: PerState, rows: Array, count: int) -> Array:
    array = np.asarray(values)
    return (array if array.shape == (count,) else np.broadcast_to(array, count))[rows]


def _transitions(block: _Cells, phase: int, move: Move) -> BlockTransitions:
    chain, count = block.chain, len(block.ranks)
    rows = np.not_equal(move.rate, 0, out=np.empty(count, np.bool_)).nonzero()[0]
    if not len(rows):
        return _NOTHING
    ranks, cells = block.ranks[rows], block.after(move.change, rows)
    after = phase if move.phase is None else move.phase
    after = _at(after, rows, count) if np.ndim(after) else after
    rates = _at(move.rate, rows, count).astype(np.float64, copy=False)
    wrong = (cells < 0) | ~np.isfinite(rates)
    if not move.scales:
        wrong |= (cells > ranks) | (rates < 0)
    if wrong.any():
        state = describe(chain, int(ranks[wrong][0]) * chain.phases + phase)
        raise InputError(
            f"{state} has a transition at rate {rates[wrong][0]} that the power series cannot "
            "follow: keep rates finite, and let only arrivals add customers"
        )
    found = BlockTransitions(rows * chain.phases + phase, cells * chain.phases + after, rates)
    stays = cells == ranks
    return found.take(~stays | (after != phase)) if stays.any() else found


def gather(chain: Chain, ranks: Array, lengths: Lengths) -> list[BlockTransitions]:
    """The transitions that do not scale with the load, and those that do."""
    block, parts = _Cells(chain, ranks, lengths), [[_NOTHING], [_NOTHING]]
    for phase in range(chain.phases):
        for move in chain.moves(lengths, phase):
            parts[move.scales].append(_transitions(block, phase, move))
    return [BlockTransitions(*map(np.concatenate, zip(*kind, strict=True))) for kind in parts]


def _ghosts(targets: Array) -> tuple[Array, Array]:
    """The distinct targets, and each one's place among them."""
    if len(targets) and np.ptp(targets) < 16 * len(targets):
        low = targets.min()
        seen = np.zeros(targets.max() - low + 1, np.bool_)
        seen[targets - low] = True
        return np.flatnonzero(seen) + low, np.cumsum(seen)[targets - low] - 1
    return np.unique(targets, return_inverse=True)


def build_block(
    chain: Chain, settings: SweepSettings, shard: range, first: int, lengths: Lengths
) -> Block:
    """The block of these cells from rank `first` on, within the shard of these slots."""
    departures, arrivals = gather(chain, first + np.arange(len(lengths)), lengths)
    own = range(first * chain.phases, (first + len(lengths)) * chain.phases)
    root = chain.rest_phase if first == 0 else -1
    start = departures.take(departures.sources == root)
    if len(start.sources):
        departures = departures.take(departures.sources != root)
    arrivals = arrivals._replace(rates=arrivals.rates * settings.unit_load)
    rows, ghosts, traps = _departures(departures, chain.phases, settings.words, own, shard)
    arriving = _arrivals(arrivals, settings.words, own, shard)
    return Block(rows, ghosts, *arriving, traps[traps != root], start)


def _departures(
    found: BlockTransitions, phases: int, words: int, own: range, shard: range
) -> tuple[Rows, Array, Array]:
    starts, targets, rates = assembly.group_by_source(*found, len(own))
    targets -= own.start
    order, cyclic = assembly.order_phases(starts, targets, phases)
    slots, counts, passes, targets, rates = assembly.eliminate(
        starts, targets, rates, order, cyclic, phases
    )
    starts = starts_of(counts)
    fronts = schedule.wavefronts(slots, starts, targets, len(own))
    slots += own.start - shard.start
    targets += own.start - shard.start
    away = np.flatnonzero(targets < 0)
    ghosts, places = _ghosts(targets[away] + shard.start)
    targets[away] = len(shard) + places
    patterns = patterns_of(starts, rates, passes)
    stays = patterns.totals(words, is_inverted=True)
    stays[:, passes[patterns.firsts] == 1] = np.eye(words, 1)
    rows = compress(slots, starts, targets, patterns, fronts, stays)
    return rows, ghosts, slots[counts == 0].astype(np.uint32)


def _arrivals(
    found: BlockTransitions, words: int, own: range, shard: range
) -> tuple[tuple[Array, Array], Rows, Rows, Array]:
    starts, targets, rates = assembly.group_by_source(*found, len(own))
    slots = np.arange(len(own)) + (own.start - shard.start)
    fronts = np.arange(len(own)) // schedule.WINDOW
    patterns = patterns_of(starts, rates)
    diagonal = patterns.of_row.astype(np.uint32), -patterns.totals(words).T
    away = (targets < shard.start) | (targets >= shard.stop)
    outside, ghosts = NO_ROWS, np.zeros(0, np.int64)
    if away.any():
        leaving, (ghosts, places) = starts_of(away)[starts], _ghosts(targets[away])
        outside = compress(slots, leaving, places, patterns_of(leaving, rates[away]), fronts)
        starts, targets = starts - leaving, targets[~away]
        patterns = patterns_of(starts, rates[~away])
    inside = compress(slots, starts, targets - shard.start, patterns, fronts)
    return diagonal, inside, outside, ghosts
