"""Reads a model from a TOML or JSON file."""

import codecs
import json
import os
import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psa_dist.errors import InputError, suggest
from psa_dist.models.registry import KINDS, from_dict
from psa_dist.text.names import choice_named, fields_of

if TYPE_CHECKING:
    from psa_dist.models.base import Model

MOST_BYTES = 1_000_000
MOST_KEY_PARTS = 16  # tomllib's time grows with the square of this

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = str.maketrans(
    "\u201c\u201d\u201e\u2018\u2019\u00a0\u202f\u2212", '"""\'\'  -', "\ufeff\u200b\x1a"
)
_DECORATION = re.compile(r"^[ \t]*(```|//).*", re.MULTILINE)  # a pasted fence, a JSON comment
_TIGHT_COMMA = re.compile(r"(?<![\d.])\d+,\d+")
_STRING_OR_COMMENT = re.compile(
    r"""#[^\n]*|"{3}(?:[^\\]|\\.?)*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)"""
    r"""|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?""",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[^.=,\n]*+){{{MOST_KEY_PARTS}}}")
_FLAT_LIST = re.compile(r"\[([^\[\]]*)\]")


def read_model(path: str | os.PathLike[str]) -> "Model":
    """The model that a TOML or JSON file states: its `kind`, and that kind's fields."""
    spec = read_spec(path)
    try:
        model = from_dict(spec)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    model._warn_of_unused()
    return model


def read_spec(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's fields under their proper names, with a known kind."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path = {path!r:.60} is not valid: give the name of a TOML or JSON file")
    try:
        spec: dict[str, Any] = fields_of(_parsed(_text(Path(path))).items())
        return spec | {"kind": _kind(spec)}
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _text(path: Path) -> str:
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"it cannot be read ({reason}): give a TOML or JSON file") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"it is larger than the limit of {MOST_BYTES:,} bytes for a model file")
    # Other characters than ASCII belong only in comments, so a legacy code page does no harm.
    text = data.decode(_encoding(data), errors="replace").translate(_TYPOGRAPHY)
    if "\0" in text:
        raise InputError("it is not text: save the model as TOML or JSON")
    return _DECORATION.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if data[:1] == b"\0" else "utf-8"


def _parsed(text: str) -> dict[str, Any]:
    _refuse_commas_in_lists(text)
    is_json = re.match(r"\s*(\{|\[\s*[\[{\d\]])", text) is not None
    if not is_json and _LONG_KEY.search(_STRING_OR_COMMENT.sub("", text)):
        raise InputError(f"a key has over {MOST_KEY_PARTS} parts: write lines such as queues = 30")
    try:
        found = json.loads(text, object_pairs_hook=fields_of) if is_json else tomllib.loads(text)
    except InputError:
        raise
    except RecursionError:
        raise InputError("it is nested too deeply: give a kind and its fields") from None
    except ValueError as error:
        raise _syntax_error(text, "JSON" if is_json else "TOML", str(error)) from None
    if not isinstance(found, dict):
        raise InputError('it holds a list: give one model, such as {"kind": "shortest-queue", ...}')
    return found


def _refuse_commas_in_lists(text: str) -> None:
    """`[1,5, 2,5]` parses as four numbers, but its spacing says that two were meant."""
    for found in _FLAT_LIST.finditer(re.sub("#.*", "", text)):
        items = re.split(r",\s+", found[1].strip().rstrip(","))
        is_plain = all(re.fullmatch(r"\d+(,\d+)?", item) for item in items)
        if is_plain and len(items) > 1 and any("," in item for item in items):
            raise InputError(
                f"the list {' '.join(found[0].split()):.60} seems to have a decimal comma: write "
                "a decimal point, or else a space after every comma"
            )


def _syntax_error(text: str, language: str, problem: str) -> InputError:
    lines, place = text.split("\n"), re.search(r"line (\d+),? column (\d+)", problem)
    if place is None:
        return InputError(f"it is not valid {language} ({problem:.100}): correct it")
    line, column = lines[int(place[1]) - 1], int(place[2])
    nearby = line[max(column - 30, 0) : column + 30].strip()
    if language == "TOML" and (key := re.match(r"\s*(\w+(?: +\w+)+)\s*=", line)):
        remedy = f"the key has a space, so write {'_'.join(key[1].split()):.60}"
    elif comma := _TIGHT_COMMA.search(nearby):
        remedy = f"{comma[0]} has a decimal comma, so write {comma[0].replace(',', '.')}"
    elif re.search(r",\s*[]}]", text) and language == "JSON":
        remedy = "remove the comma before the closing bracket"
    elif bare := re.search(r"[=:\[,] *([\d.]+(?: ?/ ?[\d.]*)? ?(?:%|[^\W\d]+))", nearby):
        remedy = f'put the value in quotes, as in "{bare[1]}"'
    elif fraction := re.search(r'(?<!["\d.])[\d.]+ ?/ ?[\d.]+', nearby):
        remedy = f'put the fraction in quotes, as in "{fraction[0]}"'
    else:
        cause = re.sub(r"\s*\(at line.*|: line \d.*", "", problem)
        example = '{"kind": "polling"}' if language == "JSON" else 'kind = "polling"'
        remedy = f"{cause[0].lower()}{cause[1:]:.80}; fields are written as in {example}"
    return InputError(f"line {place[1]}, {nearby!r}, is not valid {language}: {remedy}")


def _kind(spec: dict[str, Any]) -> str:
    if "kind" not in spec:
        near = [key for key in spec if suggest(key, ["kind"]).startswith("did")]
        if near:
            raise InputError(f"the key {near[0]!r:.60} is not known: did you mean 'kind'?")
        raise InputError(f"kind is missing at the top level: choose from {', '.join(KINDS)}")
    if not isinstance(word := spec["kind"], str):
        raise InputError(f"kind is not a name: choose from {', '.join(KINDS)}")
    if (kind := kind_named(word)) is None:
        raise InputError(f"kind = {word!r:.60} is not known: {suggest(word, KINDS)}")
    return kind


def kind_named(word: str) -> str | None:
    """The kind that a word such as "Shortest_Queue" means, if any."""
    return choice_named(word, KINDS)
