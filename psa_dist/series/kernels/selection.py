"""Operations on the lanes that a byte of bits selects, and on rows of small counts.

`pack` and `unpack` only move numbers, so their versions for AVX-512, for AVX2 and for any other
processor agree in every bit. Counts take a byte each, and are named by their addresses.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from llvmlite import binding, ir
from numba import types

from psa_dist.series.kernels import arithmetic
from psa_dist.series.kernels.formats import BYTE_LANES, LANES
from psa_dist.series.kernels.operation import (
    DOUBLE,
    INT32,
    INT64,
    LANE_WORD,
    POINTER,
    WIDE,
    call,
    first,
    nothing,
    operation,
    tuple_of,
)

_BYTE = ir.IntType(8)
_BYTES = ir.VectorType(_BYTE, BYTE_LANES)
_QUAD = 4  # lanes in a register of AVX2, whose shuffle moves the halves of a lane one by one
_HALVES = ir.VectorType(INT32, 2 * _QUAD)


def _has(feature: str) -> bool:
    """Whether numba compiles for it: the user's settings come before the processor's features."""
    features = os.environ.get("NUMBA_CPU_FEATURES")
    is_generic = os.environ.get("NUMBA_CPU_NAME", "").lower() == "generic"
    if features is None and not is_generic and os.environ.get("NUMBA_ENABLE_AVX") != "0":
        with suppress(RuntimeError):  # LLVM cannot list them on every system
            features = binding.get_host_cpu_features().flatten()
    return f"+{feature}" in (features or "").split(",")


def _mask(builder: Any, bits: Any) -> Any:
    return builder.bitcast(builder.trunc(bits, _BYTE), ir.VectorType(ir.IntType(1), LANES))


def _wide_at(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), WIDE.as_pointer())


def _packed_places(builder: Any, index: Any, bits: Any) -> list[Any]:
    """For each lane, the index plus the number of selected lanes before it."""
    places = [index]
    for lane in range(LANES - 1):
        bit = builder.and_(builder.lshr(bits, INT64(lane)), INT64(1))
        places.append(builder.add(places[-1], bit))
    return places


def _quads(builder: Any, index: Any, bits: Any) -> Iterator[tuple[Any, Any, Any]]:
    """For each four lanes: the first of them, their bits, and their place among the packed."""
    for lane in range(0, LANES, _QUAD):
        own = builder.and_(builder.lshr(bits, INT64(lane)), INT64(2**_QUAD - 1))
        yield INT64(lane), own, index
        index = builder.add(index, call(builder, "llvm.ctpop.i64", INT64, [own]))


def _selected(bits: int) -> list[int]:
    return [lane for lane in range(_QUAD) if bits >> lane & 1]


def _packing(bits: int) -> list[int]:
    lanes = (_selected(bits) + [0] * _QUAD)[:_QUAD]
    return [2 * lane + half for lane in lanes for half in (0, 1)]


def _unpacking(bits: int) -> list[int]:
    before = (len(_selected(bits % 2**lane)) for lane in range(_QUAD))
    return [2 * count + half for count in before for half in (0, 1)]


def _keeping(bits: int) -> list[int]:
    return [-(bits >> half // 2 & 1) for half in range(2 * _QUAD)]


def _looked_up(builder: Any, row_for: Callable[[int], list[int]], bits: Any) -> Any:
    """The function's row for four bits, from a constant table."""
    if (table := builder.module.globals.get(row_for.__name__)) is None:
        rows = [ir.Constant(_HALVES, row_for(each)) for each in range(2**_QUAD)]
        table = ir.GlobalVariable(
            builder.module, ir.ArrayType(_HALVES, len(rows)), row_for.__name__
        )
        table.initializer = ir.Constant(table.value_type, rows)
        table.linkage, table.global_constant = "private", True
    return builder.load(builder.gep(table, [INT64(0), bits]))


def _quad_at(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _HALVES.as_pointer())


def _load_shuffled(builder: Any, pointer: Any, index: Any, order: Any) -> Any:
    halves = builder.load(_quad_at(builder, pointer, index), align=8)
    return call(builder, "llvm.x86.avx2.permd", _HALVES, [halves, order])


def _load_whole(builder: Any, vector: list[Any], index: Any) -> list[Any]:
    return [builder.load(_wide_at(builder, pointer, index), align=8) for pointer in vector]


def _store_whole(builder: Any, vector: list[Any], index: Any, number: list[Any]) -> None:
    for pointer, word in zip(vector, number, strict=True):
        builder.store(word, _wide_at(builder, pointer, index), align=8)


def _pack(builder: Any, target: list[Any], index: Any, bits: Any, source: list[Any]) -> None:
    if _has("avx512f"):
        name, mask = f"llvm.x86.avx512.mask.compress.v{LANES}f64", _mask(builder, bits)
        words = _load_whole(builder, source, INT64(0))
        packed = [call(builder, name, WIDE, [word, word, mask]) for word in words]
        _store_whole(builder, target, index, packed)
        return
    if _has("avx2"):
        for lane, own, place in _quads(builder, index, bits):
            order = _looked_up(builder, _packing, own)
            for to, pointer in zip(target, source, strict=True):
                packed = _load_shuffled(builder, pointer, lane, order)
                builder.store(packed, _quad_at(builder, to, place), align=8)
        return
    # A lane that is not selected is overwritten by the next. So nothing branches.
    for lane, place in enumerate(_packed_places(builder, index, bits)):
        for to, pointer in zip(target, source, strict=True):
            value = builder.load(builder.gep(pointer, [INT64(lane)]))
            builder.store(value, builder.gep(to, [place]))


def _unpack(builder: Any, vector: list[Any], index: Any, bits: Any) -> list[Any]:
    zeros, mask = ir.Constant(WIDE, None), _mask(builder, bits)
    if _has("avx512f"):
        # The form that zeroes by itself waits for its register's last value, on AMD's processors.
        zeros = arithmetic.call(builder, "arithmetic.fence", zeros)
        name, words = (
            f"llvm.x86.avx512.mask.expand.v{LANES}f64",
            _load_whole(builder, vector, index),
        )
        return [call(builder, name, WIDE, [word, zeros, mask]) for word in words]
    if _has("avx2"):
        parts: list[list[Any]] = [[] for _ in vector]
        for _, own, place in _quads(builder, index, bits):
            order, kept = (_looked_up(builder, each, own) for each in (_unpacking, _keeping))
            for part, pointer in zip(parts, vector, strict=True):
                part.append(builder.and_(_load_shuffled(builder, pointer, place, order), kept))
        both = ir.Constant(ir.VectorType(INT32, 2 * LANES), list(range(2 * LANES)))
        return [builder.bitcast(builder.shuffle_vector(*part, both), WIDE) for part in parts]
    words = [zeros] * len(vector)
    for lane, place in enumerate(_packed_places(builder, index, bits)):
        values = [builder.load(builder.gep(pointer, [place])) for pointer in vector]
        words = [
            builder.insert_element(word, value, INT32(lane))
            for word, value in zip(words, values, strict=True)
        ]
    return [builder.select(mask, word, zeros) for word in words]


def _pointers_at(builder: Any, address: Any, like: list[Any]) -> list[Any]:
    table = builder.inttoptr(address, INT64.as_pointer())
    addresses = (builder.load(builder.gep(table, [INT64(k)])) for k in range(len(like)))
    return [builder.inttoptr(each, DOUBLE.as_pointer()) for each in addresses]


def _load_at(builder: Any, address: Any, kind: Any) -> Any:
    return builder.load(builder.inttoptr(address, kind.as_pointer()), align=1)


def _store_at(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.inttoptr(address, value.type.as_pointer()), align=1)


def _as_number(builder: Any, counts: Any) -> list[Any]:
    return [builder.sitofp(builder.zext(counts, ir.VectorType(INT32, LANES)), WIDE)]


def _load_counts(builder: Any, address: Any) -> list[Any]:
    return _as_number(builder, _load_at(builder, address, ir.VectorType(_BYTE, LANES)))


def _load_gaps(builder: Any, larger: Any, smaller: Any) -> list[Any]:
    counts = (_load_at(builder, each, ir.VectorType(_BYTE, LANES)) for each in (larger, smaller))
    return _as_number(builder, builder.sub(*counts))


def _in_every_byte(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.Constant(_BYTES, None), builder.trunc(value, _BYTE), INT32(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(INT32, BYTE_LANES), None))


def _count_between(builder: Any, target: Any, source: Any, least: Any, most: Any) -> None:
    counts = _load_at(builder, source, _BYTES)
    is_between = builder.and_(
        builder.icmp_unsigned(">=", counts, _in_every_byte(builder, least)),
        builder.icmp_unsigned("<=", counts, _in_every_byte(builder, most)),
    )
    so_far = _load_at(builder, target, _BYTES)
    _store_at(builder, target, builder.add(so_far, builder.zext(is_between, _BYTES)))


def _exceeding(builder: Any, a: list[Any], b: list[Any]) -> Any:
    return builder.zext(builder.bitcast(builder.fcmp_ordered(">", a[0], b[0]), _BYTE), INT64)


def _where_at_least(
    builder: Any, a: list[Any], b: list[Any], yes: list[Any], no: list[Any]
) -> list[Any]:
    return [builder.select(builder.fcmp_ordered(">=", a[0], b[0]), yes[0], no[0])]


def _opaque(builder: Any, value: Any) -> Any:
    return builder.asm(ir.FunctionType(INT64, [INT64]), "", "=r,0", [value], side_effect=False)


def _integer(*kinds: Any) -> Any:
    return types.int64


# load_whole(vector, index) and store_whole(vector, index, x): all lanes, with no stop.
load_whole = operation(tuple_of(LANE_WORD), _load_whole)
store_whole = operation(nothing, _store_whole)
# pack(target, index, bits, source) stores the selected ones of the source's first LANES numbers
# side by side. unpack(vector, index, bits) is the reverse, with 0 in the other lanes. Either may
# touch LANES numbers from the index on.
pack = operation(nothing, _pack)
unpack = operation(tuple_of(LANE_WORD), _unpack)
count_bits = operation(_integer, lambda b, bits: call(b, "llvm.ctpop.i64", INT64, [bits]))
# pointers_at(address, like): a vector whose words begin at the int64 addresses that lie there.
pointers_at = operation(tuple_of(POINTER, -1), _pointers_at)

# load_byte(address), and load_counts(address), which makes LANES bytes a one-word number.
load_byte = operation(_integer, lambda b, address: b.zext(_load_at(b, address, _BYTE), INT64))
load_counts = operation(lambda _: types.UniTuple(LANE_WORD, 1), _load_counts)
# load_gaps(larger, smaller) is the difference of two such numbers.
load_gaps = operation(lambda *_: types.UniTuple(LANE_WORD, 1), _load_gaps)
# On BYTE_LANES bytes: fill_counts(target, value), copy_counts(target, source), and
# count_between(target, source, least, most), which adds 1 where the source lies in that range.
fill_counts = operation(nothing, lambda b, to, value: _store_at(b, to, _in_every_byte(b, value)))
copy_counts = operation(nothing, lambda b, to, at: _store_at(b, to, _load_at(b, at, _BYTES)))
count_between = operation(nothing, _count_between)

# On one-word numbers in lanes: exceeding(a, b) gives the bits of the lanes with a > b.
exceeding = operation(_integer, _exceeding)
where_at_least = operation(first, _where_at_least)
reciprocal = operation(first, lambda b, x: [b.fdiv(ir.Constant(WIDE, [1.0] * LANES), x[0])])
# opaque(n) is n, but the compiler cannot tell. So it does not unroll a loop that counts by it.
opaque = operation(_integer, _opaque)
