import pytest

from psa_dist.kernels import jit


@pytest.fixture(autouse=True)
def kernels_are_machine_code():
    """The fallback on plain numba would hide a kernel that cannot be cached."""
    was_so = jit.has_fallen_back
    yield
    assert was_so or not jit.has_fallen_back, "a kernel has fallen back on plain numba"
