"""How much freed memory glibc keeps. With any other C library these do nothing."""

import ctypes
import platform
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def reuse_freed_memory() -> None:
    """Dask's workers fix the thresholds so low that each array of a step is mapped anew."""
    if (glibc := _glibc()) is not None:
        glibc.mallopt(_MMAP_THRESHOLD, 32 << 20)
        glibc.mallopt(_TRIM_THRESHOLD, 128 << 20)


def return_freed_memory() -> None:
    """For when memory matters more than time."""
    if (glibc := _glibc()) is not None:
        glibc.malloc_trim(0)
