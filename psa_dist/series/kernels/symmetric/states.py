"""Writes out the states of a piece, and finds the places of given states."""

from psa_dist.runtime.compiled.jit import inlined, kernel
from psa_dist.series.kernels import mw
from psa_dist.series.kernels.formats import BYTE_LANES, LANES
from psa_dist.series.kernels.multiword import Array
from psa_dist.series.kernels.symmetric import layout as at
from psa_dist.series.kernels.symmetric.layout import CHUNK, STRIDE, HostTiles


@inlined
def write_chunk(tiles: HostTiles, counts: int, tile: int, done: int, count: int) -> tuple[int, int]:
    """Fills the rows x[0] to x[cap - 1] with the next states, and a row's worth of zeros.

    They begin in this tile, after `done` of its states. The same goes back for the next chunk.
    """
    leading, trailing, written = tiles.leading.shape[1], len(tiles.trailing), 0
    table, width = int(tiles.trailing.ctypes.data), tiles.trailing.shape[1]
    while written < count:
        to, source = counts + STRIDE + written, table + tiles.spans[tile, 0] + done
        for k in range(leading):
            mw.fill_counts(to + k * STRIDE, tiles.leading[tile, k])
        for k in range(trailing):
            mw.copy_counts(to + (leading + k) * STRIDE, source + k * width)
        more = min(tiles.spans[tile, 1] - done, count - written, BYTE_LANES)
        written, done = written + more, done + more
        is_finished = done == tiles.spans[tile, 1]
        tile, done = tile + is_finished, 0 if is_finished else done
    for k in range(leading + trailing):
        mw.fill_counts(counts + (k + 1) * STRIDE + count, 0)
    return tile, done


@kernel
def find_occupancy(tiles: HostTiles, counts: Array, occupancy: Array, occupied: Array) -> None:
    """Fills the two tables of `Links`. `counts` has its first and last row written."""
    rows = int(counts.ctypes.data)
    for p in range(len(tiles.pieces)):
        tile, done, states = tiles.pieces[p, at.FIRST_TILE], 0, tiles.pieces[p, at.STATES]
        for first in range(0, states, CHUNK):
            count = min(states - first, CHUNK)
            tile, done = write_chunk(tiles, rows, tile, done, count)
            start = (tiles.pieces[p, at.START] + first) // LANES
            for n in range(occupancy.shape[1]):
                found = 0
                for i in range(0, count, LANES):
                    x = rows + n * STRIDE + i
                    bits = mw.exceeding(mw.load_counts(x), mw.load_counts(x + STRIDE))
                    bits &= (1 << min(count - i, LANES)) - 1
                    occupancy[start + i // LANES, n] = bits
                    found += mw.count_bits(bits)
                occupied[tiles.pieces[p, at.FIRST_CHUNK] + first // CHUNK, n] = found


@kernel
def list_trailing(lists: Array, table: Array, x: Array) -> None:
    """For each (total, count, column): so many trailing coordinates of that total, in order."""
    depth = len(table)
    for j in range(len(lists)):
        k, left = 0, lists[j, 0]
        for column in range(lists[j, 2], lists[j, 2] + lists[j, 1]):
            for level in range(k, depth):  # the least way to go on is the most even one
                x[level] = -(-left // (depth - level))
                left -= x[level]
            for level in range(depth):
                table[level, column] = x[level]
            k = depth - 1
            while k > 0 and (left == 0 or x[k] == x[k - 1]):
                left, k = left + x[k], k - 1
            if depth:
                x[k], left, k = x[k] + 1, left - 1, k + 1


@kernel
def place_transfers(
    x: Array, moves: Array, weights: Array, ways: Array, keys: Array, places: Array
) -> None:
    """For each (state, i, j): where a transfer from a host with i to one with j leads.

    That is the key of the tile, by the weights of the leading coordinates, and the place in it.
    """
    for move in range(len(moves)):
        state, lowered, raised = moves[move, 0], moves[move, 1] - 1, moves[move, 2]
        key, place, left = 0, 0, 0
        for k in range(x.shape[1] - 1, -1, -1):
            value = int(x[state, k]) + (k == raised) - (k == lowered)
            left += value
            if k < len(weights):
                key += value * weights[k]
            else:
                place += ways[k - len(weights), left, value]
        keys[move], places[move] = key, place
