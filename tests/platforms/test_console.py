"""The command on a terminal, and with output in an encoding that lacks some letters."""

import os
import re
import subprocess
import sys

import pytest

from tests.terminal import on_a_terminal

SOLVE = [sys.executable, "-m", "psa_dist", "solve", "shortest-queue", "--queues", "2"]


@pytest.mark.parametrize(
    ("words", "status", "shown"),
    [
        (["--loads", "0.5"], 0, r"0\.4263"),
        (["--load", "0.5", "--mesure", "mean_wait"], 2, "--measure"),
        (["--help"], 0, "--max-memory"),
    ],
)
def test_a_terminal_changes_no_option(words, status, shown):
    """From Python 3.14 on, argparse colours its texts there."""
    ended, text = on_a_terminal([*SOLVE, *words])
    assert ended == status, text
    assert re.search(shown, text)


PRINT_A_NAME = """
from psa_dist.cli.startup import as_process
as_process([], lambda: print("\\u0141\\xf3d\\u017a") or 0)
"""


@pytest.mark.parametrize(("encoding", "name"), [("", "Łódź"), ("ascii", r"\u0141\xf3d\u017a")])
def test_a_name_outside_the_locale_reaches_a_file(encoding, name):
    """Windows would write a pipe or a file in its legacy code page, as this locale does."""
    legacy = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONIOENCODING": encoding}
    printed = subprocess.check_output([sys.executable, "-c", PRINT_A_NAME], env=legacy)
    assert printed.strip() == name.encode()
