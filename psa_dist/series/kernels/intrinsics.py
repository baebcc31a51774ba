"""Multi-word numbers for numba: a number is a tuple of words, so its length is part of its type.

A word is a float64, or LANES of them side by side. A vector is a tuple of pointers, one for each
word, which spares the hot loops numba's index arithmetic. The kernel's caller must keep the array
behind a vector alive.
"""

from typing import Any

from llvmlite import ir
from numba import types

from psa_dist.runtime.compiled.compiler import inline
from psa_dist.series.kernels import arithmetic
from psa_dist.series.kernels.formats import LANES
from psa_dist.series.kernels.operation import (
    DOUBLE,
    INT32,
    INT64,
    LANE_WORD,
    POINTER,
    WIDE,
    call,
    first,
    last,
    nothing,
    operation,
    tuple_of,
)


def _spread(builder: Any, value: Any, lanes: int = LANES) -> Any:
    wide = ir.VectorType(value.type, lanes)
    one = builder.insert_element(ir.Constant(wide, None), value, INT32(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(INT32, lanes), None))


def _like(builder: Any, weight: Any, number: list[Any]) -> Any:
    kind = number[0].type
    return weight if weight.type == kind else _spread(builder, weight, kind.count)


def _before(builder: Any, count: Any) -> Any:
    """A mask of the first lanes."""
    steps = ir.Constant(ir.VectorType(INT64, LANES), list(range(LANES)))
    return builder.icmp_signed("<", steps, _spread(builder, count))


def _masked(builder: Any, pointer: Any, index: Any, mask: Any, value: Any = None) -> Any:
    """Load or store some of the lanes from index on. The others load as 0."""
    address = builder.bitcast(builder.gep(pointer, [index]), WIDE.as_pointer())
    if value is None:
        verb, kind, operands = "load", WIDE, [address, INT32(8), mask, ir.Constant(WIDE, None)]
    else:
        verb, kind, operands = "store", ir.VoidType(), [value, address, INT32(8), mask]
    return call(builder, f"llvm.masked.{verb}.v{LANES}f64.p0", kind, operands)


def _vector_at(builder: Any, address: Any, stride: Any, like: list[Any]) -> list[Any]:
    rows = (builder.add(address, builder.mul(stride, INT64(k))) for k in range(len(like)))
    return [builder.inttoptr(row, DOUBLE.as_pointer()) for row in rows]


def _vector(array: Any, like: Any) -> Any:
    return vector_at(array.ctypes.data, array.strides[0], like)


def _check_vector(array: Any, like: Any) -> None:
    if array.dtype != types.float64:
        raise TypeError(f"a vector cannot be an array of {array.dtype}")


def _integers_at(builder: Any, address: Any, like: list[Any]) -> list[Any]:
    start = builder.inttoptr(address, INT64.as_pointer())
    return [builder.load(builder.gep(start, [INT64(k)])) for k in range(len(like))]


def _divide(builder: Any, number: list[Any], whole: Any, inverse: Any) -> list[Any]:
    return arithmetic.divide(
        builder, number, *(_like(builder, x, number) for x in (whole, inverse))
    )


def _store(builder: Any, vector: list[Any], index: Any, number: list[Any]) -> None:
    for pointer, word in zip(vector, number, strict=True):
        builder.store(word, builder.gep(pointer, [index]))


def _load_lanes(builder: Any, vector: list[Any], index: Any, stop: Any) -> list[Any]:
    mask = _before(builder, builder.sub(stop, index))
    return [_masked(builder, pointer, index, mask) for pointer in vector]


def _store_lanes(builder: Any, vector: list[Any], index: Any, stop: Any, number: list[Any]) -> None:
    """Without AVX-512 a masked store is many times dearer than a plain one."""
    count = builder.sub(stop, index)
    with builder.if_else(builder.icmp_signed(">=", count, INT64(LANES)), likely=True) as branches:
        for branch, lanes in zip(branches, (INT64(LANES), count), strict=True):
            with branch:
                for pointer, word in zip(vector, number, strict=True):
                    _masked(builder, pointer, index, _before(builder, lanes), word)


def _fold(builder: Any, number: list[Any]) -> list[Any]:
    lanes = step = number[0].type.count
    while step := step // 2:
        order = ir.Constant(ir.VectorType(INT32, lanes), [k ^ step for k in range(lanes)])
        swapped = [builder.shuffle_vector(word, word, order) for word in number]
        number = arithmetic.add(builder, number, swapped)
    return [builder.extract_element(word, INT32(0)) for word in number]


# vector(array, like): the rows of a (words, n) array. vector_at(address, row bytes, like).
vector = inline(_vector, _check_vector)
vector_at = operation(tuple_of(POINTER, -1), _vector_at)
# integers_at(address, like): as many int64 as `like` has members.
integers_at = operation(tuple_of(types.int64, -1), _integers_at)
# offset(vector, index): the vector from that index on.
offset = operation(first, lambda b, v, i: [b.gep(p, [i]) for p in v])

# load(vector, index) and store(vector, index, number); for lanes, a stop follows the index.
load = operation(tuple_of(types.float64), lambda b, v, i: [b.load(b.gep(p, [i])) for p in v])
store = operation(nothing, _store)
load_lanes = operation(tuple_of(LANE_WORD), _load_lanes)
store_lanes = operation(nothing, _store_lanes)
# spread(number): a copy in every lane. fold(number): the sum over the lanes.
spread = operation(tuple_of(LANE_WORD), lambda b, x: [_spread(b, word) for word in x])
fold = operation(tuple_of(types.float64), _fold)

add = operation(first, arithmetic.add)
subtract = operation(first, lambda b, x, y: arithmetic.add(b, x, [b.fneg(word) for word in y]))
multiply = operation(last, arithmetic.multiply)
divide = operation(first, _divide)
tidy = operation(first, arithmetic.tidy)
# scale(weight, x) and add_scaled(x, weight, y). A weight is one word, plain or in lanes.
scale = operation(last, lambda b, w, x: arithmetic.scale(b, _like(b, w, x), x))
add_scaled = operation(first, lambda b, x, w, y: arithmetic.add_scaled(b, x, _like(b, w, y), y))
# mask(weight, x): x where the weight is 1, and 0 where it is 0.
mask = operation(last, lambda b, w, x: [b.fmul(w, word) for word in x])
# leading_size(x): the absolute value of the first word, as a one-word number.
leading_size = operation(
    lambda x: types.UniTuple(x.dtype, 1), lambda b, x: [arithmetic.call(b, "fabs", x[0])]
)
