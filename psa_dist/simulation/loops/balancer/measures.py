"""The measures that both loops of a load balancer share."""

from collections.abc import Sequence
from math import nan, sqrt
from typing import ClassVar

import numpy as np

from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import Statistic, Tally, added
from psa_dist.simulation.loops.balancer.setting import IN_TURN, Setting
from psa_dist.simulation.loops.lengths import LengthEstimators, SampledStates, deviation, exactly

WAITS = ("mean_wait", "sd_wait", "p_wait_above", "wait_quantile")
TAILS = ("p_wait_above", "wait_quantile", "p_sojourn_above", "sojourn_quantile")

_MOST_CELLS = 2**18  # Of the snapshots, or their columns, that are held at once.
_JOINT = ("correlation", "p_state")
_SURE = 5.0  # Standard errors.


def margin(values: np.ndarray) -> float:
    """Beyond which a figure's true value surely does not lie, by the jackknife."""
    return _SURE * float(values[1:-1].std()) * sqrt(len(values) - 3)


class HostMeasures(LengthEstimators):
    """A subclass has the figures of the requests."""

    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = LengthEstimators.FAMILIES | {
        **dict.fromkeys(("p_blocked", "p_no_wait", "mean_wait", "mean_sojourn"), ()),
        **dict.fromkeys(("mean_service", "sd_service", "utilization", "p_join"), ("busy",)),
        **dict.fromkeys(("mean_wasted_servers", "p_wasted_server"), ("waste",)),
    }

    def __init__(self, setting: Setting, names: Sequence[str]) -> None:
        classes = setting.classes
        if setting.search == IN_TURN and any(name.startswith(_JOINT) for name in names):
            classes = list(np.arange(setting.count)[:, None])  # their places in the round matter
        self.setting, firsts = setting, [members[0] for members in classes]
        self.rate, self.workers = setting.rates[firsts], setting.workers[firsts]
        self.service = float(setting.workers.sum() / setting.speeds.sum())
        super().__init__(classes, names)

    def sampled(self, seen: np.ndarray, edges: np.ndarray, random: np.random.Generator) -> Tally:
        """The sums over snapshots of the lengths."""
        step = max(_MOST_CELLS // max(self.setting.count, self.columns), 16)
        starts = range(0, len(seen), step) if self.needs else ()
        return added(
            *(self.tally(SampledStates(seen[k : k + step], edges, random)) for k in starts)
        )

    def judged(self, at: Balance, crowded: np.ndarray) -> dict[str, Statistic]:
        """`crowded` is the share of time without an idle host.

        Idle-first then sends every host an equal share. The slowest drifts away unless it can
        serve that, and no figure has a bound before this is clear.
        """
        setting, figures = self.setting, self.figures(at)
        share = setting.arriving / setting.count / setting.speeds.min()
        may_drift = setting.key.only_busy and setting.is_endless and share >= 1
        if not may_drift or share * (crowded[0] + margin(crowded)) < 1:
            return figures
        return {name: Statistic(np.array([it.values[0], nan, nan])) for name, it in figures.items()}

    def figure(self, name: str, at: Balance) -> Statistic:
        known = self._known(*name.partition(":")[::2])
        return super().figure(name, at) if known is None else exactly(known)

    def _known(self, family: str, text: str) -> float | None:
        """What follows from the fields."""
        setting, is_alike = self.setting, len(self.setting.classes) == 1
        never_waits = (setting.buffers == setting.workers).all()
        counts = np.array(text.split(",") if text else [], float)
        if family in ("mean_service", "sd_service") and not np.ptp(setting.rates):
            return (sqrt(setting.scv) if family == "sd_service" else 1) / setting.rates[0]
        if family == "p_join" and is_alike:
            return 1 / setting.count
        if family == "utilization" and is_alike and setting.is_endless:
            return setting.load
        if family == "p_no_wait" and never_waits:
            return 1.0
        is_nil = (
            (family == "p_blocked" and setting.is_endless)
            or (family in WAITS and never_waits)
            or ("wasted" in family and (never_waits or setting.count == 1))
            or (family == "p_customers" and counts[0] > setting.buffers.sum())
            or (family == "p_queue_length" and counts[1] > setting.buffers[int(counts[0]) - 1])
            or (family == "p_state" and (counts > setting.buffers).any())
        )
        return 0.0 if is_nil else None

    def _busy(self, rows: SampledStates) -> np.ndarray:
        return self.by_class(rows.summed(np.minimum(rows.lengths, self.setting.workers)))

    def _waste(self, rows: SampledStates) -> np.ndarray:
        busy = np.minimum(rows.lengths, self.setting.workers).sum(axis=1)
        wasted = np.minimum(rows.lengths.sum(axis=1), self.setting.workers.sum()) - busy
        return rows.summed(np.stack([wasted, wasted > 0], axis=1))

    def shares(self, at: Balance) -> np.ndarray:
        """Of the admitted requests, at each class."""
        flows = at.mean("busy") * self.rate * self.sizes
        return flows / flows.sum(axis=1, keepdims=True)

    def utilization(self, at: Balance, host: float) -> Statistic:
        c = self.class_of(host)
        return Statistic(at.mean("busy")[:, c] / self.workers[c])

    def p_join(self, at: Balance, host: float) -> Statistic:
        c = self.class_of(host)
        return Statistic(self.shares(at)[:, c] / self.sizes[c], 1 / self.setting.count)

    def mean_service(self, at: Balance) -> Statistic:
        return Statistic((self.shares(at) / self.rate).sum(axis=1), self.service)

    def sd_service(self, at: Balance) -> Statistic:
        square = (1 + self.setting.scv) * (self.shares(at) / self.rate**2).sum(axis=1)
        return deviation(self.mean_service(at).values, square, self.service)

    def mean_wasted_servers(self, at: Balance) -> Statistic:
        return Statistic(at.mean("waste")[:, 0])

    def p_wasted_server(self, at: Balance) -> Statistic:
        return Statistic(at.mean("waste")[:, 1])
