"""Reads a measure's name, such as "correlation:1,2", by the table. Every method uses this."""

import re
from math import isfinite
from typing import NamedTuple

from psa_dist.errors import InputError
from psa_dist.measures.family import Family, Unit
from psa_dist.measures.table import FAMILIES
from psa_dist.text.names import field_name
from psa_dist.text.numbers import as_number
from psa_dist.text.units import TIME, Clock

_MOST_COUNT = 10**9
_LONGEST_NAME = 10_000  # characters: enough for a state of 1,000 queues
_EXAMPLES = {"t": "2.5", "q": "0.99"}
_SYNONYMS = {
    "response_time": "sojourn",
    "response": "sojourn",
    "sojourn_time": "sojourn",
    "waiting_time": "wait",
    "wait_time": "wait",
    "utilisation": "utilization",
}
_SYNONYM = re.compile(rf"(?<![a-z])({'|'.join(_SYNONYMS)})(?![a-z])")


class WrongArguments(InputError):
    """The family is known, but what follows its colon does not fit it."""


class Name(NamedTuple):
    """A measure's name, taken apart. Queues are counted from 0 here, and from 1 in the name."""

    family: Family
    queues: tuple[int, ...] = ()
    numbers: tuple[float, ...] = ()  # the counts, the time or the level

    @property
    def arguments(self) -> tuple[float, ...]:
        return (*self.queues, *self.numbers)


def family_of(name: str) -> Family | None:
    """None for a name that is not in the table, such as that of a user's own measure.

    A bare `correlation` is such a name too, since the table's measure has arguments.
    """
    word, colon, _ = name.partition(":")
    family = FAMILIES.get(word)
    return None if family is None or (family.letters and not colon) else family


def key_of(name: str) -> str:
    """The table's pattern that a name fits: `mean_wait:3` gives `mean_wait:j`.

    The methods list their estimators under these keys. Any other name is its own key.
    """
    if (family := family_of(name)) is None:
        return name
    return f"{family.name}:j" if family.per_queue and ":" in name else family.pattern


def gives_a_time(name: str) -> bool:
    family = family_of(name)
    return family is not None and family.unit is Unit.TIME


def takes_a_time(name: str) -> bool:
    """Whether the number after the colon is a time."""
    family = family_of(name)
    return family is not None and family.takes_a_time


def proper_name(name: str, clock: Clock) -> str:
    """`Wait-Quantile:95%` is `wait_quantile:0.95`. Plain numbers stay as they were typed."""
    if len(name) > _LONGEST_NAME:
        raise InputError(
            f"measure {name[:20]!r}... is too long: give at most {_LONGEST_NAME:,} characters"
        )
    word, colon, text = name.partition(":")
    word = _SYNONYM.sub(lambda found: _SYNONYMS[found[1]], field_name(word))

    def argument(part: str) -> str:
        field = f"the number of {word:.60}"
        is_time = takes_a_time(word + colon)
        found = clock.read(field, part, TIME) if is_time else as_number(field, part)
        try:
            float(part)
        except ValueError:
            return str(found).removesuffix(".0")
        return part

    return word + colon + ",".join(map(argument, text.split(",") if text else []))


def with_unit(name: str, clock: Clock) -> str:
    """A proper name as it may be typed for any model with this unit."""
    return f"{name} {clock.unit}" if clock.unit and takes_a_time(name) else name


def parse(name: str, queues: int | None = None) -> Name:
    """For a name in the table. Wrong arguments are an error that gives an example.

    Without the number of `queues`, any queue may be named.
    """
    word, colon, text = name.partition(":")
    family = FAMILIES[word]
    letters = ["j"] if colon and family.per_queue else family.letters
    if "..." in letters:
        letters = ["n"] * (queues or text.count(",") + 1)
    if not letters:
        if colon:
            raise WrongArguments(f"measure {name!r:.60} takes nothing after a colon: give {word!r}")
        return Name(family)
    if family.is_quantile:
        return Name(family, (), (level_in(name),))
    if family.takes_a_time:
        return Name(family, (), tuple(numbers_in(name, 1, _EXAMPLES["t"])))
    counts, named = counts_in(name, len(letters)), len(letters) - letters.count("n")
    indices = tuple(queue_index(name, n, queues or _MOST_COUNT) for n in counts[:named])
    return Name(family, indices, tuple(counts[named:]))


def in_words(name: str, time: str | None = None) -> str | None:
    """The table's meaning with the name's arguments filled in. `time` replaces that of a tail."""
    if (family := family_of(name)) is None:
        return None
    text, words = name.partition(":")[2], family.meaning
    if not family.letters:
        return f"{words} at queue {text}" if text else words
    places = re.findall(r"\{.*?\}", words)
    parts = [time] if time and family.takes_a_time else text.split(",", len(places) - 1)
    for place, part in zip(places, parts, strict=False):
        words = words.replace(place, part)
    return words


def numbers_in(name: str, count: int, example: str) -> list[float]:
    family, _, text = name.partition(":")
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(isfinite(x) and x >= 0 for x in numbers):
        raise WrongArguments(
            f"measure {name!r} needs {count} number{'s' * (count > 1)} of 0 or more after the "
            f"colon, as in '{family}:{example}'"
        )
    return numbers


def level_in(name: str) -> float:
    """The level of a quantile."""
    [level] = numbers_in(name, 1, _EXAMPLES["q"])
    if not 0 < level < 1:
        family = name.partition(":")[0]
        raise WrongArguments(
            f"measure {name!r} needs a level between 0 and 1, as in '{family}:0.99'"
        )
    return level


def counts_in(name: str, count: int) -> list[int]:
    example = ",".join(str(k + 1) for k in range(count))
    numbers = numbers_in(name, count, example)
    if not all(x.is_integer() for x in numbers):
        family = name.partition(":")[0]
        raise WrongArguments(f"measure {name!r} needs whole numbers, as in '{family}:{example}'")
    if max(numbers) > _MOST_COUNT:
        raise WrongArguments(f"measure {name!r:.60} counts too far: give at most {_MOST_COUNT:,}")
    return [int(x) for x in numbers]


def queue_index(name: str, number: int, queues: int) -> int:
    """Users count queues from 1, and the code from 0."""
    if not 1 <= number <= queues:
        raise WrongArguments(f"measure {name!r} names queue {number}: give one from 1 to {queues}")
    return number - 1


def queues_in(name: str, count: int, queues: int) -> list[int]:
    return [queue_index(name, number, queues) for number in counts_in(name, count)]
