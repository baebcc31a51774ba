"""Four multi-word numbers from any four places, as one number of SIMD words.

Plain loads and shuffles fetch them, since a hardware gather is slower on many processors. A flat
array makes a packed vector: each number's words are neighbours, and one load fetches two.
"""

from typing import Any

from llvmlite import ir

from psa_dist.series.kernels.formats import QUAD
from psa_dist.series.kernels.operation import (
    DOUBLE,
    INT32,
    LanesType,
    call,
    nothing,
    operation,
    tuple_of,
)

_FOUR, _TWO = ir.VectorType(DOUBLE, QUAD), ir.VectorType(DOUBLE, 2)


def _shuffle(builder: Any, a: Any, b: Any, *order: int) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(INT32, len(order)), order))


def _at(builder: Any, pointer: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), kind.as_pointer())


def _word(builder: Any, values: list[Any]) -> Any:
    word = ir.Constant(_FOUR, None)
    for lane, value in enumerate(values):
        word = builder.insert_element(word, value, INT32(lane))
    return word


def _pick(builder: Any, vector: list[Any], places: list[Any]) -> list[Any]:
    return [_word(builder, [builder.load(builder.gep(p, [i])) for i in places]) for p in vector]


def _gather(builder: Any, packed: list[Any], places: list[Any]) -> list[Any]:
    number = []
    for pointer in packed[:-1:2]:
        pairs = [builder.load(_at(builder, pointer, i, _TWO), align=8) for i in places]
        even, odd = (_shuffle(builder, pairs[k], pairs[k + 2], 0, 1, 2, 3) for k in (0, 1))
        number += [_shuffle(builder, even, odd, k, k + 4, k + 2, k + 6) for k in (0, 1)]
    return number + _pick(builder, packed[len(number) :], places)


def _scatter(builder: Any, packed: list[Any], places: list[Any], number: list[Any]) -> None:
    for pointer, high, low in zip(packed[::2], number[::2], number[1::2], strict=False):
        both = [_shuffle(builder, high, low, k, k + 4, k + 2, k + 6) for k in (0, 1)]
        for lane, place in enumerate(places):
            pair = _shuffle(builder, both[lane % 2], both[lane % 2], lane & 2, lane | 1)
            builder.store(pair, _at(builder, pointer, place, _TWO), align=8)
    for lane, place in enumerate(places if len(number) % 2 else ()):
        value = builder.extract_element(number[-1], INT32(lane))
        builder.store(value, builder.gep(packed[-1], [place]))


def _load_quad(builder: Any, vector: list[Any], index: Any) -> list[Any]:
    return [builder.load(_at(builder, pointer, index, _FOUR), align=8) for pointer in vector]


def _store_quad(builder: Any, vector: list[Any], index: Any, number: list[Any]) -> None:
    for pointer, word in zip(vector, number, strict=True):
        builder.store(word, _at(builder, pointer, index, _FOUR), align=8)


def _expect(builder: Any, packed: list[Any], places: list[Any]) -> None:
    for place in places:
        operands = [builder.gep(packed[0], [place]), INT32(0), INT32(3), INT32(1)]
        call(builder, "llvm.prefetch.p0", ir.VoidType(), operands)


_QUADS = tuple_of(LanesType(QUAD))

# pick(vector, places) reads any vector, and gather(packed, places) a packed one. Places are four
# int64 that count floats. Where scatter(packed, places, x) meets a place twice, the last lane wins.
pick = operation(_QUADS, _pick)
gather = operation(_QUADS, _gather)
scatter = operation(nothing, _scatter)
# expect(packed, places) starts to fetch them into the cache.
expect = operation(nothing, _expect)
# load_quad(vector, index) and store_quad(vector, index, x): neighbours in a (words, n) array.
load_quad = operation(_QUADS, _load_quad)
store_quad = operation(nothing, _store_quad)
# quad(number): a copy in every lane.
quad = operation(_QUADS, lambda b, x: [_word(b, [word] * QUAD) for word in x])
