"""What runs on the workers. `step` is pure; `take` and `put` move u off and onto the shelf."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from psa_dist.engine.shelf import Label, shelf
from psa_dist.engine.spool import Spool
from psa_dist.sweeps.recursion import Mail, Message, Recursion, Routes, Shard, Vector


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
    kept: frozenset[int]  # the shards whose tables stay in memory
    spool: Spool | None  # where u and mail wait between steps, if not in memory

    def shard(self, shard: int) -> Shard:
        return shelf(self.label).shard(self.recursion, shard, self.order, shard in self.kept)

    def is_live(self, shard: int, m: int) -> bool:
        return shard in self.born and self.born[shard] <= m <= self.stop


class Address(NamedTuple):
    hyperplane: int  # in which it is read
    reader: int
    kind: str  # "departures" or "arrivals"


Sums = dict[int, list[Vector]]  # by shard, for each of its hyperplanes in the segment


@dataclass
class Parcel:
    """A task's result. Where the job has a spool, vectors and messages are its tickets."""

    vectors: dict[int, Any] = field(default_factory=dict)
    letters: dict[Address, dict[int, Any]] = field(default_factory=dict)  # then by writer
    sums: Sums = field(default_factory=dict)

    def __sizeof__(self) -> int:
        messages = (message for mail in self.letters.values() for message in mail.values())
        parts = (part for message in messages if type(message) is tuple for part in message)
        return sum(getattr(array, "nbytes", 0) for array in (*self.vectors.values(), *parts))


def build(shard: int, job: Job) -> Routes:
    return job.shard(shard).routes


def tidy(worker: str, job: Job) -> Job:
    """Hand the job to a worker's tasks, and drop the tables that it no longer needs."""
    tables = shelf(job.label).tables
    for shard in list(tables):
        if job.homes.get(shard) != worker or shard not in job.kept:
            tables.pop(shard, None)
    return job


def fetch(shard: int, job: Job) -> Parcel:
    """Lift a shard's u off the shelf of a worker that is no longer its home."""
    return Parcel({shard: shelf(job.label).vector(shard, job.start, remove=True)})


def take(shards: Iterable[int], job: Job, *fetched: Parcel) -> Parcel:
    """The u that a segment starts from, and its arrivals."""
    moved = {shard: u for parcel in fetched for shard, u in parcel.vectors.items()}
    result = Parcel()
    for shard in (shard for shard in shards if job.born[shard] <= job.start):
        if job.spool:
            ticket = job.spool.ticket(shard, job.start, job.recursion.length(shard, job.start))
            u, result.vectors[shard] = job.spool.read_vector(ticket), ticket
        elif shard in moved:
            u = result.vectors[shard] = _native(moved[shard])
        else:
            u = result.vectors[shard] = shelf(job.label).vector(shard, job.start, remove=True)
        _post(job, result, job.start + 1, "arrivals", shard, job.shard(shard).arrivals(u))
    _spool_letters(job, result)
    return result


def step(shards: tuple[int, ...], first: int, last: int, job: Job, *inputs: Parcel) -> Parcel:
    """Sweep a block from hyperplane `first` to `last`."""
    result = _unpack(shards, first, job, inputs)
    empty = np.zeros((job.recursion.settings.words, 0))
    tables = {shard: job.shard(shard) for shard in shards if job.born[shard] <= last}
    for m in range(first, last + 1):
        for shard in reversed(shards):
            if job.born[shard] > m:
                continue
            mail = (result.letters.pop(Address(m, shard, kind), {}) for kind in Routes._fields)
            u, sums, departures = tables[shard].step(m, result.vectors.pop(shard, empty), *mail)
            result.vectors[shard] = u
            result.sums.setdefault(shard, []).append(sums)
            _post(job, result, m, "departures", shard, departures)
            if m < job.stop:
                _post(job, result, m + 1, "arrivals", shard, tables[shard].arrivals(u))
    if job.spool:
        vectors = result.vectors.items()
        result.vectors = {shard: job.spool.write_vector(shard, last, u) for shard, u in vectors}
    _spool_letters(job, result)
    return result


def mail(worker: str, job: Job, parcel: Parcel) -> Parcel:
    """The messages for one worker, so that u need not go with them."""
    letters = parcel.letters.items()
    return Parcel(letters={to: mail for to, mail in letters if job.homes[to.reader] == worker})


def put(job: Job, parcel: Parcel) -> Sums:
    """Lay u aside for the next segment. Only the sums go to the client."""
    if not job.spool:
        shelf(job.label).vectors.update({(s, job.stop): u for s, u in parcel.vectors.items()})
    return parcel.sums


def tick(job: Job, parcel: Parcel) -> None:
    """Tell the client that a step is done."""


def _unpack(shards: tuple[int, ...], m: int, job: Job, inputs: Iterable[Parcel]) -> Parcel:
    """The block's own vectors, sums and mail, out of the results that it waited for."""
    result = Parcel()
    addresses = [Address(m, shard, kind) for shard in shards for kind in Routes._fields]
    for parcel in inputs:
        for shard in parcel.vectors.keys() & shards:
            u = parcel.vectors[shard]
            result.vectors[shard] = job.spool.use_vector(u) if job.spool else _native(u)
            result.sums[shard] = list(parcel.sums.get(shard, ()))
        for address in parcel.letters.keys() & addresses:
            result.letters.setdefault(address, {}).update(parcel.letters[address])
    for address, letters in result.letters.items():
        result.letters[address] = {w: _open(job, letters[w]) for w in sorted(letters)}
    return result


def _post(job: Job, parcel: Parcel, m: int, kind: str, writer: int, messages: Mail) -> None:
    """Address the messages, in order of their writers: how shards are grouped must not matter."""
    for reader, message in messages.items():
        if job.is_live(reader, m):
            address = Address(m, reader, kind)
            letters = {**parcel.letters.get(address, {}), writer: tuple(message)}
            parcel.letters[address] = dict(sorted(letters.items()))


def _spool_letters(job: Job, parcel: Parcel) -> None:
    if job.spool:
        for letters in parcel.letters.values():
            letters.update({w: job.spool.write_message(m) for w, m in letters.items()})


def _open(job: Job, letter: Any) -> Message:
    return tuple(map(_native, job.spool.use_message(letter) if job.spool else letter))


def _native(array: Any) -> Any:
    """Arrays off the network may be unaligned or read-only, which numba would compile anew for."""
    return np.require(array, requirements=("C", "A", "W"))
