"""Processes on a pseudo-terminal. Windows has none, so their tests are skipped there."""

import os
import select
import subprocess
from contextlib import suppress

import pytest


def open_terminal():
    """The end to read, and the end to give to a process."""
    return pytest.importorskip("pty", exc_type=ImportError).openpty()


def read(terminal, until=None):
    seen = b""
    with suppress(OSError):  # as the other end closes
        while not (until and until in seen) and select.select([terminal], [], [], 120)[0]:
            if not (more := os.read(terminal, 4096)):
                break
            seen += more
    return seen


def on_a_terminal(command):
    """Its exit status, and all that it shows."""
    terminal, far = open_terminal()
    env = {name: value for name, value in os.environ.items() if "COLOR" not in name}
    streams = {"stdin": far, "stdout": far, "stderr": far}
    with subprocess.Popen(command, env=env | {"TERM": "xterm"}, **streams) as process:
        os.close(far)
        shown = read(terminal)
    os.close(terminal)
    return process.returncode, shown.decode()
