"""The measures of queue lengths, which all models share. They read the sums of `weights.py`."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from math import factorial, prod

from psa_dist.measures.names import parse, queues_in
from psa_dist.models.base import Model
from psa_dist.models.parts import Catalogue
from psa_dist.models.weights import state_sum
from psa_dist.series.measure import NEVER as NEVER  # users' models import it from here
from psa_dist.series.measure import Measure, Number, Point, probability

Formula = Callable[[Point], Number]

_MOST_QUEUES_FOR_ALL_PAIRS = 12


def deviation(mean: Formula, square: Formula) -> Measure:
    """A standard deviation from the first two moments."""
    return Measure(lambda at: at.sqrt(square(at) - mean(at) ** 2))


class LengthMeasures:
    """`pole` is the order of a mean's pole at the stability limit: 1, or 0 if there is none.

    The spread has a pole too unless the model keeps its queues level.
    """

    def __init__(self, class_of: Sequence[int], pole: int, is_level: bool = False) -> None:
        self.class_of, self.pole, self._spread_pole = list(class_of), pole, 0 if is_level else pole
        self.sizes = [self.class_of.count(c) for c in range(max(class_of) + 1)]

    def empty(self, at: Point) -> Number:
        return at.mean("empty")

    def customers(self, at: Point) -> Number:
        return at.mean("customers", pole=self.pole)

    def customers2(self, at: Point) -> Number:
        return at.mean("customers2", pole=2 * self.pole)

    def length(self, c: int, at: Point) -> Number:
        return at.mean(f"length:{c}", pole=self.pole) / self.sizes[c]

    def length2(self, c: int, at: Point) -> Number:
        return at.mean(f"length2:{c}", pole=2 * self.pole) / self.sizes[c]

    def product(self, c: int, d: int, at: Point) -> Number:
        pairs = self.sizes[c] * (self.sizes[d] - (c == d))
        return at.mean(f"product:{min(c, d)},{max(c, d)}", pole=2 * self.pole) / pairs

    def is_possible(self, lengths: Sequence[int]) -> bool:
        """False spares the series from showing, order by order, that a state never occurs."""
        return True

    def total_is(self, count: int) -> Measure:
        return probability(lambda at: at.mean(f"total_is={count}"))

    def length_is(self, c: int, count: int) -> Measure:
        return probability(lambda at: at.mean(f"length_is:{c}={count}") / self.sizes[c])

    def lumped_state(self, columns: Sequence[int]) -> Measure:
        """The probability of a lattice's row, which stands for all its arrangements."""
        return probability(lambda at: at.mean(state_sum(columns)))

    def _state(self, lengths: Sequence[int]) -> Measure:
        if not self.is_possible(lengths):
            return NEVER
        placed = sorted(zip(self.class_of, lengths, strict=True), key=lambda q: (q[0], -q[1]))
        repeats = prod(map(factorial, Counter(placed).values()))
        arrangements = prod(map(factorial, self.sizes)) // repeats
        row = self.lumped_state([length for _, length in placed])
        return replace(row, formula=lambda at: row.formula(at) / arrangements)

    def _correlation(self, i: int, j: int) -> Measure:
        c, d = self.class_of[i], self.class_of[j]

        def formula(at: Point) -> Number:
            first, second = (self.length2(k, at) - self.length(k, at) ** 2 for k in (c, d))
            covariance = self.product(c, d, at) - self.length(c, at) * self.length(d, at)
            return covariance / (first if c == d else at.sqrt(first * second))

        return Measure(formula if i != j else lambda at: 1, -1.0, 1.0)

    def per_queue(self) -> dict[str, Callable[[int], Measure]]:
        """For each family of measures, that of a queue's class. Models add their own."""
        return {
            "mean_queue_length": lambda c: Measure(partial(self.length, c)),
            "sd_queue_length": lambda c: deviation(
                partial(self.length, c), partial(self.length2, c)
            ),
        }

    def whole_system(self) -> dict[str, Measure]:
        return {
            "p_empty": probability(self.empty),
            "mean_customers": Measure(self.customers),
            "sd_customers": deviation(self.customers, self.customers2),
        }

    def spread(self) -> dict[str, Measure]:
        alone = len(self.class_of) == 1
        return {
            "mean_spread": Measure(
                lambda at: 0 if alone else at.mean("spread", pole=self._spread_pole)
            ),
            "p_spread_above_one": probability(
                lambda at: 0 if alone else at.mean("spread_above_one")
            ),
        }

    def defaults(self) -> dict[str, Measure]:
        """Identical queues show the first alone, and many queues one pair for each two classes."""
        queues = range(len(self.class_of))
        shown = queues if len(self.sizes) > 1 else queues[:1]
        pairs = list(combinations(queues, 2))
        if len(self.sizes) == 1 or len(queues) > _MOST_QUEUES_FOR_ALL_PAIRS:
            kinds = {
                frozenset((self.class_of[i], self.class_of[j])): (i, j) for i, j in pairs[::-1]
            }
            pairs = sorted(kinds.values())
        return {
            **self.whole_system(),
            **{
                f"{family}:{j + 1}": of_class(self.class_of[j])
                for family, of_class in self.per_queue().items()
                for j in shown
            },
            **{f"correlation:{i + 1},{j + 1}": self._correlation(i, j) for i, j in pairs},
            **self.spread(),
        }

    def headline(self, defaults: Sequence[str]) -> list[str]:
        return list(defaults[:5])

    def identities(self) -> dict[str, Measure]:
        return {}

    def sentinels(self) -> list[Measure]:
        return [Measure(partial(self.length, c)) for c in range(len(self.sizes))]

    def on_request(self, name: str) -> Measure | None:
        family, queues = name.partition(":")[0], len(self.class_of)
        if family in self.per_queue():  # a user's model may add families that the table lacks
            return self.per_queue()[family](self.class_of[queues_in(name, 1, queues)[0]])
        formulas: dict[str, Callable[..., Measure]] = {
            "correlation": self._correlation,
            "p_customers": self.total_is,
            "p_queue_length": lambda j, count: self.length_is(self.class_of[j], count),
            "p_state": lambda *lengths: self._state(lengths),
        }
        return formulas[family](*parse(name, queues).arguments) if family in formulas else None


class LengthModel(Model):
    """A model whose measures build on those of its queue lengths."""

    @abstractmethod
    def _formulas(self) -> LengthMeasures: ...

    def _catalogue(self) -> Catalogue:
        formulas = self._formulas()
        defaults = formulas.defaults()
        return Catalogue(
            self.kind, defaults, formulas.headline(list(defaults)), formulas.on_request
        )

    def _identities(self) -> Mapping[str, Measure]:
        return self._formulas().identities()

    def _sentinels(self) -> list[Measure]:
        return self._formulas().sentinels()
