"""solve, plan and open."""

import os
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any, Literal

from psa_dist.clusters.threads import Imagined
from psa_dist.display.results import settings_text
from psa_dist.driver.evidence import Attempt, Evidence, expand
from psa_dist.driver.limit import limit_of, with_limit
from psa_dist.driver.loop import Driver, Outcome, refuse_if_too_large
from psa_dist.driver.request import (
    Choices,
    Request,
    Tolerance,
    checked_loads,
    checked_measures,
    checked_model,
    duration,
    form_of,
    memory_size,
    whole,
)
from psa_dist.engine.engine import Engine, Progress
from psa_dist.errors import ConvergenceWarning
from psa_dist.models.base import Model
from psa_dist.models.parts import Limit, Parts, SeriesForm
from psa_dist.models.registry import from_store
from psa_dist.plans import Plan, make_plan
from psa_dist.solution import RunInfo, Solution

Location = str | os.PathLike[str]
_MOST_WORKERS = 100_000


def solve(
    model: Model,
    loads: float | Iterable[float] | None = None,
    *,
    arrival_rates: float | Iterable[float] | None = None,
    measures: str | Iterable[str] | None = None,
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

    The order, spread cap, words and G grow until every measure meets `atol + rtol * |value|`,
    unless they are given. `spread_cap=None` is the exact lattice. If `max_time` or `max_memory`
    ends the work first, the results are marked as not converged, with a `ConvergenceWarning`.

    It runs on `client`, else on the active Dask client, else on `workers` threads. With a `store`,
    the same call resumes, and a tighter one extends the stored runs.
    """
    seconds = duration("max_time", max_time)
    deadline = None if seconds is None else time.monotonic() + seconds
    parts = checked_model(model)._parts()
    request = _request(
        parts,
        loads,
        arrival_rates,
        measures,
        rtol,
        atol,
        (order, spread_cap, words, g, shard_states),
    )
    engine = _engine(
        model,
        client,
        workers,
        store,
        max_memory,
        checkpoint_every,
        keep_lattice,
        progress,
        deadline,
    )
    driver = Driver(request, engine, may_stream=store is not None)
    refuse_if_too_large(request, engine, driver.ladder.attempt(driver.ladder.first()))
    with engine:
        outcome = driver.drive(deadline)
        attempt = outcome.evidence.attempt
        settings, reached = attempt.main
        shards = len(request.form.recursion(settings).live(reached))
        run = RunInfo(
            reached,
            settings.spread_cap,
            settings.words,
            settings.g,
            shards,
            **asdict(engine.statistics),
        )
        reason = _reason(request, outcome, driver.obstacles) if outcome.misses else None
        engine.record(
            {
                "loads": list(request.loads),
                "measures": list(request.measures),
                "tolerance": asdict(request.tolerance),
                "attempt": attempt.to_dict(),
                "run": asdict(run),
                "reason": reason,
                "estimated_limit": _limit_record(parts, request.form),
            }
        )
    if reason is not None:
        warnings.warn(reason, ConvergenceWarning, stacklevel=2)
    return Solution(
        model, outcome.evidence, request.loads, request.measures, request.tolerance, run, reason
    )


def plan(
    model: Model,
    loads: float | Iterable[float] | None = None,
    *,
    arrival_rates: float | Iterable[float] | None = None,
    measures: str | Iterable[str] | None = None,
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
    duration("max_time", max_time)
    parts = checked_model(model)._parts()
    request = _request(
        parts,
        loads,
        arrival_rates,
        measures,
        rtol,
        atol,
        (order, spread_cap, words, g, shard_states),
    )
    count = 0 if workers is None else whole("workers", workers, 1, _MOST_WORKERS)
    if client is None and count > (os.cpu_count() or 1):
        client = Imagined(count, memory_size("max_memory", max_memory))
    engine = _engine(model, client, workers, store, max_memory, checkpoint_every, keep_lattice)
    return make_plan(model, request, engine)


def open(store: Location) -> Solution:
    """The last solution in a store, which is only read."""
    from psa_dist.store.store import read_solution

    spec, record, series = read_solution(store)
    model, attempt = from_store(spec), Attempt.from_dict(record["attempt"])
    parts = model._parts()
    assert parts.series is not None
    form, stored = parts.series, record.get("estimated_limit")
    form = form_of(parts) if stored is None else with_limit(form, Limit(*map(float, stored)))
    expansions = {job: expand(form, job, series[job.settings]) for job in attempt.jobs}
    return Solution(
        model,
        Evidence(form, attempt, expansions),
        record["loads"],
        checked_measures(parts.measures, record["measures"]),
        Tolerance(**record["tolerance"]),
        RunInfo(**record["run"]),
        record["reason"],
    )


def _limit_record(parts: Parts, form: SeriesForm) -> list[str] | None:
    """It is text, since JSON has no infinity."""
    return None if form is parts.series else [str(x) for x in limit_of(form)]


def _request(
    parts: Parts,
    loads: Any,
    rates: Any,
    measures: Any,
    rtol: Any,
    atol: Any,
    choices: tuple[Any, ...],
) -> Request:
    return Request(
        form := form_of(parts),
        checked_loads(parts, loads, rates),
        checked_measures(parts.measures, measures),
        Tolerance.checked(rtol, atol),
        Choices.checked(form.takes_spread_cap, *choices),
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
        model=model.to_dict(),
        client=client,
        workers=None if workers is None else whole("workers", workers, 1, _MOST_WORKERS),
        store=store,
        max_memory=memory_size("max_memory", max_memory),
        checkpoint_every=duration("checkpoint_every", checkpoint_every),
        keep_lattice=keep_lattice,
        progress=progress,
        deadline=deadline,
    )


def _reason(request: Request, outcome: Outcome, obstacles: list[str]) -> str:
    worst = max(outcome.misses, key=lambda miss: miss.excess)
    settings, order = outcome.evidence.attempt.main
    tried = settings_text(order, settings.spread_cap, settings.words, settings.g)
    why = "; ".join(obstacles) or "nothing more can be tried: loosen the tolerance"
    count = len(request.loads) * len(request.measures)
    return (
        f"{len(outcome.misses)} of {count} results miss the tolerance at {tried}. "
        f"The worst is {worst.measure} at load {worst.load:g}, with an error of "
        f"{worst.found.error:.1e}. {why[0].upper()}{why[1:]}."
    )
