"""Reads the arguments in a measure's name, such as the 1 and 2 of "correlation:1,2"."""

from math import isfinite

from psa_dist.errors import InputError

_MOST_COUNT = 10**9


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
