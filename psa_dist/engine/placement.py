"""Which shards share a task, and which tasks share a worker."""

from collections.abc import Mapping, Sequence


def group_shards(lengths: Mapping[int, int], most: int) -> list[tuple[int, ...]]:
    """Runs of consecutive shards with at most `most` states together, or a single shard."""
    groups: list[list[int]] = []
    states = 0
    for shard in sorted(lengths):
        states += lengths[shard]
        if not groups or states > most:
            groups.append([])
            states = lengths[shard]
        groups[-1].append(shard)
    return [tuple(group) for group in groups]


def place(
    positions: Sequence[float], work: Sequence[float], shares: Mapping[str, float]
) -> list[str]:
    """A worker for each item: contiguous ranges of position, with work in proportion to share."""
    scale = sum(work) / sum(shares.values())
    workers = list(shares)
    homes = [workers[0]] * len(work)
    worker, edge, done = 0, scale * shares[workers[0]], 0.0
    for item in sorted(range(len(work)), key=positions.__getitem__):
        while done + work[item] / 2 > edge and worker + 1 < len(workers):
            worker += 1
            edge += scale * shares[workers[worker]]
        homes[item] = workers[worker]
        done += work[item]
    return homes
