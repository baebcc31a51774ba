"""Growing a truncation until the answers settle, and saying how far off they may still be."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf, isnan
from typing import NamedTuple

from psa_dist.direct.measures import Measures
from psa_dist.errors import InputError

_SAFETY = 5.0  # Empirical: errors are only roughly in proportion to the leak.
_UNDERFLOW = 1e-250


class DirectValue(NamedTuple):
    """A measure and an estimate of its absolute error, from truncation and iteration."""

    value: float
    error: float


@dataclass
class Stage:
    """One truncation, solved.

    `leak` measures the flow that the truncation turns back, and is 0 for an exact chain.
    `noise` is the relative error of the truncated chain's probabilities.
    No relative error is put below `error_per_leak` times the leak: a measure may stand still
    only because the last stages grew elsewhere. Measures of rare events have `own_leaks`.
    """

    measures: Measures
    leak: float
    noise: float
    error_per_leak: float
    own_leaks: dict[str, float] = field(default_factory=dict)


def too_large(max_states: int) -> InputError:
    return InputError(
        f"the model is too large to solve directly in max_states={max_states:,} states; "
        "use fewer queues or raise max_states"
    )


def too_many_queues(queues: int, limit: int) -> InputError:
    return InputError(f"queues={queues} is too many to solve directly; use {limit} at most")


def _rounding_error(name: str, value: float, noise: float) -> float:
    """What a relative error `noise` in each probability does to a measure."""
    family, _, argument = name.partition(":")
    if family == "correlation":
        return 4 * noise
    if family.endswith("_quantile"):
        return 8 * noise * value / min(float(argument), 0.5)
    return 4 * noise * abs(value) + (_UNDERFLOW if value else 0.0)


def _truncation_error(values: Sequence[float], leaks: Sequence[float]) -> float:
    """Extrapolate the last three stages to no leak, with the worse of their two slopes."""
    if leaks[-1] == 0:
        return 0.0
    if len(values) < 3 or not leaks[-3] > leaks[-2] > leaks[-1]:
        return inf
    if values[-1] == 0:
        return leaks[-1]
    changes = [abs(new - old) for old, new in pairwise(values[-3:])]
    drops = [old - new for old, new in pairwise(leaks[-3:])]
    slope = max(change / drop for change, drop in zip(changes, drops, strict=True))
    # A measure of rare states does not follow the leak until the truncation has passed them.
    settled = max(changes) < 1e-2 * abs(values[-1])
    return max(_SAFETY * slope * leaks[-1], 0.2 * changes[-1] if settled else 2 * max(changes))


def refine(
    stages: Iterable[Stage],
    names: Sequence[str] | None,
    rtol: float,
    max_states: int,
    deadline: float = inf,
) -> dict[str, DirectValue]:
    """Take stages until every measure meets `rtol`, or more states cannot help, or they end."""
    history: dict[str, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
    results, count = {}, 0
    for stage in stages:
        count, done = count + 1, True
        for name in dict.fromkeys(stage.measures.defaults() if names is None else names):
            value, leak = stage.measures.value(name), stage.own_leaks.get(name, stage.leak)
            values, leaks = history[name]
            values.append(value)
            leaks.append(leak)
            least = stage.error_per_leak * leak * abs(value)
            exact = name in stage.measures.zeros
            truncation = 0.0 if exact else max(_truncation_error(values, leaks), least)
            rounding = _rounding_error(name, value, stage.noise)
            results[name] = DirectValue(value, truncation + rounding)
            wanted = rtol * abs(value) if value else rtol**1.5
            done &= isnan(value) or truncation <= max(wanted - rounding, rounding)
        if done or time.monotonic() >= deadline:
            return results
    if count < 3:
        raise too_large(max_states)
    return results
