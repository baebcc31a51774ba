"""How far the next segment goes."""

from collections.abc import Sequence

from psa_dist.engine.run import Run

MOST_STEPS = 5000  # in one graph, which bounds the memory of the client and the scheduler
MOST_HYPERPLANES = 2000
MOST_SECONDS = 600.0
FIRST_SECONDS = 2.0  # until the speed has been measured
MOST_GROWTH = 1.3  # of a lattice that is spread over workers, whose shares are fixed meanwhile


class Pace:
    """Learns how the recursions' own estimates of time compare with the clock."""

    def __init__(self) -> None:
        self._ratios: dict[bool, float] = {}  # by whether the lattice is streamed
        self._longest = FIRST_SECONDS

    def learn(self, streamed: bool, estimated: float, seconds: float) -> None:
        if seconds > 0.05 and estimated > 0:
            self._ratios[streamed] = seconds / estimated
            self._longest = min(MOST_SECONDS, max(self._longest, 4 * seconds))

    def stop(
        self, runs: Sequence[Run], order: int, seconds: float, streamed: bool, processes: int
    ) -> tuple[int, float]:
        """The last hyperplane within about `seconds`, and the work that is estimated up to it."""
        first = min(run.swept for run in runs) + 1
        last = min(order, first + MOST_HYPERPLANES)
        ratio = self._ratios.get(streamed, 10.0 if streamed else 1.0)
        allowed = min(seconds, self._longest if streamed in self._ratios else FIRST_SECONDS) / ratio
        low, high, work = first, last, _work(runs, first)
        while low < high:
            middle = high if high == last else (low + high + 1) // 2  # mostly the whole way fits
            if _is_bounded(runs, middle, processes) and (more := _work(runs, middle)) <= allowed:
                low, work = middle, more
            else:
                high = middle - 1
        return low, work


def _work(runs: Sequence[Run], stop: int) -> float:
    """Seconds on one core, by the trapezoid rule."""
    total = 0.0
    for run in (run for run in runs if run.swept < stop):
        recursion = run.recursion
        ends = (run.swept + 1, (run.swept + 1 + stop) // 2, stop)
        each = [sum(recursion.seconds(shard, m) for shard in recursion.live(m)) for m in ends]
        total += (each[0] + 2 * each[1] + each[2]) / 4 * (stop - run.swept)
    return total


def _is_bounded(runs: Sequence[Run], stop: int, processes: int) -> bool:
    steps = 0
    for run in (run for run in runs if run.swept < stop):
        states = run.recursion.states(stop)
        if states > run.settings.shard_states:
            steps += (stop - run.swept) * (2 * states // run.settings.shard_states)
            if processes > 1 and states > MOST_GROWTH * run.recursion.states(run.swept + 1):
                return False
    return steps <= MOST_STEPS
