"""Settings for a process that runs one command. Most of a small job is imports."""

import atexit
import gc
import io
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from psa_dist.runtime.signals import ignore_interrupts, space_interrupts

_SERIES_ONLY = ("solve", "plan", "show")  # without the direct solver and pictures


class _WithoutTemplates:
    """Dask imports jinja2 for notebooks if it can. Anybody else may still have it."""

    def find_spec(self, name: str, *_: object) -> None:
        loading = getattr(sys.modules.get("dask.widgets"), "__spec__", None)
        if name == "jinja2" and getattr(loading, "_initializing", False):
            raise ModuleNotFoundError(name)


def as_process(words: list[str], command: Callable[[], int]) -> int:
    """Run the process's only command. Call it before numpy, pydantic or Dask is imported."""
    statuses: list[int] = []
    atexit.register(_leave_threads_behind, statuses)  # the first to register is the last to run
    space_interrupts()
    _tune(words)
    _write_any_name()
    statuses.append(command())
    ignore_interrupts()
    return statuses[0]


def _leave_threads_behind(statuses: list[int]) -> None:
    """Python would go on to free the machine code and the arrays that a thread is still using."""
    if statuses and any(thread.name.startswith("psa-dist") for thread in threading.enumerate()):
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(statuses[0])


def _write_any_name() -> None:
    """A file or a pipe gets UTF-8, which psa-dist reads, and not the code page of Windows."""
    if isinstance(stream := sys.stdout, io.TextIOWrapper):
        is_settled = stream.isatty() or os.environ.get("PYTHONIOENCODING")
        stream.reconfigure(encoding=None if is_settled else "utf-8", errors="backslashreplace")


def _tune(words: list[str]) -> None:
    gc.set_threshold(300_000)  # more objects than the imports create
    atexit.register(gc.freeze)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # or it looks through every package
    is_local = not any(word.startswith(("--scheduler", "--cluster")) for word in words)
    if words and words[0] in _SERIES_ONLY and is_local:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # more would start, spin and idle
        sys.meta_path.insert(0, _WithoutTemplates())
