"""The loops, and which one serves a model."""

from collections.abc import Sequence

from psa_dist.errors import InputError
from psa_dist.simulation import domain
from psa_dist.simulation.loop import Loop
from psa_dist.simulation.loops.balancer import balancer_loop
from psa_dist.simulation.loops.common_queue import common_queue_loop
from psa_dist.simulation.loops.fleet import FleetLoop
from psa_dist.simulation.loops.polling import PollingLoop
from psa_dist.simulation.loops.references import reference_loop
from psa_dist.systems.description import System
from psa_dist.systems.polling import PollingSystem
from psa_dist.systems.pool import Pool


def loop_for(system: System, load: float, names: Sequence[str], last_rule: int = 0) -> Loop:
    """For validated measures. The loop's `names` are those that it can give.

    `last_rule` is the greatest length at which a custom model's rates change their form.
    """
    if (why := domain.objection(system)) is not None:
        raise InputError(why)
    if isinstance(system, PollingSystem):
        return PollingLoop(system, load, names)
    if not isinstance(system, Pool):
        return reference_loop(system, load, names, last_rule)
    if domain.COMMON_QUEUE.takes(system):
        return common_queue_loop(system, load, names)
    return (FleetLoop if domain.is_fleet(system) else balancer_loop)(system, load, names)
