"""One file for each queueing system: its moves and its measures."""

from collections.abc import Callable
from typing import Any

from psa_dist.direct import domain
from psa_dist.direct.chain import ReferenceChain
from psa_dist.direct.references import (
    common_queue,
    custom,
    load_balancer,
    polling,
    shared_server,
    slotted,
)
from psa_dist.errors import InputError
from psa_dist.systems.description import System
from psa_dist.systems.domain import Domain

_CHAINS: dict[Domain, Callable[[Any, float], ReferenceChain]] = {
    domain.COMMON_QUEUE: common_queue.chain,
    domain.ONE_HOST: load_balancer.common_queue,
    domain.BALANCER: load_balancer.chain,
    domain.POLLING: polling.chain,
    domain.SHARED_SERVER: shared_server.chain,
    domain.SLOTTED: slotted.chain,
    domain.CUSTOM: custom.chain,
}


def chain_of(system: System, load: float) -> ReferenceChain:
    """For any system but the shortest queue, which has a solver of its own."""
    for each, chain in _CHAINS.items():
        if each.takes(system):
            return chain(system, load)
    raise InputError(domain.objection(system))
