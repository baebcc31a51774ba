"""Reading a validated model description."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Spec = Mapping[str, Any]


def per_queue(spec: Spec, field: str, queues: int, default: Any = None) -> list[Any]:
    """A field as one value for each queue."""
    value = spec.get(field)
    values = list(value) if isinstance(value, list | tuple) else [value]
    values = [default if item is None else item for item in values]
    return values * queues if len(values) == 1 else values


def count_queues(spec: Spec) -> int:
    """The field `queues`, or else the length of the longest per-queue list."""
    lists = [len(value) for value in spec.values() if isinstance(value, list | tuple)]
    return int(spec.get("queues") or max(lists, default=1))


def numbers(spec: Spec, field: str, default: float = 1.0) -> np.ndarray:
    """A numeric per-queue field."""
    return np.array(per_queue(spec, field, count_queues(spec), default), dtype=float)


def service_rates(spec: Spec) -> np.ndarray:
    """Each server's rate, from `service_rates` or `service_rate`."""
    return numbers(spec, "service_rates", spec.get("service_rate") or 1.0)


def arrival_rates(spec: Spec, mean_services: np.ndarray, load: float) -> np.ndarray:
    """The field `arrival_rates`, scaled in proportion to give this load."""
    rates = numbers(spec, "arrival_rates")
    return rates * (load / float(rates @ mean_services))


def group_queues(*columns: np.ndarray) -> list[np.ndarray]:
    """Classes of queues that agree in every column."""
    classes: dict[tuple[float, ...], list[int]] = {}
    for queue, key in enumerate(zip(*columns, strict=True)):
        classes.setdefault(key, []).append(queue)
    return [np.array(members) for members in classes.values()]


def rooms(spec: Spec) -> list[int | None]:
    """The most that each queue seems to hold. For a custom model it is only a hint."""
    queues = spec["queues"] if spec["kind"] == "custom" else count_queues(spec)
    return (spec.get("survey") or {}).get("bounds") or per_queue(spec, "buffers", queues)
