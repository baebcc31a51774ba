"""The direct solver's entry points."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from psa_dist.direct.fields import Spec
from psa_dist.direct.refine import DirectValue, refine
from psa_dist.direct.shortest_queue import ShortestQueue
from psa_dist.errors import InputError

MAX_SHAPES = 1_000_000
_FINEST = 1e-14


def solve_directly(
    spec: Spec,
    load: float,
    measures: Sequence[str] | None = None,
    *,
    rtol: float = 1e-8,
    max_states: int | None = None,
) -> dict[str, DirectValue]:
    """Solve a validated model at one load, for the named measures or all the usual ones.

    The truncation grows until each error estimate meets `rtol`. If `max_states` or rounding
    stops it first, the errors are larger, and infinite where no estimate can be made.
    A model that is too large even for a rough answer raises `InputError`.
    """
    max_states = max_states or MAX_SHAPES
    stages = _shortest_queue(spec, load, max_states).stages(max(rtol / 200, _FINEST))
    return refine(stages, measures, rtol, max_states)


def solve_capped(
    spec: Spec,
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
    stage = _shortest_queue(spec, load, max_states).capped(cap, _FINEST)
    return refine([replace(stage, leak=0.0)], measures, 0.0, max_states)


def _shortest_queue(spec: Spec, load: float, max_states: int) -> ShortestQueue:
    limit = 1 if spec.get("capacity") is None else inf
    if not 0 < load < limit:
        raise InputError(
            f"load={load} cannot be solved directly; use one above 0 and below {limit}"
        )
    return ShortestQueue(spec, load, max_states)
