"""The library's messages name Python's keywords. The command line names its options."""

import re
from collections.abc import Iterable
from contextvars import ContextVar

_OPTIONS: ContextVar[frozenset[str]] = ContextVar("options", default=frozenset())
# These read as a keyword wherever they stand. Others do only before a value, or in a remedy.
_NO_ENGLISH = ("rtol", "atol", "g")
_KEYWORD = re.compile(
    r"""(?P<quoted>(?<!\w)'[^']*'|\b[A-Z]\w+\(.*?\))"""
    r"""|the \w+ is missing|(?<![\w/.\\-])(?P<verb>(?:leave out|raise|lower) )?"""
    r"""(?P<name>[a-z][a-z_]*)(?![\w/\\-]|\.\w)"""
    r"""(?P<value> = |="\w+"|=(?=\S)|(?= is missing))?"""
)


def speak_of(keywords: Iterable[str]) -> None:
    """From now on, these keywords are options."""
    _OPTIONS.set(frozenset(keywords))


def option(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def respelled(message: str) -> str:
    """What is in quotes, in a path or in a model's description is the user's own, and stays."""

    def respell(found: re.Match[str]) -> str:
        verb, name, value = found["verb"] or "", found["name"], found["value"]
        if name not in _OPTIONS.get():
            return found[0]
        if value is None and not (verb or "_" in name or name in _NO_ENGLISH):
            return found[0]
        return verb + option(name) + (" " + value.strip('=" ') if value else "")

    return _KEYWORD.sub(respell, message)
