"""Measures by name, and those that every model derives from its queue lengths."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from math import nan, sqrt

import numpy as np

from psa_dist.direct.law import CountLaw, DelayLaw
from psa_dist.direct.shortest.distribution import Distribution
from psa_dist.direct.solved import Count, Joint
from psa_dist.errors import InputError, suggest

# A key is a name with its arguments as letters: i and j are queues, which the function gets
# counted from 0, n is a count, t a time, q a probability and * one count for each queue.
Table = dict[str, Callable[..., float]]

_ARGUMENTS = {"n": "a count from 0 to 1e15", "t": "a time from 0 to 1e15", "q": "a level in (0, 1)"}


@dataclass
class Measures:
    """What can be asked of one solved chain, whose queues form these exchangeable classes.

    The names in `without` are not offered, and those in `zeros` are 0 at any truncation.
    A mean of terms of either sign notes their mean size in `sizes`: its errors scale with that.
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

    def value(self, name: str) -> float:
        family, _, text = name.partition(":")
        if name in self.without:
            raise InputError(f"measure {name!r} has no direct value for this model; leave it out")
        if not text and name in self.table:
            return float(self.table[name]())
        words = text.split(",")
        for key, function in self.table.items():
            if text and key.startswith(f"{family}:"):
                letters = key.partition(":")[2].replace("*", "n" * self.queues)
                letters = letters.replace(",", "")
                if len(letters) != len(words):
                    raise InputError(f"measure {name!r}: give {len(letters)} values after ':'")
                pairs = zip(letters, words, strict=True)
                return float(function(*(self._argument(name, *pair) for pair in pairs)))
        raise InputError(f"measure {name!r} has no direct value; {suggest(name, self.table)}")

    def _argument(self, name: str, letter: str, word: str) -> float:
        queues = self.queues
        try:
            number = float(word) if letter in "tq" else int(word)
        except ValueError:
            number = -1
        if letter in "ij" and 1 <= number <= queues:
            return number - 1
        if (letter in "nt" and 0 <= number <= 1e15) or (letter == "q" and 0 < number < 1):
            return number
        wanted = _ARGUMENTS.get(letter, f"a queue from 1 to {queues}")
        raise InputError(f"measure {name!r}: replace {word!r} by {wanted}")


def total_measures(total: CountLaw | Count) -> Table:
    return {
        "p_empty": lambda: total.at(0),
        "mean_customers": lambda: total.mean,
        "sd_customers": lambda: sqrt(total.variance),
        "p_customers:n": total.at,
    }


def length_measures(joint: Distribution | Joint) -> Table:
    return total_measures(joint.total) | {
        "mean_queue_length:j": lambda j: joint.length(j).mean,
        "sd_queue_length:j": lambda j: sqrt(joint.length(j).variance),
        "correlation:i,j": joint.correlation,
        "mean_spread": lambda: joint.spread.mean,
        "p_spread_above_one": lambda: joint.spread.at_least(3)[2],
        "p_queue_length:j,n": lambda j, count: joint.length(j).at(count),
        "p_state:*": lambda *lengths: joint.state(lengths),
    }


def delay_measures(name: str, delay: DelayLaw) -> Table:
    return {
        f"mean_{name}": lambda: delay.mean,
        f"sd_{name}": lambda: sqrt(delay.variance),
        f"p_{name}_above:t": delay.above,
        f"{name}_quantile:q": delay.quantile,
    }


def quotient(top: float, bottom: float) -> float:
    """NaN for a queue without traffic."""
    return top / bottom if bottom else nan


def little_measures(
    joint: Joint, throughput: np.ndarray, waiting: np.ndarray, busy: np.ndarray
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
