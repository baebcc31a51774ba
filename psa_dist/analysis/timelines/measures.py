"""The measures of a timeline, as formulas over sums that the chain and the simulation both give.

A sum is the time average of one of the chain's weights, such as "customers", or else it begins with
an @ and is a rate over the customers who arrive in the interval:

    @offered, @admitted, @gave_up, @joined:CLASS    so many customers
    @wait:1, @wait:2, @sojourn:1, @sojourn:2        their times, and the squares of those
    @begun:t, @wait_above:t, @sojourn_above:t       those served within t, or still there after it
    @wait_quantile:q, @sojourn_quantile:q           no sum, but the quantile itself
    @arrivals:j, @waits:j, @sojourns:j              those of one queue, outside a pool

Only ratios of such rates mean something, as each method has its own scale for them.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from math import inf, isfinite, nan
from typing import Any, NamedTuple

import numpy as np

from psa_dist.analysis.timelines.schedule import Schedule
from psa_dist.errors import InputError
from psa_dist.measures.family import Over
from psa_dist.measures.names import family_of, key_of, parse
from psa_dist.methods.question import checked_measures
from psa_dist.models.lengths import LengthMeasures, LengthModel, deviation
from psa_dist.models.load_balancer import LoadBalancer
from psa_dist.series.measure import Measure, Number, Point, probability
from psa_dist.series.sweeps.recursion import MASS
from psa_dist.systems.description import CustomSystem, SharedServerSystem
from psa_dist.systems.polling import PollingSystem

_OF_POOLS = ("mean_customers", "mean_waiting", "p_no_wait", "mean_wait", "mean_sojourn")
_OF_TOTAL = ("p_empty", "p_customers:n", "p_no_wait", "service_level:t")
_MOST_SHOWN_QUEUES = 8


class Sums:
    """A `Point` whose sums are given. They may be arrays, with an entry for each variant."""

    load, spread_cap = nan, None

    def __init__(self, values: Callable[[str], Any]) -> None:
        self._values = values

    def mean(self, top: Any, *, per: str = MASS, pole: int = 0) -> Number:
        return self._values(top) / self._values(per)

    def sqrt(self, value: Number) -> Number:
        return np.sqrt(np.maximum(value, 0))


def evaluated(measure: Measure, values: Callable[[str], Any]) -> Any:
    at: Any = Sums(values)
    with np.errstate(all="ignore"):
        return measure.formula(at)


def sums_of(measure: Measure) -> list[str]:
    names: dict[str, Any] = {}
    evaluated(measure, lambda name: names.setdefault(name, np.float64(1)))
    return [name for name in names if name != MASS]


class Sum(NamedTuple):
    """Also a measure's figure. `bound` covers all that was cut off, and `floor` all but what was
    moved within a level: see direct/transient/steps.py."""

    value: float
    floor: float
    bound: float


def figure_of(measure: Measure, names: Sequence[str], sums: Mapping[str, Sum]) -> Sum:
    """Each sum is shifted by its errors in turn, and the changes of the measure are added up."""
    shifts = np.zeros((len(names), 1 + 4 * len(names)))
    for k, name in enumerate(names):
        _, floor, bound = sums[name]
        shifts[k, 1 + 4 * k : 5 + 4 * k] = -floor, floor, -bound, bound
    with np.errstate(invalid="ignore"):  # an endless wait has an endless error
        variants = {name: sums[name].value + row for name, row in zip(names, shifts, strict=True)}
    ones = np.ones(shifts.shape[1])
    values = evaluated(measure, (variants | {MASS: ones}).__getitem__) * ones
    if not isfinite(value := float(values[0])):
        return Sum(value, 0.0, 0.0)
    changes = np.nan_to_num(np.abs(values[1:] - value), nan=inf, posinf=inf)
    floor, bound = changes.reshape(-1, 2, 2).max(axis=2).sum(axis=0).tolist()
    return Sum(measure.clipped(value), floor, bound)


def is_of_customers(name: str) -> bool:
    family = family_of(name)
    return family is not None and family.over is Over.CUSTOMERS


def follows_the_total(name: str) -> bool:
    """Whether it is tiny only where the totals of customers that give it are rare.

    Any other measure may lie wholly in states that have a small share of their level.
    """
    return key_of(name) in _OF_TOTAL


class TimelineMeasures:
    """The measures that a schedule's model has over time."""

    def __init__(self, schedule: Schedule) -> None:
        self._model, self._system, self._pool = (
            schedule.models[0],
            schedule.systems[0],
            schedule.pool,
        )
        if self._pool is not None:
            class_of: Sequence[int] = [0] if schedule.servers is not None else self._pool.class_of
        elif isinstance(self._model, LengthModel):
            class_of = self._model._formulas().class_of
        else:
            class_of = range(schedule.chain(0).lattice.queues)
        self._lengths = LengthMeasures(class_of, pole=0)
        self._classes, self._is_common = range(len(self._lengths.sizes)), schedule.is_common

    def chosen(self, names: Any) -> dict[str, Measure]:
        """From names as a user types them, or None for the usual ones."""
        if names is None:
            return self.named(self.usual())
        return self.named(checked_measures(self._model._parts().measures, names))

    def named(self, proper_names: Iterable[str]) -> dict[str, Measure]:
        found = {}
        for name in proper_names:
            if (measure := self._find(name)) is None:
                raise InputError(
                    f"a timeline of {self._model.kind} has no measure {name!r:.60}: choose "
                    f"another, such as {', '.join(self.usual())}"
                )
            found[name] = measure
        return found

    def usual(self) -> list[str]:
        if (pool := self._pool) is None:
            queues = self._lengths.class_of[:_MOST_SHOWN_QUEUES]
            names = ["mean_customers", "mean_waiting"]
            names += [f"mean_queue_length:{j + 1}" for j in range(len(queues))]
            return [name for name in [*names, *self._own()] if self._find(name)]
        is_in_order = not (pool.is_sharing or pool.transfer)
        names = list(_OF_POOLS[: None if is_in_order else 2])
        if self._is_common and pool.classes[1:]:
            names.remove("mean_sojourn")
        losses = ["p_blocked"] * bool(pool.capacity or pool.room)
        return names + losses + ["p_abandon"] * bool(pool.patience)

    def _own(self) -> list[str]:
        return list(self._system.own_measures) if isinstance(self._system, CustomSystem) else []

    def _find(self, name: str) -> Measure | None:
        if name in (own := self._own()):
            return Measure(lambda at: at.mean(f"own:{own.index(name)}"), low=-inf)
        if family_of(name) is None:
            return None
        lengths = self._lengths
        found = (lengths.whole_system() | lengths.spread()).get(name)
        if found or (found := lengths.on_request(name)):
            return found
        key, (_, queues, numbers) = key_of(name), parse(name)
        classes = [lengths.class_of[j % len(lengths.class_of)] for j in queues]
        found = self._of_servers(key, classes)
        if found or self._pool is None:
            return found or self._of_queues(key, classes)
        return self._of_arrivals(key, *classes, *numbers)

    def served_weight(self, c: int) -> str:
        """The name of the weight that counts the customers of a class who are in service."""
        if isinstance(self._model, LoadBalancer):
            return f"busy:{c}"
        words = {PollingSystem: "serving", SharedServerSystem: "share"}
        return f"{words.get(type(self._system), 'occupied')}:{c}"

    def _of_servers(self, key: str, classes: Sequence[int]) -> Measure | None:
        if self._system is None:
            return None
        is_renamed = isinstance(self._model, LoadBalancer) or isinstance(
            self._system, PollingSystem
        )
        word, sizes = "waiting" if is_renamed else "queued", self._lengths.sizes
        if key == "mean_waiting":
            return Measure(partial(_total, [f"{word}:{c}" for c in self._classes]))
        if key == "mean_waiting:j" and not self._is_common:
            return Measure(lambda at: at.mean(f"{word}:{classes[0]}") / sizes[classes[0]])
        if key == "utilization:j":
            served = self.served_weight(classes[0])
            return probability(lambda at: at.mean(served, per=f"@servers:{classes[0]}"))
        if key in ("mean_wasted_servers", "p_wasted_server") and self._pool and not self._is_common:
            return Measure(lambda at: at.mean("wasted" if key.startswith("mean") else "wasting"))
        return None

    def _of_queues(self, key: str, classes: Sequence[int]) -> Measure | None:
        """A customer's measures where each queue has its own arrivals."""
        system, asked = self._system, classes or self._classes
        if system is None or (isinstance(system, CustomSystem) and system.transfer_rate):
            return None

        def ratio(word: str, among: Iterable[int]) -> Callable[[Point], Number]:
            top, bottom = [f"@{word}:{j}" for j in asked], [f"@arrivals:{j}" for j in among]
            return lambda at: _total(top, at) / _total(bottom, at)

        if key.removesuffix(":j") in ("mean_wait", "mean_sojourn"):
            return Measure(ratio("waits" if "wait" in key else "sojourns", asked))
        if key == "p_join:j":
            return probability(ratio("arrivals", self._classes))
        if key.startswith("p_blocked") and isinstance(system, PollingSystem):
            return probability(
                lambda at: (
                    sum(at.mean(f"blocked:{j}") * at.mean(f"@share:{j}") for j in asked)
                    / _total([f"@share:{j}" for j in asked], at)
                )
            )
        return None

    def _of_arrivals(self, key: str, *arguments: Any) -> Measure | None:
        """A customer's measures in a pool."""

        def each(name: str) -> Callable[[Point], Number]:
            return lambda at: at.mean(name, per="@admitted")

        def blocked(at: Point) -> Number:
            return at.mean("blocked", per="@offered")

        x = arguments[0] if arguments else 0.0
        found = {
            "p_blocked": probability(blocked),
            "p_abandon": probability(each("@gave_up")),
            "p_no_wait": probability(each("@begun:0.0")),
            "service_level:t": probability(lambda at: (1 - blocked(at)) * each(f"@begun:{x}")(at)),
        }
        if key == "p_join:j" and not self._is_common:
            return probability(lambda at: each(f"@joined:{x}")(at) / self._lengths.sizes[int(x)])
        for time in ("wait", "sojourn"):
            found |= {
                f"mean_{time}": Measure(each(f"@{time}:1")),
                f"sd_{time}": deviation(each(f"@{time}:1"), each(f"@{time}:2")),
                f"p_{time}_above:t": probability(each(f"@{time}_above:{x}")),
                f"{time}_quantile:q": Measure(partial(_quantile, f"@{time}_quantile:{x}")),
            }
        return found.get(key)


def _total(names: Sequence[str], at: Point) -> Number:
    return sum(map(at.mean, names))


def _quantile(name: str, at: Point) -> Number:
    return at.mean(name, per="@one")


def known_sum(schedule: Schedule, k: int, name: str) -> float | None:
    """The sums that follow from the schedule alone."""
    word, _, text = name.partition(":")
    system = schedule.systems[k]
    if word == "@share" and isinstance(system, PollingSystem):
        return system.stations[int(text)].arrival_rate
    if word == "@servers" and schedule.pool is not None:
        host, count = schedule.pool_at(k).classes[int(text)]
        return count * host.workers
    if word == "@servers":
        return system.each_servers[int(text)] if isinstance(system, CustomSystem) else 1
    return 1.0 if word == "@one" else None
