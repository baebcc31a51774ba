"""One slab of the lumped lattice, wired to its neighbours.

Sender and receiver each list the tiles of a message in the same order, so a message needs no index.
It stops short where the later tiles have not yet appeared.
"""

from collections.abc import Iterator

import numpy as np

from psa_dist.kernels import lumped as kernels
from psa_dist.kernels.multiword import LANES, Array, frozen, zero_of
from psa_dist.lattice.lumped import Tiles, join
from psa_dist.lattice.slabs import Slabs
from psa_dist.sweeps.lumped.sums import Tally, Weights
from psa_dist.sweeps.lumped.tile import tile_tables
from psa_dist.sweeps.recursion import Mail, Routes, Step, SweepSettings, Vector
from psa_dist.sweeps.vectors import buffer_of, envelope, scratch


class _Wiring:
    """Finds the tiles that a shard reads and writes."""

    def __init__(self, slabs: Slabs, shard: int, last_level: int) -> None:
        self.slabs, self.lattice, self.shard = slabs, slabs.lattice, shard
        ranked = slabs.tiles(shard, last_level)
        self.keys, arranged = self.lattice.keys(ranked), self.lattice.arrangement(ranked)
        self.tiles, self._rows = ranked.take(arranged), np.argsort(arranged)
        self.sizes = self.sizes_of(self.tiles)
        self.ends = np.cumsum(self.sizes)

    def sizes_of(self, tiles: Tiles) -> Array:
        return self.lattice.tile_sizes[tiles.outer[:, 0]]

    def _find(self, tiles: Tiles) -> tuple[Array, Array, list[tuple[int, Array]]]:
        """Keys; rows in this shard, or else the row count; and the tiles of each other shard."""
        keys = self.lattice.keys(tiles)
        rows = np.searchsorted(self.keys, keys)
        away = np.flatnonzero(self.keys.take(rows, mode="clip") != keys)
        rows = self._rows.take(rows, mode="clip")
        rows[away] = len(self.keys)
        owners = self.slabs.owners(tiles.take(away))
        others = [other for other in np.unique(owners).tolist() if other != self.shard]
        return keys, rows, [(other, away[owners == other]) for other in others]

    def _message(self, tiles: Tiles, keys: Array, sizes: Array) -> Array:
        """Where each tile starts in a message that holds it once."""
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        arranged = self.lattice.arrangement(tiles.take(first))
        sent = sizes[first][arranged]
        return (np.cumsum(sent) - sent)[np.argsort(arranged)][index]

    def readers(self, rows: Array, targets: Tiles) -> Iterator[tuple[int, Array]]:
        """Each other shard that holds some targets, with the rows that it reads."""
        for other, some in self._find(targets)[2]:
            yield other, np.unique(rows[some])

    def links(self) -> tuple[Array, Array, list[int]]:
        """The links in order of tile, where each tile's links end, and the sender of each box."""
        lattice, tiles = self.lattice, self.tiles
        rows, columns, same = lattice.departure_sources(tiles)
        shifted_rows, shifted = lattice.shifted_sources(tiles)
        sources = join([same, shifted])
        sizes = self.sizes_of(sources)
        keys, found, others = self._find(sources)
        links = np.zeros((len(keys), 5), np.int32)
        links[:, kernels.SOURCE] = np.append(0, self.ends)[found]  # unbuilt tiles lie past the end
        for box, (_, some) in enumerate(others, 1):
            links[some, kernels.BOX] = box
            links[some, kernels.SOURCE] = self._message(sources.take(some), keys[some], sizes[some])

        plain, shifts = links[: len(rows)], links[len(rows) :]
        plain[:, kernels.COUNT] = sizes[: len(rows)]
        plain[:, kernels.WEIGHT] = (same.outer - same.above)[np.arange(len(rows)), columns]
        jockeyed = (same.base > 0) & (columns == same.outer.shape[1] - 1)
        plain[:, kernels.KIND] = np.where(jockeyed, kernels.JOCKEYED, kernels.PLAIN)
        # A shifted source is the block of its tile whose last inner coordinate is our x[K].
        own_sizes = self.sizes[shifted_rows]
        shifts[:, kernels.SOURCE] += sizes[len(rows) :] - own_sizes
        shifts[:, kernels.COUNT] = own_sizes - lattice.tile_sizes[tiles.outer[shifted_rows, 0] + 1]
        shifts[:, kernels.WEIGHT], shifts[:, kernels.KIND] = 1, kernels.SHIFTED

        rows = np.concatenate([rows, shifted_rows])
        ends = np.cumsum(np.bincount(rows, minlength=len(self.keys)))
        return links[np.argsort(rows, kind="stable")], ends, [other for other, _ in others]

    def tips(self) -> tuple[Array, dict[int, int], int]:
        """Each tile's two tips, where each sender's tips begin, and the count of all tips.

        This shard's own come first, then a zero, then the mail.
        """
        (rows_a, a), (rows_b, b) = (
            self.lattice.arrival_sources(self.tiles, k) for k in (False, True)
        )
        sources = join([a, b])
        keys, found, others = self._find(sources)
        starts, count = {}, len(self.keys) + 1
        for other, some in others:
            found[some] = count + self._message(sources.take(some), keys[some], np.ones_like(some))
            starts[other], count = count, count + len(some)
        tips = np.full((2, len(self.keys)), len(self.keys))
        tips[0, rows_a], tips[1, rows_b] = found[: len(rows_a)], found[len(rows_a) :]
        return tips, starts, count


class LumpedShard:
    def __init__(
        self, slabs: Slabs, shard: int, last_level: int, settings: SweepSettings, weights: Weights
    ) -> None:
        wiring, lattice = _Wiring(slabs, shard, last_level), slabs.lattice
        tiles, starts = wiring.tiles, wiring.ends - wiring.sizes
        self._lattice, self._settings = lattice, settings
        level, top, total = lattice.places(tiles)
        self._appears = np.where(top > 0, (level - 1) * lattice.s + top, 0)
        self._lasts = wiring.ends - 1

        layer = (tiles.base - tiles.base[0]) * (total.max() + 1) + total
        self._order = np.lexsort((tiles.outer[:, 0], -layer)).astype(np.int32)

        links, link_ends, self._senders = wiring.links()
        tips, self._tip_starts, self._tip_count = wiring.tips()
        columns = [starts, tiles.outer[:, 0], link_ends, *tips, tiles.base > 0, total, layer]
        self._tiles = frozen(np.column_stack(columns).astype(np.int32))
        self._links = frozen(links)
        self._tally = Tally(lattice, tiles, wiring.ends, settings.sums, weights)

        self._ranges = {
            other: frozen(np.column_stack([starts[rows], wiring.sizes[rows]]))
            for other, rows in wiring.readers(*lattice.departure_targets(tiles))
        }
        everyone = wiring.readers(np.arange(len(starts)), lattice.arrival_targets(tiles))
        self._sent_tips = {other: self._lasts[rows] for other, rows in everyone}

    @property
    def routes(self) -> Routes:
        size = 8 * self._settings.words
        return Routes(
            {other: size * int(ranges[:, 1].sum()) for other, ranges in self._ranges.items()},
            {other: size * len(slots) for other, slots in self._sent_tips.items()},
        )

    @property
    def nbytes(self) -> int:
        arrays = [self._appears, self._order, self._lasts, self._tiles, self._links, self._tally]
        return sum(a.nbytes for a in [*arrays, *self._ranges.values(), *self._sent_tips.values()])

    def arrivals(self, u: Vector) -> Mail:
        return {
            other: (u[:, slots[: np.searchsorted(slots, u.shape[1])]],)
            for other, slots in self._sent_tips.items()
        }

    def step(self, m: int, u: Vector, departures: Mail, arrivals: Mail) -> Step:
        lattice, words = self._lattice, self._settings.words
        count = int(np.searchsorted(self._appears, m, side="right"))
        length = int(self._lasts[count - 1]) + 1 if count else 0
        u, size = buffer_of(u, words, int(self._lasts[-1]) + 1), int(lattice.tile_sizes[0])
        tips = np.zeros((words, self._tip_count))
        tips[:, :count] = u[:, self._lasts[:count]]
        for other, (sent,) in arrivals.items():
            if other in self._tip_starts:
                start = self._tip_starts[other]
                tips[:, start : start + sent.shape[1]] = sent

        whole = scratch("c", words, u.shape[1])  # at full size, so that it need not grow
        c = whole[:, :length]
        boxes = [c] + [
            frozen(departures[other][0]) if other in departures else c[:, :0]
            for other in self._senders
        ]
        moments = np.zeros((words, (2 * kernels.MOMENTS + 1) * size))
        totals = np.empty((words, count))
        magnitude = kernels.sweep(
            m == 0,
            float(lattice.s),
            self._settings.gain,
            *tile_tables(lattice.s, lattice.inner),
            frozen(self._tiles),
            self._order[self._order < count],
            frozen(self._links),
            np.array([(box.ctypes.data, box.strides[0], box.shape[1]) for box in boxes]),
            tips,
            u,
            scratch("batch", words, (size + LANES) * LANES),
            np.empty((2, LANES), np.int64),
            np.zeros((1, LANES)),
            moments,
            totals,
            zero_of(words),
        )
        return Step(
            u[:, :length],
            self._tally.sums(m, whole, length, moments, totals, magnitude),
            self._mail(whole, length, u),
        )

    def _mail(self, c: Vector, length: int, u: Vector) -> Mail:
        mail = {}
        for other, every in self._ranges.items():
            ranges = frozen(every[: np.searchsorted(every[:, 0], length)])
            sent = envelope(u, other, int(ranges[:, 1].sum()), int(every[:, 1].sum()))
            kernels.copy_ranges(c, ranges, sent)
            mail[other] = (sent,)
        return mail
