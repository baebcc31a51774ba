"""The library's messages name Python's keywords. The command line names its options."""

import re
from collections.abc import Iterable
from contextvars import ContextVar

_OPTIONS: ContextVar[frozenset[str]] = ContextVar("options", default=frozenset())
# These read as a keyword wherever they stand. Others do only before a value.
_NO_ENGLISH = ("rtol", "atol")
_KEYWORD = re.compile(
    r"""(?P<quoted>(?<!\w)'[^']*'|\b[A-Z]\w+\(.*?\))"""
    r"""|the \w+ is missing|(?<![\w/.\\-])(?P<name>[a-z][a-z_]*)(?![\w/\\-]|\.\w)"""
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
        name, value = found["name"], found["value"]
        if name not in _OPTIONS.get():
            return found[0]
        if value is None and "_" not in name and name not in _NO_ENGLISH:
            return found[0]
        return option(name) + (" " + value.strip('=" ') if value else "")

    return _KEYWORD.sub(respell, message)
