"""True values in 400 bits, by textbook methods. Nothing here uses the product.

At that precision plain Gaussian elimination will do, however far apart the rates lie.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr, sqrt

Values = dict[str, Any]
Rate = Callable[[int, int], float]  # of the length and the phase


def precisely(function: Callable[..., Values]) -> Callable[..., dict[str, float]]:
    @wraps(function)
    def rounded(*arguments: Any, **options: Any) -> dict[str, float]:
        with gmpy2.context(precision=400):
            return {name: float(x) for name, x in function(*arguments, **options).items()}

    return rounded


def matrix(rows: Any) -> np.ndarray:
    return np.array([[mpfr(x) for x in row] for row in np.asarray(rows).tolist()], object)


def inverse(square: np.ndarray) -> np.ndarray:
    size = len(square)
    rows = np.hstack([square, np.eye(size, dtype=int)]) * mpfr(1)
    for k in range(size):
        pivot = max(range(k, size), key=lambda i: abs(rows[i, k]))
        rows[[k, pivot]] = rows[[pivot, k]]
        row = rows[k] / rows[k, k]
        rows = rows - np.outer(rows[:, k], row)
        rows[k] = row
    return rows[:, size:]


def stationary(rates: np.ndarray) -> np.ndarray:
    """The diagonal of `rates` does not matter."""
    balance = rates - np.diag(rates.sum(axis=1))
    balance[:, 0] = 1
    return inverse(balance)[0]


def _ratio(up: np.ndarray, local: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Neuts's R, by the logarithmic reduction of Latouche and Ramaswami."""
    rise, fall = inverse(-local) @ up, inverse(-local) @ down
    passage, away, unit = fall, rise, np.eye(len(up), dtype=int)
    while away.max() > 1e-100:
        stay = inverse(unit - rise @ fall - fall @ rise)
        rise, fall = stay @ rise @ rise, stay @ fall @ fall
        passage, away = passage + away @ fall, away @ rise
    return up @ inverse(-local - up @ passage)


@precisely
def one_queue(
    load: float,
    arrive: Rate,
    serve: Rate,
    switch: Sequence[Sequence[float]],
    last: int,
    servers: int,
) -> Values:
    """The rates at the length `last` hold from there on. Without arrivals there, it is the end."""
    phases, changes = range(len(switch)), matrix(switch)
    changes = changes - np.diag(changes.sum(axis=1))
    ups = [np.diag([mpfr(load) * arrive(n, p) for p in phases]) for n in range(last + 1)]
    downs = [np.diag([mpfr(serve(n, p) if n else 0) for p in phases]) for n in range(last + 1)]
    ratio = _ratio(ups[last], changes - ups[last] - downs[last], downs[last])
    back, ratios = ratio @ downs[last], []
    for n in range(last, 0, -1):
        within = changes + back  # its diagonal is made afresh, or an error would grow in overload
        ratios.append(ups[n - 1] @ inverse(np.diag(within.sum(axis=1)) + downs[n] - within))
        back = ratios[-1] @ downs[n]
    levels = [stationary(changes + back)]
    for step in reversed(ratios):
        levels.append(levels[-1] @ step)
    # The sums of R^k, k R^k and k^2 R^k take the place of the last level.
    top, unit = levels.pop(), np.eye(len(switch), dtype=int)
    series = inverse(unit - ratio)
    tail = top @ series
    once, twice = ((tail @ ratio @ series @ x).sum() for x in (unit, (unit + ratio) @ series))
    masses = [level.sum() for level in (*levels, tail)]
    whole = sum(masses)
    mean = (sum(n * p for n, p in enumerate(masses)) + once) / whole
    square = (sum(n * n * p for n, p in enumerate(masses)) + 2 * last * once + twice) / whole
    line = (sum(max(n - servers, 0) * p for n, p in enumerate(masses)) + once) / whole
    busy = sum(min(n, servers) * p for n, p in enumerate(masses)) / whole
    flow = sum((level @ up).sum() for level, up in zip((*levels, tail), ups, strict=True)) / whole
    return {
        "p_empty": masses[0] / whole,
        "mean_customers": mean,
        "sd_customers": sqrt(square - mean**2),
        "mean_wait": line / flow,
        "mean_sojourn": mean / flow,
        "utilization:1": busy / servers,
    }


@precisely
def common_queue(
    load: float, servers: int, rate: float, last: int, is_room: bool, patience: float | None
) -> Values:
    """M/M/c with up to `last` customers, which is its room or else far beyond its mass."""
    arrivals, quitting = mpfr(load) * servers * rate, 1 / mpfr(patience or "inf")
    masses = [mpfr(1)]
    for n in range(1, last + 1):
        leaving = min(n, servers) * mpfr(rate) + max(n - servers, 0) * quitting
        masses.append(masses[-1] * arrivals / leaving)
    whole = sum(masses)

    def mean(weight: Callable[[int], Any]) -> Any:
        return sum(weight(n) * p for n, p in enumerate(masses)) / whole

    admitted, customers = mean(lambda n: n < last), mean(lambda n: n)
    line = mean(lambda n: max(n - servers, 0))
    found = {
        "p_empty": 1 / whole,
        "mean_customers": customers,
        "sd_customers": sqrt(mean(lambda n: (n - customers) ** 2)),
        "p_no_wait": mean(lambda n: n < servers) / admitted,
        "mean_wait": line / (arrivals * admitted),
        "mean_sojourn": customers / (arrivals * admitted),
        "p_abandon": line * quitting / (arrivals * admitted),
        "utilization:1": mean(lambda n: min(n, servers)) / servers,
    }
    return found | ({"p_blocked": masses[-1] / whole} if is_room else {})


@precisely
def jackson(
    load: float,
    arrivals: Sequence[float],
    exits: Sequence[float],
    transfers: Sequence[Sequence[float]],
    servers: Sequence[int],
    room: int | None = None,
) -> Values:
    """Rates are those of one server. A `room` for all queues together keeps the product form."""
    moving = matrix(transfers)
    rates = moving.sum(axis=1) + matrix([exits])[0]
    offered = mpfr(load) * matrix([arrivals])[0] @ inverse(np.diag(rates) - moving)
    heaviest = max(a / c for a, c in zip(offered, servers, strict=True))
    size = room + 1 if room else int(max(servers) + 120 / -gmpy2.log(heaviest)) + 1
    counts, laws = np.arange(size), []
    for work, count in zip(offered, servers, strict=True):
        laws.append(np.cumprod([mpfr(1)] + [work / min(n, count) for n in range(1, size)]))
    if room:
        laws = [law * _others_fit(laws[:j] + laws[j + 1 :]) for j, law in enumerate(laws)]
    laws, found = [law / law.sum() for law in laws], {}
    means = [law @ counts for law in laws]
    busy = [law @ np.minimum(counts, count) for law, count in zip(laws, servers, strict=True)]
    visits, leaving = np.array(busy) * rates, np.array(busy) @ matrix([exits])[0]
    variances = [law @ (counts - mean) ** 2 for law, mean in zip(laws, means, strict=True)]
    for j, mean in enumerate(means):
        found |= {
            f"mean_queue_length:{j + 1}": mean,
            f"sd_queue_length:{j + 1}": sqrt(variances[j]),
            f"mean_wait:{j + 1}": (mean - busy[j]) / visits[j],
            f"mean_sojourn:{j + 1}": mean / visits[j],
            f"p_join:{j + 1}": visits[j] / visits.sum(),
            f"utilization:{j + 1}": busy[j] / servers[j],
        }
    if not room:
        found["p_empty"] = np.prod([law[0] for law in laws])
        found["sd_customers"] = sqrt(sum(variances))
        found |= {f"correlation:{i + 1},{j + 1}": 0 for j in range(len(laws)) for i in range(j)}
    return found | {
        "mean_customers": sum(means),
        "mean_wait": (sum(means) - sum(busy)) / leaving,
        "mean_sojourn": sum(means) / leaving,
    }


def _others_fit(laws: list[np.ndarray]) -> np.ndarray:
    """For each length of one queue, the weight of the others' states that fit into the room."""
    total = laws[0]
    for law in laws[1:]:
        total = np.convolve(total, law)[: len(law)]
    return np.cumsum(total)[::-1]
