"""What a task and a message cost on two worker processes: the constants of engine/replay.py."""

import time
from functools import partial

import numpy as np

from benchmarks.meter import processes
from psa_dist.engine.pool import Batch, Task, ignore
from psa_dist.engine.remote import Remote
from psa_dist.engine.shelf import Label
from psa_dist.engine.tasks import Post


def post(size, *_):
    return Post({None: {0: (np.empty(size // 8),)}})


def chain(pool, workers, length, size):
    """Seconds for each link of a chain that visits these workers in turn."""
    batch, last = Batch(wavefront=Label(pool.owner, "chain")), []
    for k in range(length):
        last = [batch.add("link", Task(partial(post, size), workers[k % len(workers)], last))]
    batch.add("end", Task(ignore, workers[0], last), ignore)
    started = time.perf_counter()
    pool.compute(batch)
    return (time.perf_counter() - started) / length


def report():
    with processes(2) as client:
        pool = Remote(client, None)
        both = list(pool.prepare(None, None))
        for name, workers, length, size in (
            ("a graph of one task", both, 1, 8),
            ("a task", both[:1], 20_000, 8),
            ("a task and a small message", both, 1000, 8),
            ("a task and a message of 10 MB", both, 100, 10_000_000),
        ):
            seconds = np.median([chain(pool, workers, length, size) for _ in range(3)])
            yield f"{name}: {seconds * 1e3:.2f} ms"
