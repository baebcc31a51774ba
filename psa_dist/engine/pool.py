"""Where tasks run: this machine's threads here, and a Dask cluster in remote.py."""

import sys
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from psa_dist.engine import shelf
from psa_dist.store.files import Files
from psa_dist.sweeps.recursion import Recursion

# Empirical: benchmarks/footprint.py. numba stays in a process once it has compiled there.
IDLE_BYTES, COMPILER_BYTES = 135_000_000, 190_000_000

Name = tuple[str | int, ...]  # a Dask key


class Task(NamedTuple):
    """It is called with the results of the tasks that it needs."""

    function: Callable[..., Any]
    worker: str
    needs: Sequence[Name] = ()


@dataclass
class Batch:
    """Tasks to run together, earlier ones first, and what to do with the wanted results."""

    tasks: dict[Name, Task] = field(default_factory=dict)
    wanted: dict[Name, Callable[[Any], None]] = field(default_factory=dict)
    wavefront: shelf.Label | None = None  # a run whose short tasks wait for other lanes
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def add(self, kind: str, task: Task, then: Callable[[Any], None] | None = None) -> Name:
        name = (f"{kind}-{self.token}", len(self.tasks))
        self.tasks[name] = task
        if then is not None:
            self.wanted[name] = then
        return name

    def graph(self) -> dict[Any, Any]:
        from dask import task_spec

        return {
            name: task_spec.Task(name, task.function, *map(task_spec.TaskRef, task.needs))
            for name, task in self.tasks.items()
        }


class Worker(NamedTuple):
    """One process."""

    threads: int
    memory: int  # the bytes that it may use
    idle: int = IDLE_BYTES + COMPILER_BYTES  # of those, for Python and the libraries


class Pool(Protocol):
    @property
    def owner(self) -> str:
        """What marks this pool's things on the shelves."""

    def workers(self) -> dict[str, Worker]:
        """The workers that are there now, or a guess at them if there are none yet."""

    def expect(self, recursion: Recursion) -> None:
        """Let `workers` allow for what compiling this recursion would take."""

    def prepare(self, files: Files | None, deadline: float | None) -> dict[str, Worker]:
        """Wait for workers, and check that they can do the job. Empty at the deadline."""

    def are_present(self, workers: set[str]) -> bool:
        """Whether these workers were there at the last look."""

    def compile(self, recursion: Recursion, workers: Sequence[str]) -> None: ...

    def compute(self, batch: Batch) -> None: ...

    def clear(self, label: shelf.Label) -> None:
        """Drop a run's things from every shelf."""

    def close(self) -> None: ...


def active_client() -> Any:
    """Dask's default client, or None. It does not import `distributed` to find out."""
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].default_client()


def choose_pool(client: Any, workers: int | None) -> Pool:
    """The client given, else the active one, else threads."""
    if isinstance(client, Imagined):
        return client
    if client is None and (client := active_client()) is None:
        return Threads(workers)
    from psa_dist.engine.remote import Remote

    return Remote(client, workers)


def ignore(result: Any) -> None:
    """For a task that is wanted only for what it does."""


class Threads:
    """Dask's threaded scheduler, which opens no port and starts no process."""

    NAME = "threads"
    USABLE = 0.8  # of the machine's memory
    owner = ""

    def __init__(self, threads: int | None) -> None:
        self._threads = threads
        self._executor: ThreadPoolExecutor | None = None
        self._worker: Worker | None = None
        self._cached: dict[tuple[type, int], bool] = {}

    def workers(self) -> dict[str, Worker]:
        if self._worker is None:
            from dask.system import CPU_COUNT

            self._worker = Worker(self._threads or CPU_COUNT, int(self.USABLE * machine_memory()))
        compiles = "numba" in sys.modules or not all(self._cached.values())
        return {self.NAME: self._worker._replace(idle=IDLE_BYTES + COMPILER_BYTES * compiles)}

    def expect(self, recursion: Recursion) -> None:
        from psa_dist.kernels.jit import is_cached

        if (kind := (type(recursion), recursion.settings.words)) not in self._cached:
            self._cached[kind] = is_cached(recursion.compile)

    def prepare(self, files: Files | None, deadline: float | None) -> dict[str, Worker]:
        return self.workers()

    def are_present(self, workers: set[str]) -> bool:
        return True

    def compile(self, recursion: Recursion, workers: Sequence[str]) -> None:
        shelf.compile_kernels(recursion)

    def compute(self, batch: Batch) -> None:
        import dask.local
        import dask.threaded

        def finished(name: Name, result: Any, *_: Any) -> None:
            if name in batch.wanted:
                batch.wanted[name](result)

        threads = self.workers()[self.NAME].threads
        if self._executor is None:
            self._executor = ThreadPoolExecutor(threads, "psa-dist")
        graph, hooks = batch.graph(), [(None, None, None, finished, None)]
        try:  # with one task more than threads, a thread need not wait for its next
            dask.local.get_async(
                self._executor.submit,
                threads + 1,
                graph,
                list(batch.wanted),
                callbacks=hooks,
                pack_exception=dask.threaded.pack_exception,
            )
        except BaseException:
            self.close()  # no task may still be writing when the caller tidies up
            raise

    def clear(self, label: shelf.Label) -> None:
        shelf.clear(label)

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)
            self._executor = None


class Imagined(Threads):
    """One-core workers that do not exist, to plan for."""

    EACH_BYTES = 8_000_000_000

    def __init__(self, count: int, memory: int | None) -> None:
        super().__init__(count)
        each = Worker(1, self.EACH_BYTES if memory is None else memory // count)
        self._workers = {str(number): each for number in range(count)}

    def workers(self) -> dict[str, Worker]:
        return self._workers


def machine_memory() -> int:
    """The machine's memory, or the limit of this container or batch job if that is lower."""
    import psutil

    limits = [psutil.virtual_memory().total]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                for level in (Path(group), *Path(group).parents):
                    with suppress(OSError, ValueError):
                        text = Path(f"/sys/fs/cgroup/{controllers}/{level}/{name}").read_text()
                        limits.append(int(text))
    return int(min(limits))
