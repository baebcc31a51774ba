"""The direct solver's entry points."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf

from psa_dist.direct.explore import Chain, Explorer
from psa_dist.direct.fields import Spec, per_queue
from psa_dist.direct.refine import DirectValue, refine
from psa_dist.direct.systems import common_queue, custom, polling, shared_server, slotted
from psa_dist.direct.systems.shortest_queue import ShortestQueue
from psa_dist.errors import InputError, suggest

MAX_SHAPES = 1_000_000
MAX_STATES = 400_000
_FINEST = 1e-14

_CHAINS: dict[str, Callable[[Spec, float], Chain]] = {
    "common-queue": common_queue.chain,
    "longest-queue": shared_server.longest_queue,
    "coupled-processors": shared_server.coupled_processors,
    "polling": polling.chain,
    "slotted": slotted.chain,
    "clocked-switch": slotted.clocked_switch,
    "custom": custom.chain,
}


def solve_directly(
    spec: Spec,
    load: float,
    measures: Sequence[str] | None = None,
    *,
    rtol: float = 1e-8,
    max_states: int | None = None,
    deadline: float = inf,
) -> dict[str, DirectValue]:
    """Solve a validated model at one load, for the named measures or all the usual ones.

    The truncation grows until each error estimate meets `rtol`. If `max_states`, rounding or the
    `time.monotonic()` deadline stops it first, the errors are larger, and infinite where no
    estimate can be made. A truncation that has been begun is solved, however late it is.
    A model that is too large even for a rough answer raises `InputError`.
    For the shortest queue, `max_states` counts the states with one length of the longest queue.
    """
    _check_load(spec, load)
    kind, tolerance = spec["kind"], max(rtol / 200, _FINEST)
    if kind == "shortest-queue":
        max_states = max_states or MAX_SHAPES
        stages = ShortestQueue(spec, load, max_states).stages(tolerance, measures)
    elif kind in _CHAINS:
        max_states = max_states or MAX_STATES
        stages = Explorer(_CHAINS[kind](spec, load), max_states).stages(tolerance)
    else:
        remedy = suggest(kind, ["shortest-queue", *_CHAINS])
        raise InputError(f"kind={kind!r} has no direct solver; {remedy}")
    return refine(stages, measures, rtol, max_states, deadline)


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
    _check_load(spec, load)
    stage = ShortestQueue(spec, load, max_states).capped(cap, _FINEST)
    return refine([replace(stage, leak=0.0)], measures, 0.0, max_states)


def _check_load(spec: Spec, load: float) -> None:
    buffered = any(size is not None for size in per_queue(spec, "buffers", 1))
    finite = buffered or spec.get("capacity") is not None
    limit = inf if finite or spec["kind"] == "custom" else 1
    if not 0 < load < limit:
        raise InputError(f"load={load} cannot be solved directly; use one in (0, {limit})")
