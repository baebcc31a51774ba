"""The loops, and which one serves a model."""

from collections.abc import Callable, Sequence

from psa_dist.direct.fields import Spec
from psa_dist.simulation.loop import Loop
from psa_dist.simulation.loops import references as references
from psa_dist.simulation.loops.balancer import balancer_loop
from psa_dist.simulation.loops.common_queue import common_queue_loop
from psa_dist.simulation.loops.fleet import FleetLoop
from psa_dist.simulation.loops.polling import PollingLoop

_LOOPS: dict[str, Callable[[Spec, float, Sequence[str]], Loop]] = {
    "shortest-queue": FleetLoop,
    "common-queue": common_queue_loop,
    "polling": PollingLoop,
    "load-balancer": balancer_loop,
}


def loop_for(spec: Spec, load: float, names: Sequence[str], last_rule: int = 0) -> Loop:
    """For a validated model and measures. The loop's `names` are those that it can give.

    `last_rule` is the greatest length at which a custom model's rates change their form.
    """
    if spec["kind"] in _LOOPS:
        return _LOOPS[spec["kind"]](spec, load, names)
    return references.reference_loop(spec, load, names, last_rule)
