"""A function's syntax tree, as a text that is the same under every version of Python.

A file may have been edited since it was run. So a source counts only if it compiles to the very
code that the function has.
"""

import ast
import linecache
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

_Definition = ast.Lambda | ast.FunctionDef


def source_of(code: CodeType) -> str | None:
    """None if there is no source, as at the Python prompt, or if it has changed."""
    definitions, compiled = _parsed("".join(linecache.getlines(code.co_filename)))
    if not any(_is_same(code, each) for each in compiled.get(code.co_firstlineno, ())):
        return None
    found = [each for each in definitions.get(code.co_firstlineno, ()) if _holds(each, code)]
    # Of lambdas within each other, it is the innermost that holds all of the code.
    texts = [_spelled(each) for each in sorted(found, key=lambda each: each.col_offset)]
    return texts[-1] if texts and (_places(code) or len(set(texts)) == 1) else None


@lru_cache(maxsize=16)
def _parsed(text: str) -> tuple[dict[int, list[_Definition]], dict[int, list[CodeType]]]:
    """A file's functions, as trees and as code, each by their first line."""
    definitions: dict[int, list[_Definition]] = {}
    compiled: dict[int, list[CodeType]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
            module = compile(tree, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError, RecursionError):
        return {}, {}
    for node in ast.walk(tree):
        if isinstance(node, _Definition):
            first = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
            definitions.setdefault(first, []).append(node)
    for code in _within(module):
        compiled.setdefault(code.co_firstlineno, []).append(code)
    return definitions, compiled


def _within(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _within(constant)


def _is_same(code: CodeType, other: CodeType) -> bool:
    """Flags aside, which a notebook sets. The places tell two lambdas on one line apart."""
    return code == other.replace(co_flags=code.co_flags) and _places(code) == _places(other)


def _places(code: CodeType) -> list[Any]:
    """Where each instruction's source starts and ends, as (line, column)."""
    return [
        ((line, column), (last_line, last_column))
        for line, last_line, column, last_column in code.co_positions()
        if last_column
    ]


def _holds(definition: _Definition, code: CodeType) -> bool:
    if isinstance(definition, ast.FunctionDef):
        return definition.name == code.co_name
    body = definition.body
    if not _places(code):  # Python 3.12 gives a lambda that returns a constant none
        return isinstance(body, ast.Constant) and repr(body.value) == repr(code.co_consts[-1])
    start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    return code.co_name == "<lambda>" and all(start <= a and b <= end for a, b in _places(code))


def _spelled(node: Any) -> str:
    """Unlike `ast.dump`, it leaves out empty fields, of which newer Pythons have more."""
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if isinstance(node, ast.AST):
        fields = (f"{name}={_spelled(value)}" for name, value in ast.iter_fields(node) if value)
        return f"{type(node).__name__}({','.join(fields)})"
    return f"[{','.join(map(_spelled, node))}]" if isinstance(node, list) else repr(node)
