"""Gets each point its answer: from the store, from one worker, or from the whole cluster."""

import os
import re
import time
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

from psa_dist.analysis.solver import Solver
from psa_dist.analysis.studies.cases import Case, rough_seconds
from psa_dist.analysis.studies.dataset import Results
from psa_dist.analysis.studies.points import PER_MEASURE, Answer, Status, StudyRequest
from psa_dist.errors import ConvergenceWarning, InputError
from psa_dist.methods.names import AUTO, SEED
from psa_dist.methods.question import checked_method
from psa_dist.models.base import Model
from psa_dist.runtime import running_job
from psa_dist.runtime.clusters.base import GRACE_SECONDS, OutOfTime
from psa_dist.runtime.clusters.connect import choose_cluster
from psa_dist.runtime.jobs import Failed, Job, JobRunner, Unfinished, key_of
from psa_dist.runtime.progress import Watcher, watcher_of
from psa_dist.runtime.signals import exit_on_sigterm
from psa_dist.runtime.store.dataset import POINTS, STUDY, STUDY_FORMAT, write_dataset
from psa_dist.runtime.store.files import open_files
from psa_dist.runtime.store.store import Store
from psa_dist.series.driver.request import Choices
from psa_dist.text.checks import duration, memory_size, whole

if TYPE_CHECKING:
    import xarray

_SETTINGS = {"order": None, "spread_cap": "auto", "words": None, "g": None, "shard_states": None}
_DEFAULTS = _SETTINGS | {"method": AUTO, "seed": SEED}
_CLOSED_AT_ONCE = 200  # loads in one job, where each has a formula and they share no work
_LARGE_SHARE = 0.25  # of all the work. A point with more may be worth the whole cluster
_MOST_WEIGHT = 30.0  # seconds that one forecast counts for in the progress, as it may be far off
# A miss is final unless its remedy is more of one of these.
_RESOURCE, _MEMORY = re.compile(r"\btime\b|max_time|memory"), re.compile("memory")

Json = dict[str, Any]


class _Task(NamedTuple):
    """Some points of one case, as they go to a worker."""

    case: str  # its key
    model: Model
    traffic: Sequence[Any]


class StudyRunner:
    """It checks `solve`'s options when it is made, and `max_time` counts from then."""

    def __init__(self, caller: str, options: Mapping[str, Any]) -> None:
        options = {k: x for k, x in options.items() if k != "keep_lattice" or x}
        solver = Solver(caller, options, without=("keep_lattice",))
        self.tolerance, self.deadline = solver.tolerance, time.monotonic() + solver.seconds_left
        self._options, get = solver.options, solver.options.get
        settings = {name: get(name, default) for name, default in _SETTINGS.items()}
        accuracy = settings | {
            "method": checked_method(
                get("method", AUTO), Choices.checked(True, *settings.values())
            ),
            "seed": whole("seed", get("seed", SEED), 0, 2**63 - 1),
            "rtol": self.tolerance.rtol,
            "atol": self.tolerance.atol,
        }
        # What an answer depends on. A closed form skips the solve if there is no setting to obey.
        self._accuracy = {k: x for k, x in accuracy.items() if x != _DEFAULTS.get(k)}
        self._max_memory = memory_size("max_memory", get("max_memory"))
        self._workers = (
            get("workers")
            if get("workers") is None
            else whole("workers", get("workers"), 1, 100_000)
        )
        self._location = self._options.pop("store", None)
        if duration("checkpoint_every", get("checkpoint_every")) is not None and not self._location:
            raise InputError(
                "checkpoint_every needs a store to write to; give one, such as run.zarr"
            )
        self._store: Store | None = None

    @property
    def is_over(self) -> bool:
        """Whether further points would get no answer: the time is up, and no store has any."""
        return self._location is None and time.monotonic() > self.deadline + GRACE_SECONDS

    def dataset(
        self, cases: Iterable[Case], request: StudyRequest, results: Results, **resources: Any
    ) -> "xarray.Dataset":
        """Fills in the results. The store gets their Dataset even if the study is interrupted."""
        self._options |= resources
        with self._opened():
            try:
                self._fill(cases, request, results)
            except (KeyboardInterrupt, SystemExit):
                if self._store is not None:
                    write_dataset(self._store, results.dataset())
                raise
            dataset = results.dataset()
            if self._store is not None:
                write_dataset(self._store, dataset)
        return dataset

    @contextmanager
    def _opened(self) -> Iterator[None]:
        with ExitStack() as stack:
            if self._location is not None:
                files = open_files(self._location, self.deadline if self.deadline < inf else None)
                self._store = Store(files, STUDY, STUDY_FORMAT)
                stack.callback(self._store.close)
            stack.enter_context(exit_on_sigterm())
            self._cluster = choose_cluster(
                self._options.get("client"), self._workers, self.deadline
            )
            stack.callback(self._cluster.close)
            self._jobs = JobRunner(self._cluster, self._store, self._max_memory)
            # Filters are shared among threads, so this one has to outlast those of the jobs.
            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore", ConvergenceWarning)
            yield

    def _fill(self, cases: Iterable[Case], request: StudyRequest, results: Results) -> None:
        accuracy = {k: x for k, x in self._accuracy.items() if k != "shard_states"}
        asked = key_of(
            accuracy, request.traffic, request.targets, request.sizing, request.keeps_runs
        )
        by_key = {key_of(case.identity, asked): case for case in cases}
        left, attempts = self._recall(by_key, request, results)
        jobs = [
            Job(task, key_of(key, task.traffic, request.measures, attempts[key]), seconds)
            for key, traffic in left.items()
            for task, seconds in _tasks(key, by_key[key], traffic, request)
        ]
        progress = _Progress(self._options.get("progress"), jobs)

        def take(result: Json) -> None:
            places = by_key[result["case"]].places
            for traffic, *answer in result["answers"]:
                results.put(places[traffic], Answer(*answer))

        is_large = self._large_ones(jobs, by_key)
        small = [job for job, large in zip(jobs, is_large, strict=True) if not large]
        large = [job for job, large in zip(jobs, is_large, strict=True) if large]
        work = partial(_on_one_thread, request, self._accuracy)
        for index, result in self._jobs.run(work, small, self.deadline, kind=POINTS):
            task = (job := small[index]).argument
            if isinstance(result, Failed):
                answers = [Answer(Status.REFUSED, result.reason)] * len(task.traffic)
                result = _result(task, request, answers)
            take(result)
            progress.finished(job)
            if short := [row[0] for row in result["answers"] if _lacks(_MEMORY, *row[1:3])]:
                again = task._replace(traffic=short)
                large += [Job(again, key_of(job.key, "whole"), job.seconds)] * (self._threads() > 1)
        for job in progress.one_by_one(sorted(large, key=lambda each: each.seconds)):
            if time.monotonic() < self.deadline:
                take(self._on_whole_cluster(job, request))

    def _recall(
        self, cases: Mapping[str, Case], request: StudyRequest, results: Results
    ) -> tuple[dict[str, dict[Any, None]], Counter[str]]:
        """Takes in the store's answers. Returns the traffic that is left, and the earlier jobs."""
        left = {key: dict.fromkeys(case.places) for key, case in cases.items()}
        attempts = Counter[str]()
        stored = self._jobs.stored(POINTS)
        for result in (stored[key] for key in sorted(stored) if stored[key]["case"] in cases):
            attempts[key := result["case"]] += 1
            for traffic, *fields in result["answers"]:
                if traffic in left[key] and (found := _reused(fields, result["measures"], request)):
                    results.put(cases[key].places[traffic], found)
                    del left[key][traffic]
        return left, attempts

    def _threads(self) -> int:
        with suppress(OutOfTime):
            self._cluster.ready(None, self.deadline)
            return sum(worker.threads for worker in self._cluster.workers().values())
        return 1

    def _large_ones(self, jobs: Sequence[Job], cases: Mapping[str, Case]) -> list[bool]:
        """A job that would keep one thread at work long after all the others have ended."""
        total = sum(job.seconds for job in jobs)
        return [
            job.seconds > _LARGE_SHARE * total
            and not cases[job.argument.case].is_closed
            and (len(jobs) == 1 or job.seconds > 2 * total / self._threads())
            for job in jobs
        ]

    def _on_whole_cluster(self, job: Job, request: StudyRequest) -> Json:
        """An ordinary solve, with its checkpoints in a store inside that of the study."""
        task, options = job.argument, self._options | _time_limit(self.deadline - time.monotonic())
        folder = f"{POINTS}/{task.case}"
        if self._store is not None and not request.targets:
            options["store"] = f"{os.fspath(self._store.files.location)}/{folder}"
        else:
            options.pop("checkpoint_every", None)
        if not isinstance(options.get("progress"), Watcher):
            options["progress"] = None  # the user's function counts points
        answers = request.answers(task.model, task.traffic, Solver("study", options))
        result = _result(task, request, answers)
        is_open = [_lacks(_RESOURCE, *answer[:2]) for answer in answers]
        if self._store is not None and job.key is not None and not all(is_open):
            self._jobs.keeper.save(POINTS, job.key, result)
            if not any(is_open):
                with suppress(OSError):
                    self._store.files.remove(folder)
        return result


def _tasks(
    key: str, case: Case, left: Mapping[Any, None], request: StudyRequest
) -> Iterator[tuple[_Task, float]]:
    """With their forecasts. One solve gives all loads of a model, unless each has its formula."""
    traffic = list(left)
    step = 1 if request.targets else _CLOSED_AT_ONCE if case.is_closed else len(traffic) or 1
    for start in range(0, len(traffic), step):
        part = traffic[start : start + step]
        yield _Task(key, case.model, part), rough_seconds(case, part, request)


def _on_one_thread(request: StudyRequest, accuracy: Json, task: _Task) -> Json | Unfinished:
    solver = Solver("study", accuracy | _time_limit(running_job.current().seconds_left))
    answers = request.answers(task.model, task.traffic, solver)
    result = _result(task, request, answers)
    return Unfinished(result) if all(_lacks(_RESOURCE, *each[:2]) for each in answers) else result


def _time_limit(seconds: float) -> Json:
    return {"max_time": max(seconds, 0.0) if seconds < inf else None}


def _result(task: _Task, request: StudyRequest, answers: Sequence[Answer]) -> Json:
    rows = [[traffic, *answer] for traffic, answer in zip(task.traffic, answers, strict=True)]
    return {"case": task.case, "measures": list(request.measures), "answers": rows}


def _lacks(resource: re.Pattern[str], status: str, reason: str) -> bool:
    """Whether a point fell short for want of this. A failure may not recur, so it counts too."""
    is_short = status in (Status.MISSED, Status.REFUSED) and resource.search(reason) is not None
    return is_short or (status in (Status.FAILED, Status.LATE) and resource is _RESOURCE)


def _reused(fields: Sequence[Any], measures: list[str], request: StudyRequest) -> Answer | None:
    """A stored answer, if it is final and has the measures that are asked for now."""
    answer = Answer(*fields)
    if _lacks(_RESOURCE, answer.status, answer.reason):
        return None
    if measures == list(request.measures):
        return answer
    if answer.status != Status.DONE or not set(measures) >= set(request.measures):
        return None
    places = [measures.index(name) for name in request.measures]
    kept: Json = {k: [getattr(answer, k)[j] for j in places] for k in PER_MEASURE}
    return answer._replace(**kept)


class _Progress:
    """A progress bar counts forecast seconds, and a user's own function counts points."""

    def __init__(self, progress: Any, jobs: Sequence[Job]) -> None:
        self._watcher = watcher_of(progress)
        self._function = None if isinstance(progress, Watcher) else progress
        self._points = sum(len(job.argument.traffic) for job in jobs)
        self._weight, self._points_done, self._weight_done = sum(map(self._weight_of, jobs)), 0, 0
        self._watcher.working(f"{self._points:,} point{'s' * (self._points != 1)}", None)
        self._watcher.finished(0, self._weight)

    @staticmethod
    def _weight_of(job: Job) -> int:
        return 1 + int(1e6 * min(job.seconds, _MOST_WEIGHT))

    def finished(self, job: Job) -> None:
        self._weight_done += self._weight_of(job)
        self._watcher.finished(self._weight_done, self._weight)
        self._count(job)

    def one_by_one(self, jobs: Sequence[Job]) -> Iterator[Job]:
        """For whole solves, which tell the bar of their own course."""
        self._watcher.expect(len(jobs))
        for job in jobs:
            yield job
            self._count(job)

    def _count(self, job: Job) -> None:
        self._points_done = min(self._points_done + len(job.argument.traffic), self._points)
        if self._function is not None:
            self._function(self._points_done, self._points, 0)
