"""The loops of a load balancer: one over the lengths alone, and one that follows each request."""

from collections.abc import Sequence

from psa_dist.simulation.domain import COUNTED
from psa_dist.simulation.loop import Loop
from psa_dist.simulation.loops.balancer.counting import CountingLoop
from psa_dist.simulation.loops.balancer.following import FollowingLoop
from psa_dist.simulation.loops.balancer.setting import Setting
from psa_dist.systems.pool import Pool

_OF_THE_ORDER = ("sd_sojourn", "p_sojourn_above", "sojourn_quantile")
_OF_THE_LINE = ("sd_wait", "p_wait_above", "wait_quantile", "service_level")
_LIGHT = 0.01  # Below this load, nearly all events of the loop over the lengths are idle ticks.


def balancer_loop(pool: Pool, load: float, names: Sequence[str]) -> Loop:
    setting = Setting(pool, load)
    # The lengths do not tell the law of a time that later requests can change.
    unknown = (_OF_THE_ORDER + _OF_THE_LINE) if pool.transfer else _OF_THE_ORDER * pool.is_sharing
    needs_order = any(name.startswith(unknown) for name in names)
    follows = needs_order or not COUNTED.takes(pool) or load < _LIGHT
    return (FollowingLoop if follows else CountingLoop)(setting, names)
