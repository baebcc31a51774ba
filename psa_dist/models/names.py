"""Reads the arguments in a measure's name, such as the 1 and 2 of "correlation:1,2"."""

from math import isfinite

from psa_dist.errors import InputError
from psa_dist.text.names import family_name, takes_a_time
from psa_dist.text.numbers import as_number
from psa_dist.text.units import TIME, Clock

_MOST_COUNT = 10**9
_LONGEST_NAME = 10_000  # characters: enough for a state of 1,000 queues


def proper_name(name: str, clock: Clock) -> str:
    """`Wait-Quantile:95%` is `wait_quantile:0.95`. Plain numbers stay as they were typed."""
    if len(name) > _LONGEST_NAME:
        raise InputError(
            f"measure {name[:20]!r}... is too long: give at most {_LONGEST_NAME:,} characters"
        )
    family, colon, text = name.partition(":")
    family = family_name(family)

    def argument(part: str) -> str:
        field = f"the number of {family:.60}"
        found = clock.read(field, part, TIME) if takes_a_time(family) else as_number(field, part)
        try:
            float(part)
        except ValueError:
            return str(found).removesuffix(".0")
        return part

    return family + colon + ",".join(map(argument, text.split(",") if text else []))


def with_unit(name: str, clock: Clock) -> str:
    """A proper name as it may be typed for any model with this unit."""
    return f"{name} {clock.unit}" if clock.unit and takes_a_time(name) and ":" in name else name


def numbers_in(name: str, count: int, example: str) -> list[float]:
    family, _, text = name.partition(":")
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(isfinite(x) and x >= 0 for x in numbers):
        raise InputError(
            f"measure {name!r} needs {count} number{'s' * (count > 1)} of 0 or more after the "
            f"colon, as in '{family}:{example}'"
        )
    return numbers


def level_in(name: str) -> float:
    """The level of a quantile."""
    [level] = numbers_in(name, 1, "0.99")
    if not 0 < level < 1:
        family = name.partition(":")[0]
        raise InputError(f"measure {name!r} needs a level between 0 and 1, as in '{family}:0.99'")
    return level


def counts_in(name: str, count: int) -> list[int]:
    example = ",".join(str(k + 1) for k in range(count))
    numbers = numbers_in(name, count, example)
    if not all(x.is_integer() for x in numbers):
        family = name.partition(":")[0]
        raise InputError(f"measure {name!r} needs whole numbers, as in '{family}:{example}'")
    if max(numbers) > _MOST_COUNT:
        raise InputError(f"measure {name!r:.60} counts too far: give at most {_MOST_COUNT:,}")
    return [int(x) for x in numbers]


def queue_index(name: str, number: int, queues: int) -> int:
    """Users count queues from 1, and the code from 0."""
    if not 1 <= number <= queues:
        raise InputError(f"measure {name!r} names queue {number}: give one from 1 to {queues}")
    return number - 1


def queues_in(name: str, count: int, queues: int) -> list[int]:
    return [queue_index(name, number, queues) for number in counts_in(name, count)]
