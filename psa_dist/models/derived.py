"""The formula of a measure that follows from others by an identity."""

from collections.abc import Sequence
from typing import Any

from psa_dist.measures.family import Family
from psa_dist.measures.identities import Identity
from psa_dist.series.acceleration.formula import sums_of
from psa_dist.series.measure import ONLY_DIRECT, Measure, Number, Point


class _PartPoint:
    """A `Point` that collects the errors which one part's formula adds, in that part's unit."""

    def __init__(self, at: Point) -> None:
        self._at, self.added = at, 0.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._at, name)

    def doubt(self, error: float) -> None:
        self.added += float(error)


def derived(family: Family, identity: Identity, parts: Sequence[Measure]) -> Measure:
    """The errors of the series need no care here, as they are carried through any formula."""
    if ONLY_DIRECT in parts:
        return ONLY_DIRECT

    def formula(at: Point) -> Number:
        points: list[Any] = [_PartPoint(at) for _ in parts]
        values = [part.formula(point) for part, point in zip(parts, points, strict=True)]
        if any(errors := [point.added for point in points]):
            at.doubt(identity.error(values, errors))
        return identity.formula(*values)

    is_listed = any(part.sums is not None for part in parts)
    sums = tuple(name for part in parts for name in sums_of(part)) if is_listed else None
    is_correctable = all(part.is_correctable for part in parts)
    return Measure(formula, *family.range, sums, is_correctable=is_correctable)
