"""The files of a store, in a folder or on S3. Paths are relative to its root."""

import os
import shutil
import tempfile
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import unquote, urlsplit

from psa_dist.errors import InputError
from psa_dist.signals import keeping_interrupts

PARTIAL = ".partial"  # ends the name of a file that is being written, here and in zarr


class Damaged(RuntimeError):
    """Something in the store is missing or fails its checksum. The argument is its path."""


class Files(Protocol):
    """It holds no credentials, so it can be logged and sent to workers."""

    @property
    def location(self) -> str: ...

    def read(self, path: str) -> bytes | None:
        """The contents, or None if there is no such file."""

    def write(self, path: str, data: bytes | memoryview, durable: bool = True) -> None:
        """Replace the file whole, or not at all."""

    def create(self, path: str, data: bytes) -> None:
        """Write the file, or raise FileExistsError."""

    def names(self, path: str) -> list[str]:
        """What a folder holds. An absent folder holds nothing."""

    def remove(self, path: str) -> None:
        """Delete a file or a folder, if it is there."""

    def sync(self, path: str) -> None:
        """Make a folder's files durable. Its own name is once a new folder is written beside it."""

    def room(self) -> int | None:
        """The bytes that the store can grow to, if there is a limit."""

    def zarr_store(self, path: str, read_only: bool = False) -> Any: ...


def open_files(store: str | os.PathLike[str]) -> Files:
    """The files at a path or URL. Nothing is read or created."""
    if not isinstance(store, str | os.PathLike) or not (text := os.fspath(store)).strip():
        raise InputError(f"store={store!r} is not a path or URL; give one such as run.zarr")
    if "://" not in text:
        return LocalFiles(os.path.abspath(os.path.expanduser(text)))
    scheme, _, rest = text.partition("://")
    if scheme == "file":
        return LocalFiles(os.path.abspath(unquote(urlsplit(text).path)))
    if "@" in rest or "?" in rest or ":" in rest.partition("/")[0]:
        raise InputError(
            "store is a URL with credentials, a port or options in it; give s3://BUCKET/NAME, "
            "and the rest in AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL"
        )
    if scheme != "s3" or not rest.strip("/"):
        raise InputError(f"store={text!r} is not supported; give a folder or s3://BUCKET/NAME")
    from psa_dist.store.s3 import S3Files

    return S3Files(f"s3://{rest.strip('/')}")


def temporary_folder() -> str:
    """Where temporary files go: Dask's `temporary-directory`, or else the system's."""
    import dask

    return os.path.abspath(dask.config.get("temporary-directory", None) or tempfile.gettempdir())


@dataclass(frozen=True)
class LocalFiles:
    """A folder on a local or shared file system."""

    location: str
    temporary: bool = False  # it will not outlive a power cut, so nothing is synced

    def read(self, path: str) -> bytes | None:
        try:
            return Path(self.location, path).read_bytes()
        except FileNotFoundError:
            return None

    def write(self, path: str, data: bytes | memoryview, durable: bool = True) -> None:
        target = Path(self.location, path)
        sync = self._sync if target.parent.exists() else self._sync_upwards
        self._draft(target, data, durable).replace(target)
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
        try:
            return os.listdir(Path(self.location, path))
        except FileNotFoundError:
            return []

    def remove(self, path: str) -> None:
        target = Path(self.location, path)
        if target.is_dir():
            with keeping_interrupts():  # rmtree can then close a folder twice
                shutil.rmtree(target, ignore_errors=True)
        else:
            target.unlink(missing_ok=True)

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

    def zarr_store(self, path: str, read_only: bool = False) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(Path(self.location, path), read_only=read_only)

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
