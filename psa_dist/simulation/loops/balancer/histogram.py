"""Quantiles of observed times, from counts in narrow bins and at a few exact values, the atoms.

A time's bin is the leading bits of its float64, so bins are 0.1% to 0.2% wide.
"""

import numpy as np

from psa_dist.simulation.loop import Statistic
from psa_dist.simulation.loops.balancer.measures import margin

_SHIFT = 52 - 9
_FIRST = int(np.float64(2.0**-10).view(np.int64) >> _SHIFT)  # Bin 0 has all shorter times too.


def binned(times: np.ndarray, atoms: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """The counts at each of the ascending atoms, and those of the other times by bin."""
    nearest = np.minimum(np.searchsorted(atoms, times), len(atoms) - 1) if atoms[1:].size else 0
    is_atom = times == atoms[nearest]
    at_atoms = np.bincount(np.broadcast_to(nearest, times.shape)[is_atom], minlength=len(atoms))
    bins = np.maximum(((times[~is_atom] / unit).view(np.int64) >> _SHIFT) - _FIRST, 0)
    return at_atoms.astype(float), np.bincount(bins, minlength=1).astype(float)


class Histogram:
    """The shares have a row for each sample. Within a bin, times count as evenly spread."""

    def __init__(self, atoms: np.ndarray, at_atoms: np.ndarray, bins: np.ndarray, unit: float):
        self._edges = ((np.arange(bins.shape[1] + 1) + _FIRST) << _SHIFT).view(np.float64) * unit
        self._edges[0], self._bins = 0.0, bins[0]
        # Each atom is two points of the distribution function: before it, and with it.
        times = np.concatenate([self._edges, atoms, atoms])
        order = np.argsort(times, kind="stable")
        jumps = np.pad(at_atoms, ((0, 0), (len(times) - len(atoms), 0)))[:, order]
        self._times, smooth = times[order], np.pad(np.cumsum(bins, axis=1), ((0, 0), (1, 0)))
        self._below = np.array([np.interp(self._times, self._edges, row) for row in smooth])
        self._below += np.cumsum(jumps, axis=1)

    def quantile(self, level: float) -> Statistic:
        times, below = self._times, self._below
        values = np.array([np.interp(level, row, times) for row in below])
        at = int(np.clip(np.searchsorted(below[0], level), 1, len(times) - 1))
        if times[at - 1] == times[at]:
            before, after = below[:, at - 1], below[:, at]
            if before[0] + margin(before) < level < after[0] - margin(after):
                return Statistic(values, is_exact=True)
            return Statistic(values * np.where(np.arange(len(values)), np.nan, 1))
        own = min(int(np.searchsorted(self._edges, values[0], side="right")), len(self._bins)) - 1
        near, width = self._bins[max(own - 1, 0) : own + 2], np.diff(self._edges[own : own + 2])[0]
        # A density that changes by some share within a bin moves a quantile by less of its width.
        uneven = min(np.ptp(near) / self._bins[own], 1.0) if own else 1.0
        return Statistic(values, width / near.mean(), bias=float(uneven * width))

    def stepped_quantile(self, level: float) -> Statistic:
        """For a law with many steps, on one of which all samples may agree by chance.

        The share of times below the quantile is smooth in the samples. So its margin is found, and
        the quantile may lie wherever the levels within that margin lead.
        """
        times, below = self._times, self._below
        value = float(np.interp(level, below[0], times))
        at = int(np.clip(np.searchsorted(below[0], level), 1, len(times) - 1))
        apart = max(margin(below[:, at - 1]), margin(below[:, at]))
        low, high = np.searchsorted(below[0], [level - apart, level + apart])
        if high == len(times):  # No bound yet, but the margin says how much work one needs.
            return Statistic(np.full(len(below), value), bias=value * apart / (1 - level))
        if (width := times[high] - times[max(low - 1, 0)]) == 0:
            return Statistic(np.full(len(below), value), is_exact=True)
        values = np.append(np.full(len(below) - 1, value), np.interp(level, below[-1], times))
        bias = max(times[high] - value, value - times[max(low - 1, 0)])
        return Statistic(
            values, width / max(below[0, high] - below[0, max(low - 1, 0)], 1e-300), bias=bias
        )
