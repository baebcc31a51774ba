"""Counting the coefficients that have been swept, for the statistics and the user's callback."""

from collections.abc import Callable, Sequence

from psa_dist.series.engine.run import Run
from psa_dist.series.planning.cost import coefficients

Progress = Callable[[int, int, int], None]  # coefficients done, their total, the hyperplane


class Meter:
    def __init__(self, progress: Progress | None) -> None:
        self.progress = progress
        self.coefficients = 0  # of the windows that have ended
        self._total = self._within = self._shown = 0

    def begin(self, runs: Sequence[Run]) -> None:
        counts = (coefficients(run.recursion, run.swept + 1, run.goal) for run in runs)
        self._total, self._within = self.coefficients + sum(counts) if self.progress else 0, 0
        self.report(0, max(0, min(run.swept for run in runs)))

    def report(self, count: int, hyperplane: int) -> None:
        """About this many more are done within a window."""
        self._within += count
        self._shown = min(max(self._shown, self.coefficients + self._within), self._total)
        if self.progress is not None:
            self.progress(self._shown, self._total, hyperplane)

    def end_window(self, run: Run, start: int, stop: int) -> None:
        self.coefficients += coefficients(run.recursion, start + 1, stop)
        self._within = 0
        self.report(0, stop)
