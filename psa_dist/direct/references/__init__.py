"""One file for each queueing system: its moves and its measures."""

from collections.abc import Callable

from psa_dist.direct.chain import ReferenceChain
from psa_dist.direct.fields import Spec
from psa_dist.direct.references import (
    common_queue,
    custom,
    load_balancer,
    polling,
    shared_server,
    slotted,
)
from psa_dist.errors import InputError, suggest

_CHAINS: dict[str, Callable[[Spec, float], ReferenceChain]] = {
    "common-queue": common_queue.chain,
    "longest-queue": shared_server.longest_queue,
    "coupled-processors": shared_server.coupled_processors,
    "polling": polling.chain,
    "slotted": slotted.chain,
    "clocked-switch": slotted.clocked_switch,
    "load-balancer": load_balancer.chain,
    "custom": custom.chain,
}


def chain_of(spec: Spec, load: float) -> ReferenceChain:
    """For any kind but the shortest queue, which has a solver of its own."""
    if (kind := spec["kind"]) not in _CHAINS:
        remedy = suggest(kind, ["shortest-queue", *_CHAINS])
        raise InputError(f"kind={kind!r} has no direct solver; {remedy}")
    return _CHAINS[kind](spec, load)
