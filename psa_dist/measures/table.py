"""Every family of measures. Parsing, help, error messages, plots and the manual read this table.

A trend is listed only where it is proven, because `size` bisects on the strength of it:

- With the load. The common queue is a birth-death chain, whose law rises in the likelihood ratio
  order. Shortest queues keep their sorted lengths in order when they are coupled.
- With the servers. In a common queue, both the chance of finding no free server and the line that
  is then found fall. Coupled with s shortest queues, the s shortest of s + 1 are never longer.
- Customers who give up may leave sooner than those who are served, so the sojourn has no trend
  with patience. Nor does the number of customers have one with the servers.
"""

from psa_dist.measures.family import NO_TREND, Family, Over, Scope, Trend, Unit

_CHANCE, _COUNT, _TIME = Unit.PROBABILITY, Unit.COUNT, Unit.TIME
_RISES, _FALLS = Trend(1, Scope.CAPACITY), Trend(-1, Scope.CAPACITY)
_RISES_IF_LOSSLESS, _FALLS_IF_LOSSLESS = Trend(1, Scope.LOSSLESS), Trend(-1, Scope.LOSSLESS)


def _moments(
    name: str,
    words: str,
    unit: Unit,
    over: Over,
    trends: tuple[Trend, Trend] = (NO_TREND, NO_TREND),
    per_queue: bool = False,
) -> list[Family]:
    """`trends` are those of the mean, with the load and with the servers."""
    return [
        Family(f"mean_{name}", unit, over, f"mean {words}", per_queue, False, *trends),
        Family(f"sd_{name}", unit, over, f"standard deviation of the {words}", per_queue),
    ]


def _tails(name: str, words: str, over: Over, trends: tuple[Trend, Trend]) -> list[Family]:
    above, quantile = f"probability of a {words} above {{t}}", f"{{q}} quantile of the {words}"
    return [
        Family(f"p_{name}_above:t", _CHANCE, over, above, False, True, *trends),
        Family(f"{name}_quantile:q", _TIME, over, quantile, False, False, *trends),
    ]


def _of_state(pattern: str, meaning: str, with_load: Trend = NO_TREND) -> Family:
    return Family(pattern, _CHANCE, Over.TIME, meaning, is_rare=True, with_load=with_load)


_OF_WAIT = _RISES, _FALLS
_OF_SOJOURN = _RISES_IF_LOSSLESS, _FALLS_IF_LOSSLESS
_OF_TOTAL = _RISES, _FALLS_IF_LOSSLESS

_CUSTOMERS_TIMES = [
    *_moments("wait", "wait", _TIME, Over.CUSTOMERS, _OF_WAIT, per_queue=True),
    *_tails("wait", "wait", Over.CUSTOMERS, _OF_WAIT),
    Family(
        "p_no_wait",
        _CHANCE,
        Over.CUSTOMERS,
        "share of customers who do not wait",
        with_load=_FALLS,
        with_servers=_RISES,
    ),
    Family(
        "service_level:t",
        _CHANCE,
        Over.CUSTOMERS,
        "share of all arrivals whose service begins within {t}",
        with_load=_FALLS,
        with_servers=Trend(1, Scope.PATIENCE),
    ),
    *_moments("sojourn", "response time", _TIME, Over.CUSTOMERS, _OF_SOJOURN, per_queue=True),
    *_tails("sojourn", "response time", Over.CUSTOMERS, _OF_SOJOURN),
    *_moments("service", "service time", _TIME, Over.CUSTOMERS),
]

_LOSSES = [
    Family(
        "p_blocked",
        _CHANCE,
        Over.CUSTOMERS,
        "share of arrivals that are lost",
        per_queue=True,
        is_rare=True,
        with_load=_RISES,
    ),
    Family(
        "p_abandon",
        _CHANCE,
        Over.CUSTOMERS,
        "share of customers who give up",
        with_load=_RISES,
        with_servers=_FALLS,
    ),
]

_WHOLE_SYSTEM = [
    *_moments("customers", "number of customers", _COUNT, Over.TIME, _OF_TOTAL),
    Family(
        "mean_waiting",
        _COUNT,
        Over.TIME,
        "mean number of customers not in service",
        per_queue=True,
        with_load=_RISES,
        with_servers=_FALLS,
    ),
    _of_state("p_empty", "probability that the system is empty", with_load=_FALLS),
    _of_state("p_customers:n", "probability of {n} customers"),
    *_moments("work", "remaining work", _TIME, Over.TIME, _OF_TOTAL),
    *_tails("work", "remaining work", Over.TIME, (_RISES, NO_TREND)),
]

_QUEUES = [
    Family("p_join:j", _CHANCE, Over.CUSTOMERS, "share of customers who join queue {j}"),
    Family(
        "utilization:j",
        _CHANCE,
        Over.TIME,
        "utilization of server {j}",
        with_load=_RISES,
        with_servers=_FALLS_IF_LOSSLESS,
    ),
    *_moments(
        "queue_length:j",
        "length of queue {j}",
        _COUNT,
        Over.TIME,
        (_RISES_IF_LOSSLESS, _FALLS_IF_LOSSLESS),
    ),
    _of_state("p_queue_length:j,n", "probability that queue {j} holds {n} customers"),
    _of_state("p_full_waiting:j", "probability that queue {j} is full and not served"),
    _of_state("p_state:n1,n2,...", "probability of the queue lengths {n1,n2,...}"),
]

_BALANCE = [
    Family(
        "correlation:i,j",
        Unit.CORRELATION,
        Over.TIME,
        "correlation of the lengths of queues {i} and {j}",
    ),
    Family("mean_spread", _COUNT, Over.TIME, "mean longest minus shortest queue"),
    _of_state("p_spread_above_one", "probability that queues differ by more than one"),
    Family(
        "mean_wasted_servers",
        _COUNT,
        Over.TIME,
        "mean number of idle servers while others wait",
        is_rare=True,
    ),
    _of_state("p_wasted_server", "probability that a server idles while others wait"),
]

GROUPS = {
    "A customer's times": _CUSTOMERS_TIMES,
    "Losses": _LOSSES,
    "The whole system": _WHOLE_SYSTEM,
    "Single queues": _QUEUES,
    "Balance between the queues": _BALANCE,
}
FAMILIES = {family.name: family for group in GROUPS.values() for family in group}
