"""Settings for a process that runs one command. Most of a small job is imports."""

import atexit
import gc
import os
import sys

_SERIES_ONLY = ("solve", "plan", "show")  # without the direct solver and pictures


class _WithoutTemplates:
    """Dask imports jinja2 for notebooks if it can. Anybody else may still have it."""

    def find_spec(self, name: str, *_: object) -> None:
        loading = getattr(sys.modules.get("dask.widgets"), "__spec__", None)
        if name == "jinja2" and getattr(loading, "_initializing", False):
            raise ModuleNotFoundError(name)


def claim_process(words: list[str]) -> None:
    """Call it before numpy, pydantic or Dask is imported."""
    gc.set_threshold(300_000)  # more objects than the imports create
    atexit.register(gc.freeze)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # or it looks through every package
    is_local = not any(word.startswith(("--scheduler", "--cluster")) for word in words)
    if words and words[0] in _SERIES_ONLY and is_local:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # more would start, spin and idle
        sys.meta_path.insert(0, _WithoutTemplates())
