"""Proof that the lengths of a user's queues are independent, by Jackson's theorem (1963).

Each queue's rates must ignore the other lengths, its customers must go on with fixed chances, its
arrivals must be steady if it has transfers, and it must be stable. Stand-ins for the lengths show
the first three for all states, where samples would miss a rule.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from psa_dist.direct.chain import Lengths, placed
from psa_dist.direct.clock import check_time
from psa_dist.direct.tracing import linear, trace, unknown

# Queue j's rate of arrivals, and then its rate to each queue. That to itself leaves the system.
Station = Callable[[Lengths, int], list[Any]]

_LATEST = 1000  # The rates are listed at each length up to their last rule.
_ROUNDING = 1e-15
_SPARE = 1e-6  # Of a queue's capacity, so that rounding does not decide its stability.
_OTHERS = (0, 1, 10**9)


def are_independent(station: Station, queues: int) -> bool:
    """False if that cannot be shown."""
    tables = []
    for queue in range(queues):
        if (table := _rates(station, queue, queues)) is None:
            return False
        tables.append(table)
    chances, capacities = np.zeros((queues, queues)), np.zeros(queues)
    for queue, table in enumerate(tables):
        onward, speeds = table[1:, 1:], table[1:, 1:].sum(axis=1)
        if not (speeds[:-1] > 0).all() or table[-1, 0]:
            return False
        chances[queue] = onward[0] / speeds[0]
        if not np.allclose(onward, np.outer(speeds, chances[queue]), _ROUNDING, 0):
            return False
        capacities[queue] = np.inf if speeds[-1] else speeds[-2]
    np.fill_diagonal(chances, 0.0)
    if any(np.ptp(tables[queue][:-1, 0]) for queue in np.union1d(*np.nonzero(chances))):
        return False
    staying = np.eye(queues) - chances.T
    if not np.linalg.cond(staying) < _SPARE / _ROUNDING:  # Some customers hardly ever leave.
        return False
    flows = np.linalg.solve(staying, [table[-2, 0] for table in tables])
    return bool((flows < (1 - _SPARE) * capacities).all())


def _rates(station: Station, queue: int, queues: int) -> np.ndarray | None:
    """A row for each length up to the last rule, and one for what each further customer adds."""

    def at(length: Any, other: Any) -> list[Any]:
        return station(placed((other,) * queues, queue, length), queue)

    def listed(onset: int) -> np.ndarray | None:
        rows = []
        for length in range(onset + 1):
            check_time()
            rows.append([float(rate) for rate in at(length, unknown())])
            # This catches a function that asks for its argument's type, or hides its refusal.
            if any(at(length, other) != rows[-1] for other in _OTHERS):
                return None
        return np.array(rows)

    far = trace(lambda length: [linear(rate) for rate in at(length, unknown())])
    if far is None or far[0] > _LATEST or None in far[1]:
        return None
    onset, (slopes, offsets) = far[0], np.array(far[1]).T
    near = trace(lambda _: (listed(onset), [float(rate) for rate in at(onset + 10**9, 0)]))
    if near is None or near[1][0] is None:
        return None
    rows, distant = near[1]
    lines = offsets + np.outer([onset, onset + 10**9], slopes)
    if not np.allclose([rows[-1], distant], lines, _ROUNDING, 0):
        return None
    table = np.vstack([rows, slopes])
    return table if ((table >= 0) & (table < np.inf)).all() else None
