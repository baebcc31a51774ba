"""The table of measured durations."""

import numpy as np

# Durations are pooled in bins of these relative widths: narrow above the median, where the tails of
# the response times come from, and wider below.
_FINE, _COARSE = 0.02, 0.1
_SHORTEST = 0.01  # of the mean. Shorter durations share one bin
_MOST_UNPOOLED = 300


def table_of(durations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending durations, and the count of each. A bin stands at its mean, so the mean is kept."""
    distinct, counts = np.unique(durations, return_counts=True)
    if len(distinct) <= _MOST_UNPOOLED:
        return distinct, counts
    floor = _SHORTEST * durations.mean()
    logs = np.log(np.maximum(distinct, floor) / max(float(np.median(durations)), floor))
    bins = np.floor(logs / np.where(logs < 0, _COARSE, _FINE))
    starts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
    pooled = np.add.reduceat(counts, starts)
    return np.add.reduceat(distinct * counts, starts) / pooled, pooled
