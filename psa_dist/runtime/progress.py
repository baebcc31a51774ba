"""What a solve tells of its course, beyond the three numbers that a `progress` function gets."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")
Forecast = Callable[[], float]  # seconds on one core. It may take a while, so it is asked if needed


class Watcher:
    """A `progress` function that also hears of every method. This one ignores it all."""

    def __call__(self, done: int, total: int, order: int) -> None:
        """The coefficients swept, of those that are planned so far."""

    def expect(self, solves: int) -> None:
        """About how many solves are to come."""

    def solving(self) -> None:
        """A solve begins."""

    def working(self, title: str, forecast: Forecast | None) -> None:
        """A method begins."""

    def sweeping(self, planned: Forecast, whole: Forecast) -> None:
        """The series goes further: the work up to its next stop, and up to its likely end."""

    def finished(self, jobs: int, total: int) -> None:
        """Of a round of independent jobs."""

    def counting(self, results: Iterable[T], total: int) -> Iterator[T]:
        self.finished(0, total)
        for count, result in enumerate(results, 1):
            self.finished(count, total)
            yield result


def watcher_of(progress: Any) -> Watcher:
    return progress if isinstance(progress, Watcher) else Watcher()
