"""Multiplies series by powers of the load, a hyperplane at a time."""

from psa_dist.runtime.compiled.jit import kernel
from psa_dist.series.kernels import mw
from psa_dist.series.kernels.multiword import Array, Number, next_u
from psa_dist.series.kernels.mw import LANES


@kernel
def delay(
    old: Array, new: Array, start: int, width: int, c: Array, gain: float, zero: Number
) -> None:
    """From `start` on, each `width` entries hold rho times those before, and the first rho c.

    `new` may be `old` itself. The width is a multiple of LANES, and c may be shorter.
    """
    before, after, n = mw.vector(old, zero), mw.vector(new, zero), old.shape[1]
    for k in range(n - LANES, start + width - 1, -LANES):
        lower = mw.load_lanes(before, k - width, k - width + LANES)
        mw.store_lanes(
            after, k, k + LANES, next_u(mw.load_lanes(before, k, k + LANES), lower, gain)
        )
    for k in range(start, start + width, LANES):
        lower = mw.load_lanes(mw.vector(c, zero), k - start, c.shape[1])
        mw.store_lanes(
            after, k, k + LANES, next_u(mw.load_lanes(before, k, k + LANES), lower, gain)
        )
