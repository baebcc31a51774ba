"""A store's files in a folder. Each call is one attempt."""

import os
import shutil
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from psa_dist.runtime.signals import keeping_interrupts

PARTIAL = ".partial"  # ends the name of a file that is being written
_CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini"}  # file managers leave these, and ._NAME too
_WINDOWS_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0) if os.name == "nt" else ()

T = TypeVar("T")


@dataclass(frozen=True)
class LocalFiles:
    """A folder on a local or shared file system."""

    location: str
    temporary: bool = False  # it will not outlive a power cut, so nothing is synced

    def read(self, path: str) -> bytes | None:
        return self._look(Path(self.location, path), Path.read_bytes)

    def write(self, path: str, data: bytes | memoryview, durable: bool = True) -> None:
        target = Path(self.location, path)
        sync = self._sync if target.parent.exists() else self._sync_upwards
        _between_readers(self._draft(target, data, durable).replace, target)
        if durable:
            sync(target.parent)

    def create(self, path: str, data: bytes) -> None:
        target = Path(self.location, path)
        draft = self._draft(target, data, durable=False)
        try:
            os.link(draft, target)
        except FileExistsError:
            raise
        except OSError:  # a file system without hard links
            with target.open("xb") as file:
                file.write(data)
        finally:
            draft.unlink(missing_ok=True)

    def names(self, path: str) -> list[str]:
        names = self._look(Path(self.location, path), os.listdir) or []
        return [name for name in names if name not in _CLUTTER and not name.startswith("._")]

    def remove(self, path: str) -> None:
        target = Path(self.location, path)
        if target.is_dir():
            with keeping_interrupts():  # rmtree can then close a folder twice
                shutil.rmtree(target, ignore_errors=True)
        else:
            _between_readers(partial(Path.unlink, missing_ok=True), target)

    def sync(self, path: str) -> None:
        for name in (*self.names(path), ""):
            self._sync(Path(self.location, path, name))

    def room(self) -> int:
        root = Path(self.location)
        existing = next(folder for folder in (root, *root.parents) if os.path.exists(folder))
        used = 0
        for file in root.glob("runs/*/lattice/*/*/c.*"):
            with suppress(OSError):
                used += file.stat().st_size
        return shutil.disk_usage(existing).free + used

    def _look(self, target: Path, read: Callable[[Path], T]) -> T | None:
        """None if it is not there.

        NFS remembers for up to a minute that a name was missing, although another machine has
        written it since. Opening the folders that lead to it makes NFS ask the server again.
        """
        with suppress(FileNotFoundError):
            return _between_readers(read, target)
        with suppress(FileNotFoundError):
            for folder in reversed(target.parents):
                if folder.is_relative_to(Path(self.location).parent):
                    with suppress(PermissionError):
                        os.scandir(folder).close()
            return _between_readers(read, target)
        return None

    def _draft(self, target: Path, data: bytes | memoryview, durable: bool) -> Path:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f"{target.name}.{uuid.uuid4().hex}{PARTIAL}")
        try:
            draft.write_bytes(data)
            if durable:
                self._sync(draft)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise
        return draft

    def _sync_upwards(self, folder: Path) -> None:
        """A new file is durable only once the folders that lead to it are."""
        for level in (folder, *folder.parents):
            if level.is_relative_to(self.location):
                self._sync(level)

    def _sync(self, path: Path) -> None:
        if self.temporary or (os.name == "nt" and path.is_dir()):
            return
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
            # A checkpoint is seldom read, and the next file can use its pages of the cache.
            with suppress(AttributeError, OSError):
                os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        finally:
            os.close(descriptor)


def _between_readers(operation: Callable[[Path], T], target: Path) -> T:
    """Windows denies access to a file while another thread or a virus scanner has it open."""
    for pause in _WINDOWS_PAUSES:
        with suppress(PermissionError):
            return operation(target)
        time.sleep(pause)
    return operation(target)
