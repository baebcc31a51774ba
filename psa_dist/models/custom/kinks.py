"""Finds where a sequence of rates stops following its earlier pattern. Constants are empirical."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psa_dist.models.weights import Column

_DIFFERENCE = 4  # of this order, which is next to 0 for a smooth rule
_CONTRAST, _NOISE = 30.0, 1e-12
_QUIET = 3
_HUGE = 1e100  # a rate that explodes will overflow, and that is no rule


def kinks(table: Column) -> list[int]:
    """The rows at which some column changes its rule. A failed call counts as a value of -1."""
    values = np.nan_to_num(table, nan=-1.0)
    scale = np.maximum.accumulate(np.abs(values))[_DIFFERENCE:]
    with np.errstate(all="ignore"):
        rough = np.abs(np.diff(values, _DIFFERENCE, axis=0)) / scale
    is_tame = scale < _HUGE
    rough = np.where(is_tame & (scale > 0), rough, 0.0)

    # A sharp change is followed by calm.
    later = sliding_window_view(rough[1:], _QUIET, axis=0).max(axis=2)
    ends = (rough[:-_QUIET] > _CONTRAST * later + _NOISE) & is_tame[_QUIET:]
    found = set(np.flatnonzero(ends.any(axis=1)) + 1)

    # A gradual or lasting one is far rougher than the stretch at half its distance.
    rows = np.arange(2 * _DIFFERENCE, len(rough))
    earlier = np.maximum.reduceat(rough, np.column_stack([rows // 4, rows // 2]).ravel())[::2]
    rises = np.asarray((rough[rows] > _CONTRAST * earlier + _NOISE).any(axis=1))
    last_rises = rows[rises & ~np.append(rises[1:], False)] + 1
    return sorted(map(int, found | set(last_rises)))
