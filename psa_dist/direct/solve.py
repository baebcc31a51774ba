"""The direct solver's entry points."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import inf

from psa_dist.direct.domain import LUMPED, SHORTEST_QUEUE, objection
from psa_dist.direct.growth import Growth
from psa_dist.direct.lumped.growth import LumpedGrowth
from psa_dist.direct.references import chain_of
from psa_dist.direct.references.shortest_queue import ShortestQueueReference
from psa_dist.direct.refine import DirectValue, TooLarge, refine
from psa_dist.direct.stability import has_room
from psa_dist.errors import InputError
from psa_dist.systems.description import CustomSystem, System
from psa_dist.systems.polling import PollingSystem
from psa_dist.systems.pool import Pool

MAX_SHAPES = 1_000_000
MAX_STATES = 400_000
_FINEST = 1e-14
_QUICK = 10.0  # seconds


def solve_directly(
    system: System,
    load: float,
    measures: Sequence[str] | None = None,
    *,
    rtol: float = 1e-8,
    atol: float = 0.0,
    max_states: int | None = None,
    deadline: float = inf,
) -> dict[str, DirectValue]:
    """Solve a system at one load, for the named measures or all the usual ones.

    The truncation grows until each error is within `atol + rtol * |value|`. If `max_states`,
    rounding or the `time.monotonic()` deadline stops it first, the errors are larger, and infinite
    where no estimate can be made. A model that is too large even for a rough answer raises
    `InputError`, and so does a load that is found unstable.
    For the shortest queue, `max_states` counts the states with one length of the longest queue.
    """
    _check(system, load)
    tolerance = max(rtol / 200, _FINEST)
    if isinstance(system, Pool) and SHORTEST_QUEUE.takes(system):
        max_states = max_states or MAX_SHAPES
        queues = ShortestQueueReference(system, load, max_states)
        stages = queues.stages(tolerance, measures, lambda value: atol + rtol * value)
    else:
        max_states = max_states or MAX_STATES
        if isinstance(system, Pool) and _is_lumped(system, load, rtol):
            stages = LumpedGrowth(system, load, max_states).stages(tolerance)
        else:
            stages = Growth(chain_of(system, load), max_states, rtol).stages(tolerance)
    return refine(stages, measures, rtol, atol, max_states, deadline)


def most_states(system: System) -> int:
    """The `max_states` of a solve that is given none."""
    return MAX_SHAPES if isinstance(system, Pool) and SHORTEST_QUEUE.takes(system) else MAX_STATES


def forecast_seconds(system: System, load: float, rtol: float) -> float:
    """Roughly the time of `solve_directly` on one core, or inf where it is not expected to answer.

    It rests on counts and not on a clock, so it is the same on every call.
    """
    try:
        _check(system, load)
        if isinstance(system, Pool) and SHORTEST_QUEUE.takes(system):
            return ShortestQueueReference(system, load, MAX_SHAPES).forecast(rtol)
        if isinstance(system, Pool) and _is_lumped(system, load, rtol):
            return LumpedGrowth(system, load, MAX_STATES).forecast(rtol)
        return _plain_seconds(system, load, rtol)
    except InputError:
        return inf


def _plain_seconds(system: System, load: float, rtol: float) -> float:
    return Growth(chain_of(system, load), MAX_STATES, rtol).forecast(system.buffers)


@lru_cache(maxsize=64)
def _is_lumped(pool: Pool, load: float, rtol: float) -> bool:
    """The plain reference comes first if it is quick, as it shares nothing with the series."""
    if not LUMPED.takes(pool):
        return False
    try:
        return _plain_seconds(pool, load, rtol) > _QUICK
    except TooLarge:
        return True


def solve_capped(
    system: Pool,
    load: float,
    cap: int,
    measures: Sequence[str] | None = None,
    *,
    max_states: int = MAX_SHAPES,
) -> dict[str, DirectValue]:
    """Solve the shortest queue with threshold jockeying; the errors leave out the cap's effect.

    When a departure would make the spread exceed `cap`, a customer moves over from one of the
    longest queues, picked uniformly. Customers' measures follow from the laws of the queue
    lengths as they do without a cap (Blanc 1992, eq. 15).
    """
    if cap < 1:
        raise InputError(f"cap={cap} is too small; use 1 or more")
    _check(system, load)
    stage = ShortestQueueReference(system, load, max_states).capped(cap, _FINEST)
    return refine([replace(stage, flux=0.0)], measures, 0.0, 0.0, max_states)


def _check(system: System, load: float) -> None:
    if (why := objection(system)) is not None:
        raise InputError(why)
    is_buffered = isinstance(system, PollingSystem) and any(system.buffers)
    limit = inf if is_buffered or has_room(system) or isinstance(system, CustomSystem) else 1
    if not 0 < load < limit:
        raise InputError(f"load={load} cannot be solved directly; use one in (0, {limit})")
