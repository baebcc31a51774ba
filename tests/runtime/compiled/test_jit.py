"""Kernels as machine code: their arguments, and their cache."""

import os
import struct
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from psa_dist.runtime.compiled import sources
from psa_dist.runtime.compiled.jit import inlined, is_cached, kernel
from psa_dist.series.kernels import multiword
from psa_dist.series.kernels.multiword import add_to, frozen


class Pair(NamedTuple):
    values: np.ndarray
    weight: float


@inlined
def _corner(array):
    return array[-1, -1]


@kernel
def corner(array):
    return _corner(array)


@kernel
def weighted(pair, count, negate):
    total = 0.0
    for k in range(count):
        total += pair.weight * pair.values[k]
    return -total if negate else total


@kernel
def checked(n):
    if n < 0:
        raise ValueError("negative")
    return n


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int32, np.uint64, np.bool_])
def test_each_dtype_is_read_as_itself(dtype):
    array = (-np.arange(12).reshape(3, 4)).astype(dtype)
    assert corner(array) == array[-1, -1]
    assert corner(array[1][:, None]) == array[1, -1]


def test_scalars_and_tuples_arrive():
    pair = Pair(frozen(np.arange(5.0)), 0.5)
    assert weighted(pair, 4, False) == 3
    assert weighted(pair, np.int32(5), np.True_) == -5
    assert checked(2**63 - 1) == 2**63 - 1
    with pytest.raises(struct.error):
        checked(2**64)


@pytest.mark.parametrize(
    "array",
    [
        np.ones((4, 4))[:, ::2],
        np.ones((4, 4)).T,
        np.ones((4, 4), ">f8"),
        np.ones((4, 4), object),
        np.ones(129, np.uint8)[1:].view(np.float64).reshape(4, 4),
        [[1.0]],
    ],
)
def test_what_would_be_misread_is_refused(array):
    with pytest.raises(TypeError, match="kernel"):
        corner(array)


def test_a_vector_must_hold_float64():
    with pytest.raises(TypeError, match="float32"):
        add_to(np.ones((1, 2), np.float32), np.ones((1, 1)), (0.0,))


def test_an_exception_is_not_lost():
    with pytest.raises(RuntimeError, match="checked"):
        checked(-1)


_ADD = """
import sys, numpy
from psa_dist.series.kernels.multiword import add_vectors
print(add_vectors(numpy.ones((1, 1)), numpy.ones((1, 1))).item(), "numba" in sys.modules)
"""


def _compiles(folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    total, used = subprocess.check_output([sys.executable, "-c", _ADD], env=environment).split()
    assert float(total) == 2
    return used == b"True"


def test_cached_code_needs_no_numba_and_damage_is_mended(tmp_path):
    assert _compiles(tmp_path)
    (path,) = (path for path in tmp_path.rglob("*") if path.is_file())
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    assert _compiles(tmp_path)
    assert not _compiles(tmp_path)


def test_an_unwritable_cache_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert _compiles(tmp_path / "file")


def test_nothing_is_compiled_from_sources_that_have_changed(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("psa_dist.runtime.compiled.sources._on_disk", lambda path: b"another")
    with pytest.raises(RuntimeError, match="restart"):
        corner(np.ones((1, 1), np.int8))


def test_asking_for_the_cache_compiles_nothing(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    array = np.ones((1, 1), np.int16)
    assert not is_cached(lambda: corner(array))
    assert not list(tmp_path.iterdir())
    corner(array)
    assert is_cached(lambda: corner(array))


def test_a_kernel_depends_on_all_that_its_file_imports_however_late():
    names = {path.name for path in sources._files(Path(multiword.__file__))}
    assert {"multiword.py", "mw.py", "arithmetic.py", "formats.py", "internals.py"} <= names
    assert "api.py" not in names


_MIX = """
import numpy as np
from psa_dist.direct.shortest.passes import compare
old, new = np.random.default_rng(1).random((2, 5000))
compare(old, new, np.zeros((1, 5000), np.float32), 0, products := np.zeros(1))
print(products[0].hex(), sum(compare.stats.cache_hits.values()))
"""


@pytest.mark.cluster
def test_other_methods_share_the_cache_which_survives_damage_and_mixed_processors(tmp_path):
    def run(**variables):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | variables
        done = subprocess.run([sys.executable, "-c", _MIX], env=env, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.split()

    bits, hits = run()
    (path,) = (path for path in tmp_path.rglob("*") if path.is_file())
    assert hits == "0" and path.is_relative_to(tmp_path / "psa-dist")
    path.write_bytes(path.read_bytes()[:1000])
    assert run() == run(NUMBA_CPU_NAME="generic") == [bits, "0"]
    assert run() == [bits, "1"]
