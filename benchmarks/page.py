"""Puts the figures into docs/performance.md, between a pair of comments for each part."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import psutil

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
MACHINE = "machine"


def row(*cells):
    return f"| {' | '.join(map(str, cells))} |"


def head(*titles):
    """A table's first lines, after an empty one."""
    return f"\n{row(*titles)}\n{'|---' * len(titles)}|"


def seconds(value):
    return f"{value:.{0 if value >= 20 else 1 if value >= 1 else 2}f} s"


def gigabytes(count):
    return f"{count / 1e9:.{1 if count >= 1e9 else 2}f} GB"


def machine():
    about = dict(re.findall(r"(?m)^(.+?)\s*: (.*)$", Path("/proc/cpuinfo").read_text()))
    flags = about.get("flags", "").split()
    vectors = "AVX-512" if "avx512f" in flags else "AVX2" if "avx2" in flags else "no AVX2"
    family = f"family {about.get('cpu family')}, model {about.get('model')}"
    return (
        f"The machine: {len(os.sched_getaffinity(0))} cores of an {about.get('model name')} "
        f"({family}) with {vectors}, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"Python {platform.python_version()} and numba {version('numba')}."
    )


def _block(part):
    return re.compile(rf"(?s)(<!-- {part} -->\n)(.*?)(\n<!-- end -->)")


def read(part, page=PAGE):
    if not (found := _block(part).search(page.read_text())):
        raise ValueError(f"{page.name} has no place for {part}: add its pair of comments")
    return found[2].strip()


def write(part, text, page=PAGE):
    read(part, page)
    filled = _block(part).sub(lambda old: f"{old[1]}\n{text.strip()}\n{old[3]}", page.read_text())
    page.write_text(filled)
