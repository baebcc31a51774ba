"""The systems that the direct solvers take."""

from psa_dist.systems import domain
from psa_dist.systems.arrivals import BURSTS
from psa_dist.systems.description import (
    CustomSystem,
    SharedServerSystem,
    SlottedSystem,
    SwitchSystem,
    System,
)
from psa_dist.systems.disciplines import Discipline, Gated
from psa_dist.systems.domain import Domain
from psa_dist.systems.phase_type import Constant, PhaseType
from psa_dist.systems.polling import PollingSystem, Station
from psa_dist.systems.pool import Host, Pool
from psa_dist.systems.routing import CommonLine, Key, Least, RoundRobin, Transfer, Weighted
from psa_dist.systems.service import FittedService

SHORTEST_QUEUE = Domain({Pool: "classes order capacity arrivals", Host: "rate weight", **BURSTS})
COMMON_QUEUE = Domain(
    {
        Pool: "classes order routing capacity patience arrivals",
        Host: "rate",
        CommonLine: "",
        **BURSTS,
    }
)
# Without `order` the servers are equal, so they are the workers of a balancer's single host.
ONE_HOST = Domain(
    {
        Pool: "classes routing capacity arrivals service",
        Host: "rate",
        CommonLine: "",
        FittedService: "scv",
        **BURSTS,
    }
)
BALANCER = Domain(
    {
        Pool: "classes order routing transfer service discipline arrivals",
        **BURSTS,
        Host: "rate workers buffer",
        FittedService: "scv",
        Least: "key sample replacement",
        Key: "only_busy per_speed",
        RoundRobin: "",
        Weighted: "weight safe_load",
        Transfer: "rate",
    }
)
LUMPED = Domain(
    {
        Pool: "classes order routing transfer discipline",
        Host: "rate workers buffer",
        Least: "key sample replacement",
        Key: "only_busy per_speed",
        Weighted: "weight safe_load",
        Transfer: "rate",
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
SHARED_SERVER = Domain({SharedServerSystem: "arrival_rates service_rates weights"})
SLOTTED = Domain({SlottedSystem: "batches probabilities", SwitchSystem: ""})
CUSTOM = Domain(
    {
        CustomSystem: "queues arrival_rate departure_rate transfer_rate phases phase_rate "
        "phase_after_arrival phase_after_departure own_measures servers bounds"
    }
)


def objection(system: System) -> str | None:
    domains = (
        SHORTEST_QUEUE,
        COMMON_QUEUE,
        ONE_HOST,
        BALANCER,
        POLLING,
        SHARED_SERVER,
        SLOTTED,
        CUSTOM,
    )
    return domain.objection("the direct solver", domains, system)
