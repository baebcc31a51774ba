"""A short run on a small lattice, which finds the nearest singularities and so a good G.

In exact arithmetic G hardly matters, since Padé approximants are invariant under the map. It
decides how much rounding costs: coefficients that grow fast drown the later terms, and a G larger
than needed smears them out. So the best G is the least with which they barely grow.
"""

from bisect import bisect_right
from dataclasses import replace

import numpy as np

from psa_dist.series.form import SeriesForm
from psa_dist.series.sweeps.recursion import MAGNITUDE, MASS, SweepSettings
from psa_dist.series.sweeps.serial import sweep_serially

_MOST_STATES = 20_000
_LEAST_ORDER, _MOST_ORDER = 4, 48
_TOLERATED_GROWTH = 1.12  # per order
_LEAST_G, _MOST_G = 0.5, 32.0
# With G = 0, the sweep for identical hosts keeps one vector in place of two. Up to this growth,
# two words hold as far as its lattices reach.
_GROWTH_WITHOUT_G, _LONGEST_CAP = 4.0, 8


def pilot_order(form: SeriesForm, settings: SweepSettings, most: int) -> int:
    states = form.recursion(settings).states
    return bisect_right(range(most + 1), _MOST_STATES, key=states) - 1


def _growth(form: SeriesForm, settings: SweepSettings, order: int) -> float:
    """The inverse distance in theta of the nearest singularity of any state's probability."""
    sizes = sweep_serially(form.recursion(settings), order)[:, 1, 0]
    back = 2 * max(order // 6, 1)  # even, since singularities often come in pairs
    with np.errstate(all="ignore"):
        growth = (sizes[-1] / sizes[-1 - back]) ** (1 / back)
    return float(np.nan_to_num(growth, nan=1.0, posinf=1e6))


def choose_g(form: SeriesForm, unit_load: float, has_cap: bool = True) -> float:
    if form.known_g is not None:
        return form.known_g
    stride = form.shape.stride
    cap = min(2 + 8 // stride, 4) if form.caps_the_spread else None
    if form.longest_cap and has_cap:
        cap = form.longest_cap.buffer or _LONGEST_CAP
    settings = SweepSettings((MASS, MAGNITUDE), cap, 2, 0.0, unit_load)
    order = pilot_order(form, settings, _MOST_ORDER + 2 * stride)
    if order < _LEAST_ORDER:
        return 2.0
    growth = _growth(form, settings, order)
    if form.longest_cap and has_cap and growth <= _GROWTH_WITHOUT_G:
        return 0.0
    # This G takes a singularity on the negative axis, where most lie, to theta = -1.
    g = (growth / _TOLERATED_GROWTH - 1) / 2
    g = min(max(g, _LEAST_G), _MOST_G)
    growth = _growth(form, replace(settings, g=g), order)
    while growth > _TOLERATED_GROWTH and 1.4 * g <= _MOST_G:
        further = _growth(form, replace(settings, g=1.4 * g), order)
        if further > 0.96 * growth:
            break
        g, growth = 1.4 * g, further
    return round(4 * g) / 4
