"""The command as a process: terminals, pipes and signals."""

import os
import signal
import subprocess
import sys

import pytest

from tests.terminal import open_terminal, read

SOLVE = [sys.executable, "-m", "psa_dist", "solve", "shortest-queue", "--load", "0.5"]
LONG = ["0.999", "--queues", "12", "--rtol", "1e-13", "--workers", "1"]


@pytest.mark.parametrize(
    ("number", "word"), [(signal.SIGINT, b"interrupted"), (signal.SIGTERM, b"terminated")]
)
def test_a_terminal_shows_progress_and_a_signal_ends_it_cleanly(number, word):
    terminal, stderr = open_terminal()
    with subprocess.Popen(
        [*SOLVE, *LONG],
        stdout=subprocess.PIPE,
        stderr=stderr,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        os.close(stderr)
        assert b"(the power series)" in read(terminal, until=b"(the power series)")
        process.send_signal(number)
        rest = read(terminal)
        assert (process.wait(), process.stdout.read()) == (128 + number, b"")
    os.close(terminal)
    assert word in rest
    assert b"Traceback" not in rest
    assert b"\x1b[?25h" in rest  # the cursor is back


INTERRUPTED_IMPORT = """
import runpy, signal, sys

class Interrupter:
    def find_spec(self, name, *_):
        if name == "zarr.core.array":
            sys.meta_path.remove(self)
            signal.raise_signal(signal.SIGINT)

sys.meta_path.insert(0, Interrupter())
runpy.run_module("psa_dist", run_name="__main__")
"""


def test_ctrl_c_while_zarr_loads_ends_it_cleanly(tmp_path):
    options = ["--queues", "3", "--store", tmp_path, "--checkpoint-every", "1h"]
    command = [sys.executable, "-c", INTERRUPTED_IMPORT, *SOLVE[3:], *options]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (130, "psa-dist: interrupted\n")


def test_a_closed_pipe_ends_it_in_silence():
    reader, writer = os.pipe()
    os.close(reader)
    ran = subprocess.run([*SOLVE, "--queues", "1"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (ran.returncode, ran.stderr) == (1, b"")


def test_a_small_job_imports_only_what_it_needs():
    command = [sys.executable, "-X", "importtime", *SOLVE[1:], "--queues", "3"]
    for _ in range(2):  # the first may compile
        ran = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert "dask.threaded" in imported
    assert not imported & {"numba", "scipy", "zarr", "pandas", "rich", "distributed"}
