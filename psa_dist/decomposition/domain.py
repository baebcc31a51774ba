"""The systems that the decomposition takes. `UnequalFleet.objection` has its finer limits."""

from psa_dist.systems import domain
from psa_dist.systems.description import System
from psa_dist.systems.domain import Domain
from psa_dist.systems.pool import MOST_SHORTEST_QUEUES, Host, Pool

FLEET = Domain({Pool: "classes order capacity", Host: "rate weight"})


def objection(system: System | None) -> str | None:
    if not isinstance(system, Pool):
        return "the decomposition takes only shortest queues: leave out method"
    if system.count > MOST_SHORTEST_QUEUES and FLEET.takes(system):
        return f"the decomposition takes up to {MOST_SHORTEST_QUEUES} queues: leave out method"
    return domain.objection("the decomposition, which is for shortest queues,", [FLEET], system)
