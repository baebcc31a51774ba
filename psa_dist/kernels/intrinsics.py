"""Multi-word numbers for numba: a number is a tuple of words, so its length is part of its type.

A word is a float64, or LANES of them side by side. A vector is a tuple of pointers, one for each
word, which spares the hot loops numba's reference counts and index checks. The array behind a
vector must be an argument of the running kernel, so that it stays alive.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from psa_dist.kernels import arithmetic
from psa_dist.kernels.mw import LANES

_INT32, _INT64, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()
_WIDE = ir.VectorType(_DOUBLE, LANES)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _WIDE)


_lanes = LanesType()
_pointer = types.CPointer(types.float64)


def _operation(result: Callable[..., Any], emit: Callable[..., Any]) -> Any:
    """An intrinsic. `result` types it, and `emit` sees tuples as lists and integers as int64."""

    def typer(context: Any, *arguments: Any) -> Any:
        kinds = [types.unliteral(kind) for kind in arguments]
        kind = result(*kinds)

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = []
            for value, given in zip(cgutils.unpack_tuple(builder, packed[0]), kinds, strict=True):
                if isinstance(given, types.UniTuple):
                    value = cgutils.unpack_tuple(builder, value)
                elif isinstance(given, types.Integer):
                    value = context.cast(builder, value, given, types.int64)
                elif isinstance(given, types.Array):
                    value = context.make_array(given)(context, builder, value)
                values.append(value)
            out = emit(builder, *values)
            if isinstance(out, list):
                return context.make_tuple(builder, kind, out)
            return context.get_dummy_value() if out is None else out

        return kind(types.StarArgTuple(kinds)), generate

    return intrinsic(typer)


def _spread(builder: Any, value: Any) -> Any:
    wide = ir.VectorType(value.type, LANES)
    first = builder.insert_element(ir.Constant(wide, None), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT32, LANES), None))


def _like(builder: Any, weight: Any, number: list[Any]) -> Any:
    return weight if weight.type == number[0].type else _spread(builder, weight)


def _before(builder: Any, count: Any) -> Any:
    """A mask of the first lanes."""
    steps = ir.Constant(ir.VectorType(_INT64, LANES), list(range(LANES)))
    return builder.icmp_signed("<", steps, _spread(builder, count))


def _masked(builder: Any, pointer: Any, index: Any, mask: Any, value: Any = None) -> Any:
    """Load or store some of the lanes from index on. The others load as 0."""
    address = builder.bitcast(builder.gep(pointer, [index]), _WIDE.as_pointer())
    if value is None:
        verb, kind, operands = "load", _WIDE, [address, _INT32(8), mask, ir.Constant(_WIDE, None)]
    else:
        verb, kind, operands = "store", ir.VoidType(), [value, address, _INT32(8), mask]
    signature = ir.FunctionType(kind, [operand.type for operand in operands])
    name = f"llvm.masked.{verb}.v{LANES}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _vector_at(builder: Any, address: Any, stride: Any, like: list[Any]) -> list[Any]:
    rows = (builder.add(address, builder.mul(stride, _INT64(k))) for k in range(len(like)))
    return [builder.inttoptr(row, _DOUBLE.as_pointer()) for row in rows]


def _vector(builder: Any, array: Any, like: list[Any]) -> list[Any]:
    if array._fe_type.dtype != types.float64:
        raise TypeError(f"a vector cannot be an array of {array._fe_type.dtype}")
    stride = builder.extract_value(array.strides, 0)
    return _vector_at(builder, builder.ptrtoint(array.data, _INT64), stride, like)


def _store(builder: Any, vector: list[Any], index: Any, number: list[Any]) -> None:
    for pointer, word in zip(vector, number, strict=True):
        builder.store(word, builder.gep(pointer, [index]))


def _load_lanes(builder: Any, vector: list[Any], index: Any, stop: Any) -> list[Any]:
    mask = _before(builder, builder.sub(stop, index))
    return [_masked(builder, pointer, index, mask) for pointer in vector]


def _store_lanes(builder: Any, vector: list[Any], index: Any, stop: Any, number: list[Any]) -> None:
    mask = _before(builder, builder.sub(stop, index))
    for pointer, word in zip(vector, number, strict=True):
        _masked(builder, pointer, index, mask, word)


def _row(builder: Any, vector: list[Any], row: Any, word: int, below: int = 0) -> Any:
    """A batch keeps a row's words together, from its first pointer on."""
    index = builder.add(builder.mul(row, _INT64(len(vector))), _INT64(below * len(vector) + word))
    return builder.gep(builder.bitcast(vector[0], _WIDE.as_pointer()), [index])


def _load_row(builder: Any, batch: list[Any], row: Any) -> list[Any]:
    return [builder.load(_row(builder, batch, row, k), align=8) for k in range(len(batch))]


def _store_row(builder: Any, batch: list[Any], row: Any, number: list[Any]) -> None:
    for k, word in enumerate(number):
        builder.store(word, _row(builder, batch, row, k), align=8)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    rows = list(rows)
    for bit in (1, 2, 4):
        low = [k ^ bit | LANES if k & bit else k for k in range(LANES)]
        high = [k | LANES if k & bit else k | bit for k in range(LANES)]
        orders = [ir.Constant(ir.VectorType(_INT32, LANES), order) for order in (low, high)]
        for k in (k for k in range(LANES) if not k & bit):
            pair = rows[k], rows[k | bit]
            rows[k], rows[k | bit] = (builder.shuffle_vector(*pair, order) for order in orders)
    return rows


def _places(builder: Any, lanes: Any, row: Any) -> list[tuple[Any, Any]]:
    """For each lane, the index of these rows in the vector, and which of them the lane has."""
    entries = [builder.load(builder.gep(lanes.data, [_INT64(k)])) for k in range(2 * LANES)]
    return [
        (builder.add(origin, row), builder.not_(_before(builder, builder.sub(first, row))))
        for origin, first in zip(entries[:LANES], entries[LANES:], strict=True)
    ]


def _to_batch(builder: Any, batch: list[Any], row: Any, vector: list[Any], lanes: Any) -> None:
    places = _places(builder, lanes, row)
    for word, pointer in enumerate(vector):
        loaded = [_masked(builder, pointer, *place) for place in places]
        for k, value in enumerate(_transposed(builder, loaded)):
            builder.store(value, _row(builder, batch, row, word, k), align=8)


def _from_batch(builder: Any, batch: list[Any], row: Any, vector: list[Any], lanes: Any) -> None:
    places = _places(builder, lanes, row)
    for word, pointer in enumerate(vector):
        rows = [builder.load(_row(builder, batch, row, word, k), align=8) for k in range(LANES)]
        for place, value in zip(places, _transposed(builder, rows), strict=True):
            _masked(builder, pointer, *place, value)


def _fold(builder: Any, number: list[Any]) -> list[Any]:
    for step in (4, 2, 1):
        order = ir.Constant(ir.VectorType(_INT32, LANES), [k ^ step for k in range(LANES)])
        swapped = [builder.shuffle_vector(word, word, order) for word in number]
        number = arithmetic.add(builder, number, swapped)
    return [builder.extract_element(word, _INT32(0)) for word in number]


def _first(*kinds: Any) -> Any:
    return kinds[0]


def _last(*kinds: Any) -> Any:
    return kinds[-1]


def _tuple_of(word: Any, argument: int = 0) -> Callable[..., Any]:
    return lambda *kinds: types.UniTuple(word, len(kinds[argument]))


# vector(array, like): the rows of a (words, n) array. vector_at(address, row bytes, like).
vector = _operation(_tuple_of(_pointer, -1), _vector)
vector_at = _operation(_tuple_of(_pointer, -1), _vector_at)
# offset(vector, index): the vector from that index on.
offset = _operation(_first, lambda b, v, i: [b.gep(p, [i]) for p in v])

# load(vector, index) and store(vector, index, number); for lanes, a stop follows the index.
load = _operation(_tuple_of(types.float64), lambda b, v, i: [b.load(b.gep(p, [i])) for p in v])
store = _operation(lambda *_: types.none, _store)
load_lanes = _operation(_tuple_of(_lanes), _load_lanes)
store_lanes = _operation(lambda *_: types.none, _store_lanes)
# A batch has a stretch of a vector in each lane. lanes[0] holds the index in the vector of each
# lane's row 0, and lanes[1] the first row that it has. to_batch(batch, row, vector, lanes) and
# from_batch move LANES rows at a time; load_row(batch, row) and store_row move one.
to_batch = _operation(lambda *_: types.none, _to_batch)
from_batch = _operation(lambda *_: types.none, _from_batch)
load_row = _operation(_tuple_of(_lanes), _load_row)
store_row = _operation(lambda *_: types.none, _store_row)
# spread(number): a copy in every lane. fold(number): the sum over the lanes.
spread = _operation(_tuple_of(_lanes), lambda b, x: [_spread(b, word) for word in x])
fold = _operation(_tuple_of(types.float64), _fold)

add = _operation(_first, arithmetic.add)
subtract = _operation(_first, lambda b, x, y: arithmetic.add(b, x, [b.fneg(word) for word in y]))
multiply = _operation(_last, arithmetic.multiply)
divide = _operation(
    _first, lambda b, x, *by: arithmetic.divide(b, x, *(_like(b, d, x) for d in by))
)
tidy = _operation(_first, arithmetic.tidy)
# scale(weight, x) and add_scaled(x, weight, y). A weight is one word, plain or in lanes.
scale = _operation(_last, lambda b, w, x: arithmetic.scale(b, _like(b, w, x), x))
add_scaled = _operation(_first, lambda b, x, w, y: arithmetic.add_scaled(b, x, _like(b, w, y), y))
# mask(weight, x): x where the weight is 1, and 0 where it is 0.
mask = _operation(_last, lambda b, w, x: [b.fmul(w, word) for word in x])
# leading_size(x): the absolute value of the first word, as a one-word number.
leading_size = _operation(
    lambda x: types.UniTuple(x.dtype, 1), lambda b, x: [arithmetic.call(b, "fabs", x[0])]
)
