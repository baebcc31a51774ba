"""Turns a function that emits LLVM instructions into an operation that kernels can call."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from psa_dist.series.kernels.formats import LANES

INT32, INT64, DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()
WIDE = ir.VectorType(DOUBLE, LANES)


class LanesType(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Lanes{count}")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(DOUBLE, kind.count))


LANE_WORD = LanesType(LANES)
POINTER = types.CPointer(types.float64)


def operation(result: Callable[..., Any], emit: Callable[..., Any]) -> Any:
    """An intrinsic. `result` types it, and `emit` sees tuples as lists and integers as int64."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = [
            [builder.extract_value(value, k) for k in range(len(kind))]
            if isinstance(kind, types.UniTuple)
            else value
            for value, kind in zip(given, signature.args, strict=True)
        ]
        out = emit(builder, *values)
        if out is not None and not isinstance(out, list):
            return out
        packed = ir.Constant(context.get_value_type(signature.return_type), None)
        for k, member in enumerate(out or ()):
            packed = builder.insert_value(packed, member, k)
        return packed

    def typer(context: Any, *arguments: Any) -> Any:
        kinds = [types.int64 if isinstance(kind, types.Integer) else kind for kind in arguments]
        return result(*kinds)(*kinds), generate

    typer.__signature__ = inspect.signature(emit)  # type: ignore[attr-defined]
    return intrinsic(typer)


def call(builder: Any, name: str, result: Any, operands: Sequence[Any]) -> Any:
    """Call one of LLVM's own intrinsics."""
    try:
        function = builder.module.get_global(name)
    except KeyError:
        kind = ir.FunctionType(result, [operand.type for operand in operands])
        function = ir.Function(builder.module, kind, name)
    return builder.call(function, operands)


# The type of a result, from those of the arguments.


def nothing(*kinds: Any) -> Any:
    return types.none


def first(*kinds: Any) -> Any:
    return kinds[0]


def last(*kinds: Any) -> Any:
    return kinds[-1]


def tuple_of(word: Any, argument: int = 0) -> Callable[..., Any]:
    return lambda *kinds: types.UniTuple(word, len(kinds[argument]))
