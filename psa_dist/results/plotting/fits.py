"""The picture of a fit: a log of requests beside its model."""

from typing import TYPE_CHECKING

import numpy as np

from psa_dist.results.plotting.plots import need_matplotlib

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 40  # of the log's tail


def plot_fit(
    windows: np.ndarray,
    of_log: np.ndarray,
    of_model: np.ndarray,
    durations: tuple[np.ndarray, np.ndarray, np.ndarray] | None,
) -> "Figure":
    """`durations` has those of the log, and then the table's durations and counts."""
    need_matplotlib()
    from matplotlib import pyplot

    panels = 1 if durations is None else 2
    figure, grid = pyplot.subplots(
        1, panels, figsize=(5 * panels, 4), layout="constrained", squeeze=False
    )
    counts, tail = grid[0, 0], grid[0, -1]
    counts.loglog(windows, np.maximum(of_log, 1e-3), "o", label="log")
    counts.loglog(windows, of_model, label="model")
    counts.axhline(1, color="grey", linestyle=":", label="Poisson")
    counts.set(xlabel="window (seconds)", ylabel="variance of the counts, over their mean")
    counts.legend()
    if durations is not None:
        logged, values, weights = durations
        longer = np.unique(np.geomspace(1, len(logged), _POINTS).astype(int))
        tail.loglog(np.sort(logged)[-longer], longer / len(logged), "o", label="log")
        tail.step(values, np.cumsum(weights[::-1])[::-1] / weights.sum(), label="model")
        tail.set(xlabel="duration (seconds)", ylabel="share of requests that take as long")
        tail.set_xlim(left=np.median(logged) / 10 or None)
        tail.legend()
    return figure
