"""Naming a process so that another on the same machine can tell whether it still runs."""

import os
import socket
from pathlib import Path
from typing import Any

import psutil


def is_running(holder: dict[str, Any]) -> bool | None:
    """None if that cannot be told from here."""
    if holder.get("machine") != _machine():
        return None
    try:
        process = psutil.Process(holder["pid"])
        return process.status() != psutil.STATUS_ZOMBIE and _is_same(process, holder["started"])
    except psutil.NoSuchProcess:
        return False
    except (psutil.Error, KeyError, TypeError, ValueError):
        return None


def _started(process: psutil.Process) -> float:
    """A time that setting the clock does not move. On Windows that moves the boot's time alone."""
    return float(process.create_time() - (0 if os.name == "nt" else psutil.boot_time()))


def _is_same(process: psutil.Process, started: float) -> bool:
    return abs(_started(process) - started) < 2  # process numbers are used again


def identity() -> dict[str, Any]:
    started = _started(psutil.Process())
    host = socket.gethostname()
    return {"host": host, "machine": _machine(), "pid": os.getpid(), "started": started}


def _machine() -> str:
    """The same for two processes that can look each other up. Containers may share a name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')} {os.getuid()}"
    except OSError:
        return socket.gethostname()
