"""What runs on the workers. A task depends on its arguments alone, so Dask may run it anywhere,
and again. Dask shows the tasks under these functions' names.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from psa_dist.runtime import allocator
from psa_dist.runtime.clusters.base import in_time
from psa_dist.runtime.clusters.payload import Payload
from psa_dist.runtime.store.files import Files
from psa_dist.series.engine.graph import Step
from psa_dist.series.engine.streaming import Scratch, Spilled, StoredVector, spill
from psa_dist.series.sweeps.recursion import Halo, Routes, Shard, Vector
from psa_dist.series.sweeps.vectors import forget_freed

DEPARTURES, ARRIVALS = range(2)  # as in Routes


class WindowContext(NamedTuple):
    """What all tasks of one run's window share."""

    words: int
    start: int  # the last hyperplane done before the window
    stop: int
    born: dict[int, int]  # each shard's first hyperplane, or `start` if that is later
    scratch: Scratch | None  # where u and halo wait between steps, if not in memory
    consumes: bool  # threads never run a task twice, so there it uses up its inputs


@dataclass
class Result:
    """Part of the lattice. When streaming, it holds references to files in place of arrays."""

    vectors: dict[Step, Any] = field(default_factory=dict)  # u after the step
    sums: dict[Step, list[Vector]] = field(default_factory=dict)  # the window's, up to the step
    halo: dict[Step, dict[tuple[int, int], Any]] = field(default_factory=dict)  # by kind, writer

    def __sizeof__(self) -> int:
        messages = [each for halo in self.halo.values() for each in halo.values()]
        parts = [part for each in messages if not isinstance(each, Spilled) for part in each]
        held = _bytes_held([*parts, *self.vectors.values()])
        return held + sum(len(sums) * sums[0].nbytes for sums in self.sums.values() if sums)


def _bytes_held(parts: Sequence[Any]) -> int:
    """Views of one array count for no more than the array."""
    viewed: dict[int, int] = {}
    for part in (part for part in parts if isinstance(part, np.ndarray)):
        whole = part.base if isinstance(part.base, np.ndarray) else part
        viewed[id(whole)] = min(viewed.get(id(whole), 0) + part.nbytes, whole.nbytes)
    return sum(viewed.values())


def compile_kernels(recursion: Payload) -> None:
    recursion.open().compile()


def build(
    recursion: Payload,
    shard: int,
    order: int,
    nbytes: int,
    place: tuple[Files, str] | None,
    deadline: float,
) -> Payload:
    """A shard's fixed tables, which wait in a store's folder if the memory has no room for them."""
    tables = in_time(deadline, recursion.open().build, shard, order)
    return Payload(tables, nbytes) if place is None else Payload(spill(*place, tables))


def routes(*tables: Payload) -> list[Routes]:
    return [_opened(each).routes for each in tables]


def move(tables: Payload) -> Payload:
    """Under a new key the tables have one copy, on the worker that needs them."""
    return tables


def sweep(
    job: WindowContext, steps: Sequence[Step], shards: Sequence[int], *arguments: Any
) -> Result:
    """Take these steps. The arguments are the tables of the `shards`, and then earlier results."""
    payloads = dict(zip(shards, arguments, strict=False))
    own, inputs = Result(), arguments[len(shards) :]
    for m, shard in steps:
        take = _resume if m == job.start else _step
        take(job, m, shard, _opened(payloads[shard]), own, inputs)
        if job.scratch:
            forget_freed()
            allocator.return_freed_memory()
    return own


def slivers(readers: Collection[int], result: Result) -> Result:
    """The halo for one other worker, so that only that travels."""
    return Result(halo={step: halo for step, halo in result.halo.items() if step[1] in readers})


def sums(result: Result) -> dict[int, Vector]:
    """Each shard's sums, hyperplane after hyperplane."""
    return {shard: np.concatenate(each, axis=1) for (_, shard), each in result.sums.items()}


def save(place: StoredVector, step: Step, result: Result) -> None:
    place.write(result.vectors[step])


def _resume(
    job: WindowContext, m: int, shard: int, tables: Shard, own: Result, inputs: Sequence[Result]
) -> None:
    """Arrivals are not kept between windows, since they follow from u."""
    vectors = next(each.vectors for each in inputs if (m, shard) in each.vectors)
    held = vectors.pop((m, shard)) if job.consumes else vectors[m, shard]
    u = held.read() if isinstance(held, StoredVector) else _aligned(held)
    own.vectors[m, shard], own.sums[m, shard] = held if job.scratch else u, []
    _send(job, (m + 1, ARRIVALS, shard), tables.arrivals(u), tables.routes, own)


def _step(
    job: WindowContext, m: int, shard: int, tables: Shard, own: Result, inputs: Sequence[Result]
) -> None:
    u, sums, is_ours = np.zeros((job.words, 0)), [], job.consumes
    if job.born[shard] < m:
        source = next(each for each in [own, *inputs] if (m - 1, shard) in each.vectors)
        take = dict.pop if source is own or job.consumes else dict.__getitem__
        u, sums = take(source.vectors, (m - 1, shard)), take(source.sums, (m - 1, shard))
        is_ours |= source is own and m - 1 > job.start
        u = job.scratch.take_vector(u) if job.scratch else u if is_ours else _aligned(u)
    halo, overwrite = _receive(job, (m, shard), own, inputs), is_ours and not job.scratch
    u, new_sums, departures = tables.step(m, u, halo[DEPARTURES], halo[ARRIVALS], overwrite)
    own.vectors[m, shard] = job.scratch.write_vector(m, shard, u) if job.scratch else u
    own.sums[m, shard] = [*sums, new_sums]
    _send(job, (m, DEPARTURES, shard), departures, tables.routes, own)
    if m < job.stop:
        _send(job, (m + 1, ARRIVALS, shard), tables.arrivals(u), tables.routes, own)


def _receive(job: WindowContext, step: Step, own: Result, inputs: Sequence[Result]) -> list[Halo]:
    """The departures and the arrivals in order of their writers, wherever they came from."""
    found = own.halo.pop(step, {})
    for each in inputs:
        found |= each.halo.pop(step, {}) if job.consumes else each.halo.get(step, {})
    halo: list[dict[int, Any]] = [{}, {}]
    for (kind, writer), message in sorted(found.items()):
        parts = message.read(remove=True) if isinstance(message, Spilled) else message
        halo[kind][writer] = tuple(map(_aligned, parts))
    return list(halo)


def _send(
    job: WindowContext, label: tuple[int, int, int], halo: Halo, routes: Routes, own: Result
) -> None:
    m, kind, writer = label
    for reader, message in halo.items():
        if reader not in routes[kind]:  # its reader would not wait for it
            raise RuntimeError(f"shard {writer} has no route to shard {reader}")
        if job.born.get(reader, m + 1) <= m:
            sent = spill(job.scratch.files, job.scratch.folder, message) if job.scratch else message
            own.halo.setdefault((m, reader), {})[kind, writer] = sent


def _opened(payload: Payload) -> Shard:
    tables = payload.open()
    shard: Shard = tables.read(remove=False) if isinstance(tables, Spilled) else tables
    return shard


def _aligned(array: Any) -> Any:
    """Arrays off the network may be unaligned, which the kernels refuse."""
    return array if array.flags.aligned else array.copy()
