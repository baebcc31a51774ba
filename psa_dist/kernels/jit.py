"""numba's settings, in one place."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: it would reorder the error-free sums. "numpy" drops the checks for division by 0.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


@cache
def _cache_folder() -> Path | None:
    """A writable folder named after all kernel sources: numba misses edits to a callee's file."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = hashlib.sha256(sources).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "psa-dist", name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class _QuickCache(FunctionCache):
    """Loads a kernel without first importing numba's whole library, a third of a small job."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # this is numba's private side, which may change
            return super().load_overload(sig, target_context)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep the result on disk where possible."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    if (folder := _cache_folder()) is not None:
        config: Any = numba.config
        before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            compiled._cache = _QuickCache(function)
        finally:
            config.CACHE_DIR = before
    return cast(F, compiled)


def inlined(function: F) -> F:
    """Compile a function that only kernels call."""
    options: dict[str, Any] = {
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return cast(F, numba.njit(**options, **_OPTIONS)(function))
