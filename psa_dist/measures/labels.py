"""The names of measures as people read them: `service_level:20s`.

Programs and stores know a measure by its proper name, whose time is in the model's unit.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from psa_dist.errors import InputError
from psa_dist.measures.names import proper_name, takes_a_time
from psa_dist.text.numbers import is_short
from psa_dist.text.units import TIME, Clock

_NAME = re.compile(r"\b[a-z_]+:\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w/:%]|\.\d)")
_RELATION = re.compile(r"[<>\N{LESS-THAN OR EQUAL TO}\N{GREATER-THAN OR EQUAL TO}]")


class Labels(dict[str, str]):
    """By proper name. `typed` has measures or targets as the user gave them.

    A name that was not typed, such as one from a store, gets a unit in which its time is short.
    """

    def __init__(self, clock: Clock, typed: Iterable[str] | None = None) -> None:
        self._clock = clock._replace(is_implied=False)
        for text in typed or ():
            name = _RELATION.split(text, maxsplit=1)[0].strip()
            argument = " ".join(name.partition(":")[2].split())
            if not argument or _plain(argument) is not None:
                continue
            with suppress(InputError):  # a user's own measure may have any name
                proper = proper_name(name, self._clock)
                family, _, number = proper.partition(":")
                if argument != number and (takes_a_time(proper) or _is_long(proper)):
                    self.setdefault(proper, f"{family}:{argument}")

    def __missing__(self, name: str) -> str:
        family, _, number = name.partition(":")
        is_long_time = takes_a_time(name) and _is_long(name)
        time = self._clock.written(float(number), TIME) if is_long_time else None
        return self.setdefault(name, f"{family}:{time}" if time else name)

    def within(self, message: str) -> str:
        return _NAME.sub(lambda found: self[found[0]], message)

    def fields(self, names: Iterable[str]) -> dict[str, dict[str, str]]:
        """What each name's rows of JSON or CSV add: a label, but only if some name needs one."""
        names = list(names)
        is_needed = any(_is_long(name) and self[name] != name for name in names)
        return {name: {"label": self[name]} if is_needed else {} for name in names}


def labels_of(dataset: Any, typed: Iterable[str] | None = None) -> Labels:
    """For the Dataset of a study or a timeline, which keeps its targets as they were typed."""
    targets = dataset.attrs.get("targets", "").split(" and ")
    return Labels(Clock(dataset.attrs.get("time_unit")), [*(typed or ()), *targets])


def _is_long(name: str) -> bool:
    return not is_short(_plain(name.partition(":")[2]) or 0.0)


def _plain(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
