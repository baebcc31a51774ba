"""One module uses numba's internals, and the kernels do without it where it fails."""

import ast
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from psa_dist.runtime.compiled import jit
from psa_dist.series.kernels import mw
from tests.runtime.compiled.test_jit import Pair, checked, weighted

PACKAGE = Path(__file__).parents[3] / "psa_dist"
DOCUMENTED = re.compile(
    r"""numba(\.(njit|jit|cfunc|carray|vectorize|prange|typeof|bool_|boolean|u?int\d+|float\d+)
        |\.(types|typed|extending)(\.[A-Za-z]\w*)?)?
    |llvmlite(\.__version__|\.(ir|binding)(\.[A-Za-z]\w*)?)?
    |context\.get_value_type""",
    re.VERBOSE,
)


def undocumented(source):
    """The imports from numba and llvmlite, and the uses of numba's own objects, that are not."""
    names, has_intrinsics = set(), "numba.extending" in source
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            names.add(ast.unparse(node))
    roots = {"numba", "llvmlite"} | ({"context"} if has_intrinsics else set())
    return {n for n in names if n.split(".")[0] in roots and not DOCUMENTED.fullmatch(n)}


def test_only_one_module_uses_them():
    sources = {file.relative_to(PACKAGE): file.read_text() for file in PACKAGE.rglob("*.py")}
    found = {file: undocumented(s) for file, s in sources.items() if re.search("numba|llvm", s)}
    assert found.pop(Path("runtime/compiled/internals.py"))
    assert not {file: names for file, names in found.items() if names}


@pytest.mark.parametrize(
    "source",
    [
        "from numba.core import cgutils",
        "from numba import core",
        "import numba.np.unsafe.ndarray",
        "numba.config.DISABLE_JIT",
        "from llvmlite.binding.ffi import lib",
        "from numba.extending import intrinsic; context.make_array",
    ],
)
def test_each_way_to_them_is_seen(source):
    assert undocumented(source)


@jit.inlined
def _cube(x):
    return mw.tidy(mw.multiply(x, mw.multiply(x, x)))


def cubes(values, count, zero):
    vector = mw.vector(values, zero)
    x = _cube(mw.load_lanes(vector, 0, count))
    mw.store_lanes(vector, 0, count, x)
    return mw.fold(x)[1]


def bits_of(function):
    values = np.random.default_rng(1).random((2, 8)) * [[1], [1e-17]]
    return function(values, np.int32(7), (0.0, 0.0)), values.tobytes()


FAULTS = {
    "missing": lambda patch: patch.setitem(
        sys.modules, "psa_dist.runtime.compiled.internals", None
    ),
    "changed": lambda patch: patch.delattr("numba.core.codegen.CPUCodegen.magic_tuple"),
    "not linked": lambda patch: patch.setattr(
        "psa_dist.runtime.compiled.machine_code._PROTOTYPE", None
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_plain_numba_takes_over_with_the_same_bits(fault, monkeypatch, tmp_path, caplog):
    expected = bits_of(jit.kernel(cubes))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "has_fallen_back", False)
    FAULTS[fault](monkeypatch)
    assert bits_of(jit.kernel(cubes)) == expected
    assert jit.kernel(checked.__wrapped__)(3) == 3
    (line,) = caplog.text.splitlines()
    assert "each process compiles its own" in line


def test_plain_numba_takes_and_refuses_the_same_arguments(monkeypatch):
    monkeypatch.setattr(jit, "has_fallen_back", True)
    on_pair, on_number = (jit.kernel(known.__wrapped__) for known in (weighted, checked))
    assert not jit.is_cached(lambda: on_number(1))
    assert on_pair(Pair(np.arange(5.0), np.float32(0.5)), np.int32(5), np.True_) == -5
    with pytest.raises(TypeError, match="contiguous"):
        on_pair(Pair(np.arange(5.0)[::2], 0.5), 2, False)
    with pytest.raises(RuntimeError, match="checked"):
        on_number(-1)
