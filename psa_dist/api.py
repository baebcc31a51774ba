"""solve, plan and open."""

import os
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any, Literal

from psa_dist.errors import ConvergenceWarning, InputError
from psa_dist.methods import report
from psa_dist.methods.base import Json
from psa_dist.methods.choice import Choice
from psa_dist.methods.names import AUTO, SEED
from psa_dist.methods.question import (
    MOST_MEASURES,
    Question,
    checked_loads,
    checked_measures,
    checked_method,
    checked_model,
)
from psa_dist.methods.record import format_of
from psa_dist.models.base import Model
from psa_dist.models.registry import from_store
from psa_dist.results.best import Best
from psa_dist.results.plan import Plan
from psa_dist.results.solution import Solution
from psa_dist.results.values import RunInfo
from psa_dist.runtime.clusters.threads import Imagined
from psa_dist.series.driver.request import Choices, Tolerance
from psa_dist.series.engine.engine import Engine, Progress
from psa_dist.text.checks import duration, memory_size, several, whole

Location = str | os.PathLike[str]
_MOST_WORKERS = 100_000


def solve(
    model: Model,
    loads: float | Iterable[float] | None = None,
    *,
    arrival_rates: float | Iterable[float] | None = None,
    measures: str | Iterable[str] | None = None,
    method: str = AUTO,
    seed: int = SEED,
    rtol: float = 1e-4,
    atol: float = 1e-12,
    order: int | None = None,
    spread_cap: int | Literal["auto", "none"] | None = "auto",
    words: int | None = None,
    g: float | None = None,
    client: Any = None,
    workers: int | None = None,
    store: Location | None = None,
    max_memory: int | str | None = None,
    max_time: float | str | None = None,
    checkpoint_every: float | str | None = None,
    keep_lattice: bool = False,
    shard_states: int | None = None,
    progress: Callable[[int, int, int], None] | None = None,
) -> Solution:
    """Solve a model at these loads, or at these total arrival rates. docs/api.md has the details.

    The work goes on until every measure meets `atol + rtol * |value|`. `method="auto"` takes the
    power series unless another method does far better, and checks it where that is cheap. Giving
    `order`, `spread_cap`, `words` or `g` selects the series, and `spread_cap=None` is the exact
    lattice. If `max_time` or `max_memory` ends the work first, the results are marked as not
    converged, with a `ConvergenceWarning`. `seed` fixes a simulation.

    It runs on `client`, else on the active Dask client, else on `workers` threads. With a `store`,
    the same call resumes, and a tighter one extends the stored runs.
    """
    started, settings = time.monotonic(), (order, spread_cap, words, g, shard_states)
    typed = None if measures is None else several("measures", measures, MOST_MEASURES)
    asked = (loads, arrival_rates, typed, method, seed, rtol, atol)
    question = _question(model, *asked, settings, max_memory, max_time, store, keep_lattice)
    deadline = inf if question.max_time is None else started + question.max_time
    engine = _engine(
        model,
        client,
        workers,
        store,
        max_memory,
        checkpoint_every,
        keep_lattice,
        progress,
        deadline if deadline < inf else None,
    )
    choice = Choice(question, engine)
    with engine:
        answers = choice.answer(deadline, lambda: _earlier(store))
        first, check = answers.methods[0], answers.check()
        run = RunInfo(**first.settings(), method=first.name, check=check, seed=answers.seed)
        solution = Solution(model, answers, run, report.reason(answers, check), typed)
        if store is not None:
            engine.record(solution._record() | {"format": format_of(answers)})
    if solution.reason is not None:
        warnings.warn(solution.reason, ConvergenceWarning, stacklevel=2)
    return solution


def plan(
    model: Model,
    loads: float | Iterable[float] | None = None,
    *,
    arrival_rates: float | Iterable[float] | None = None,
    measures: str | Iterable[str] | None = None,
    method: str = AUTO,
    seed: int = SEED,
    rtol: float = 1e-4,
    atol: float = 1e-12,
    order: int | None = None,
    spread_cap: int | Literal["auto", "none"] | None = "auto",
    words: int | None = None,
    g: float | None = None,
    client: Any = None,
    workers: int | None = None,
    store: Location | None = None,
    max_memory: int | str | None = None,
    max_time: float | str | None = None,
    checkpoint_every: float | str | None = None,
    keep_lattice: bool = False,
    shard_states: int | None = None,
) -> Plan:
    """What `solve` would cost with the same arguments. Nothing is written or sent to workers."""
    settings = (order, spread_cap, words, g, shard_states)
    asked = (loads, arrival_rates, measures, method, seed, rtol, atol)
    question = _question(model, *asked, settings, max_memory, max_time, store, keep_lattice)
    count = 0 if workers is None else whole("workers", workers, 1, _MOST_WORKERS)
    if client is None and count > (os.cpu_count() or 1):
        client = Imagined(count, memory_size("max_memory", max_memory))
    engine = _engine(model, client, workers, store, max_memory, checkpoint_every, keep_lattice)
    return Plan(model, **Choice(question, engine).plan())


def open(store: Location) -> Any:
    """The best `Solution` that a store holds, or the Dataset of a study. It is only read."""
    from psa_dist.runtime.store.dataset import holds_a_study, read_dataset
    from psa_dist.series.engine.stored_run import read_solutions

    if holds_a_study(store):
        return read_dataset(store)
    spec, records = read_solutions(store)
    model = from_store(spec, [record for record, _ in records])
    solves = [Solution._from_record(model, record, sums) for record, sums in records]
    return Best(solves) if solves[1:] else solves[0]


def _earlier(store: Location | None) -> Json:
    """The record of the store's last solution, if there is one."""
    if store is not None:
        from psa_dist.series.engine.stored_run import read_solution

        with suppress(InputError):
            return read_solution(store)[1]
    return {}


def _question(
    model: Any,
    loads: Any,
    rates: Any,
    measures: Any,
    method: Any,
    seed: Any,
    rtol: Any,
    atol: Any,
    settings: tuple[Any, ...],
    max_memory: Any,
    max_time: Any,
    store: Location | None,
    keep_lattice: bool,
) -> Question:
    parts = checked_model(model)._parts()
    choices = Choices.checked(bool(parts.series and parts.series.takes_spread_cap), *settings)
    choices = replace(choices, given=choices.given + ("keep_lattice",) * bool(keep_lattice))
    method = checked_method(method, choices)
    return Question(
        parts,
        checked_loads(parts, loads, rates),
        checked_measures(parts.measures, measures),
        Tolerance.checked(rtol, atol),
        method,
        choices,
        may_switch=method == AUTO and not choices.given,
        max_memory=memory_size("max_memory", max_memory),
        max_time=duration("max_time", max_time),
        has_store=store is not None,
        seed=whole("seed", seed, 0, 2**63 - 1),
    )


def _engine(
    model: Model,
    client: Any,
    workers: Any,
    store: Location | None,
    max_memory: Any,
    checkpoint_every: Any,
    keep_lattice: bool,
    progress: Progress | None = None,
    deadline: float | None = None,
) -> Engine:
    return Engine(
        model=model._identity(),
        client=client,
        workers=None if workers is None else whole("workers", workers, 1, _MOST_WORKERS),
        store=store,
        max_memory=memory_size("max_memory", max_memory),
        checkpoint_every=duration("checkpoint_every", checkpoint_every),
        keep_lattice=keep_lattice,
        progress=progress,
        deadline=deadline,
    )
