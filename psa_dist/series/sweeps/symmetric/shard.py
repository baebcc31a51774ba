"""One shard of the lattice of identical hosts, ready to sweep.

A message is a stretch of c or u: the occupancy of its rows, and then each word. It is a view, so
within one process nothing is copied. For that a step never overwrites u.
"""

from collections.abc import Mapping
from itertools import chain

import numpy as np

from psa_dist.series.kernels.formats import LANES
from psa_dist.series.kernels.multiword import Array, frozen, zero_of
from psa_dist.series.kernels.symmetric import layout
from psa_dist.series.kernels.symmetric.layout import CHUNK, STRIDE, TileRates
from psa_dist.series.kernels.symmetric.states import find_occupancy
from psa_dist.series.kernels.symmetric.sweep import add_transfers, sweep
from psa_dist.series.lattice.host_counts import HostCounts
from psa_dist.series.lattice.pieces import ABOVE, BELOW, BESIDE, Piece, Pieces, pieces_of
from psa_dist.series.sweeps.recursion import Halo, Message, Routes, Step, SweepSettings, Vector
from psa_dist.series.sweeps.symmetric.features import Weights, tallies_for
from psa_dist.series.sweeps.symmetric.own_rates import NO_RATES, OwnRule, RateLister, ShardRates
from psa_dist.series.sweeps.vectors import recycled, scratch, starts_of


class SymmetricShard:
    """A user's rule is asked once if the shard `keeps_rates`, and else in every step."""

    def __init__(
        self,
        lattice: HostCounts,
        number: int,
        settings: SweepSettings,
        rates: TileRates,
        weights: Weights,
        rule: OwnRule | None,
        keeps_rates: bool,
    ) -> None:
        self._lattice, self._number, self._settings = lattice, number, settings
        self._rates, self._rule = rates, rule
        cut = pieces_of(lattice, settings.shard_states)
        self._pieces = pieces = cut.of_shard(number)
        self._tiles = _tiles(lattice, pieces)
        totals = self._tiles.pieces[:, layout.TOTAL]
        self._tallies = tallies_for(settings.sums, weights, totals, lattice.cap)

        self._sent_c, self._sent_u = cut.readers(pieces[0], ABOVE), cut.readers(pieces[-1], BELOW)
        if rule is not None and rule.has_transfers:
            self._sent_c |= cut.readers(pieces[0], BESIDE)
        whole = {number: range(pieces[-1].stop)}
        above = whole | cut.sources(pieces[-1], ABOVE)
        below = cut.sources(pieces[0], BELOW) | whole
        self._sources = list(above), list(below)  # the shards behind the kernel's boxes
        origins = [
            [_origins(cut, piece, ABOVE, above, 0), _origins(cut, piece, BELOW, below, len(above))]
            for piece in pieces
        ]
        self._links = layout.Links(*self._occupancy(), np.array(origins))
        self._kept = NO_RATES if rule is None else self._own_rates() if keeps_rates else None

    def _counts(self) -> Array:
        """A chunk's rows, with x[-1] and x[cap] written."""
        counts = np.zeros((self._lattice.cap + 2 + len(self._tallies.ranges), STRIDE), np.uint8)
        counts[0] = self._lattice.hosts
        return counts

    def _occupancy(self) -> tuple[Array, Array]:
        last, width = self._pieces[-1], self._lattice.cap + 1
        chunks = self._tiles.pieces[-1, layout.FIRST_CHUNK] + -(-len(last.ranks) // CHUNK)
        tables = (
            np.empty((last.stop // LANES, width), np.uint8),
            np.empty((chunks, width), np.int16),
        )
        find_occupancy(self._tiles, self._counts(), *tables)
        return tables

    def _own_rates(self) -> ShardRates:
        assert self._rule is not None
        cut = pieces_of(self._lattice, self._settings.shard_states)
        return RateLister(self._rule, cut, self._settings).of(self._pieces)

    @property
    def routes(self) -> Routes:
        per_row = 8 * self._settings.words * LANES + self._lattice.cap + 1
        departures, arrivals = (
            {reader: len(span) // LANES * per_row for reader, span in sent.items()}
            for sent in (self._sent_c, self._sent_u)
        )
        return Routes(departures, arrivals)

    def arrivals(self, u: Vector) -> Halo:
        return self._halo(u, self._sent_u)

    def _halo(self, vector: Vector, spans: Mapping[int, range]) -> dict[int, Message]:
        occupancy, words = self._links.occupancy, list(vector)
        return {
            reader: (
                occupancy[span.start // LANES : span.stop // LANES],
                *(word[span.start : span.stop] for word in words),
            )
            for reader, span in spans.items()
            if span.stop <= vector.shape[1]
        }

    def step(self, m: int, u: Vector, departures: Halo, arrivals: Halo, overwrite: bool) -> Step:
        words, gain, pieces = self._settings.words, self._settings.gain, self._pieces
        length = pieces[min(m - pieces[0].stretch.total, len(pieces) - 1)].stop
        new = recycled(words, length)
        c = new if gain == 1 else recycled(words, length)
        (own, inflows), zero, u = self._kept or self._own_rates(), zero_of(words), frozen(u)
        if len(own.transfer_starts):
            c[:] = 0
        for sender, (moves, rates) in inflows.items():
            add_transfers(np.array(departures[sender][1:]), frozen(moves), frozen(rates), c, zero)
        work = layout.HostScratch(
            boxes=self._boxes((departures, arrivals), (c, u)),
            old_u=u,
            u=new,
            c=c,
            counts=self._counts(),
            flow=scratch("flow", words, CHUNK),
            packed=scratch("packed", words, layout.PACKED),
            routing=scratch("routing", 1, 3 * CHUNK),
            cursors=np.zeros((2, self._lattice.cap, 4), np.int64),
            tallies=np.zeros((words, LANES * len(self._tallies.features))),
            sums=np.zeros((words, len(self._settings.sums))),
        )
        tables = own, self._tiles, self._links, self._tallies
        for table in chain(*tables):  # writable and read-only arrays would each compile a kernel
            table.setflags(write=False)
        work.sums[0, 1] = sweep(m, gain, self._rates, *tables, work, zero)
        return Step(new, work.sums, self._halo(c, self._sent_c))

    def _boxes(self, halos: tuple[Halo, Halo], vectors: tuple[Vector, Vector]) -> Array:
        """Their arrays must outlive the step. A shard that is not live yet has an empty box."""
        boxes = []
        for sources, halo, own in zip(self._sources, halos, vectors, strict=True):
            for source in sources:
                parts = (
                    (self._links.occupancy, *own) if source == self._number else halo.get(source)
                )
                if parts is None:
                    boxes.append([0] * (layout.WORDS + len(own)))
                else:
                    boxes.append([len(parts[1]) // LANES, *(part.ctypes.data for part in parts)])
        return np.array(boxes, np.int64)


def _tiles(lattice: HostCounts, pieces: list[Piece]) -> layout.HostTiles:
    tiles, first_tiles = lattice.tiles([piece.stretch for piece in pieces])
    table = np.array([(piece.stretch.total, piece.start, len(piece.ranks)) for piece in pieces])
    first_chunks = starts_of(-(-table[:, layout.STATES] // CHUNK))[:-1]
    return layout.HostTiles(np.column_stack([table, first_tiles, first_chunks]), *tiles)


def _origins(
    cut: Pieces, piece: Piece, side: int, boxes: Mapping[int, range], first_box: int
) -> list[tuple[int, int]]:
    """For each level: the box and the place in it at which the sources of a piece's moves begin."""
    origins, sources = [(first_box, 0)], cut.of_total(piece.stretch.total + side)
    for low, high in cut.source_ranks(piece, side).tolist() if sources else ():
        origins.append(origins[0])  # which is never read, if there are no sources
        for source in (each for each in sources if low < high and low in each.ranks):
            place = source.start + low - source.ranks.start - boxes[source.shard].start
            origins[-1] = first_box + list(boxes).index(source.shard), place
    return [origins[min(k + 1, len(origins) - 1)] for k in range(cut.lattice.cap)]
