"""Measures by name, and those that every model derives from its queue lengths."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations
from math import nan, sqrt
from typing import Protocol

import numpy as np

from psa_dist.direct.law import CountLaw
from psa_dist.direct.solved import Count
from psa_dist.errors import InputError
from psa_dist.measures.family import Family
from psa_dist.measures.identities import Identity, identity_for
from psa_dist.measures.names import family_of, key_of, parse

# The keys are the patterns of the table of measures, such as "p_queue_length:j,n". A function
# takes the arguments, with queues counted from 0. A user's own measure is under its name.
Table = dict[str, Callable[..., float]]


class NoDirectValue(InputError):
    """The direct solver has no estimator for this measure of this model."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.name = name

    def __str__(self) -> str:
        return f"measure {self.name!r} has no direct value for this model; leave it out"


class Delay(Protocol):
    """The law of a time."""

    @property
    def mean(self) -> float: ...

    @property
    def variance(self) -> float: ...

    def above(self, time: float) -> float: ...

    def quantile(self, level: float) -> float: ...


class JointLaw(Protocol):
    """The law of all queues' lengths. Queues count from 0."""

    @property
    def total(self) -> CountLaw | Count: ...

    @property
    def spread(self) -> CountLaw: ...

    def length(self, queue: int, /) -> CountLaw | Count: ...

    def correlation(self, first: int, second: int, /) -> float: ...

    def state(self, lengths: Sequence[int], /) -> float: ...


@dataclass
class Measures:
    """What can be asked of one solved chain, whose queues form these exchangeable classes.

    The names in `without` are not offered, and those in `zeros` are 0 at any truncation.
    A user's own measure notes the mean size of its terms in `sizes`: its errors scale with that.
    `own_error(name, value)` is what the system adds to the error of the chain's solution.
    """

    classes: Sequence[np.ndarray]
    table: Table
    without: Collection[str] = ()
    zeros: Collection[str] = ()
    sizes: dict[str, float] = field(default_factory=dict)
    own_error: Callable[[str, float], float] = lambda name, value: 0.0

    @property
    def queues(self) -> int:
        return sum(map(len, self.classes))

    def defaults(self) -> list[str]:
        """All measures whose only arguments are queues, for one queue of each class."""
        return [name for name in self._names() if name not in self.without]

    def _names(self) -> Iterator[str]:
        classes = self.classes
        firsts = [members[0] + 1 for members in classes]
        pairs = [(c[0] + 1, c[1] + 1) for c in classes if len(c) > 1]
        for key in self.table:
            family, _, letters = key.partition(":")
            if letters == "j":
                yield from (f"{family}:{j}" for j in firsts)
            elif letters == "i,j":
                yield from (f"{family}:{i},{j}" for i, j in [*pairs, *combinations(firsts, 2)])
            elif not letters:
                yield key

    def has(self, name: str) -> bool:
        """Whether there is an estimator. Other measures may follow by an identity."""
        return name not in self.without and (key_of(name) in self.table or name in self.zeros)

    def identity(self, name: str) -> Identity | None:
        return None if self.has(name) else identity_for(name, self.has, self.zeros.__contains__)

    def estimated(self, names: Sequence[str] | None) -> list[str]:
        """The measures to estimate, so that the named ones follow."""
        found = [(name, self.identity(name)) for name in names or self.defaults()]
        return [*dict.fromkeys(part for k, how in found for part in (how.parts if how else [k]))]

    def family(self, name: str) -> Family | None:
        """None for a user's own measure, whatever its name."""
        return None if name in self.sizes else family_of(name)

    def value(self, name: str) -> float:
        if identity := self.identity(name):
            return float(identity.formula(*map(self.value, identity.parts)))
        if not self.has(name):
            raise NoDirectValue(name)
        if (function := self.table.get(key_of(name))) is None:
            return 0.0
        return float(function(*parse(name, self.queues).arguments) if ":" in name else function())


def total_measures(total: CountLaw | Count) -> Table:
    return {
        "p_empty": lambda: total.at(0),
        "mean_customers": lambda: total.mean,
        "sd_customers": lambda: sqrt(total.variance),
        "p_customers:n": total.at,
    }


def length_measures(joint: JointLaw) -> Table:
    return total_measures(joint.total) | {
        "mean_queue_length:j": lambda j: joint.length(j).mean,
        "sd_queue_length:j": lambda j: sqrt(joint.length(j).variance),
        "correlation:i,j": joint.correlation,
        "mean_spread": lambda: joint.spread.mean,
        "p_spread_above_one": lambda: joint.spread.at_least(3)[2],
        "p_queue_length:j,n": lambda j, count: joint.length(j).at(count),
        "p_state:n1,n2,...": lambda *lengths: joint.state(lengths),
    }


def delay_measures(name: str, delay: Callable[[], Delay]) -> Table:
    """The law is made only if it is asked for."""
    delay = cache(delay)
    return {
        f"mean_{name}": lambda: delay().mean,
        f"sd_{name}": lambda: sqrt(delay().variance),
        f"p_{name}_above:t": lambda time: delay().above(time),
        f"{name}_quantile:q": lambda level: delay().quantile(level),
    }


def quotient(top: float, bottom: float) -> float:
    """NaN for a queue without traffic."""
    return top / bottom if bottom else nan


def little_measures(
    joint: JointLaw, throughput: np.ndarray, waiting: np.ndarray, busy: np.ndarray
) -> Table:
    """From each queue's throughput, mean number waiting and share of time in service."""
    return length_measures(joint) | {
        "mean_wait": lambda: quotient(waiting.sum(), throughput.sum()),
        "mean_wait:j": lambda j: quotient(waiting[j], throughput[j]),
        "mean_sojourn": lambda: quotient(joint.total.mean, throughput.sum()),
        "mean_sojourn:j": lambda j: quotient(joint.length(j).mean, throughput[j]),
        "p_join:j": lambda j: quotient(throughput[j], throughput.sum()),
        "utilization:j": lambda j: busy[j],
    }
