"""The words on a picture's axes."""

import logging

from psa_dist.measures.labels import Labels
from psa_dist.measures.names import gives_a_time, in_words
from psa_dist.text.table import printable
from psa_dist.text.units import Clock


def axis_labels(
    measure: str, across: str, clock: Clock, labels: Labels | None = None
) -> tuple[str, str]:
    """For the horizontal axis and the vertical one."""
    unit, label = clock.word, (Labels(clock) if labels is None else labels)[measure]
    units = f"{unit}s" if unit else "time units"
    time = label.partition(":")[2] + f" {units}" * (label == measure)
    time = "t" if across == "time" else time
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
    return _in_font(printable(text)).replace("$", r"\$")


def _in_font(text: str) -> str:
    """A character that no font has would be an empty box, so that labels could look alike."""
    if text.isascii():
        return text
    from matplotlib import font_manager, rcParams

    fonts = [
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        for family in rcParams["font.family"]
    ]
    lacking = {c for c in text if not any(font.get_char_index(ord(c)) for font in fonts)}
    if lacking:
        logging.getLogger("psa_dist").warning(
            "the font lacks characters of %.60r, so their codes are drawn: add a font that has "
            "them to font.family in matplotlib's settings",
            text,
        )
    return "".join(ascii(c)[1:-1] if c in lacking else c for c in text)
