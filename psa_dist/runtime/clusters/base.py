"""What the engine asks of threads or of a Dask cluster, and how they can fail."""

import time
import uuid
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import wait
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple, Protocol, TypeVar

from psa_dist.runtime.background import in_background
from psa_dist.runtime.clusters.payload import Payload
from psa_dist.runtime.running_job import check_stop
from psa_dist.runtime.store.files import Files

GRACE_SECONDS = 0.75  # past a deadline, for work that is under way
RETURN_SECONDS = 1.25  # the same for independent jobs, which then hand in what they have
LOOK_SECONDS = 0.1  # on Windows, Ctrl-C gets through only between two waits
TASK_SECONDS = 1e-3  # a task's own cost on worker processes, with the halo between them

T = TypeVar("T")
Key = tuple[str, int]
Handle = Any  # of a result: a future on a cluster, and on threads the result itself


class Lost(RuntimeError):
    """Dask cannot finish a graph. The sweep goes back to its last checkpoint."""


class SchedulerLost(RuntimeError):
    """Nothing can go on without the scheduler. Running the solve again resumes it."""


class OutOfTime(Exception):
    """The deadline and its grace have passed."""


def in_time(deadline: float, function: Callable[..., T], *arguments: Any) -> T:
    """For a call that may take seconds and writes nothing: at the deadline it is left behind."""
    if deadline == inf:
        return function(*arguments)
    call = in_background(function, *arguments)
    while not wait([call], min(deadline + GRACE_SECONDS - time.monotonic(), LOOK_SECONDS)).done:
        check_stop()
        if time.monotonic() >= deadline + GRACE_SECONDS:
            raise OutOfTime
    return call.result()


class Worker(NamedTuple):
    """One process."""

    threads: int
    memory: int  # the bytes that it may use
    idle: int  # of those, for Python and the libraries


@dataclass
class Graph:
    """Dask tasks in the order in which they had best run, each with a hint on where."""

    tasks: dict[Key, Any] = field(default_factory=dict)
    hints: dict[Key, str | None] = field(default_factory=dict)
    seconds: dict[Key, float] = field(default_factory=dict)  # about, on one core
    on_done: dict[Key, Callable[[], None]] = field(default_factory=dict)  # called by threads only
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def add(self, worker: str | None, function: Any, *arguments: Any, seconds: float = 0.0) -> Any:
        """A reference to the new task. References and handles as arguments become results."""
        from dask.task_spec import Task, TaskRef

        key = f"{function.__name__}-{self.token}", len(self.tasks)
        self.tasks[key] = Task(key, function, *arguments)
        self.hints[key], self.seconds[key] = worker, seconds
        return TaskRef(key)


class Cluster(Protocol):
    """Deadlines are times of `time.monotonic()`, or inf. Waiting past one raises `OutOfTime`."""

    @property
    def is_distributed(self) -> bool:
        """Whether tasks run in the background, and may be moved or run twice."""

    def workers(self) -> dict[str, Worker]:
        """The workers that are there now, or a guess at them if there are none yet."""

    def expect(self, compile_kernels: Callable[[], None], kind: object) -> None:
        """Let `workers` allow for the memory that compiling these kernels would take."""

    def ready(self, files: Files | None, deadline: float) -> dict[str, Worker]:
        """Wait for workers that can run our tasks and use these files."""

    def pack(self, value: Any) -> Payload:
        """The user's model or function, as a task's argument."""

    def submit(
        self, graph: Graph, wanted: Sequence[Any], deadline: float, *, urgent: bool = False
    ) -> list[Handle]:
        """Handles for the wanted references. An urgent graph overtakes the one before it."""

    def gather(self, handles: Sequence[Handle], deadline: float, patience: float = 0) -> list[Any]:
        """The results. A paused worker is given up after `patience` seconds, with `Lost`."""

    def deal(
        self, function: Callable[[Any], Any], take: Callable[[bool], Any], deadline: float
    ) -> Generator[tuple[Any, Any], None, None]:
        """Each task's argument and result as it finishes, or `Lost` if its workers kept dying.

        `take` gives the next argument whenever a thread is free, or None. It is told whether this
        is a spare task, which would wait behind another. The function runs as a `running_job`.
        """

    def close(self) -> None:
        """Drop all tasks and results."""
