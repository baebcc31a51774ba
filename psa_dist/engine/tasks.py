"""What runs on the workers. Only the mail between workers and the sums leave them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np

from psa_dist.engine import allocator
from psa_dist.engine.shelf import Address, Label, Letters, Sums, shelf
from psa_dist.engine.spool import Spool
from psa_dist.store import arrays
from psa_dist.store.files import Files
from psa_dist.sweeps.recursion import Mail, Recursion, Routes, Shard, Vector


@dataclass(frozen=True)
class Job:
    """What all tasks of one run's segment share."""

    label: Label
    recursion: Recursion
    order: int  # what the shards are built for
    start: int  # the last hyperplane done before the segment
    stop: int
    born: dict[int, int]  # each shard's first hyperplane, or `start` if that is later
    homes: dict[int, str]
    dropped: frozenset[int]  # the shards whose tables do not stay in memory
    spool: Spool | None  # where u and mail wait between steps, if not in memory

    def shard(self, shard: int) -> Shard:
        return shelf(self.label).shard(self.recursion, shard, self.order, shard not in self.dropped)


@dataclass
class Post:
    """Mail for other workers."""

    letters: Letters = field(default_factory=dict)

    def __sizeof__(self) -> int:
        messages = (message for mail in self.letters.values() for message in mail.values())
        return sum(getattr(part, "nbytes", 0) for message in messages for part in message)


def begin(worker: str, job: Job) -> Job:
    """Hand the job to a worker's tasks. A streaming worker has no room for others' tables."""
    tables = shelf(job.label).tables
    for shard in list(tables) if job.spool else ():
        if job.homes.get(shard) != worker or shard in job.dropped:
            tables.pop(shard, None)
    return job


def build(shards: Sequence[int], job: Job) -> dict[int, Routes]:
    return {shard: job.shard(shard).routes for shard in shards}


def send_tables(shard: int, job: Job, *_: object) -> bytes:
    """Building takes longer than moving. Arrays come out of these bytes aligned."""
    return bytes(cloudpickle.dumps(shelf(job.label).tables.pop(shard, None)))


def receive_tables(shard: int, job: Job, sent: bytes) -> None:
    if (tables := cloudpickle.loads(sent)) is not None:
        shelf(job.label).tables[shard] = tables


def send_vector(shard: int, job: Job) -> Vector:
    return shelf(job.label).vector(shard, job.start, remove=True)


def receive_vector(shard: int, job: Job, u: Vector) -> None:
    shelf(job.label).vectors[shard, job.start] = np.require(u, requirements=("C", "A", "W"))


def load_vector(files: Files, lattice: str, shard: int, job: Job) -> None:
    shape = job.recursion.settings.words, job.recursion.length(shard, job.start)
    receive_vector(shard, job, arrays.read_vector(files, f"{lattice}/{job.start}/{shard}", shape))


def sweep(steps: Sequence[tuple[int, int]], job: Job, *inputs: Post) -> Post:
    """Take these steps, and return their mail for other workers."""
    outbox = Post()
    for m, shard in steps:
        shelf(job.label).claim(shard, job.start, m)
        if m == job.start:
            _resume(job, shard, outbox)
        else:
            _step(job, m, shard, inputs, outbox)
        if job.spool:
            allocator.return_freed_memory()
    return outbox


def sort_mail(worker: str, job: Job, post: Post) -> Post:
    """The mail for one of several workers."""
    return Post({to: mail for to, mail in post.letters.items() if job.homes[to.reader] == worker})


def tick(coefficients: int, hyperplane: int, _: Post) -> tuple[int, int]:
    """Tells the client of a task's end, whose own result must stay on the workers."""
    return coefficients, hyperplane


def collect(worker: str, job: Job, *_: Post) -> Sums:
    """A worker's sums, once its last steps are done. Workers in one process share a shelf."""
    own = shelf(job.label)
    shards = [shard for shard, home in job.homes.items() if home == worker]
    for shard in shards if job.spool else ():
        own.vectors.pop((shard, job.stop), None)
    return {shard: own.sums.pop(shard, []) for shard in shards}


def _resume(job: Job, shard: int, outbox: Post) -> None:
    """Arrivals are not kept between segments, since they follow from u."""
    own, tables = shelf(job.label), job.shard(shard)
    if job.spool:
        ticket = job.spool.ticket(shard, job.start, job.recursion.length(shard, job.start))
        own.vectors[shard, job.start], u = ticket, job.spool.read_vector(ticket)
    else:
        u = own.vector(shard, job.start, remove=False)
    _post(job, job.start + 1, "arrivals", shard, tables.arrivals(u), tables.routes, outbox)


def _step(job: Job, m: int, shard: int, inputs: Sequence[Post], outbox: Post) -> None:
    own, tables, spool = shelf(job.label), job.shard(shard), job.spool
    u = np.zeros((job.recursion.settings.words, 0))
    if job.born[shard] < m:
        held = own.vector(shard, m - 1, remove=True)
        u = spool.use_vector(held) if spool else held
        del held
    mail = (_receive(job, Address(m, shard, kind), inputs) for kind in Routes._fields)
    u, sums, departures = tables.step(m, u, *mail)
    own.sums.setdefault(shard, []).append(sums)
    own.vectors[shard, m] = spool.write_vector(shard, m, u) if spool else u
    _post(job, m, "departures", shard, departures, tables.routes, outbox)
    if m < job.stop:
        _post(job, m + 1, "arrivals", shard, tables.arrivals(u), tables.routes, outbox)


def _receive(job: Job, address: Address, inputs: Sequence[Post]) -> Mail:
    """The messages in order of their writers, wherever they came from."""
    letters = shelf(job.label).letters.pop(address, {})
    for post in inputs:
        letters.update(post.letters.get(address, {}))
    read = job.spool.use_message if job.spool else tuple
    return {writer: tuple(map(_native, read(letters[writer]))) for writer in sorted(letters)}


def _post(job: Job, m: int, kind: str, writer: int, mail: Mail, routes: Routes, out: Post) -> None:
    for reader, message in mail.items():
        if reader not in getattr(routes, kind):  # its reader would not wait for it
            raise RuntimeError(f"shard {writer} has no route for its {kind} to shard {reader}")
        if job.born.get(reader, m + 1) <= m:
            is_local = job.homes[reader] == job.homes[writer]
            letters = shelf(job.label).letters if is_local else out.letters
            letter = job.spool.write_message(message) if job.spool else message
            letters.setdefault(Address(m, reader, kind), {})[writer] = letter


def _native(array: Any) -> Any:
    """Arrays off the network may be unaligned, which the kernels refuse."""
    return np.require(array, requirements=("C", "A"))
