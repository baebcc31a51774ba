"""The systems that the simulation's loops take."""

from psa_dist.direct.domain import CUSTOM, SHARED_SERVER, SLOTTED
from psa_dist.systems import domain
from psa_dist.systems.arrivals import BURSTS
from psa_dist.systems.description import System
from psa_dist.systems.disciplines import Discipline, Gated
from psa_dist.systems.domain import Domain
from psa_dist.systems.phase_type import Constant, PhaseType
from psa_dist.systems.polling import PollingSystem, Station
from psa_dist.systems.pool import MOST_SHORTEST_QUEUES, Host, Pool
from psa_dist.systems.routing import CommonLine, Key, Least, RoundRobin, Transfer, Weighted
from psa_dist.systems.service import ANY_LAW

FLEET = Domain({Pool: "classes order capacity", Host: "rate weight"})
COMMON_QUEUE = Domain(
    {Pool: "classes order routing capacity patience", Host: "rate", CommonLine: ""}
)
_RULES: dict[type, str] = {
    Least: "key sample replacement",
    Key: "only_busy per_speed",
    RoundRobin: "",
    Weighted: "weight safe_load",
    Transfer: "rate",
}
_TRAFFIC = BURSTS | ANY_LAW
COUNTED = Domain(
    {Pool: "classes order routing transfer discipline", Host: "rate workers buffer", **_RULES}
)
# The loop that follows each customer takes any traffic, at each of the three kinds of pool.
BALANCER = Domain(
    {
        Pool: "classes order routing transfer discipline arrivals service",
        Host: "rate workers buffer",
        **_RULES,
        **_TRAFFIC,
    }
)
FOLLOWED = (
    BALANCER,
    Domain({Pool: "classes order capacity arrivals service", Host: "rate weight", **_TRAFFIC}),
    Domain(
        {
            Pool: "classes order routing capacity patience arrivals service",
            Host: "rate",
            CommonLine: "",
            **_TRAFFIC,
        }
    ),
)
MOST_FOLLOWED_HOSTS = 1000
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
    if isinstance(system, Pool) and not (FLEET.takes(system) or COMMON_QUEUE.takes(system)):
        return following_objection("the simulation", system)
    return domain.objection("the simulation", (FLEET, COMMON_QUEUE, POLLING, *TABLED), system)


def following_objection(solver: str, pool: Pool) -> str | None:
    if pool.count > MOST_FOLLOWED_HOSTS:
        return f"{solver} takes this traffic at up to {MOST_FOLLOWED_HOSTS} servers: give fewer"
    return domain.objection(solver, FOLLOWED, pool)


def is_fleet(pool: Pool) -> bool:
    """Whether the loop of shortest queues is the one for it. Large pools get the balancer's."""
    return FLEET.takes(pool) and (pool.count <= MOST_SHORTEST_QUEUES or not BALANCER.takes(pool))
