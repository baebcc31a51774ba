"""The measures that every loop derives from its queue lengths, and how measures are named."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from math import factorial, prod
from typing import Any, ClassVar

import numpy as np

from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import Statistic, Tally

_MOST_CELLS = 40_000  # Of a replication's sums by stratum.
_MOST_STRATA = 64


class SampledStates:
    """Sampled states, one to a row, in the order of their strata.

    `time` is 1 for each by default. `described` has whatever else a loop's measures need.
    """

    def __init__(
        self,
        lengths: np.ndarray,
        edges: np.ndarray,
        random: np.random.Generator,
        time: np.ndarray | None = None,
        described: np.ndarray | None = None,
    ) -> None:
        self.random = random
        strata = (np.searchsorted(edges, lengths.sum(axis=1), side="right") - 1).astype(np.uint8)
        self.order = np.argsort(strata, kind="stable")
        self.lengths, self.strata, self.count = lengths[self.order], strata[self.order], len(edges)
        self.time = None if time is None else time[self.order]
        self.described = np.zeros(0) if described is None else described[self.order]
        self._present, self._starts = np.unique(self.strata, return_index=True)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Over the time in each stratum."""
        if self.time is not None:
            values = (values.T * self.time).T
        sums = np.zeros((self.count, *values.shape[1:]))
        sums[self._present] = np.add.reduceat(values, self._starts, axis=0, dtype=float)
        return sums


class LengthEstimators:
    """Queues of one class are exchangeable, so their samples are pooled.

    The measure "family:1,2" is the method `family(at, 1.0, 2.0)`, where `at` is a `Balance`.
    `FAMILIES` names the sums that it reads. The sum "key" is that of the method `_key(rows)`.
    """

    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = {
        **dict.fromkeys(("p_empty", "mean_customers", "sd_customers", "p_customers"), ()),
        "mean_queue_length": ("first",),
        "sd_queue_length": ("first", "second"),
        "correlation": ("first", "second", "products"),
        "mean_spread": ("spread",),
        "p_spread_above_one": ("spread",),
        "p_queue_length": ("points",),
        "p_state": ("states",),
    }

    def __init__(self, classes: Sequence[np.ndarray], names: Sequence[str]) -> None:
        self.classes, self.sizes = classes, np.array([len(members) for members in classes])
        self._class = {int(j) + 1: c for c, members in enumerate(classes) for j in members}
        self.names = [name for name in names if self.knows(name)]
        families = {name.partition(":")[0] for name in self.names}
        self.needs = sorted({key for family in families for key in self.FAMILIES.get(family, ())})
        pairs = sorted({self._pair(*queues) for queues in self.asked("correlation")})
        self._pairs = {pair: column for column, pair in enumerate(pairs)}
        self.columns = len(self.needs) * len(classes) + len(pairs)

    @property
    def most_strata(self) -> int:
        return min(max(_MOST_CELLS // (self.columns + 1), 1), _MOST_STRATA)

    def knows(self, name: str) -> bool:
        return name.partition(":")[0] in self.FAMILIES

    def asked(self, family: str) -> list[tuple[float, ...]]:
        """The arguments of each measure of a family."""
        return [_arguments(name) for name in self.names if name.partition(":")[0] == family]

    def tally(self, rows: SampledStates) -> Tally:
        sums = {key: getattr(self, f"_{key}")(rows) for key in self.needs}
        return sums | {"weight": rows.summed(np.ones(len(rows.lengths)))}

    def figures(self, at: Balance) -> dict[str, Statistic]:
        return {name: self.figure(name, at) for name in self.names}

    def figure(self, name: str, at: Balance) -> Statistic:
        formula: Callable[..., Statistic] = getattr(self, name.partition(":")[0])
        return formula(at, *_arguments(name))

    def class_of(self, queue: float) -> int:
        """Of a queue counted from 1."""
        return self._class[int(queue)]

    def by_class(self, values: np.ndarray) -> np.ndarray:
        """The mean over each class, along the last axis."""
        starts = np.cumsum(self.sizes) - self.sizes
        return np.add.reduceat(values[..., self._grouped], starts, axis=-1) / self.sizes

    @cached_property
    def _grouped(self) -> np.ndarray:
        return np.concatenate(self.classes)

    def _pair(self, one: float, two: float) -> tuple[int, ...]:
        return tuple(sorted((self.class_of(one), self.class_of(two))))

    def _first(self, rows: SampledStates) -> np.ndarray:
        return self.by_class(rows.summed(rows.lengths))

    def _second(self, rows: SampledStates) -> np.ndarray:
        return self.by_class(rows.summed(np.square(rows.lengths, dtype=float)))

    def _products(self, rows: SampledStates) -> np.ndarray:
        means, (one, two) = self.by_class(rows.lengths), np.array(list(self._pairs)).T
        return rows.summed(means[:, one] * means[:, two])

    def _spread(self, rows: SampledStates) -> np.ndarray:
        spread = np.ptp(rows.lengths, axis=1)
        return rows.summed(np.stack([spread, spread > 1], axis=1))

    def _points(self, rows: SampledStates) -> np.ndarray:
        shares = [
            (rows.lengths[:, self.classes[self.class_of(queue)]] == length).mean(axis=1)
            for queue, length in self.asked("p_queue_length")
        ]
        return rows.summed(np.stack(shares, axis=1))

    def _states(self, rows: SampledStates) -> np.ndarray:
        ranked = [np.sort(rows.lengths[:, members], axis=1) for members in self.classes]
        shares = []
        for state in map(np.array, self.asked("p_state")):
            share: Any = 1.0
            for members, seen in zip(self.classes, ranked, strict=True):
                repeats = prod(map(factorial, Counter(state[members]).values()))
                fits = (seen == np.sort(state[members])).all(axis=1)
                share = share * fits * (repeats / factorial(len(members)))
            shares.append(share)
        return rows.summed(np.stack(shares, axis=1))

    def p_customers(self, at: Balance, count: float) -> Statistic:
        return Statistic(at.law[:, int(count) : int(count) + 1].sum(axis=1))

    def p_empty(self, at: Balance) -> Statistic:
        return self.p_customers(at, 0)

    def mean_customers(self, at: Balance) -> Statistic:
        return Statistic((at.law * at.totals).sum(axis=1))

    def sd_customers(self, at: Balance) -> Statistic:
        apart = at.totals - self.mean_customers(at).values[:, None]
        return deviation(0 * apart[:, 0], (at.law * apart**2).sum(axis=1))

    def mean_queue_length(self, at: Balance, queue: float) -> Statistic:
        return Statistic(at.mean("first")[:, self.class_of(queue)])

    def sd_queue_length(self, at: Balance, queue: float) -> Statistic:
        c = self.class_of(queue)
        return deviation(at.mean("first")[:, c], at.mean("second")[:, c])

    def correlation(self, at: Balance, one: float, two: float) -> Statistic:
        if one == two:
            return exactly(1.0)
        a, b = pair = self._pair(one, two)
        first, second = at.mean("first"), at.mean("second")
        product = at.mean("products")[:, self._pairs[pair]]
        if a == b:
            product = (self.sizes[a] * product - second[:, a]) / (self.sizes[a] - 1)
        scale = np.sqrt((second[:, a] - first[:, a] ** 2) * (second[:, b] - first[:, b] ** 2))
        values = (product - first[:, a] * first[:, b]) / scale
        return Statistic(values, max(1.0, 1 / scale[0]), is_signed=True)

    def mean_spread(self, at: Balance) -> Statistic:
        return Statistic(at.mean("spread")[:, 0], is_exact=len(self._class) == 1)

    def p_spread_above_one(self, at: Balance) -> Statistic:
        return Statistic(at.mean("spread")[:, 1], is_exact=len(self._class) == 1)

    def p_queue_length(self, at: Balance, *point: float) -> Statistic:
        return Statistic(at.mean("points")[:, self.asked("p_queue_length").index(point)])

    def p_state(self, at: Balance, *state: float) -> Statistic:
        return Statistic(at.mean("states")[:, self.asked("p_state").index(state)])


def widening_strata(count: int) -> np.ndarray:
    """The least total of each, where nothing is known of the likely totals."""
    return np.unique(np.rint(np.geomspace(8, 4096, count)).astype(int) - 8)


def exactly(value: float) -> Statistic:
    return Statistic(np.array([value]), is_exact=True)


def deviation(mean: np.ndarray, square: np.ndarray, unit: float = 1.0) -> Statistic:
    """The root magnifies what a rare event adds to a small variance."""
    values = np.sqrt(np.maximum(square - mean**2, 0))
    return Statistic(values, unit**2 / values[0])


def _arguments(name: str) -> tuple[float, ...]:
    text = name.partition(":")[2]
    return tuple(map(float, text.split(","))) if text else ()
