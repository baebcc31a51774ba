import time
from itertools import repeat

import pytest

from psa_dist.kernels import jit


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
