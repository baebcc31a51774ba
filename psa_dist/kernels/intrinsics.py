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

LANES = 8  # fixed, so that every processor adds in the same order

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


def _masked(builder: Any, pointer: Any, index: Any, stop: Any, value: Any = None) -> Any:
    """Load or store the lanes from index that lie before stop. Others load as 0."""
    steps = ir.Constant(ir.VectorType(_INT64, LANES), list(range(LANES)))
    mask = builder.icmp_signed("<", steps, _spread(builder, builder.sub(stop, index)))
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
    stride = builder.extract_value(array.strides, 0)
    return _vector_at(builder, builder.ptrtoint(array.data, _INT64), stride, like)


def _store(builder: Any, vector: list[Any], index: Any, number: list[Any]) -> None:
    for pointer, word in zip(vector, number, strict=True):
        builder.store(word, builder.gep(pointer, [index]))


def _store_lanes(builder: Any, vector: list[Any], index: Any, stop: Any, number: list[Any]) -> None:
    for pointer, word in zip(vector, number, strict=True):
        _masked(builder, pointer, index, stop, word)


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
load_lanes = _operation(_tuple_of(_lanes), lambda b, v, i, n: [_masked(b, p, i, n) for p in v])
store_lanes = _operation(lambda *_: types.none, _store_lanes)
# spread(number): a copy in every lane. fold(number): the sum over the lanes.
spread = _operation(_tuple_of(_lanes), lambda b, x: [_spread(b, word) for word in x])
fold = _operation(_tuple_of(types.float64), _fold)

add = _operation(_first, arithmetic.add)
subtract = _operation(_first, lambda b, x, y: arithmetic.add(b, x, [b.fneg(word) for word in y]))
multiply = _operation(_last, arithmetic.multiply)
divide = _operation(_first, arithmetic.divide)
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
