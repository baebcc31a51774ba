"""One range of ranks of a general lattice.

Flow into other shards collects in ghost slots. A message is their slots there, and their values.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from psa_dist.errors import InputError
from psa_dist.kernels import general
from psa_dist.kernels.multiword import Array, add_at, frozen, zero_of
from psa_dist.sweeps.chain import Chain
from psa_dist.sweeps.general.block import build_block, trap_message
from psa_dist.sweeps.general.rows import Rows, join
from psa_dist.sweeps.general.sums import Tally, add_up
from psa_dist.sweeps.recursion import Mail, Routes, Step, SweepSettings, Vector
from psa_dist.sweeps.vectors import scratch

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

    def mail(self, values: Vector) -> Mail:
        return {k: (self.slots[part], values[:, part].copy()) for k, part in self._parts.items()}


class GeneralShard:
    def __init__(
        self, chain: Chain, settings: SweepSettings, cells: range, locate: Locator
    ) -> None:
        self._chain, self._settings = chain, settings
        own = range(cells.start * chain.phases, cells.stop * chain.phases)
        self._own, tally, blocks = own, Tally(chain, settings.sums), []
        for first in reversed(cells[:: max(BLOCK_STATES // chain.phases, 1)]):
            stop = min(first + max(BLOCK_STATES // chain.phases, 1), cells.stop)
            lengths = chain.lattice.rows(first, stop)
            blocks.append(build_block(chain, settings, own, first, lengths))
            tally.add_block((first - cells.start) * chain.phases, lengths)
        self._tally = tally.tables()
        departures, stays, below, inside, outside, beside, traps, starts = zip(*blocks, strict=True)
        del blocks, tally
        self._below = _Ghosts(departures, below, len(own), locate)
        self._beside = _Ghosts(outside, beside, 0, locate)
        del below, beside
        self._departures, self._stays = join(departures), frozen(np.hstack(stays))
        del departures
        self._inside, self._outside = join(inside), join(outside[::-1])
        self._traps, self._start = np.concatenate(traps), starts[-1]

    @property
    def routes(self) -> Routes:
        words = self._settings.words
        return Routes(self._below.sizes(words), self._beside.sizes(words))

    @property
    def nbytes(self) -> int:
        parts: list[Array | Rows] = [
            self._departures,
            self._inside,
            self._outside,
            self._stays,
            self._traps,
        ]
        return sum(a.nbytes for a in [*parts, *self._tally, self._below.slots, self._beside.slots])

    def bytes_per_state(self, shard: int) -> tuple[float, float]:
        """Of tables and of mail, if this is a sample from the shard of this number."""
        sent = sum(size for kind in self.routes for other, size in kind.items() if other != shard)
        # A sample has a ghost for nearly every transition, but neighbours share most of theirs.
        number = 4 + 8 * self._settings.words
        mail = min(sent / len(self._own), 2.0 * number) + 0.25 * number
        ghosts = self._below.slots.nbytes + self._beside.slots.nbytes
        return (self.nbytes - ghosts) / len(self._own) + 4 * mail / number, mail

    def arrivals(self, u: Vector) -> Mail:
        words = self._settings.words
        flow = np.zeros((words, len(self._beside.slots)))
        general.push(frozen(u), flow, self._outside.frozen(), zero_of(words))
        return self._beside.mail(flow)

    def step(self, m: int, u: Vector, departures: Mail, arrivals: Mail, overwrite: bool) -> Step:
        words, count = self._settings.words, len(self._own)
        zero, u = zero_of(words), u if u.size else np.zeros((words, count))
        c = scratch("c", words, count + len(self._below.slots))
        c.fill(0)
        for mail in (arrivals, departures):
            for _, (slots, values) in sorted(mail.items()):
                add_at(c, frozen(slots), frozen(values), zero)
        if m == 0:
            rates = np.vstack([self._start.rates, np.zeros((words - 1, len(self._start.rates)))])
            add_at(c, frozen(self._start.targets.astype(np.int32)), frozen(rates), zero)
        general.push(frozen(u), c, self._inside.frozen(), zero)
        general.solve(c, self._departures.frozen(), frozen(self._stays), zero)
        self._check_traps(c)
        if self._own.start == 0:
            c[:, self._chain.rest_phase] = 0
            c[0, self._chain.rest_phase] = m == 0

        sums = add_up(c, self._tally, len(self._settings.sums))
        new = u if overwrite else np.empty((words, count))
        sums[0, 1] = general.advance(frozen(u), new, c, self._settings.gain, zero)
        return Step(new, sums, self._below.mail(c[:, count:]))

    def _check_traps(self, c: Vector) -> None:
        entered = self._traps[c[0, self._traps] != 0]
        if len(entered):
            raise InputError(trap_message(self._chain, self._own.start + int(entered.min())))
