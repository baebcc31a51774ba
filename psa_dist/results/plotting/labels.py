"""The words on a picture's axes."""

from psa_dist.text.names import gives_a_time
from psa_dist.text.table import printable

_TIMES = {
    "wait": "wait",
    "sojourn": "response time",
    "service": "service time",
    "work": "remaining work",
}
_MEANS = _TIMES | {
    "customers": "number of customers",
    "queue_length": "queue length",
    "spread": "longest minus shortest queue",
    "wasted_servers": "number of idle servers while others wait",
}
# {} is what follows the colon.
_WORDS = {
    "p_empty": "probability that the system is empty",
    "p_no_wait": "share of customers who do not wait",
    "p_blocked": "share of arrivals that are lost",
    "p_abandon": "share of customers who give up",
    "p_wasted_server": "probability that a server idles while others wait",
    "p_spread_above_one": "probability that queues differ by more than one",
    "p_customers": "probability of {} customers",
    "p_queue_length": "probability that (queue, length) is ({})",
    "p_state": "probability of the lengths {}",
    "p_join": "share of customers who join queue {}",
    "p_full_waiting": "probability that queue {} is full and not served",
    "utilization": "utilization of server {}",
    "correlation": "correlation of the lengths of queues {}",
    **{f"p_{key}_above": f"probability of a {time} above {{}}" for key, time in _TIMES.items()},
    **{f"{key}_quantile": f"{{}} quantile of the {time}" for key, time in _TIMES.items()},
    **{f"mean_{key}": f"mean {words}" for key, words in _MEANS.items()},
    **{f"sd_{key}": f"standard deviation of the {words}" for key, words in _MEANS.items()},
}


def axis_labels(measure: str, across: str, unit: str | None) -> tuple[str, str]:
    """For the horizontal axis and the vertical one. `unit` is a word, such as "minute"."""
    family, _, argument = measure.partition(":")
    units = f"{unit}s" if unit else "time units"
    if family.endswith("_above"):
        argument = "t" if across == "time" else f"{argument} {units}"
    words = _WORDS.get(family)
    if words is None:  # a measure of the user's own
        words = measure
    elif "{}" in words:
        words = words.format(argument)
    elif argument:
        words += f" at queue {argument}"
    words = f"estimated error of the {words}" if across == "order" else words
    horizontal = {
        "load": "load (arriving work / capacity)",
        "arrival_rate": f"arrival rate (per {unit or 'time unit'})",
        "time": f"time t ({units})",
        "order": "order of the series",
    }
    return horizontal[across], literal(words + f" ({units})" * gives_a_time(measure))


def literal(text: str) -> str:
    """Dollar signs would start matplotlib's mathematics, and control characters spoil an SVG."""
    return printable(text).replace("$", r"\$")
