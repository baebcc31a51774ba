"""a b + c on floating-point numbers of hundreds of bits, emitted as LLVM instructions.

formats.py gives the layout. Results are cut off, not rounded, and may be wrong in their
last five bits. They are exact if the product and the sum leave those bits free.
"""

from functools import reduce
from itertools import pairwise
from typing import Any

from llvmlite import ir

from psa_dist.runtime.compiled.compiler import inline
from psa_dist.series.kernels.formats import EXPONENT, LIMBS, SIGN, ZERO_EXPONENT
from psa_dist.series.kernels.operation import call, nothing, operation

_INT64, _INT128 = ir.IntType(64), ir.IntType(128)

Limbs = list[Any]  # lowest first. LLVM makes poor code of products and shifts of whole mantissas


def _field(builder: Any, number: Any, index: int) -> Any:
    return builder.gep(number, [_INT64(index)])


def _load(builder: Any, number: Any, limbs: int) -> tuple[Any, Any, Limbs]:
    fields = [builder.load(_field(builder, number, k)) for k in range(LIMBS + limbs)]
    return fields[EXPONENT], fields[SIGN], fields[LIMBS:]


def _return(builder: Any, to: Any, exponent: Any, sign: Any, mantissa: Limbs) -> None:
    for k, value in [(EXPONENT, exponent), (SIGN, sign), *enumerate(mantissa, LIMBS)]:
        builder.store(value, _field(builder, to, k))
    builder.ret_void()


def _carried(builder: Any, columns: list[list[Any]], carry: Any) -> tuple[Limbs, Any]:
    """The sum of each column, with the carry from the one below."""
    limbs = []
    for column in columns:
        wide = [x if x.type == _INT128 else builder.zext(x, _INT128) for x in [*column, carry]]
        total = reduce(builder.add, wide)
        limbs.append(builder.trunc(total, _INT64))
        carry = builder.trunc(builder.lshr(total, _INT128(64)), _INT64)
    return limbs, carry


def _upper_product(builder: Any, a: Limbs, b: Limbs) -> Limbs:
    """The upper half of a product, without the carries from far below it."""
    a, b = ([builder.zext(limb, _INT128) for limb in factor] for factor in (a, b))
    total = [_INT64(0)]
    for i, limb in enumerate(a):
        columns = [[builder.mul(limb, x), y] for x, y in zip(b[-1 - i :], total, strict=True)]
        total, carry = _carried(builder, columns, _INT64(0))
        total.append(carry)
    return total[1:]


def _funnel(builder: Any, way: str, limbs: Limbs, bits: Any) -> Limbs:
    """A shift to the left ("l") or the right ("r") by `bits` modulo 64."""
    padded = [_INT64(0), *limbs] if way == "l" else [*limbs, _INT64(0)]
    name = f"llvm.fsh{way}.i64"
    return [call(builder, name, _INT64, [high, low, bits]) for low, high in pairwise(padded)]


def _while(builder: Any, values: list[Any], holds: Any, step: Any) -> list[Any]:
    """Replace the values with `step(*values)` for as long as `holds(*values)`."""
    before = builder.block
    head, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(head)
    builder.position_at_end(head)
    current = [builder.phi(value.type) for value in values]
    builder.cbranch(holds(*current), body, after).set_weights([1, 20])
    builder.position_at_end(body)
    for phi, first, later in zip(current, values, step(*current), strict=True):
        phi.add_incoming(first, before)
        phi.add_incoming(later, body)
    builder.branch(head)
    builder.position_at_end(after)
    return current


def _shifted_down(builder: Any, limbs: Limbs, bits: Any) -> Limbs:
    most = _INT64(64 * len(limbs))
    bits, *limbs = _while(
        builder,
        [builder.select(builder.icmp_signed("<", bits, most), bits, most), *limbs],
        lambda bits, *_: builder.icmp_signed(">=", bits, _INT64(64)),
        lambda bits, _, *upper: [builder.sub(bits, _INT64(64)), *upper, _INT64(0)],
    )
    return _funnel(builder, "r", limbs, bits)


def _normalised(builder: Any, to: Any, exponent: Any, sign: Any, limbs: Limbs) -> None:
    zero = _INT64(0)
    with builder.if_then(builder.icmp_signed("==", reduce(builder.or_, limbs), zero), likely=False):
        _return(builder, to, _INT64(ZERO_EXPONENT), zero, [zero] * len(limbs))
    exponent, *limbs = _while(
        builder,
        [exponent, *limbs],
        lambda *values: builder.icmp_signed("==", values[-1], zero),
        lambda exponent, *lower: [builder.sub(exponent, _INT64(64)), zero, *lower[:-1]],
    )
    bits = builder.ctlz(limbs[-1], ir.IntType(1)(1))
    _return(builder, to, builder.sub(exponent, bits), sign, _funnel(builder, "l", limbs, bits))


def _signed(builder: Any, limbs: Limbs, sign: Any, plus: Limbs | None = None) -> Limbs:
    """The limbs, negated in two's complement if the sign is 1, plus some others."""
    columns = [[builder.xor(limb, builder.neg(sign))] for limb in limbs]
    for column, other in zip(columns, plus or (), strict=False):
        column.append(other)
    return _carried(builder, columns, sign)[0]


def _define(function: Any, count: int) -> None:
    builder = ir.IRBuilder(function.append_basic_block())
    to, negate, *operands = function.args
    (a_exponent, a_sign, a), (b_exponent, b_sign, b) = (
        _load(builder, x, count) for x in operands[:2]
    )
    product, own = _upper_product(builder, a, b), builder.add(a_exponent, b_exponent)
    c_exponent, c_sign, c = _load(builder, operands[2], count)
    larger = builder.select(builder.icmp_signed(">", own, c_exponent), own, c_exponent)
    exponent = builder.add(larger, _INT64(2))  # room for a carry and a sign
    product = _shifted_down(builder, product, builder.sub(exponent, own))
    c = _shifted_down(builder, c, builder.sub(exponent, c_exponent))
    opposed = reduce(builder.xor, [a_sign, b_sign, c_sign, negate])
    total = _signed(builder, product, opposed, c)
    flips = builder.lshr(total[-1], _INT64(63))
    _normalised(builder, to, exponent, builder.xor(c_sign, flips), _signed(builder, total, flips))


def _emit_fma(builder: Any, to: Any, negate: Any, a: Any, b: Any, c: Any, like: Limbs) -> None:
    to, a, b, c = (builder.inttoptr(address, _INT64.as_pointer()) for address in (to, a, b, c))
    values, name = [to, negate, a, b, c], f"long_fma_{len(like)}"
    try:
        function = builder.module.get_global(name)
    except KeyError:
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        function = ir.Function(builder.module, kind, name)
        function.linkage = "linkonce_odr"
        function.attributes.add("noinline")
        _define(function, len(like))
    builder.call(function, values)


_fma_at = operation(nothing, _emit_fma)


@inline
def long_fma(to: Any, negate: int, a: Any, b: Any, c: Any, like: tuple[int, ...]) -> None:
    """to = c + a b, or c - a b if `negate` is 1. The tuple `like` has a member for each limb."""
    _fma_at(to.ctypes.data, negate, a.ctypes.data, b.ctypes.data, c.ctypes.data, like)
