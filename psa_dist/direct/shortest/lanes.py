"""One SIMD operation for passes.py. Without fastmath, numba would not find it by itself."""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

_FOUR, _INDEX = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)


def _add_scaled(_: Any, sums: Any, address: Any, first: Any, others: Any) -> Any:
    """Four sums, plus the four float64 at an address times (first, others, others, others)."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        sums, address, first, others = given

        def vector(members: list[Any]) -> Any:
            whole = ir.Constant(_FOUR, None)
            for lane, member in enumerate(members):
                whole = builder.insert_element(whole, member, _INDEX(lane))
            return whole

        values = builder.load(builder.inttoptr(address, _FOUR.as_pointer()), align=8)
        scaled = builder.fmul(values, vector([first, others, others, others]))
        total = builder.fadd(vector([builder.extract_value(sums, k) for k in range(4)]), scaled)
        for lane in range(4):
            sums = builder.insert_value(sums, builder.extract_element(total, _INDEX(lane)), lane)
        return sums

    return sums(sums, address, first, others), emit


add_scaled: Any = intrinsic(_add_scaled)
