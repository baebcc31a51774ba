"""Runs several solves: on a cluster as one task each, and elsewhere one after another.

Small solves spend most of their time in the acceleration, which a solve does on its client. As
whole tasks they share that out too. One that falls short there then gets the whole cluster.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any, NamedTuple

from psa_dist.analysis.solver import Solver
from psa_dist.api import solve
from psa_dist.errors import InputError
from psa_dist.models.base import Model
from psa_dist.results.solution import Solution
from psa_dist.runtime.clusters.base import Lost
from psa_dist.runtime.clusters.connect import active_client
from psa_dist.runtime.clusters.threads import Threads
from psa_dist.runtime.jobs import Failed, Job
from psa_dist.series.engine.engine import Engine
from psa_dist.text.checks import memory_size


class Case(NamedTuple):
    model: Model
    loads: tuple[float, ...]
    measures: list[str]


def solve_all(cases: Sequence[Case], solver: Solver) -> list[Solution]:
    client = solver.options.get("client") or active_client()
    found: list[Solution | None] = [None] * len(cases)
    if client is not None and len(cases) > 1:
        found = _as_tasks(cases, solver, client)
    return [
        solver.bounded(solution) if solution and _is_final(solution, solver) else solver(*case)
        for case, solution in zip(cases, found, strict=True)
    ]


def _is_final(solution: Solution, solver: Solver) -> bool:
    return solution.converged or solver.is_late or solver.options.get("order") is not None


def _as_tasks(cases: Sequence[Case], solver: Solver, client: Any) -> list[Solution | None]:
    limit = memory_size("max_memory", solver.options.get("max_memory"))
    deadline, workers = time.monotonic() + solver.seconds_left, solver.options.get("workers")
    found: list[Solution | None] = [None] * len(cases)
    engine = Engine(model={}, client=client, workers=workers, max_memory=limit, deadline=deadline)
    with engine, suppress(Lost):
        budget, alone = engine.budget(), copy(solver)
        memory = budget.each * budget.processes // budget.threads
        alone.options = solver.options | {"max_memory": memory, "client": None, "progress": None}
        for index, solution in engine.jobs.run(partial(_solve, alone), map(Job, cases)):
            found[index] = None if isinstance(solution, Failed) else solution
    return found


def _solve(solver: Solver, case: Case) -> Solution | None:
    with suppress(InputError):  # the whole cluster may do, or says why not
        keywords: dict[str, Any] = solver.keywords() | {"client": Threads(1)}
        return solve(case.model, case.loads, measures=case.measures, **keywords)
    return None
