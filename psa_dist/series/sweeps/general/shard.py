"""One range of ranks of a general lattice.

Flow into other shards collects in ghost slots. A message is their slots there, and their values.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from psa_dist.errors import InputError
from psa_dist.series.kernels import general
from psa_dist.series.kernels.formats import QUAD
from psa_dist.series.kernels.multiword import Array, frozen, zero_of
from psa_dist.series.sweeps.chain import Chain
from psa_dist.series.sweeps.general.block import build_block, trap_message
from psa_dist.series.sweeps.general.rows import Rows, join
from psa_dist.series.sweeps.general.sums import Tally
from psa_dist.series.sweeps.recursion import Halo, Message, Routes, Step, SweepSettings, Vector
from psa_dist.series.sweeps.vectors import scratch, starts_of

BLOCK_STATES = 1 << 15
Locator = Callable[[Array], tuple[Array, Array]]  # slots of the lattice to shards and slots there


class _Ghosts:
    def __init__(
        self, blocks: Sequence[Rows], named: Sequence[Array], first: int, locate: Locator
    ) -> None:
        """Merge the blocks' ghosts, which begin at target `first`, and renumber their targets."""
        every = np.concatenate(named)
        every.sort(kind="stable")  # merges the sorted runs
        every = every[np.diff(every, prepend=-1) > 0]
        for block, own in zip(blocks, named, strict=True):
            away = np.flatnonzero(block.targets >= first)
            block.targets[away] = first + np.searchsorted(every, own)[block.targets[away] - first]
        shards, slots = locate(every)
        self.slots = slots.astype(np.int32)
        cuts = [*np.flatnonzero(np.diff(shards, prepend=-1)).tolist(), len(every)]
        self._parts = {int(shards[a]): slice(a, b) for a, b in pairwise(cuts)}

    def sizes(self, words: int) -> dict[int, int]:
        return {k: (part.stop - part.start) * (4 + 8 * words) for k, part in self._parts.items()}

    def halo(self, values: Array) -> Halo:
        """`values` has a row of words for each ghost."""
        return {k: (self.slots[part], values[part].T.copy()) for k, part in self._parts.items()}


def _plan(
    spans: Sequence[range], inside: Sequence[Rows], departures: Sequence[Rows], groups: list[int]
) -> Array:
    """The table of blocks, from the last. Each waits for all arrivals that could reach it."""
    firsts, stops = np.array([(span.start, span.stop) for span in spans]).T
    reach = np.maximum(stops - 1, [rows.targets.max(initial=0) for rows in inside])
    needed = [np.flatnonzero(reach >= first)[-1] for first in firsts]
    pushed, solved = (np.cumsum([len(rows.runs) for rows in kind]) for kind in (inside, departures))
    by_arrivals, by_departures = (
        np.minimum.accumulate([rows.targets.min(initial=stops[0]) for rows in kind])
        for kind in (inside, departures)
    )
    lowest = np.min([firsts, by_arrivals[needed], by_departures], axis=0)
    return np.column_stack([firsts, stops, lowest, pushed[needed], solved, groups])


def _diagonal(blocks: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Where each slot's words begin, and the words."""
    firsts = starts_of(np.array([words.size for _, words in blocks])).tolist()
    places = [k * words.shape[1] + at for (k, words), at in zip(blocks, firsts, strict=False)]
    return np.concatenate(places), np.concatenate([words.ravel() for _, words in blocks])


def _bundle(messages: Sequence[Message], words: int) -> tuple[Array, ...]:
    """Where each message begins and ends, and all their slots and values."""
    slots, values = zip((np.zeros(0, np.int32), np.zeros((words, 0))), *messages, strict=True)
    cuts = np.cumsum([len(each) for each in slots])
    joined = np.concatenate(values, axis=1, out=scratch("halo", words, int(cuts[-1])))
    return cuts[:-1], cuts[1:].copy(), np.concatenate(slots), joined


class GeneralShard:
    def __init__(
        self, chain: Chain, settings: SweepSettings, cells: range, locate: Locator
    ) -> None:
        self._chain, self._settings = chain, settings
        own = range(cells.start * chain.phases, cells.stop * chain.phases)
        self._own, tally, blocks, groups, spans = own, Tally(chain, settings.sums), [], [], []
        for first in reversed(cells[:: max(BLOCK_STATES // chain.phases, 1)]):
            stop = min(first + max(BLOCK_STATES // chain.phases, 1), cells.stop)
            lengths = chain.lattice.rows(first, stop)
            blocks.append(build_block(chain, settings, own, first, lengths))
            groups.append(tally.add_block(lengths))
            spans.append(range(first * chain.phases - own.start, stop * chain.phases - own.start))
        self._tally = tally.tables()
        departures, below, diagonals, inside, outside, beside, traps, starts = zip(
            *blocks, strict=True
        )
        self._blocks = _plan(spans, inside, departures, groups)
        self._diagonal = _diagonal(diagonals[::-1])
        del blocks, tally, diagonals
        self._below = _Ghosts(departures, below, len(own), locate)
        self._beside = _Ghosts(outside, beside, 0, locate)
        del below, beside
        self._departures = join(departures, settings.words)
        del departures
        self._inside = join(inside, settings.words)
        self._outside = join(outside[::-1], settings.words)
        self._traps, self._start = np.concatenate(traps), starts[-1]

    @property
    def routes(self) -> Routes:
        words = self._settings.words
        return Routes(self._below.sizes(words), self._beside.sizes(words))

    @property
    def nbytes(self) -> int:
        tables = [*self._departures, *self._inside, *self._outside, *self._diagonal, *self._tally]
        return sum(a.nbytes for a in [*tables, self._traps, self._below.slots, self._beside.slots])

    def bytes_per_state(self, shard: int) -> tuple[float, float]:
        """Of tables and of halo, if this is a sample from the shard of this number."""
        sent = sum(size for kind in self.routes for other, size in kind.items() if other != shard)
        # A sample has a ghost for nearly every transition, but neighbours share most of theirs.
        number = 4 + 8 * self._settings.words
        halo = min(sent / len(self._own), 2.0 * number) + 0.25 * number
        ghosts = self._below.slots.nbytes + self._beside.slots.nbytes
        return (self.nbytes - ghosts) / len(self._own) + 4 * halo / number, halo

    def arrivals(self, u: Vector) -> Halo:
        words = self._settings.words
        flow = np.zeros((len(self._beside.slots), words))
        general.push(frozen(u), flow.ravel(), self._outside.frozen(), zero_of(words))
        return self._beside.halo(flow)

    def step(self, m: int, u: Vector, departures: Halo, arrivals: Halo, overwrite: bool) -> Step:
        words, count = self._settings.words, len(self._own)
        zero, u = zero_of(words), u if u.size else np.zeros((words, count))
        c = scratch("c", words, count + len(self._below.slots)).ravel()
        c[words * count :] = 0
        messages = [halo[sender] for halo in (arrivals, departures) for sender in sorted(halo)]
        if m == 0:
            order = np.argsort(self._start.targets, kind="stable")
            _, targets, rates = self._start.take(order)
            messages.append((targets.astype(np.int32), np.eye(words, 1) * rates))

        new, width = u if overwrite else np.empty((words, count)), len(self._settings.sums)
        sums = np.zeros((words, QUAD * width))
        magnitude = general.sweep(
            (frozen(u), new, c, sums),
            frozen(self._blocks),
            _bundle(messages, words),
            tuple(map(frozen, self._diagonal)),
            self._inside.frozen(),
            self._departures.frozen(),
            tuple(map(frozen, self._tally)),
            (self._chain.rest_phase if self._own.start == 0 else -1, float(m == 0)),
            self._settings.gain,
            zero,
        )
        sums[0, 1], by_state = magnitude, c.reshape(-1, words)
        self._check_traps(by_state)
        return Step(new, sums[:, :width].copy(), self._below.halo(by_state[count:]))

    def _check_traps(self, c: Array) -> None:
        entered = self._traps[c[self._traps, 0] != 0]
        if len(entered):
            raise InputError(trap_message(self._chain, self._own.start + int(entered.min())))
