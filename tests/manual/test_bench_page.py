"""`make bench` writes docs/performance.md."""

import shutil

import pytest

from benchmarks import page
from benchmarks.__main__ import PARTS


def test_each_part_has_its_figures_on_the_page():
    assert all(page.read(part) for part in [page.MACHINE, *PARTS])


def test_writing_changes_only_that_part(tmp_path):
    copy = shutil.copy(page.PAGE, tmp_path / "page.md")
    page.write("peers", page.head("Tool", r"\1") + "\n" + page.row("Storm", 2), copy)
    assert page.read("peers", copy) == "| Tool | \\1 |\n|---|---|\n| Storm | 2 |"
    page.write("peers", page.read("peers"), copy)
    assert copy.read_text() == page.PAGE.read_text()
    with pytest.raises(ValueError, match="no place for other"):
        page.write("other", "", copy)
