"""Keeps the kernels' object code on disk, and links it into this process."""

import ctypes
import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

# Takes the arguments in 8 bytes each, and room for the result. Returns 0 if all is well.
ENTRY = "psa_dist_kernel"
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p, ctypes.c_char_p)
_CHECKSUM_BYTES = 32
_engines: list[Any] = []  # they own the linked code


class Code(NamedTuple):
    returns: str  # the result's format for `struct`, or empty
    object_file: bytes


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def _platform() -> str:
    """All that shapes the code, apart from its source and its arguments."""
    from importlib import metadata

    import llvmlite

    llvm = _llvm()
    facts = [sys.version, getattr(sys, "abiflags", ""), np.__version__, llvmlite.__version__]
    with suppress(metadata.PackageNotFoundError):
        facts.append(metadata.version("numba"))  # importing it would take longer than a small job
    facts += [llvm.get_process_triple(), llvm.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot list them on every system
        facts.append(llvm.get_host_cpu_features().flatten())
    settings = (name for name in os.environ if name.startswith("NUMBA_"))
    facts += [f"{name}={os.environ[name]}" for name in sorted(settings) if "CACHE" not in name]
    return "\n".join(facts)


def path_of(function: Callable[..., Any], sources: str | None, arguments: str) -> Path | None:
    if sources is None:
        return None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    key = f"{_platform()}\n{function.__code__.co_firstlineno}\n{arguments}"
    name = f"{sources}-{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home, "psa-dist", name)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def read(path: Path | None) -> Code | None:
    """None if the file is missing or damaged."""
    if path is not None:
        with suppress(OSError):
            data = path.read_bytes()
            checksum, content = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, content):
                returns, _, object_file = content.partition(b"\n")
                return Code(returns.decode(), object_file)
    return None


def write(path: Path | None, code: Code) -> None:
    """All or nothing, since other processes may read or write the same file."""
    if path is None:
        return
    content = code.returns.encode() + b"\n" + code.object_file
    draft = path.with_name(f"{path.name}.{os.urandom(8).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(path, content) + content)
        draft.replace(path)
    except OSError:  # the next process compiles again
        with suppress(OSError):
            draft.unlink()


def link(code: Code) -> Callable[..., int]:
    llvm = _llvm()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    _engines.append(engine)
    if not (address := engine.get_function_address(ENTRY)):
        raise RuntimeError(f"LLVM cannot link kernels on {llvm.get_process_triple()}")
    return _PROTOTYPE(address)
