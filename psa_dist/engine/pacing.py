"""How far the next segment goes."""

from collections.abc import Sequence

from psa_dist.engine.run import Run

MOST_HYPERPLANES = 2000
# A segment ends in a barrier, after which the wavefront must fill every worker anew. So the more
# workers there are, the longer it is: these hold for two workers, and for MANY_WORKERS or more.
MANY_WORKERS = 8
MOST_STEPS = (10_000, 50_000)  # in one graph, which bounds the client's and scheduler's memory
MOST_GROWTH = (1.5, 4.5)  # of a lattice, since the workers' shares are fixed meanwhile


class Pace:
    """Learns how the recursions' own estimates of time compare with the clock."""

    def __init__(self) -> None:
        self._ratios = {False: 3.0, True: 20.0}  # by whether streamed; cautious at first

    def learn(self, streamed: bool, estimated: float, seconds: float) -> None:
        if seconds > 0.05 and estimated > 0:
            self._ratios[streamed] = seconds / estimated

    def stop(
        self, runs: Sequence[Run], order: int, seconds: float, streamed: bool, processes: int
    ) -> int:
        """The last hyperplane within about `seconds`, and at least the next one."""
        low = min(run.swept for run in runs) + 1
        high = last = min(order, low + MOST_HYPERPLANES)
        while low < high:
            middle = high if high == last else (low + high + 1) // 2  # mostly the whole way fits
            if (
                _is_bounded(runs, middle, processes)
                and self.seconds(runs, middle, streamed) <= seconds
            ):
                low = middle
            else:
                high = middle - 1
        return low

    def seconds(self, runs: Sequence[Run], stop: int, streamed: bool) -> float:
        return self._ratios[streamed] * work(runs, stop)


def work(runs: Sequence[Run], stop: int) -> float:
    """The recursions' estimate for one core, by the trapezoid rule."""
    total = 0.0
    for run in (run for run in runs if run.swept < stop):
        recursion = run.recursion
        ends = (run.swept + 1, (run.swept + 1 + stop) // 2, stop)
        each = [sum(recursion.seconds(shard, m) for shard in recursion.live(m)) for m in ends]
        total += (each[0] + 2 * each[1] + each[2]) / 4 * (stop - run.swept)
    return total


def _is_bounded(runs: Sequence[Run], stop: int, processes: int) -> bool:
    share = min(max(processes - 2, 0) / (MANY_WORKERS - 2), 1)
    most_steps, growth = (few + share * (many - few) for few, many in (MOST_STEPS, MOST_GROWTH))
    steps = 0
    for run in (run for run in runs if run.swept < stop):
        states = run.recursion.states(stop)
        if states > run.settings.shard_states:
            steps += (stop - run.swept) * (2 * states // run.settings.shard_states)
            if processes > 1 and states > growth * run.recursion.states(run.swept + 1):
                return False
    return steps <= most_steps
