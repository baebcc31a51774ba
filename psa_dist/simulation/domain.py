"""The systems that the simulation's loops take."""

from psa_dist.direct.domain import CUSTOM, SHARED_SERVER, SLOTTED
from psa_dist.systems import domain
from psa_dist.systems.description import System
from psa_dist.systems.disciplines import Discipline, Gated
from psa_dist.systems.domain import Domain
from psa_dist.systems.phase_type import Constant, PhaseType
from psa_dist.systems.polling import PollingSystem, Station
from psa_dist.systems.pool import MOST_SHORTEST_QUEUES, Host, Pool
from psa_dist.systems.routing import CommonLine, Key, Least, RoundRobin
from psa_dist.systems.service import FittedService

FLEET = Domain({Pool: "classes order capacity", Host: "rate weight"})
COMMON_QUEUE = Domain(
    {Pool: "classes order routing capacity patience", Host: "rate", CommonLine: ""}
)
BALANCER = Domain(
    {
        Pool: "classes order routing service discipline",
        Host: "rate workers buffer",
        FittedService: "scv",
        Least: "key sample replacement",
        Key: "only_busy per_speed",
        RoundRobin: "",
    }
)
POLLING = Domain(
    {
        PollingSystem: "stations routing",
        Station: "arrival_rate service switchover discipline buffer",
        **dict.fromkeys((PhaseType, Constant), "initial steps exits fitted"),
        **dict.fromkeys((Discipline, Gated), "bernoulli limit"),
    }
)
# These loops make the moves of the direct solver's references, so they take what those take.
TABLED = (CUSTOM, SHARED_SERVER, SLOTTED)


def objection(system: System) -> str | None:
    domains = FLEET, COMMON_QUEUE, BALANCER, POLLING, *TABLED
    return domain.objection("the simulation", domains, system)


def is_fleet(pool: Pool) -> bool:
    """Whether the loop of shortest queues is the one for it. Large pools get the balancer's."""
    return FLEET.takes(pool) and (pool.count <= MOST_SHORTEST_QUEUES or not BALANCER.takes(pool))
