"""This machine's threads, under Dask's local scheduler. It opens no port."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Any

from psa_dist.runtime.background import in_background
from psa_dist.runtime.clusters.base import GRACE_SECONDS, Graph, Key, OutOfTime, Worker
from psa_dist.runtime.clusters.payload import Payload
from psa_dist.runtime.signals import uninterrupted
from psa_dist.runtime.store.files import Files

# Empirical: benchmarks/footprint.py. numba stays in a process once it has compiled there.
IDLE_BYTES, COMPILER_BYTES = 135_000_000, 190_000_000
USABLE = 0.8  # of the machine's memory


class Threads:
    is_distributed = False

    def __init__(self, threads: int | None) -> None:
        from dask.system import CPU_COUNT

        self._threads = threads or CPU_COUNT
        self._memory = int(USABLE * machine_memory())
        self._executor: ThreadPoolExecutor | None = None
        self._cached: dict[object, bool] = {}

    def workers(self) -> dict[str, Worker]:
        compiles = "numba" in sys.modules or not all(self._cached.values())
        idle = IDLE_BYTES + COMPILER_BYTES * compiles
        return {"threads": Worker(self._threads, self._memory, idle)}

    def expect(self, compile_kernels: Callable[[], None], kind: object) -> None:
        from psa_dist.runtime.compiled.jit import is_cached

        if kind not in self._cached:
            self._cached[kind] = is_cached(compile_kernels)

    def ready(self, files: Files | None, deadline: float) -> dict[str, Worker]:
        return self.workers()

    def pack(self, value: Any) -> Payload:
        return Payload(value)

    def submit(
        self, graph: Graph, wanted: Sequence[Any], deadline: float, *, urgent: bool = False
    ) -> list[Any]:
        import dask.threaded

        def starting(*_: Any) -> None:
            if time.monotonic() > deadline + GRACE_SECONDS:
                raise OutOfTime

        def finished(key: Key, *_: Any) -> None:
            if key in graph.on_done:
                graph.on_done[key]()

        self._executor = self._executor or ThreadPoolExecutor(self._threads, "psa-dist")
        keys, hooks = [each.key for each in wanted], [(None, None, starting, finished, None)]
        try:
            return list(dask.threaded.get(graph.tasks, keys, pool=self._executor, callbacks=hooks))
        except BaseException:
            self.close()  # no task may still be writing when the caller tidies up
            raise

    def gather(self, handles: Sequence[Any], deadline: float, patience: float = 0) -> list[Any]:
        return list(handles)

    def map(
        self, function: Callable[[Any], Any], jobs: Sequence[Any], deadline: float
    ) -> Iterator[tuple[int, Any]]:
        waiting = list(enumerate(jobs))[::-1]
        running: dict[Future[Any], int] = {}
        while running or (waiting and time.monotonic() < deadline):
            while waiting and len(running) < self._threads and time.monotonic() < deadline:
                index, job = waiting.pop()
                running[in_background(function, job)] = index
            left = None if deadline == inf else deadline + GRACE_SECONDS - time.monotonic()
            if not (done := wait(running, left, FIRST_COMPLETED).done):
                return
            for each in done:
                yield running.pop(each), each.result()

    def close(self) -> None:
        if self._executor is not None:
            executor, self._executor = self._executor, None
            # After an interrupted join Python takes a thread for ended, and exits while it runs.
            with uninterrupted():
                in_background(lambda: executor.shutdown(cancel_futures=True)).result()


class Imagined(Threads):
    """One-core workers that do not exist, to plan for."""

    is_distributed = True
    EACH_BYTES = 8_000_000_000

    def __init__(self, count: int, memory: int | None) -> None:
        super().__init__(count)
        each = self.EACH_BYTES if memory is None else memory // count
        self._workers = {str(n): Worker(1, each, IDLE_BYTES + COMPILER_BYTES) for n in range(count)}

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
