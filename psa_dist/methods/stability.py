"""Refuses a load as unstable only on a sound test. A pilot run's estimate is none."""

from math import inf

from psa_dist.errors import InputError
from psa_dist.models.parts import Parts
from psa_dist.series.driver.limit import limit_of, settled
from psa_dist.series.form import Limit
from psa_dist.text.digits import rounded_down

_WIDTH = 1e-7  # relative, of the bracket on a limit
_FURTHEST = 2.0**40


def check_stable(parts: Parts, load: float) -> None:
    crowded = parts.series and parts.series.shape.crowded_load  # below it, a test is needless
    if parts.loads.limit is None and load > (crowded or 0) and _verdict(parts, load) is False:
        raise InputError(
            f"load {load} is not stable, as a very long queue would keep growing: give a load "
            f"below {rounded_down(_bracket(parts, load)[1], 6)}"
        )


def reach(parts: Parts) -> Limit:
    """How far a search for the highest load may go: by a formula, a sound test or an estimate."""
    if (known := parts.loads.limit) is not None:
        return Limit(known, known, known if known < inf else 1.0)
    if _verdict(parts, _FURTHEST) is False:
        stable = _bracket(parts, _FURTHEST)[0]
        if stable > 0 and _verdict(parts, (1 - 1e-6) * stable):
            return Limit(stable, stable, stable)
    if parts.series is None:
        return Limit(inf, inf, 1.0)
    return limit_of(settled(parts.series, parts.loads))


def _verdict(parts: Parts, load: float) -> bool | None:
    if parts.reference is None:
        return None
    from psa_dist.direct import is_stable

    return is_stable(parts.reference, load)


def _bracket(parts: Parts, high: float) -> tuple[float, float]:
    """Two close loads, of which only the higher is shown to be unstable."""
    low = high / 16
    while low > 1 / _FURTHEST and _verdict(parts, low) is False:
        low, high = low / 16, low
    while high - low > _WIDTH * high:
        middle = (low + high) / 2
        low, high = (low, middle) if _verdict(parts, middle) is False else (middle, high)
    return low, high
