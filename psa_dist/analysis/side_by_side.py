"""Runs several solves: on a cluster as one task each, and elsewhere one after another.

Small solves spend most of their time in the acceleration, which a solve does on its client. As
whole tasks they share that out too. One that falls short there then gets the whole cluster.
"""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

from psa_dist.analysis.solver import Solver
from psa_dist.api import solve
from psa_dist.driver.request import memory_size
from psa_dist.engine.pool import active_client, choose_pool
from psa_dist.engine.shelf import compile_kernels
from psa_dist.errors import InputError
from psa_dist.models.base import Model
from psa_dist.solution import Solution
from psa_dist.sweeps.recursion import MAGNITUDE, MASS, SweepSettings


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
        solution if solution and _is_final(solution, solver) else solver(*case)
        for case, solution in zip(cases, found, strict=True)
    ]


def _is_final(solution: Solution, solver: Solver) -> bool:
    return solution.converged or solver.is_late or solver.options.get("order") is not None


def _as_tasks(cases: Sequence[Case], solver: Solver, client: Any) -> list[Solution | None]:
    from distributed import KilledWorker

    # This also refuses workers that run another version.
    workers = choose_pool(client, solver.options.get("workers")).prepare(None, None)
    memory = min(worker.memory // worker.threads for worker in workers.values())
    if budget := memory_size("max_memory", solver.options.get("max_memory")):
        memory = min(memory, budget // sum(worker.threads for worker in workers.values()))
    alone = copy(solver)
    alone.options = solver.options | {"workers": 1, "max_memory": memory}
    alone.options |= {"client": None, "progress": None}
    where = {"workers": list(workers), "allow_other_workers": True, "pure": False}

    # One worker compiles first, so that those that share its disk need not.
    client.submit(_compile, [case.model for case in cases], **where).result()
    futures = [client.submit(_solve, *case, alone, **where) for case in cases]
    found: list[Solution | None] = [None] * len(cases)
    try:
        for index, future in enumerate(futures):
            with suppress(InputError, KilledWorker):  # the whole cluster may do, or says why not
                found[index] = future.result()
    finally:
        for future in futures:
            future.release()
    return found


def _compile(models: Sequence[Model]) -> None:
    for model in models:
        compile_kernels(model._recursion(SweepSettings((MASS, MAGNITUDE), None, 2, 1.0)))


def _solve(model: Model, loads: Any, measures: Any, solver: Solver) -> Solution:
    from distributed import secede

    if active_client() is not None:
        secede()  # the worker shares the user's process, and the sweep needs its threads
    return solve(model, loads, measures=measures, **solver.keywords())
