"""How much work a recursion is, and for how many threads."""

from psa_dist.series.sweeps.recursion import Recursion

SERIAL_SECONDS = 0.1  # of work in one task, while a lattice is too small to share out
BLOCK_SECONDS = 0.03  # of work in one task on a cluster, against a task's own cost of 1 or 2 ms


def most_threads(recursion: Recursion, m: int) -> int:
    """A thread is worth its tasks from a quarter of a full shard's states on."""
    quarters = -(-4 * recursion.states(m) // recursion.settings.shard_states)
    return min(len(recursion.live(m)), quarters)


def seconds_between(recursion: Recursion, start: int, stop: int) -> float:
    """About how long one core takes from hyperplane `start`, which is done, to `stop`."""
    if start >= stop:
        return 0.0
    ends = (start + 1, (start + 1 + stop) // 2, stop)
    each = [sum(recursion.seconds(shard, m) for shard in recursion.live(m)) for m in ends]
    return (each[0] + 2 * each[1] + each[2]) / 4 * (stop - start)
