"""One slab of the lumped lattice, ready to sweep."""

import numpy as np

from psa_dist.series.kernels.lumped import layout
from psa_dist.series.kernels.lumped.sweep import sweep
from psa_dist.series.kernels.multiword import Array, frozen, zero_of
from psa_dist.series.kernels.mw import LANES
from psa_dist.series.lattice.slabs import Slabs
from psa_dist.series.sweeps.lumped.probes import Weights, list_probes
from psa_dist.series.sweeps.lumped.sums import AFTER_FIRST_WAIT, position_terms, tile_terms
from psa_dist.series.sweeps.lumped.tile import tile_tables
from psa_dist.series.sweeps.lumped.wiring import Wiring
from psa_dist.series.sweeps.recursion import Halo, Routes, Step, SweepSettings, Vector
from psa_dist.series.sweeps.vectors import aligned, scratch, with_room


class LumpedShard:
    """It grows in ages: an age begins with each hyperplane in which tiles appear."""

    def __init__(
        self, slabs: Slabs, shard: int, last_level: int, settings: SweepSettings, weights: Weights
    ) -> None:
        wiring, lattice = Wiring(slabs, shard, last_level), slabs.lattice
        self._lattice, self._settings = lattice, settings
        stored, swept = wiring.places.take(wiring.stored), wiring.places.take(wiring.swept)
        appears = np.where(stored.top > 0, (stored.level - 1) * lattice.s + stored.top, 0)
        self._counts = np.flatnonzero(np.diff(appears, prepend=-1, append=-1))  # of tiles, by age
        self._births, self._lengths = appears[self._counts[:-1]], wiring.starts[self._counts]

        links, link_ends, self._senders, self._ring = wiring.links()
        tips, self._tip_starts, self._tip_count = wiring.tips()
        self._sent_tips = wiring.sent_tips()
        self._sent_rows: dict[int, Array] = {}  # by reader and age
        copies = [np.zeros((0, 3), np.int64)]
        for box, (other, numbers, rows) in enumerate(wiring.sent_tiles(), 1 + len(self._senders)):
            self._sent_rows[other] = rows[np.searchsorted(numbers, self._counts)]
            turns = wiring.turn[wiring.stored[numbers]]
            copies.append(np.column_stack([turns, np.full(len(turns), box), rows[:-1]]))
        copy = np.concatenate(copies)
        copy, copy_ends = wiring.by_turn(copy[:, 1:], copy[:, 0])

        tiles, numbers = wiring.tiles.take(wiring.swept), wiring.number[wiring.swept]
        probes, probe_weights, probe_ends = list_probes(lattice, tiles, settings.sums, weights)
        columns = [numbers, wiring.starts[numbers], swept.bound, tiles.base, swept.total, *tips]
        table = np.column_stack([*columns, link_ends, copy_ends, probe_ends]).astype(np.int32)
        self._tables = layout.ShardTables(
            *(table, links, copy, probes, probe_weights),
            *position_terms(lattice, tiles, settings.sums),
            *tile_terms(lattice, wiring.tiles.take(wiring.stored), settings.sums),
        )

    @property
    def routes(self) -> Routes:
        size = 8 * self._settings.words
        return Routes(
            {other: size * LANES * int(rows[-1]) for other, rows in self._sent_rows.items()},
            {other: size * len(slots) for other, slots in self._sent_tips.items()},
        )

    def arrivals(self, u: Vector) -> Halo:
        halo = {}
        for other, slots in self._sent_tips.items():
            present = slots[: slots.searchsorted(u.shape[1])]
            halo[other] = (np.array([word.take(present) for word in u]),)
        return halo

    def step(self, m: int, u: Vector, departures: Halo, arrivals: Halo, overwrite: bool) -> Step:
        length = self._lengths[self._age(m)]
        if overwrite:
            u = new = with_room(u, int(self._lengths[-1]))
        else:
            new = np.empty((self._settings.words, length))
            new[:, u.shape[1] :] = 0
        return Step(new[:, :length], *self._sweep(m, u, new, departures, arrivals))

    def _age(self, m: int) -> int:
        return int(self._births.searchsorted(m, side="right"))

    def _sweep(
        self, m: int, u: Vector, new: Vector, departures: Halo, arrivals: Halo
    ) -> tuple[Vector, Halo]:
        """Writes `new`, which may be u itself. Returns the sums and the departures."""
        settings, s, age = self._settings, self._lattice.s, self._age(m)
        u, row = frozen(u), settings.words * LANES
        halo = {other: aligned(row * int(rows[age])) for other, rows in self._sent_rows.items()}
        tile = tile_tables(s, self._lattice.inner)
        work = self._work(tile, u, new, age, self._boxes(departures, halo), self._tips(arrivals))
        tables = layout.ShardTables(*map(frozen, self._tables))
        work.sums[0, 1] = sweep(
            m == 0, float(s), settings.gain, tile, tables, work, zero_of(len(u))
        )
        if m <= s:
            work.sums[:, [name in AFTER_FIRST_WAIT for name in settings.sums]] = 0
        return work.sums, {k: (c,) for k, c in halo.items()}

    def _work(
        self,
        tile: layout.TileTables,
        old_u: Vector,
        u: Vector,
        age: int,
        boxes: Array,
        tips: Vector,
    ) -> layout.Work:
        words, row, count = len(u), len(u) * LANES, int(self._counts[age])
        stride = self._tables.position_weights.shape[1]
        moments = scratch("moments", words, (2 * layout.MOMENTS + 1) * stride)
        moments[:] = 0
        return layout.Work(
            boxes=boxes,
            tips=tips,
            old_u=old_u,
            u=u,
            places=np.empty(count, np.int32),
            lanes=np.zeros((LANES, layout.LANE_FIELDS), np.int64),
            batch=scratch(
                "batch", 1, row * (tile.records.shape[1] + 1 + 2 * len(tile.shift_rates))
            ),
            stage=scratch("stage", 1, row * (layout.STAGE_ROWS + 2) * LANES),
            moments=moments,
            totals=scratch("totals", words, count),
            sums=np.zeros((words, len(self._settings.sums))),
        )

    def _boxes(self, departures: Halo, halo: dict[int, Vector]) -> Array:
        """Their arrays must outlive the step."""
        row = self._settings.words * LANES
        held: dict[int, Array] = {0: scratch("c", 1, row * self._ring)}
        held |= {self._senders[k]: c for k, (c,) in departures.items() if k in self._senders}
        held |= dict(enumerate(halo.values(), 1 + len(self._senders)))
        boxes = np.zeros((1 + len(self._senders) + len(halo), 2), np.int64)
        for box, c in held.items():
            boxes[box] = c.ctypes.data, c.size // row
        return boxes

    def _tips(self, arrivals: Halo) -> Vector:
        tips = np.zeros((self._settings.words, self._tip_count))
        for other, (sent,) in arrivals.items():
            if other in self._tip_starts:
                start = self._tip_starts[other]
                tips[:, start : start + sent.shape[1]] = sent
        return tips
