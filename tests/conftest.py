import json
import os
import shlex
import signal
import time
from itertools import repeat
from typing import NamedTuple

import pytest

import psa_dist as psa
from psa_dist.cli import main
from psa_dist.runtime.compiled import jit


def pytest_configure():
    """A run in the background starts with Ctrl-C ignored, and its children would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With PSA_DIST_NO_SKIPS set, as in CI, a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("PSA_DIST_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"may not be skipped: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def kernels_are_machine_code():
    """The fallback on plain numba would hide a kernel that cannot be cached."""
    was_so = jit.has_fallen_back
    yield
    assert was_so or not jit.has_fallen_back, "a kernel has fallen back on plain numba"


@pytest.fixture
def slow_clock(monkeypatch):
    """The first looks at the clock take 2 s in all, so no machine outruns a short deadline."""
    monotonic, pauses = time.monotonic, repeat(2e-3, 1000)
    monkeypatch.setattr(time, "monotonic", lambda: time.sleep(next(pauses, 0)) or monotonic())


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        capsys.readouterr()
        return Ran(main(shlex.split(line)), *capsys.readouterr())

    return run


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.fixture(scope="session")
def pair():
    return psa.solve(psa.ShortestQueue(queues=2), [0.5, 0.9])


@pytest.fixture(scope="session")
def starved():
    """It converges in light traffic only."""
    with pytest.warns(psa.ConvergenceWarning):
        return psa.solve(psa.ShortestQueue(queues=3), [0.05, 0.9], measures="mean_wait", order=24)
