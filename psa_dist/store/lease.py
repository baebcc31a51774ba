"""One writer at a time, without file locks, which S3 and many shared file systems lack.

The writer is whoever created the highest numbered file in `writers/`, and it rewrites that file
every few seconds. A writer on this machine is looked up by its process. One elsewhere counts as
dead when its file stays the same for a while, so no two clocks are ever compared.
"""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from psa_dist.errors import InputError
from psa_dist.signals import uninterrupted
from psa_dist.store.files import Files

FOLDER = "writers"
BEAT_SECONDS = 2.0
SILENT_BEATS = 10


class Lease:
    """The right to write to a store, held until `release`."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._holder = {**_this_process(), "token": uuid.uuid4().hex}
        older = _numbers(files)
        if older and (holder := _live_holder(files, max(older))) is not None:
            raise self._refusal(holder)
        self._number = max(older, default=-1) + 1
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="psa-dist lease", daemon=True)
        try:
            with uninterrupted():
                self._heart.start()
                files.create(_path(self._number), self._text(0))
            for number in older:
                files.remove(_path(number))
        except BaseException as error:
            self.release()  # or this process, which may live on, would lock itself out
            if isinstance(error, FileExistsError):
                raise self._refusal(_holder(files, self._number)) from None
            raise

    def is_held(self) -> bool:
        token = _holder(self._files, self._number).get("token")
        return token == self._holder["token"] and max(_numbers(self._files)) == self._number

    def check(self) -> None:
        """Stop a writer that was silent for so long that another took over."""
        if not self.is_held():
            raise InputError(
                f"store {self._files.location} was removed or taken over by another run; "
                "wait for that to end, then run this again"
            )

    def release(self) -> None:
        with uninterrupted(), suppress(OSError):
            self._released.set()
            if self._heart.is_alive():
                self._heart.join()
            if self.is_held():
                self._files.remove(_path(self._number))

    def _beat(self) -> None:
        beat = 0
        while not self._released.wait(BEAT_SECONDS):
            beat += 1
            with suppress(OSError):  # a full disk or a dropped connection may pass
                if self.is_held():
                    self._files.write(_path(self._number), self._text(beat), durable=False)

    def _text(self, beat: int) -> bytes:
        return json.dumps({**self._holder, "beat": beat}).encode()

    def _refusal(self, holder: dict[str, Any]) -> InputError:
        return InputError(
            f"store {self._files.location} is in use by process {holder.get('pid', '?')} on "
            f"{holder.get('host', '?')}; wait for it to end, or give another store"
        )


def is_abandoned(files: Files) -> bool:
    """Whether the last writer ran on this machine and is dead."""
    numbers = _numbers(files)
    return bool(numbers) and _is_running(_holder(files, max(numbers))) is False


def _live_holder(files: Files, number: int) -> dict[str, Any] | None:
    holder = _holder(files, number)
    if (running := _is_running(holder)) is not None:
        return holder if running else None
    for _ in range(4 * SILENT_BEATS):
        time.sleep(BEAT_SECONDS / 4)
        if (later := _holder(files, number)) != holder:
            return later or None
    return None


def _is_running(holder: dict[str, Any]) -> bool | None:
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
    """Counted from the boot, so that setting the clock does not move it."""
    return float(process.create_time() - psutil.boot_time())


def _is_same(process: psutil.Process, started: float) -> bool:
    return abs(_started(process) - started) < 2  # process numbers are used again


def _this_process() -> dict[str, Any]:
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


def _holder(files: Files, number: int) -> dict[str, Any]:
    try:
        return dict(json.loads(files.read(_path(number)) or b"{}"))
    except (ValueError, TypeError):
        return {}


def _numbers(files: Files) -> list[int]:
    return [int(name) for name in files.names(FOLDER) if name.isdecimal()]


def _path(number: int) -> str:
    return f"{FOLDER}/{number}"
