"""Rows of LANES multi-word numbers, which keep their words together.

They lie from the first pointer of a vector on, and its other pointers only give the count of words.
"""

from typing import Any

from llvmlite import ir
from numba import types

from psa_dist.series.kernels.formats import LANES
from psa_dist.series.kernels.operation import (
    DOUBLE,
    INT32,
    INT64,
    LANE_WORD,
    WIDE,
    call,
    first,
    nothing,
    operation,
    tuple_of,
)


def _row(builder: Any, vector: list[Any], row: Any, word: int) -> Any:
    index = builder.add(builder.mul(row, INT64(len(vector))), INT64(word))
    return builder.gep(builder.bitcast(vector[0], WIDE.as_pointer()), [index])


def _load_row(builder: Any, vector: list[Any], row: Any) -> list[Any]:
    return [builder.load(_row(builder, vector, row, k), align=8) for k in range(len(vector))]


def _store_row(builder: Any, vector: list[Any], row: Any, number: list[Any]) -> None:
    for k, word in enumerate(number):
        builder.store(word, _row(builder, vector, row, k), align=8)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """In shuffles that x86 has single instructions for."""
    rows, twice = list(rows), range(2 * LANES)
    singles = [[k & ~1 | half | (k & 1) * LANES for k in range(LANES)] for half in (0, 1)]
    pairs = [[k for k in twice if k >> 1 & 1 == half] for half in (0, 1)]
    for bit, orders in ((1, singles), (2, pairs), (4, pairs)):
        masks = [ir.Constant(ir.VectorType(INT32, LANES), order) for order in orders]
        for k in (k for k in range(LANES) if not k & bit):
            pair = rows[k], rows[k | bit]
            rows[k], rows[k | bit] = (builder.shuffle_vector(*pair, mask) for mask in masks)
    return rows


def _transpose(builder: Any, source: list[Any], step: Any, target: list[Any]) -> None:
    for word in range(len(source)):
        places = (_row(builder, source, builder.mul(step, INT64(k)), word) for k in range(LANES))
        rows = [builder.load(place, align=8) for place in places]
        for k, value in enumerate(_transposed(builder, rows)):
            builder.store(value, _row(builder, target, INT64(k), word), align=8)


def _lane(builder: Any, vector: list[Any], row: Any, lane: Any) -> list[Any]:
    rows = (_row(builder, vector, row, k) for k in range(len(vector)))
    return [builder.gep(builder.bitcast(at, DOUBLE.as_pointer()), [lane]) for at in rows]


def _store_lane(builder: Any, vector: list[Any], row: Any, lane: Any, number: list[Any]) -> None:
    for pointer, word in zip(_lane(builder, vector, row, lane), number, strict=True):
        builder.store(word, pointer)


def _load_position(builder: Any, rows: list[Any], position: Any) -> list[Any]:
    row, lane = builder.udiv(position, INT64(LANES)), builder.urem(position, INT64(LANES))
    return [builder.load(pointer) for pointer in _lane(builder, rows, row, lane)]


def _load_distant(builder: Any, rows: list[Any], distance: Any) -> list[Any]:
    start = builder.bitcast(rows[0], ir.IntType(8).as_pointer())
    there = builder.gep(start, [builder.mul(distance, INT64(len(rows)))])
    return _load_row(builder, [there] * len(rows), INT64(0))


def _clear_rows(builder: Any, rows: list[Any], count: Any) -> None:
    before = builder.block
    head, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(head)
    builder.position_at_end(head)
    row = builder.phi(INT64)
    row.add_incoming(INT64(0), before)
    builder.cbranch(builder.icmp_signed("<", row, count), body, after)
    builder.position_at_end(body)
    _store_row(builder, rows, row, [ir.Constant(WIDE, None)] * len(rows))
    row.add_incoming(builder.add(row, INT64(1), flags=["nsw"]), body)
    builder.branch(head)
    builder.position_at_end(after)


def _stream_row(builder: Any, vector: list[Any], row: Any, number: list[Any]) -> None:
    for k, word in enumerate(number):
        store = builder.store(word, _row(builder, vector, row, k), align=8 * LANES)
        store.set_metadata("nontemporal", builder.module.add_metadata([INT32(1)]))


def _prefetch(builder: Any, vector: list[Any], index: Any) -> None:
    for pointer in vector:
        operands = [builder.gep(pointer, [index]), INT32(0), INT32(2), INT32(1)]
        call(builder, "llvm.prefetch.p0", ir.VoidType(), operands)


def _finish_streams(builder: Any, _: Any) -> None:
    builder.fence("seq_cst")


def _load_integer(builder: Any, vector: list[Any], index: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(vector[0], [index]), INT64.as_pointer()))


def _skip_rows(builder: Any, vector: list[Any], count: Any) -> list[Any]:
    return _lane(builder, vector, count, INT64(0))


# skip_rows(rows, count), clear_rows(rows, count), load_row(rows, row) and store_row(rows, row, x).
skip_rows = operation(first, _skip_rows)
clear_rows = operation(nothing, _clear_rows)
load_row = operation(tuple_of(LANE_WORD), _load_row)
store_row = operation(nothing, _store_row)
# load_distant(rows, distance): the row that many bytes on, if rows had one word.
load_distant = operation(tuple_of(LANE_WORD), _load_distant)
# load_integer(vector, index): an int64 that lies among floats.
load_integer = operation(lambda *_: types.int64, _load_integer)
# store_lane(rows, row, lane, x), and load_position(rows, row * LANES + lane).
store_lane = operation(nothing, _store_lane)
load_position = operation(tuple_of(types.float64), _load_position)
# transpose(source, step, target): LANES rows, which lie `step` rows apart in the source.
transpose = operation(nothing, _transpose)
# stream_row stores past the cache, at an aligned address. finish_streams(rows) must follow.
stream_row = operation(nothing, _stream_row)
finish_streams = operation(nothing, _finish_streams)
# prefetch(vector, index) and prefetch_row(rows, row) may reach outside their array.
prefetch = operation(nothing, _prefetch)
prefetch_row = operation(nothing, lambda b, v, row: _prefetch(b, _skip_rows(b, v, row), INT64(0)))
