"""Arithmetic on numbers of several float64 words, emitted as LLVM instructions.

A number is the exact sum of its words, and word k is about 2^(-53 k) of the operands. One
definition serves any count of words, on scalars and on SIMD lanes alike. Nothing branches, and
the error of a result is relative to its operands: a sweep needs no more.
"""

from llvmlite import ir

from psa_dist.series.kernels import operation

Words = list[ir.Value]


def call(builder: ir.IRBuilder, name: str, *operands: ir.Value) -> ir.Value:
    """Call an LLVM intrinsic whose operands and result have one type."""
    kind = operands[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    return operation.call(builder, f"llvm.{name}.{suffix}", kind, operands)


def _aside(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """a - b, with the same bits, on the multipliers: they idle while a sweep's adders are full."""
    if not isinstance(a.type, ir.VectorType):
        return builder.fsub(a, b)
    one = call(builder, "arithmetic.fence", ir.Constant(a.type, [1.0] * a.type.count))
    return call(builder, "fma", builder.fneg(b), one, a)


def _split_sum(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> tuple[ir.Value, ...]:
    """The rounded sum, and the parts of it that came from a and from b."""
    total = builder.fadd(a, b)
    b_part = builder.fsub(total, a)
    return total, builder.fsub(total, b_part), b_part


def _two_sum(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> tuple[ir.Value, ir.Value]:
    """Knuth's error-free sum."""
    total, a_part, b_part = _split_sum(builder, a, b)
    return total, builder.fadd(_aside(builder, a, a_part), _aside(builder, b, b_part))


def _absorb(builder: ir.IRBuilder, words: Words, term: ir.Value, level: int) -> None:
    """Add a term to one word, and carry each rounding error to the next."""
    for k in range(level, len(words) - 1):
        words[k], term = _two_sum(builder, words[k], term)
    words[-1] = builder.fadd(words[-1], term)


def _absorb_product(
    builder: ir.IRBuilder, words: Words, a: ir.Value, b: ir.Value, level: int
) -> None:
    if level == len(words) - 1:
        words[-1] = call(builder, "fma", a, b, words[-1])
        return
    product = builder.fmul(a, b)
    if level == len(words) - 2:  # one rounding joins the product's error to its share of the sum's
        total, word_part, product_part = _split_sum(builder, words[level], product)
        error = call(builder, "fma", a, b, builder.fneg(product_part))
        error = builder.fadd(_aside(builder, words[level], word_part), error)
        words[-2:] = total, builder.fadd(words[-1], error)
        return
    _absorb(builder, words, call(builder, "fma", a, b, builder.fneg(product)), level + 1)
    _absorb(builder, words, product, level)


def add(builder: ir.IRBuilder, a: Words, b: Words) -> Words:
    total = list(a)
    for level in reversed(range(len(b))):
        _absorb(builder, total, b[level], level)
    return total


def add_scaled(builder: ir.IRBuilder, a: Words, weight: ir.Value, b: Words) -> Words:
    total = list(a)
    for level, word in enumerate(b):
        _absorb_product(builder, total, weight, word, level)
    return total


def scale(builder: ir.IRBuilder, weight: ir.Value, a: Words) -> Words:
    return multiply(builder, [weight], a)


def multiply(builder: ir.IRBuilder, a: Words, b: Words) -> Words:
    """a b, in as many words as b has."""
    total = [builder.fmul(a[0], b[0])]
    if len(b) > 1:
        total.append(call(builder, "fma", a[0], b[0], builder.fneg(total[0])))
        total += [ir.Constant(b[0].type, None)] * (len(b) - 2)
    for i, factor in enumerate(a):
        for j in range(i == 0, len(b) - i):
            _absorb_product(builder, total, factor, b[j], i + j)
    return total


def divide(builder: ir.IRBuilder, a: Words, whole: ir.Value, inverse: ir.Value) -> Words:
    """Long division by a small whole number, whose remainders are exact."""
    rest = list(a)
    quotient = []
    for level in range(len(a)):
        quotient.append(builder.fmul(rest[level], inverse))
        if level + 1 < len(a):
            remainder = call(builder, "fma", builder.fneg(quotient[-1]), whole, rest[level])
            _absorb(builder, rest, remainder, level + 1)
    return quotient


def tidy(builder: ir.IRBuilder, a: Words) -> Words:
    """The same number with its weight moved back into the leading words."""
    words = list(a)
    if len(words) == 2:
        total = builder.fadd(*words)
        return [total, builder.fsub(words[1], builder.fsub(total, words[0]))]
    for k in [*reversed(range(len(words) - 1)), *range(1, len(words) - 1)]:
        words[k], words[k + 1] = _two_sum(builder, words[k], words[k + 1])
    return words
