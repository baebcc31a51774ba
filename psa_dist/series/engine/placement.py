"""Which worker each shard had best be on. Dask takes these as hints."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import accumulate

from psa_dist.runtime.clusters.base import Worker


def place(work: Sequence[float], workers: Mapping[str, Worker], most_threads: int) -> list[str]:
    """Cut a row of pieces into ranges of about equal work per thread, as neighbours talk most."""
    names = list(workers)
    ends = list(accumulate(worker.threads for worker in workers.values()))
    used = min(bisect_right(ends, most_threads - 1) + 1, len(names))
    share = sum(work) / ends[used - 1] or 1.0
    middles = (done - own / 2 for done, own in zip(accumulate(work), work, strict=True))
    return [names[min(bisect_right(ends, middle / share), used - 1)] for middle in middles]
