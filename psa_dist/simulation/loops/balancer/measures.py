"""The measures that both loops of a load balancer share."""

from collections.abc import Sequence
from math import nan, sqrt
from typing import ClassVar

import numpy as np

from psa_dist.measures.names import key_of, parse
from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import Statistic, Tally, added
from psa_dist.simulation.loops.balancer.setting import IN_TURN, Setting
from psa_dist.simulation.loops.lengths import SampledStates, deviation, exactly
from psa_dist.simulation.loops.pooled import TAILS as TAILS
from psa_dist.simulation.loops.pooled import WAITS, WASTE, PoolEstimators

_MOST_CELLS = 2**18  # Of the snapshots, or their columns, that are held at once.
_JOINT = ("correlation", "p_state")
_SURE = 5.0  # Standard errors.


def margin(values: np.ndarray) -> float:
    """Beyond which a figure's true value surely does not lie, by the jackknife."""
    return _SURE * float(values[1:-1].std()) * sqrt(len(values) - 3)


class HostMeasures(PoolEstimators):
    """A subclass has the figures of the requests."""

    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = PoolEstimators.FAMILIES | {
        **dict.fromkeys(("p_blocked", "p_no_wait", "mean_wait", "mean_sojourn"), ()),
        **dict.fromkeys(("mean_service", "sd_service"), ("busy",)),
        "mean_work": ("first", "busy"),
    }

    def __init__(self, setting: Setting, names: Sequence[str]) -> None:
        classes = setting.classes
        if setting.search == IN_TURN and any(name.startswith(_JOINT) for name in names):
            classes = list(np.arange(setting.count)[:, None])  # their places in the round matter
        self.setting = setting
        self._never_waits = bool((setting.buffers == setting.workers).all())
        self._never_waits |= setting.capacity == setting.count and setting.is_common
        zeros = [*["p_blocked"] * setting.blocks_none, *WAITS * self._never_waits]
        zeros += ["p_abandon"] * (not setting.quitting or self._never_waits)
        zeros += WASTE * setting.is_common
        super().__init__(setting.rates, setting.workers, classes, names, zeros)

    def knows(self, name: str) -> bool:
        """Unless service is exponential, the lengths tell little of the work that remains."""
        setting = self.setting
        if "work" in key_of(name) and (setting.is_common or not setting.pool.is_exponential):
            is_settled = not setting.is_common or len(setting.classes) == 1
            return name == "mean_work" and not setting.is_sharing and is_settled
        return super().knows(name)

    def sampled(self, seen: np.ndarray, edges: np.ndarray, random: np.random.Generator) -> Tally:
        """The sums over snapshots of the lengths."""
        step = max(_MOST_CELLS // max(self.setting.count, self.columns), 16)
        starts = range(0, len(seen), step) if self.needs else ()
        return added(
            *(self.tally(SampledStates(seen[k : k + step], edges, random)) for k in starts)
        )

    def judged(self, at: Balance, samples: Tally, crowded: np.ndarray) -> dict[str, Statistic]:
        """`crowded` is the share of time without an idle host.

        Idle-first then sends every host an equal share. The slowest drifts away unless it can
        serve that, and no figure has a bound before this is clear. The same goes for hosts that
        a user's rule may make grow at a length which the replications have hardly reached.
        """
        setting, figures = self.setting, self.figures(at)
        share = setting.arriving / setting.count / setting.speeds.min()
        may_drift = setting.key.only_busy and setting.is_endless and share >= 1
        growths = [*setting.own.unreached(samples).T, *[share * crowded] * int(may_drift)]
        if all(growth[0] + margin(growth) < 1 for growth in growths):
            return figures
        return {name: Statistic(np.array([it.values[0], nan, nan])) for name, it in figures.items()}

    def figure(self, name: str, at: Balance) -> Statistic:
        known = self._known(name)
        return super().figure(name, at) if known is None else exactly(known)

    def _known(self, name: str) -> float | None:
        """What follows from the fields."""
        setting, is_alike, parsed = self.setting, len(self.setting.classes) == 1, parse(name)
        family, counts = parsed.family.name, np.array(parsed.numbers)
        if setting.is_replayed and family == "utilization":
            return None
        if family in ("mean_service", "sd_service") and not np.ptp(setting.rates):
            return (sqrt(setting.scv) if family == "sd_service" else 1) / setting.rates[0]
        if family == "p_join" and is_alike and not setting.quitting:
            return 1 / setting.count
        if family == "utilization" and is_alike and setting.is_endless:
            return setting.load
        if family == "p_no_wait" and self._never_waits:
            return 1.0
        is_nil = (
            (family == "p_customers" and counts[0] > min(setting.buffers.sum(), setting.capacity))
            or (family == "p_queue_length" and counts[0] > setting.buffers[parsed.queues[0]])
            or (family == "p_state" and (counts > setting.buffers).any())
        )
        return 0.0 if is_nil else None

    def mean_work(self, at: Balance) -> Statistic:
        """A service in progress has (1 + scv) / 2 of a mean service to go."""
        present = at.mean("first")
        if self.setting.is_common:  # Its line is in no server's length.
            present = (at.law @ at.totals)[:, None] / self.sizes
        services = present + at.mean("busy") * (self.setting.scv - 1) / 2
        return Statistic((services * self.sizes / self.rate).sum(axis=1), self.slowest_service)

    def mean_service(self, at: Balance) -> Statistic:
        return Statistic((self.shares(at) / self.rate).sum(axis=1), self.slowest_service)

    def sd_service(self, at: Balance) -> Statistic:
        square = (1 + self.setting.scv) * (self.shares(at) / self.rate**2).sum(axis=1)
        return deviation(self.mean_service(at).values, square, self.slowest_service)
