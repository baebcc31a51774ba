"""How far the next segment goes."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from psa_dist.engine.placement import most_lanes, place
from psa_dist.engine.run import Run

MOST_HYPERPLANES = 2000
# A segment ends in a barrier, after which shards move and the wavefront must fill every worker
# anew. That takes about these seconds, plus the time that one core needs for these hyperplanes.
BARRIER_SECONDS, BARRIER_HYPERPLANES = 0.5, 3
MANY_WORKERS = 8
# In one graph, which bounds the client's and scheduler's memory: for 2 workers, and for many.
MOST_STEPS = (10_000, 50_000)
_LEAST_SOLO_SECONDS = 0.15
_SAMPLES = 8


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


def end_of_solo(run: Run, stop: int) -> int:
    """Where a run that will be large stops being one shard, if that is worth a barrier."""
    recursion, ahead = run.recursion, range(run.swept + 1, stop + 1)
    if not ahead or recursion.states(stop) <= run.settings.shard_states:
        return stop
    solo = ahead[: bisect_right(ahead, 1, key=lambda m: len(recursion.live(m)))]
    return solo[-1] if solo and work([run], solo[-1]) > _LEAST_SOLO_SECONDS else stop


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
    few, many = MOST_STEPS
    most_steps = few + min(max(processes - 2, 0) / (MANY_WORKERS - 2), 1) * (many - few)
    large = [
        r for r in runs if r.swept < stop and r.recursion.states(stop) > r.settings.shard_states
    ]
    steps = sum(
        (stop - run.swept) * run.recursion.states(m) // run.settings.shard_states
        for run in large
        for m in _samples(run, stop)
    )
    is_small = 3 * steps // 2 <= _SAMPLES * most_steps  # shards are not all full
    return is_small and all(_stays_even(run, stop, processes) for run in large)


def _samples(run: Run, stop: int) -> list[int]:
    """Evenly spaced hyperplanes of a segment, from the last down."""
    return [stop - (stop - run.swept) * (2 * k + 1) // (2 * _SAMPLES) for k in range(_SAMPLES)]


def _stays_even(run: Run, stop: int, processes: int) -> bool:
    """Whether fixed shares of the growing lattice lose less time than a barrier would."""
    recursion, count = run.recursion, stop - run.swept
    if (lanes := min(processes, most_lanes(recursion, stop))) == 1 or count == 1:
        return True
    some = _samples(run, stop)
    samples = [{shard: recursion.seconds(shard, m) for shard in recursion.live(m)} for m in some]
    total = {shard: sum(each.get(shard, 0.0) for each in samples) for shard in samples[0]}
    homes = place({shard: recursion.position(shard) for shard in total}, total, range(lanes))

    def fullest(seconds: dict[int, float]) -> float:
        return float(np.bincount([homes[s] for s in seconds], list(seconds.values())).max())

    lost = (sum(map(fullest, samples)) - fullest(total)) * count / _SAMPLES
    return lost <= BARRIER_SECONDS + BARRIER_HYPERPLANES * sum(samples[0].values())
