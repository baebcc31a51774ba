"""The measures that every loop derives from its queue lengths."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from math import factorial, prod
from typing import Any, ClassVar

import numpy as np

from psa_dist.measures.identities import Identity, identity_for
from psa_dist.measures.names import family_of, key_of, parse
from psa_dist.simulation.balance import Balance
from psa_dist.simulation.loop import Statistic, Tally

_MOST_CELLS = 40_000  # Of a replication's sums by stratum.
_MOST_STRATA = 64
_SMALL = 1e-6  # A relative change, to find how a derived measure responds to its parts.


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

    `FAMILIES` has the patterns of the measures that a loop can estimate, and the sums they read.
    The measure "correlation:1,2" is the method `correlation(at, 0, 1)`, where `at` is a `Balance`.
    The sum "key" is that of the method `_key(rows)`. `zeros` are the families that are always 0.
    """

    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = {
        **dict.fromkeys(("p_empty", "mean_customers", "sd_customers", "p_customers:n"), ()),
        "mean_queue_length:j": ("first",),
        "sd_queue_length:j": ("first", "second"),
        "correlation:i,j": ("first", "second", "products"),
        "mean_spread": ("spread",),
        "p_spread_above_one": ("spread",),
        "p_queue_length:j,n": ("points",),
        "p_state:n1,n2,...": ("states",),
    }

    def __init__(
        self, classes: Sequence[np.ndarray], names: Sequence[str], zeros: Collection[str] = ()
    ) -> None:
        self.classes, self.sizes = classes, np.array([len(members) for members in classes])
        self._class = {int(j): c for c, members in enumerate(classes) for j in members}
        self._zeros = zeros
        lacking = (name for name in names if not self._has(name))
        self._identities = {
            name: found
            for name in lacking
            if (found := identity_for(name, self._has, self._is_zero))
        }
        self.names = [name for name in names if self._has(name) or name in self._identities]
        parts = [part for found in self._identities.values() for part in found.parts]
        self._estimated = [*dict.fromkeys(filter(self._has, [*names, *parts]))]
        sums = (self.sums_for(name) for name in self._estimated if not self._is_zero(name))
        self.needs = sorted({key for keys in sums for key in keys})
        pairs = sorted({self._pair(*queues) for queues in self.asked("correlation")})
        self._pairs = {pair: column for column, pair in enumerate(pairs)}
        self.columns = len(self.needs) * len(classes) + len(pairs)

    @property
    def most_strata(self) -> int:
        return min(max(_MOST_CELLS // (self.columns + 1), 1), _MOST_STRATA)

    def knows(self, name: str) -> bool:
        """Whether there is an estimator."""
        return key_of(name) in self.FAMILIES

    def _is_zero(self, name: str) -> bool:
        family = family_of(name)
        return family is not None and family.name in self._zeros

    def _has(self, name: str) -> bool:
        return self.knows(name) or self._is_zero(name)

    def sums_for(self, name: str) -> tuple[str, ...]:
        return self.FAMILIES[key_of(name)]

    def asked(self, family: str) -> list[tuple[Any, ...]]:
        """The arguments of each measure of a family."""
        return [parse(name).arguments for name in self._estimated if name.startswith(f"{family}:")]

    def tally(self, rows: SampledStates) -> Tally:
        sums = {key: getattr(self, f"_{key}")(rows) for key in self.needs}
        return sums | {"weight": rows.summed(np.ones(len(rows.lengths)))}

    def figures(self, at: Balance) -> dict[str, Statistic]:
        found = {
            name: exactly(0.0) if self._is_zero(name) else self.figure(name, at)
            for name in self._estimated
        }
        for name, identity in self._identities.items():
            found[name] = _derived(identity, [found[part] for part in identity.parts])
        return {name: found[name] for name in self.names}

    def figure(self, name: str, at: Balance) -> Statistic:
        parsed = parse(name)
        formula: Callable[..., Statistic] = getattr(self, parsed.family.name)
        return formula(at, *parsed.arguments)

    def class_of(self, queue: int) -> int:
        return self._class[queue]

    def by_class(self, values: np.ndarray) -> np.ndarray:
        """The mean over each class, along the last axis."""
        starts = np.cumsum(self.sizes) - self.sizes
        return np.add.reduceat(values[..., self._grouped], starts, axis=-1) / self.sizes

    @cached_property
    def _grouped(self) -> np.ndarray:
        return np.concatenate(self.classes)

    def _pair(self, one: int, two: int) -> tuple[int, ...]:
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

    def p_customers(self, at: Balance, count: int) -> Statistic:
        return Statistic(at.law[:, count : count + 1].sum(axis=1))

    def p_empty(self, at: Balance) -> Statistic:
        return self.p_customers(at, 0)

    def mean_customers(self, at: Balance) -> Statistic:
        return Statistic((at.law * at.totals).sum(axis=1))

    def sd_customers(self, at: Balance) -> Statistic:
        apart = at.totals - self.mean_customers(at).values[:, None]
        return deviation(0 * apart[:, 0], (at.law * apart**2).sum(axis=1))

    def mean_queue_length(self, at: Balance, queue: int) -> Statistic:
        return Statistic(at.mean("first")[:, self.class_of(queue)])

    def sd_queue_length(self, at: Balance, queue: int) -> Statistic:
        c = self.class_of(queue)
        return deviation(at.mean("first")[:, c], at.mean("second")[:, c])

    def correlation(self, at: Balance, one: int, two: int) -> Statistic:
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

    def p_queue_length(self, at: Balance, *point: int) -> Statistic:
        return Statistic(at.mean("points")[:, self.asked("p_queue_length").index(point)])

    def p_state(self, at: Balance, *state: int) -> Statistic:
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


def _derived(identity: Identity, parts: Sequence[Statistic]) -> Statistic:
    """Each sample follows from those of the parts, so the jackknife sees how they move together."""
    values = identity.formula(*(part.values for part in parts))
    first = [float(part.values[0]) for part in parts]
    moves = [0.0 if p.is_exact else _SMALL * max(abs(p.values[0]), p.unit) for p in parts]
    unit = identity.error(first, moves) / _SMALL
    return Statistic(
        values,
        unit,
        is_exact=unit == 0,
        is_balanced=all(part.is_balanced or part.is_exact for part in parts),
        unseen=max(part.unseen for part in parts),
        bias=identity.error(first, [part.bias for part in parts]),
    )
