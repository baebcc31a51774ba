"""What a simulation will cost, to within a factor of ten. Every solve asks, so it is light."""

from collections.abc import Sequence
from math import inf

from psa_dist.simulation.domain import COMMON_QUEUE, COUNTED, is_fleet
from psa_dist.systems.arrivals import Modulated
from psa_dist.systems.description import System
from psa_dist.systems.polling import PollingSystem
from psa_dist.systems.pool import Pool

REPLICATIONS = 64
# Nominal seconds of one core.
LOOK = 5.0  # Spent on a load even if its tolerance is out of reach.
PATIENCE = 600.0  # A tolerance that needs more is out of reach.

# Empirical: the events for a relative error of 1, in units of the system's time to relax.
_EVENTS = 10.0
_DEARER = {"p": 10.0, "correlation": 30.0, "sd": 3.0}  # than a mean, by the start of the name
_TABLED_QUEUES = 3  # With more, most states are new, and Python lists their moves.


def seconds(
    system: System, load: float, limit: float | None, names: Sequence[str], rtol: float
) -> float:
    """For one core. `limit` is the load at which the system turns unstable, if that is known."""
    if not rtol * load > 0:
        return inf
    queues = system.count if isinstance(system, Pool) else len(system.buffers)
    busy = load / limit if limit and limit < inf else min(load, 1 / load, 0.9)
    dearer = max(_DEARER.get(name.replace(":", "_").partition("_")[0], 1.0) for name in names)
    relaxation, event = queues + 4 / (1 - busy) ** 2, 1e-7
    if isinstance(system, Pool) and is_fleet(system):
        # Flow balance removes the total's wandering, but waits and an empty system grow rare.
        relaxation, event = queues / max(busy ** (queues / 10), 1e-30), 2e-8
        dearer *= 2.0 ** min(queues * busy, 99) if "p_empty" in names else 1
    elif isinstance(system, Pool) and not COMMON_QUEUE.takes(system):
        of_order = any("sojourn" in name and name != "mean_sojourn" for name in names)
        follows = of_order and (system.is_sharing or system.transfer is not None)
        if follows or not COUNTED.takes(system):
            relaxation, event = 4 * (1 + system.scv) ** 2 / (1 - busy) ** 2, 7e-8
            if isinstance(system.arrivals, Modulated):  # the events of a cycle
                relaxation += 4 * load * system.speed * sum(system.arrivals.durations)
        elif system.transfer or not system.is_blind:
            relaxation = (1 + 2 * of_order) / (1 - busy)
    elif not isinstance(system, Pool | PollingSystem) and queues > _TABLED_QUEUES:
        event = 1e-5
    warm_up = 200 * REPLICATIONS / (1 - busy) ** 2
    return event * (warm_up + _EVENTS * relaxation * dearer / rtol / rtol)
