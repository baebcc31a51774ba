"""How numbers lie in memory, for the kernels and for the code that emits their operations."""

LANES = 8  # fixed, so that every processor adds in the same order
QUAD = 4  # the lanes of series/kernels/quads.py
BYTE_LANES = 64  # the counts that series/kernels/selection.py handles at once

# A long float is a row of int64: an exponent, a sign, and the limbs of a mantissa in [1/2, 1) from
# the lowest up.
EXPONENT, SIGN, LIMBS = range(3)
ZERO_EXPONENT = -(1 << 40)
