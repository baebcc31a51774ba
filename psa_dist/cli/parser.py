"""argparse, with errors of one line, and with options and values as people type them."""

import argparse
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, islice
from typing import Any, NoReturn

from psa_dist.cli.wording import option, speak_of
from psa_dist.errors import InputError, suggest
from psa_dist.text.names import field_name
from psa_dist.text.numbers import MOST_LOADS, NUMBER, number_in, plain
from psa_dist.text.units import rejoined


class Parser(argparse.ArgumentParser):
    """The parser of one command. It knows the `words` that it will parse."""

    def __init__(self, command: str, summary: str, words: list[str]) -> None:
        description = f"{summary[0].upper()}{summary[1:]}."
        self._options: list[str] = []
        super().__init__(f"psa-dist {command}", description=description, allow_abbrev=False)
        self.words = words
        self.in_file: set[str] = set()  # the fields that a model file gives

    def add_argument(self, *names: Any, **settings: Any) -> argparse.Action:
        return self._noted(super().add_argument(*names, **settings))

    def add_argument_group(self, *titles: Any, **settings: Any) -> Any:
        """argparse has no documented list of its options, so each is noted as it is added."""
        group: Any = super().add_argument_group(*titles, **settings)
        add = group.add_argument
        group.add_argument = lambda *names, **settings: self._noted(add(*names, **settings))
        return group

    def _noted(self, action: argparse.Action) -> argparse.Action:
        if action.help != argparse.SUPPRESS:
            self._options += [name for name in action.option_strings[:1] if name.startswith("--")]
        return action

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removeprefix('argument ')} (see {self.prog} --help)")

    def parse(self) -> argparse.Namespace:
        known = self._options
        words = [_proper(word, known) for word in rejoined(self.words)]
        keywords = {field_name(each[2:]) for each in known}
        typed = {field_name(word[2:].partition("=")[0]) for word in words if word[:2] == "--"}
        speak_of(keywords - (self.in_file - typed))
        arguments, extra = self.parse_known_args(words)
        if options := [word.partition("=")[0] for word in extra if word.startswith("-")]:
            remedy = suggest(options[0], known, nearness=0.8)
            remedy = remedy if remedy.startswith("did") else f"see {' '.join(self._asking())}"
            raise InputError(f"option {options[0]:.60} is not known: {remedy}")
        if extra:
            self.error(f"{extra[0].strip()!r:.60} belongs to no option")
        return arguments

    def _asking(self) -> list[str]:
        """The command that lists the options, with those of the model."""
        return [self.prog, *(word for word in self.words[:1] if word[:1] != "-"), "--help"]


def _proper(word: str, known: list[str]) -> str:
    """`--Max_Time` is `--max-time`, and `--loads` is `--load`."""
    if re.match(r"-(\.?\d|inf|nan)", word):
        return f" {word}"  # argparse would take -1e-4 for an option, but not after a space
    name, sign, value = word.partition("=")
    if not re.match(r"(--|[\N{EN DASH}\N{EM DASH}]-?)[A-Za-z]", name):
        return word
    name = option(field_name(name).lstrip("_"))
    # A model's own arrival rates are not the total one, so that plural is no synonym.
    name = name[:-1] if name in ("--loads", "--measures", "--targets", "--columns") else name
    return name + sign + value if name in (*known, "--help") else word


def number(text: str) -> int | float:
    """An argparse type. The solver checks the range."""
    if (found := number_in(text)) is None:
        hint = "write a decimal point, and spaces between values" if "," in text else "give one"
        raise argparse.ArgumentTypeError(f"{text.strip()!r:.60} is not a number: {hint}")
    return found


def numbers(text: str) -> Iterator[int | float]:
    """An argparse type: one number, or FIRST:LAST:STEP with both ends included."""
    if ":" not in text:
        return iter([number(text)])
    parts = [number(part) for part in text.split(":", 3)]
    exact = [Decimal(repr(part)) for part in parts]  # so that 0.1 + 2 * 0.1 is 0.3
    if len(exact) == 3 and all(x.is_finite() for x in exact) and exact[2] > 0:
        first, last, step = exact
        steps = (last - first) / step + Decimal("1e-9")
        if 0 <= steps < MOST_LOADS:
            kind = int if all(isinstance(part, int) for part in parts) else float
            return (kind(first + k * step) for k in range(int(steps) + 1))
    raise argparse.ArgumentTypeError(
        f"{text.strip()!r:.60} is not a range: give FIRST:LAST:STEP, rising, with at most "
        f"{MOST_LOADS:,} values, such as 0.1:0.9:0.1"
    )


def quantities(text: str) -> Iterator[int | float | str]:
    """As `numbers`, with a unit if wanted, as in 10:30:10/h. The model converts them."""
    if ":" not in text:
        return iter([text.strip() if (found := number_in(text)) is None else found])
    parts = [re.fullmatch(rf"({NUMBER}) ?(?P<unit>.*)", plain(part)) for part in text.split(":", 3)]
    units = [part["unit"] for part in parts if part]
    if len(units) != 3 or not units[-1] or set(units[:2]) not in ({""}, {units[-1]}):
        return numbers(text)
    return (f"{x}{units[-1]}" for x in numbers(":".join(part[1] for part in parts if part)))


def joined(groups: list[Iterator[Any]] | None) -> list[Any] | None:
    """The values of an option of those two types, up to one more than the solver takes."""
    return None if groups is None else list(islice(chain(*groups), MOST_LOADS + 1))
