"""The words on a picture's axes."""

from psa_dist.measures.names import gives_a_time, in_words
from psa_dist.text.table import printable


def axis_labels(measure: str, across: str, unit: str | None) -> tuple[str, str]:
    """For the horizontal axis and the vertical one. `unit` is a word, such as "minute"."""
    units = f"{unit}s" if unit else "time units"
    time = "t" if across == "time" else f"{measure.partition(':')[2]} {units}"
    words = in_words(measure, time) or measure  # a user's own measure has only its name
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
