"""Measures that follow exactly from others. Every method gives them from its own estimates.

A method's own estimator for such a measure comes first, if it has one.
"""

from collections.abc import Callable, Sequence
from itertools import product
from math import inf, isfinite
from typing import Any, NamedTuple

from psa_dist.measures.names import key_of

_ROUNDING = 1e-15  # of a formula's few operations in float64


class Identity(NamedTuple):
    """`formula` takes the values of the `parts`, which are measures that cannot be negative.

    It is monotone in each part, and takes floats, arrays and multi-precision numbers alike. In the
    name of a part, {} stands for the measure's own argument.
    """

    parts: tuple[str, ...]
    formula: Callable[..., Any]
    if_zero: str | None = None  # it holds only for a system in which this measure is always 0

    def error(self, values: Sequence[Any], errors: Sequence[float]) -> float:
        """The most by which the result changes while each part stays within its error."""
        if not all(map(isfinite, errors)):
            return inf
        values = [float(value) for value in values]
        pairs = zip(values, map(float, errors), strict=True)
        ends = [{max(value - error, 0.0), value + error} for value, error in pairs]
        try:
            result = self.formula(*values)
            change = max(abs(self.formula(*corner) - result) for corner in product(*ends))
        except ZeroDivisionError:
            return inf
        return float(change + _ROUNDING * abs(result) * any(errors)) if change >= 0 else inf


# By Little's law, customers / sojourn is the rate at which customers pass through.
_IDENTITIES = {
    "service_level:t": Identity(
        ("p_blocked", "p_wait_above:{}"),
        lambda lost, late: (1 - lost) * (1 - late),
        if_zero="p_abandon",
    ),
    "mean_waiting": Identity(
        ("mean_wait", "mean_customers", "mean_sojourn"),
        lambda wait, customers, sojourn: wait * customers / sojourn,
    ),
    "mean_waiting:j": Identity(
        ("mean_wait:{}", "mean_queue_length:{}", "mean_sojourn:{}"),
        lambda wait, length, sojourn: wait * length / sojourn,
    ),
}


def identity_for(
    name: str, has: Callable[[str], bool], is_zero: Callable[[str], bool]
) -> Identity | None:
    """The identity with its parts named in full, if a method `has` all that it needs."""
    found = _IDENTITIES.get(key_of(name))
    if found is None or (found.if_zero and not is_zero(found.if_zero)):
        return None
    parts = tuple(part.format(name.partition(":")[2]) for part in found.parts)
    return found._replace(parts=parts) if all(map(has, parts)) else None
