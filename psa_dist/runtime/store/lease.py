"""One writer at a time, without file locks, which S3 and many shared file systems lack.

The writer is whoever created the highest numbered file in `writers/`, and it rewrites that file
every few seconds. A writer on this machine is looked up by its process. One elsewhere counts as
dead when its file stays the same for a while, so no two clocks are ever compared.
"""

import json
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import replace
from typing import Any

from psa_dist.errors import InputError
from psa_dist.runtime.signals import uninterrupted
from psa_dist.runtime.store import process
from psa_dist.runtime.store.files import Damaged, Files
from psa_dist.runtime.store.retry import NotYet, Retry, Unavailable

FOLDER = "writers"
BEAT_SECONDS = 2.0
SILENT_BEATS = 10
ATTEMPTS = 5

_released_tokens: set[str] = set()  # an outage can keep their files from being deleted


class Lease:
    """The right to write to a store, held until `release`."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._holder = {**process.identity(), "token": uuid.uuid4().hex}
        self._number = -1
        self._released, self._tidied = threading.Event(), threading.Event()
        self._heart = threading.Thread(target=self._beat, name="psa-dist lease", daemon=True)
        try:
            with uninterrupted():
                self._heart.start()
            if not any(self._acquire() for _ in range(ATTEMPTS)):
                raise self._refusal(_holder(files, self._number) or {})
        except BaseException:
            self.release()  # or this process, which may live on, would lock itself out
            raise

    def is_held(self, files: Files | None = None) -> bool:
        files = files or self._files
        if max(_numbers(files), default=-1) > self._number:
            return False
        try:
            return self._is_mine(_parse(files.fetch(_path(self._number))))
        except Damaged:
            return False

    def check(self) -> None:
        """Stop a writer that was silent for so long that another took over."""
        if not self.is_held():
            raise InputError(
                f"store {self._files.location} was removed or taken over by another run; "
                "wait for that to end, then run this again"
            )

    def release(self) -> None:
        """In an outage the file goes later, once the store is back."""
        with uninterrupted():
            _released_tokens.add(self._holder["token"])
            self._released.set()
            if self._heart.is_alive():
                self._tidied.wait(self._files.policy.grace())

    def _acquire(self) -> bool:
        """False if the writers turn out not to be what they seemed."""
        files = self._files
        last = max(_numbers(files), default=-1)
        dead = self._dead_holder(last) if last >= 0 else None
        self._number = last + 1
        try:
            files.create(_path(self._number), self._text(0))
        except FileExistsError:
            return False
        # A store that shows the new file is up, and also shows any that it had hidden.
        others = files.policy.repeat(self._others, files.location)
        if others and (max(others) != last or _holder(files, last) not in (dead, None)):
            files.remove(_path(self._number))
            return False
        for number in others:
            files.remove(_path(number))
        return True

    def _others(self) -> set[int]:
        if self._number not in (numbers := set(_numbers(self._files))):
            raise NotYet("it does not list a file that was just written")
        return numbers - {self._number}

    def _dead_holder(self, number: int) -> dict[str, Any] | None:
        """The writer that is dead, or None if it has left. A live one is refused."""
        if (holder := _holder(self._files, number)) is None:
            return None
        if self._is_mine(holder):  # from an attempt that seemed to fail
            return holder
        if (running := _is_running(holder)) is not None:
            if running:
                raise self._refusal(holder)
            return holder
        for _ in range(4 * SILENT_BEATS):
            if self._files.policy.seconds_left() <= 0:
                wait = BEAT_SECONDS * SILENT_BEATS
                raise self._refusal(holder, f"if that is dead, give a max_time over {wait:g} s")
            time.sleep(BEAT_SECONDS / 4)
            if (later := _holder(self._files, number)) is None:
                return None
            if later != holder:
                raise self._refusal(later)
        return holder

    def _beat(self) -> None:
        # Neither retries nor a deadline: nobody waits for a beat, and the next one comes soon.
        files = replace(self._files, policy=Retry(None).once())
        beat = 0
        while not self._released.wait(BEAT_SECONDS):
            beat += 1
            with suppress(OSError, InputError):  # a full disk or a dropped connection may pass
                if self._is_mine(_holder(files, self._number)) and self.is_held(files):
                    files.write(_path(self._number), self._text(beat), durable=False)
        files.anchor = self._files.anchor
        while not self._leave(files):
            time.sleep(BEAT_SECONDS)

    def _leave(self, files: Files) -> bool:
        """Delete the file. False if that should be tried again."""
        try:
            if self._number >= 0 and self._is_mine(_holder(files, self._number, sure=True)):
                files.remove(_path(self._number))
        except OSError as error:
            return not isinstance(error, Unavailable)
        finally:
            self._tidied.set()
        return True

    def _is_mine(self, holder: dict[str, Any] | None) -> bool:
        return holder is not None and holder.get("token") == self._holder["token"]

    def _text(self, beat: int) -> bytes:
        return json.dumps({**self._holder, "beat": beat}).encode()

    def _refusal(self, holder: dict[str, Any], remedy: str = "wait for it to end") -> InputError:
        return InputError(
            f"store {self._files.location} is in use by process {holder.get('pid', '?')} on "
            f"{holder.get('host', '?')}; {remedy}, or give another store"
        )


def is_abandoned(files: Files) -> bool:
    """Whether the last writer ran on this machine and is dead."""
    numbers = _numbers(files)
    return bool(numbers) and _is_running(_holder(files, max(numbers)) or {}) is False


def _is_running(holder: dict[str, Any]) -> bool | None:
    """None if that cannot be told from here."""
    return False if holder.get("token") in _released_tokens else process.is_running(holder)


def _holder(files: Files, number: int, sure: bool = False) -> dict[str, Any] | None:
    """None if there is no such file, and empty if it is garbled."""
    text = files.read(_path(number), sure)
    return None if text is None else _parse(text)


def _parse(text: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError):
        return {}


def _numbers(files: Files) -> list[int]:
    return [int(name) for name in files.names(FOLDER) if name.isdecimal()]


def _path(number: int) -> str:
    return f"{FOLDER}/{number}"
