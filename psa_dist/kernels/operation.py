"""Turns a function that emits LLVM instructions into an operation that kernels can call."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from psa_dist.kernels.formats import LANES

INT32, INT64, DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()
WIDE = ir.VectorType(DOUBLE, LANES)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, WIDE)


LANE_WORD = LanesType()
POINTER = types.CPointer(types.float64)


def operation(result: Callable[..., Any], emit: Callable[..., Any]) -> Any:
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


# The type of a result, from those of the arguments.


def nothing(*kinds: Any) -> Any:
    return types.none


def first(*kinds: Any) -> Any:
    return kinds[0]


def last(*kinds: Any) -> Any:
    return kinds[-1]


def tuple_of(word: Any, argument: int = 0) -> Callable[..., Any]:
    return lambda *kinds: types.UniTuple(word, len(kinds[argument]))
