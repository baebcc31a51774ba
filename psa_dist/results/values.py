"""The plain values that a solution hands out."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from math import isfinite
from typing import Any, NamedTuple

from psa_dist.methods.answers import CrossCheck
from psa_dist.methods.base import Json
from psa_dist.methods.names import SERIES


class Estimate(NamedTuple):
    """A value and its estimated absolute error, which is inf if none can be made."""

    value: float
    error: float
    converged: bool  # error <= atol + rtol * |value|


class Row(NamedTuple):
    load: float
    measure: str
    value: float
    error: float
    converged: bool


def json_row(row: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has null in place of NaN and infinity."""
    return {k: None if isinstance(v, float) and not isfinite(v) else v for k, v in row.items()}


@dataclass(frozen=True)
class RunInfo:
    """What gave the answers. A field that its method has no value for is None."""

    order: int | None = None
    spread_cap: int | None = None
    words: int | None = None
    g: float | None = None
    shards: int | None = None
    coefficients: int | None = None  # this and the next two describe the call that made it
    sweep_seconds: float | None = None
    resumed_from: int | None = None
    method: str = SERIES
    check: CrossCheck | None = None
    seed: int | None = None  # if anything was simulated
    jobs: int | None = None  # the small solves of a decomposition
    reused_jobs: int | None = None  # those of them that the store held

    def to_dict(self) -> Json:
        plain = asdict(self)
        if self.check is not None:
            plain["check"] |= {key: list(plain["check"][key]) for key in ("loads", "measures")}
        return plain
