"""The source files that a kernel's machine code depends on.

numba builds into a kernel the functions that it calls and the constants that it reads. So a kernel
depends on its own file, and on each file of this package that it imports, directly or not.
"""

import hashlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *from psa_dist((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)


def _on_disk(path: Path) -> bytes:
    return path.read_bytes()


_as_imported = cache(_on_disk)


@cache
def _imports(path: Path) -> list[Path]:
    def candidates() -> Iterator[Path]:
        for module, names in _IMPORT.findall(_as_imported(path).decode(errors="replace")):
            place = _PACKAGE.joinpath(*module.split("."))
            if not place.is_dir():
                yield place.with_suffix(".py")
                continue
            yield place / "__init__.py"
            for name in re.findall(r"\w+", names):
                yield from (place / f"{name}.py", place / name / "__init__.py")

    return [each for each in candidates() if each.is_file()]


@cache
def _files(path: Path) -> list[Path]:
    found = [path]
    for each in found:  # the list grows as it is read
        found += [new for new in dict.fromkeys(_imports(each)) if new not in found]
    return found


@cache
def digest(path: Path) -> str | None:
    """A name for a file and all that it imports. None if they cannot be read, as in a notebook."""
    try:
        return hashlib.sha256(b"".join(map(_as_imported, _files(path)))).hexdigest()[:16]
    except OSError:
        return None


def check_unchanged(path: Path) -> None:
    """Some modules load only to compile. Newer ones would put their code under the old name."""
    late = [] if digest(path) is None else _files(path)[1:]
    if any(not each.is_file() or _on_disk(each) != _as_imported(each) for each in late):
        raise RuntimeError("psa-dist has changed on disk since it was imported; restart Python")
