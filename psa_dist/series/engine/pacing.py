"""How far the next window goes. It is measured by the hyperplanes that runs then have left."""

from bisect import bisect_left
from collections.abc import Sequence

from psa_dist.series.engine.run import Run
from psa_dist.series.planning.work import most_threads, seconds_between

MOST_HYPERPLANES = 2000
MOST_STEPS = 10_000  # in one graph, which bounds the client's and the scheduler's memory
# On a cluster a window ends soon, since only the next can follow the workers and the growth.
WINDOW_SECONDS, MOST_GROWTH, LEAST_HYPERPLANES = 4.0, 2.0, 8


class Pace:
    """Learns how the recursions' own estimates of time compare with the clock."""

    def __init__(self) -> None:
        self._ratios = {False: 3.0, True: 20.0}  # by whether streamed; cautious at first

    def learn(self, streamed: bool, estimated: float, seconds: float) -> None:
        if seconds > 0.05 and estimated > 0:
            self._ratios[streamed] = seconds / estimated

    def seconds(self, estimated: float, streamed: bool) -> float:
        return self._ratios[streamed] * estimated

    def left_after(
        self, runs: Sequence[Run], seconds: float, streamed: bool, is_distributed: bool
    ) -> int:
        """For a window of about these seconds at most, and of one hyperplane at least."""
        most = to_go(runs) - 1

        def fits(left: int) -> bool:
            spans = stops(runs, left).items()
            taken = self.seconds(work(runs, left), streamed)
            steps = sum((m - run.submitted) * len(run.recursion.live(m)) for run, m in spans)
            if taken > seconds or (steps > MOST_STEPS and any(_is_spread(*span) for span in spans)):
                return False
            if streamed or most - left < LEAST_HYPERPLANES:
                return True
            if is_distributed and (taken > WINDOW_SECONDS or any(_outgrows(*s) for s in spans)):
                return False
            return not any(_ends_serial_part(*span) for span in spans)

        least = max(0, most + 1 - MOST_HYPERPLANES)
        return least if fits(least) else least + bisect_left(range(least, most), True, key=fits)


def to_go(runs: Sequence[Run]) -> int:
    return max(run.goal - run.submitted for run in runs)


def stops(runs: Sequence[Run], left: int) -> dict[Run, int]:
    """The runs that have more than this left, each with the hyperplane that it then stops at."""
    return {run: run.goal - left for run in runs if run.submitted < run.goal - left}


def work(runs: Sequence[Run], left: int) -> float:
    spans = stops(runs, left).items()
    return sum(seconds_between(run.recursion, run.submitted, stop) for run, stop in spans)


def _is_spread(run: Run, m: int) -> bool:
    return most_threads(run.recursion, m) > 1


def _outgrows(run: Run, stop: int) -> bool:
    states = run.recursion.states
    return _is_spread(run, stop) and states(stop) > MOST_GROWTH * states(run.submitted + 1)


def _ends_serial_part(run: Run, stop: int) -> bool:
    """Whether the window would spread many hyperplanes that a few tasks can take."""
    ahead = range(run.submitted + 1, stop + 1)
    count = bisect_left(ahead, True, key=lambda m: _is_spread(run, m))
    return LEAST_HYPERPLANES < count < len(ahead)
