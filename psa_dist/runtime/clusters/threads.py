"""This machine's threads, under Dask's local scheduler. It opens no port."""

import sys
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from psa_dist.runtime import running_job
from psa_dist.runtime.background import in_background
from psa_dist.runtime.clusters.base import (
    GRACE_SECONDS,
    LOOK_SECONDS,
    RETURN_SECONDS,
    Graph,
    Key,
    OutOfTime,
    Worker,
)
from psa_dist.runtime.clusters.payload import Payload
from psa_dist.runtime.running_job import Allowance
from psa_dist.runtime.signals import uninterrupted
from psa_dist.runtime.store.files import Files

# Empirical: benchmarks/footprint.py. numba stays in a process once it has compiled there.
IDLE_BYTES, COMPILER_BYTES = 135_000_000, 190_000_000
PROCESS_BYTES = 250_000_000  # with all the libraries, before any independent job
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
            running_job.check_stop()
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

    def deal(
        self, function: Callable[[Any], Any], take: Callable[[bool], Any], deadline: float
    ) -> Generator[tuple[Any, Any], None, None]:
        running: dict[Future[Any], Any] = {}
        stop = threading.Event()

        def run(argument: Any) -> Any:
            with running_job.allowed(Allowance(deadline, is_cancelled=stop.is_set)):
                return function(argument)

        try:
            while (now := time.monotonic()) < deadline + RETURN_SECONDS:
                is_free = len(running) < self._threads and now < deadline
                if is_free and (argument := take(False)) is not None:
                    running[in_background(run, argument)] = argument
                elif not running:
                    return
                else:
                    for each in wait(running, LOOK_SECONDS, FIRST_COMPLETED).done:
                        yield running.pop(each), each.result()
        finally:
            stop.set()
            if time.monotonic() < deadline:  # an interrupted batch stores what it has finished
                wait(running, RETURN_SECONDS)

    def close(self) -> None:
        if self._executor is not None:
            executor, self._executor = self._executor, None
            # After an interrupted join Python takes a thread for ended, and exits while it runs.
            with uninterrupted():
                in_background(lambda: executor.shutdown(cancel_futures=True)).result()


class InTurn(Threads):
    """One thread, and for jobs the calling one. Inside a job it has only that job's memory."""

    def __init__(self) -> None:
        self._threads, self._executor, self._cached = 1, None, {}
        self._granted = running_job.current().memory

    def workers(self) -> dict[str, Worker]:
        if self._granted is None:
            return Threads(1).workers()
        return {"threads": Worker(1, PROCESS_BYTES + self._granted, PROCESS_BYTES)}

    def expect(self, compile_kernels: Callable[[], None], kind: object) -> None:
        """A job's memory comes on top of all that its process has loaded."""

    def deal(
        self, function: Callable[[Any], Any], take: Callable[[bool], Any], deadline: float
    ) -> Generator[tuple[Any, Any], None, None]:
        allowance = running_job.current()._replace(deadline=deadline)
        while time.monotonic() < deadline and (argument := take(False)) is not None:
            with running_job.allowed(allowance):
                result = function(argument)
            yield argument, result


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


@cache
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
