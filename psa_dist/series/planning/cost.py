"""What runs will cost, worked out without building or creating anything."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple

from psa_dist.runtime.clusters.base import TASK_SECONDS
from psa_dist.runtime.store.arrays import CHUNK_HYPERPLANES
from psa_dist.runtime.store.cadence import BYTES_PER_SECOND, Cadence
from psa_dist.series.planning.memory import FREED_BYTES, Budget, Demand, demand
from psa_dist.series.planning.work import SERIAL_SECONDS
from psa_dist.series.sweeps.recursion import Recursion
from psa_dist.text.numbers import size as size

LISTED_SHARDS = 1000  # a lattice of more full shards is scaled up from a smaller one
SUMMED_HYPERPLANES = 2000  # a longer series is sampled
ASTRONOMICAL = 10**200  # keeps times within a float
# Empirical.
STREAMED_BYTES_PER_SECOND = 4e8  # written and read again, by one thread
SLOWER = 3  # than estimated a run may be, and so write more checkpoints
METADATA_BYTES = 1000  # of an array or a group


class Cost(NamedTuple):
    states: int  # in the last hyperplanes
    coefficients: int
    shards: int
    tasks: int
    memory: int  # bytes at the peak, in all processes that sweep
    disk: int
    seconds: float
    streamed: bool


class _RunCost(NamedTuple):
    recursion: Recursion
    states: int
    coefficients: int
    shards: int
    need: Demand
    steps: int
    seconds: float  # on one core
    build_seconds: float
    series_bytes: int


def estimate(
    recursions: Sequence[Recursion], order: int, budget: Budget, cadence: Cadence | None
) -> Cost:
    """The cost of advancing the runs side by side. Without a store there is no `cadence`."""
    runs = [_run_cost(recursion, order) for recursion in recursions]
    needs = [run.need for run in runs]
    streamed = budget.streams(needs)
    each = budget.in_memory(needs)
    if streamed:
        tables = sum(need.tables for need in needs)
        each = budget.streamed(needs) + min(budget.spare(needs), tables)
    threads = sum(need.threads for need in needs)
    held = sum(need.held for need in needs)
    seconds = _seconds(runs, budget, streamed)
    return Cost(
        states=sum(run.states for run in runs),
        coefficients=sum(run.coefficients for run in runs),
        shards=sum(run.shards for run in runs),
        tasks=sum(_tasks(run) for run in runs),
        memory=each * budget.processes if streamed else _total(each, held, threads, budget, needs),
        disk=_disk(runs, order, seconds, streamed, cadence),
        seconds=seconds,
        streamed=streamed,
    )


def refusal(cost: Cost, budget: Budget, room: int | None, place: str) -> str | None:
    """Why the cost cannot be met, given the `room` in the store at `place`."""
    if room is not None and cost.disk > room:
        return f"it needs {size(cost.disk)} of disk, and {place} has {size(room)} free"
    if cost.memory > (limit := budget.each * budget.processes):
        whose = "max_memory is" if budget.is_chosen else "the workers can use"
        how = " even if streamed in shards of this size" if cost.streamed else ""
        return f"it needs {size(cost.memory)} of memory{how}, and {whose} {size(limit)}"
    return None


def coefficients(recursion: Recursion, first: int, last: int) -> int:
    """The states of hyperplanes `first` to `last`, added up."""
    return _sum_over(recursion.states, first, last)


def _sum_over(rising: Callable[[int], int], first: int, last: int) -> int:
    if last - first < SUMMED_HYPERPLANES:
        return sum(map(rising, range(first, last + 1)))
    stride = -(-(last - first) // 64)
    ends = range(last, first - 1, -stride)
    return sum(rising(m) * min(stride, m - first + 1) for m in ends)


def _run_cost(recursion: Recursion, order: int) -> _RunCost:
    settings = recursion.settings
    states, total = recursion.states(order), coefficients(recursion, 0, order)
    listed, factor = order, 1
    if states > LISTED_SHARDS * settings.shard_states:
        most = LISTED_SHARDS // 4 * settings.shard_states
        listed = max(0, bisect_right(range(order), most, key=recursion.states) - 1)
        factor = -(-states // recursion.states(listed))
    live = recursion.live(listed)
    need = demand(recursion, listed, listed).scaled(factor)
    per_state = sum(recursion.seconds(shard, listed) for shard in live) / recursion.states(listed)
    building = sum(recursion.build_seconds(shard, listed) for shard in live)
    rows = (order // CHUNK_HYPERPLANES + 1) * CHUNK_HYPERPLANES
    return _RunCost(
        recursion=recursion,
        states=states,
        coefficients=total,
        shards=len(live) * factor,
        need=need,
        steps=total * len(live) * factor // states,
        seconds=per_state * min(total, ASTRONOMICAL),
        build_seconds=building * min(factor, ASTRONOMICAL),
        series_bytes=8 * settings.words * len(settings.sums) * rows,
    )


def _total(each: int, held: int, threads: int, budget: Budget, needs: Sequence[Demand]) -> int:
    """All workers together, unless the fullest one is over its limit."""
    if each > budget.each:
        return each * budget.processes
    step = max((need.step for need in needs), default=0)
    steps = step * min(threads, budget.threads) + min(step, FREED_BYTES) * min(
        threads, budget.processes
    )
    return min(each * budget.processes, budget.idle * budget.processes + held + steps)


def _tasks(run: _RunCost) -> int:
    return run.steps if run.need.threads > 1 else 3 + int(run.seconds / SERIAL_SECONDS)


def _seconds(runs: Sequence[_RunCost], budget: Budget, streamed: bool) -> float:
    """The work over the cores, or the longest run's own time: at most every other shard runs."""
    tables = sum(run.need.tables for run in runs)
    dropped = max(0.0, 1 - budget.spare([r.need for r in runs]) * budget.processes / max(tables, 1))
    works, spans = [], [0.0]
    for run in runs:
        work = run.seconds + run.build_seconds
        if streamed:
            hyperplanes = run.coefficients / run.states
            moved = min(run.need.vectors + run.need.halo, ASTRONOMICAL)
            moved += int(dropped / 4 * min(run.need.tables, ASTRONOMICAL))  # only read, unchecked
            work += hyperplanes * moved / STREAMED_BYTES_PER_SECOND
        if budget.is_distributed:
            work += TASK_SECONDS * min(_tasks(run), ASTRONOMICAL)
        works.append(work)
        spans.append(work / max(1, min(run.need.threads // 2, budget.threads)))
    return max(sum(works) / budget.threads, *spans)


def _disk(
    runs: Sequence[_RunCost], order: int, seconds: float, streamed: bool, cadence: Cadence | None
) -> int:
    """A checkpoint stays until the next is whole, so a long run has two hyperplanes on disk."""
    if cadence is None and not streamed:
        return 0
    last = sum(r.need.vectors + METADATA_BYTES * r.shards + r.series_bytes for r in runs)
    rest = sum(run.series_bytes + 8 * METADATA_BYTES for run in runs)
    if streamed:
        rest += sum(run.need.halo + run.need.tables for run in runs)
    interval = cadence.interval(min(last, ASTRONOMICAL) / BYTES_PER_SECOND) if cadence else 0.0
    if cadence is not None and cadence.keeps:
        every = sum(_every_hyperplane(run, order) for run in runs)
        return rest + (
            min(every, last * (2 + int(SLOWER * seconds / interval))) if interval else every
        )
    return rest + (2 * last if streamed or SLOWER * seconds > interval else last * 14 // 10)


def _every_hyperplane(run: _RunCost, order: int) -> int:
    """The bytes of a checkpoint at each hyperplane, each with a copy of the series so far."""
    recursion, number = run.recursion, 8 * run.recursion.settings.words
    chunks = order // CHUNK_HYPERPLANES + 1
    series = (order + 1) * (run.series_bytes * (chunks + 1) // (2 * chunks) + 2 * METADATA_BYTES)
    if run.shards > LISTED_SHARDS // 4:
        return series + run.need.vectors * run.coefficients // run.states

    def shards(m: int) -> int:
        return sum(number * recursion.length(s, m) + METADATA_BYTES for s in recursion.live(m))

    return series + _sum_over(shards, 0, order)
