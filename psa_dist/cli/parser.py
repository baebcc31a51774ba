"""argparse, with errors of one line."""

import argparse
import re
from decimal import Decimal
from typing import NoReturn

from psa_dist.errors import InputError, suggest
from psa_dist.reading.values import number_in

_MOST_STEPS = 100_000


class Parser(argparse.ArgumentParser):
    """The parser of one command. It knows the `words` that it will parse."""

    def __init__(self, command: str, summary: str, words: list[str]) -> None:
        description = f"{summary[0].upper()}{summary[1:]}."
        super().__init__(f"psa-dist {command}", description=description, allow_abbrev=False)
        self.words = words

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removeprefix('argument ')} (see {self.prog} --help)")

    def parse(self) -> argparse.Namespace:
        # argparse would take -1e-4 for an option, but not with a space before it.
        words = [f" {w}" if re.match(r"-(\.?\d|inf|nan)", w) else w for w in self.words]
        arguments, extra = self.parse_known_args(words)
        if options := [word.partition("=")[0] for word in extra if word.startswith("-")]:
            remedy = suggest(options[0], re.findall(r"--[\w-]+", self.format_usage()))
            remedy = remedy if remedy.startswith("did") else f"see {' '.join(self._asking())}"
            raise InputError(f"option {options[0]} is not known: {remedy}")
        if extra:
            self.error(f"{extra[0].strip()!r} belongs to no option")
        return arguments

    def _asking(self) -> list[str]:
        """The command that lists the options, with those of the model."""
        return [self.prog, *(word for word in self.words[:1] if word[:1] != "-"), "--help"]


def number(text: str) -> int | float:
    """An argparse type. The solver checks the range."""
    if (found := number_in(text)) is None:
        hint = "write a decimal point, and spaces between values" if "," in text else "give one"
        raise argparse.ArgumentTypeError(f"{text.strip()!r:.60} is not a number: {hint}")
    return found


def numbers(text: str) -> list[int | float]:
    """An argparse type: one number, or FIRST:LAST:STEP with both ends included."""
    if ":" not in text:
        return [number(text)]
    parts = [number(part) for part in text.split(":")]
    exact = [Decimal(repr(part)) for part in parts]  # so that 0.1 + 2 * 0.1 is 0.3
    if len(exact) == 3 and all(x.is_finite() for x in exact) and exact[2] > 0:
        first, last, step = exact
        steps = (last - first) / step + Decimal("1e-9")
        if 0 <= steps < _MOST_STEPS:
            kind = int if all(isinstance(part, int) for part in parts) else float
            return [kind(first + k * step) for k in range(int(steps) + 1)]
    raise argparse.ArgumentTypeError(
        f"{text.strip()!r:.60} is not a range: give FIRST:LAST:STEP, rising, with at most "
        f"{_MOST_STEPS:,} values, such as 0.1:0.9:0.1"
    )


def joined(groups: list[list[int | float]] | None) -> list[int | float] | None:
    """The values of an option of the type `numbers`."""
    return None if groups is None else [value for group in groups for value in group]
