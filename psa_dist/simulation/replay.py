"""Sends a given sequence of arrivals through a pool, which starts empty and ends empty."""

from collections.abc import Sequence

import numpy as np

from psa_dist.errors import InputError
from psa_dist.simulation import domain
from psa_dist.simulation.loop import MOST_CUSTOMERS, Tally, added
from psa_dist.simulation.loops.balancer.following import Arrived, FollowingLoop
from psa_dist.simulation.loops.balancer.setting import Setting
from psa_dist.systems.pool import Pool

_EVENTS = 2**18  # Of one segment.
_SAMPLES = 5  # The estimators expect several, so they get copies of the one history.


def replayed(
    pool: Pool,
    load: float,
    names: Sequence[str],
    gaps: np.ndarray,
    sizes: np.ndarray,
    random: np.random.Generator,
) -> dict[str, float]:
    """`sizes` are in mean services, and `random` only routes. There is one gap fewer than sizes."""
    if why := domain.following_objection("a replay", pool):
        raise InputError(why)
    loop = FollowingLoop(Setting(pool, load, is_replayed=True), names)
    if lacking := [name for name in names if name not in loop.names]:
        raise InputError(f"a replay gives no {lacking[0]}: ask for another measure")
    gaps = np.append(gaps, np.inf)

    def source(place: int, count: int) -> Arrived:
        places = np.minimum(np.arange(place, place + count), len(gaps) - 1)
        return Arrived(sizes[places], gaps[places], places + 1)

    state, tally = None, Tally()
    while True:
        state, part, _ = loop.advance(state, _EVENTS, random, source)
        if part is None:
            raise InputError(
                f"the log fills these servers with over {MOST_CUSTOMERS:,} requests: give more"
            )
        if not part["time"].any() and not part["moments"].any():
            break
        tally = added(tally, part)
    with np.errstate(all="ignore"):
        figures = loop.figures({key: np.stack([sums] * _SAMPLES) for key, sums in tally.items()})
    return {name: float(figures[name].values[0]) for name in names}
