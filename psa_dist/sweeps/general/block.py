"""Asks a chain for the transitions of a block of states, and puts them in sweep order."""

from typing import NamedTuple

import numpy as np

from psa_dist.errors import InputError
from psa_dist.kernels import assembly
from psa_dist.kernels.multiword import Array
from psa_dist.lattice.base import Lengths
from psa_dist.sweeps.chain import Chain, Move
from psa_dist.sweeps.general.rows import Rows, compress, ragged, totals_and_inverses
from psa_dist.sweeps.recursion import SweepSettings
from psa_dist.sweeps.vectors import starts_of


class Transitions(NamedTuple):
    """Sources count from the block's first slot, and targets from the lattice's."""

    sources: Array
    targets: Array
    rates: Array

    def take(self, which: Array) -> "Transitions":
        return Transitions(*(array[which] for array in self))


class Block(NamedTuple):
    """Slots count from the shard's first. Targets past its last name the block's ghosts."""

    departures: Rows
    stays: Array
    departure_ghosts: Array  # slots of the lattice that belong to other shards
    arrivals_inside: Rows
    arrivals_outside: Rows
    arrival_ghosts: Array
    traps: Array  # slots that nothing leaves at load 0
    start: Transitions  # out of the state that is held at 1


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


def _transitions(
    chain: Chain, ranks: Array, lengths: Lengths, phase: int, move: Move
) -> Transitions:
    rates = np.broadcast_to(move.rate, len(lengths))
    rows = np.flatnonzero(rates)
    if move.change is None:
        cells = ranks[rows]
    else:
        moved = lengths.take(rows, axis=0)
        moved += move.change if move.change.ndim == 1 else move.change[rows]
        cells = chain.lattice.ranks(moved)
    after = phase if move.phase is None else np.broadcast_to(move.phase, len(lengths))[rows]
    rates = rates[rows].astype(np.float64)
    wrong = (cells < 0) | ~np.isfinite(rates)
    if not move.scales:
        wrong |= (cells > ranks[rows]) | (rates < 0)
    if wrong.any():
        state = describe(chain, int(ranks[rows[wrong][0]]) * chain.phases + phase)
        raise InputError(
            f"{state} has a transition at rate {rates[wrong][0]} that the power series cannot "
            "follow: keep rates finite, and let only arrivals add customers"
        )
    found = Transitions(rows * chain.phases + phase, cells * chain.phases + after, rates)
    loops = (cells == ranks[rows]) & (after == phase)
    return found.take(~loops) if loops.any() else found


def gather(chain: Chain, ranks: Array, lengths: Lengths) -> list[Transitions]:
    """The transitions that do not scale with the load, and those that do."""
    nothing = Transitions(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
    parts = [[nothing], [nothing]]
    for phase in range(chain.phases):
        for move in chain.moves(lengths, phase):
            parts[move.scales].append(_transitions(chain, ranks, lengths, phase, move))
    return [Transitions(*map(np.concatenate, zip(*kind, strict=True))) for kind in parts]


def _by_source(found: Transitions, count: int) -> tuple[Array, Transitions]:
    starts, order = assembly.group_by_source(found.sources, count)
    return starts, found.take(order)


def _ghosts(targets: Array) -> tuple[Array, Array]:
    """The distinct targets, and each one's place among them."""
    if len(targets) and np.ptp(targets) < 16 * len(targets):
        low = targets.min()
        seen = np.zeros(targets.max() - low + 1, np.bool_)
        seen[targets - low] = True
        return np.flatnonzero(seen) + low, np.cumsum(seen, dtype=np.int32)[targets - low] - 1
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
    rows, stays, ghosts, traps = _departures(departures, chain.phases, own, shard)
    inside, outside, arrival_ghosts = _arrivals(arrivals, settings.words, own, shard)
    traps = traps[traps != root]
    return Block(
        rows, stays[: settings.words], ghosts, inside, outside, arrival_ghosts, traps, start
    )


def _departures(
    found: Transitions, phases: int, own: range, shard: range
) -> tuple[Rows, Array, Array, Array]:
    starts, (_, targets, rates) = _by_source(found, len(own))
    targets -= own.start
    order, cyclic = assembly.order_phases(starts, targets, phases)
    slots, counts, passes, targets, rates = assembly.eliminate(
        starts, targets, rates, order, cyclic, phases
    )
    slots += own.start - shard.start
    targets += own.start - shard.start
    away = np.flatnonzero(targets < 0)
    ghosts, places = _ghosts(targets[away] + shard.start)
    targets[away] = len(shard) + places
    rows, passes = compress(slots, counts, targets, rates, passes)
    stays = totals_and_inverses(rows.starts, rows.rates)[1]
    stays[:, passes == 1] = [[1], [0], [0], [0]]
    return rows, stays, ghosts, slots[counts == 0].astype(np.uint32)


def _arrivals(found: Transitions, words: int, own: range, shard: range) -> tuple[Rows, Rows, Array]:
    starts, found = _by_source(found, len(own))
    slots = np.arange(len(own)) + (own.start - shard.start)

    # What leaves a state is the exact sum of its rates, as up to `words` entries of its own.
    labels = np.zeros(len(own), np.int64)
    patterns, firsts = assembly.distinct_rows(starts, found.rates.view(np.uint64), labels, len(own))
    counts = np.diff(starts)[firsts]
    totals = totals_and_inverses(starts_of(counts), found.rates[ragged(starts[firsts], counts)])[0]
    parts = []
    for word in totals[:words]:
        leaving = np.flatnonzero(word[patterns])
        parts.append(Transitions(leaving, leaving + own.start, -word[patterns[leaving]]))

    away = (found.targets < shard.start) | (found.targets >= shard.stop)
    inside = Transitions(*map(np.concatenate, zip(*parts, found.take(~away), strict=True)))
    starts, inside = _by_source(inside, len(own))
    outside = found.take(away)
    ghosts, places = _ghosts(outside.targets)
    return (
        compress(slots, np.diff(starts), inside.targets - shard.start, inside.rates)[0],
        compress(slots, np.bincount(outside.sources, minlength=len(own)), places, outside.rates)[0],
        ghosts,
    )
