"""The files of a store, in a folder or on S3, through outages. Paths are relative to its root."""

import errno
import os
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypeVar
from urllib.parse import urlsplit

from psa_dist.errors import InputError
from psa_dist.runtime.store import retry
from psa_dist.runtime.store.local import LocalFiles
from psa_dist.runtime.store.retry import Retry
from psa_dist.runtime.store.s3 import S3Files

T = TypeVar("T")
Data = bytes | memoryview


class Damaged(RuntimeError):
    """Something in the store is surely missing or fails its checksum. The argument is its path."""


class Backend(Protocol):
    """One attempt at each operation of `Files`. All its failures are `OSError`s."""

    @property
    def location(self) -> str: ...

    def read(self, path: str) -> bytes | None: ...

    def write(self, path: str, data: Data, durable: bool = True) -> None: ...

    def create(self, path: str, data: bytes) -> None: ...

    def names(self, path: str) -> list[str]: ...

    def remove(self, path: str) -> None: ...

    def sync(self, path: str) -> None:
        """Make a folder's files durable. Its own name is once a new folder is written beside it."""

    def room(self) -> int | None: ...


@dataclass(eq=False)
class Files:
    """It holds no credentials, so it can be logged and sent to workers.

    A server that has just started, or a folder whose mount is gone, finds nothing. So the `anchor`
    names a file that is known to exist, and "not found" is sure only while that one is found.
    """

    backend: Backend
    policy: Retry
    anchor: str | None = None

    @property
    def location(self) -> str:
        return self.backend.location

    def without_retries(self) -> "Files":
        return replace(self, policy=self.policy.once())

    def read(self, path: str, sure: bool = False) -> bytes | None:
        """The contents, or None if there is no such file."""
        read = partial(self.backend.read, path)
        return self._call(partial(self._confirmed, read) if sure else read)

    def fetch(self, path: str) -> bytes:
        """The contents of a file that was written. It is `Damaged` if it stays missing."""
        missing_since: float | None = None

        def read() -> bytes | None:
            nonlocal missing_since
            since, missing_since = missing_since, None  # an outage starts the wait anew
            if (data := self._confirmed(partial(self.backend.read, path))) is None:
                missing_since = time.monotonic() if since is None else since
                if time.monotonic() - missing_since < retry.MOMENT:
                    raise retry.NotYet(f"{path} is not found")
            return data

        if (data := self._call(read)) is None:
            raise Damaged(path)
        return data

    def names(self, path: str, sure: bool = False) -> list[str]:
        """What a folder holds. An absent folder holds nothing."""
        names = partial(self.backend.names, path)
        return self._call(partial(self._confirmed, names) if sure else names)

    def write(self, path: str, data: Data, durable: bool = True) -> None:
        """Replace the file whole, or not at all."""
        self._call(partial(self.backend.write, path, data, durable))

    def write_folder(
        self, path: str, contents: Callable[[], Iterator[tuple[str, Data]]], durable: bool
    ) -> None:
        """Write files by name, and sync them together."""

        def write() -> None:  # all of it again: after a failed fsync, a second one proves nothing
            for name, data in contents():
                self.write(f"{path}/{name}", data, durable=False)
            if durable:
                self._attempt(partial(self.backend.sync, path))

        self.policy.repeat(write, self.location)

    def create(self, path: str, data: bytes) -> None:
        """Write the file, or raise FileExistsError if it has other contents."""

        def create() -> None:
            try:
                self.backend.create(path, data)
            except FileExistsError:  # perhaps from an attempt whose answer was lost
                if self.backend.read(path) != data:
                    raise

        self._call(create)

    def remove(self, path: str) -> None:
        """Delete a file or a folder, if it is there."""
        self._call(partial(self.backend.remove, path))

    def room(self) -> int | None:
        """The bytes that the store can grow to, if there is a limit."""
        return self._call(self.backend.room)

    def _call(self, operation: Callable[[], T]) -> T:
        return self.policy.repeat(partial(self._attempt, operation), self.location)

    def _attempt(self, operation: Callable[[], T]) -> T:
        def attempt() -> T:
            try:
                return operation()
            except FileNotFoundError:  # such as the bucket
                self._check_anchor()
                raise

        return self.policy.watch(attempt, probe=partial(self.backend.read, "zarr.json"))

    def _confirmed(self, ask: Callable[[], T]) -> T:
        if (answer := ask()) or self.anchor is None:
            return answer
        self._check_anchor()
        if not (answer := ask()):  # the store may have come back only just now
            self._check_anchor()
        return answer

    def _check_anchor(self) -> None:
        if self.anchor is not None and self.backend.read(self.anchor) is None:
            raise OSError(errno.ESTALE, f"its {self.anchor} has vanished")


def open_files(store: str | os.PathLike[str], deadline: float | None = None) -> Files:
    """The files at a path or URL. Nothing is read or created. `deadline` is `time.monotonic()`."""
    return Files(_backend(store), Retry(deadline))


def _backend(store: str | os.PathLike[str]) -> Backend:
    if not isinstance(store, str | os.PathLike) or not (text := os.fspath(store)).strip():
        raise InputError(f"store={store!r} is not a path or URL; give one such as run.zarr")
    if "://" not in text:
        return LocalFiles(os.path.abspath(os.path.expanduser(text)))
    scheme, _, rest = text.partition("://")
    if scheme == "file":
        return LocalFiles(os.path.abspath(_path_in(text)))
    if "@" in rest or "?" in rest or ":" in rest.partition("/")[0]:
        raise InputError(
            "store is a URL with credentials, a port or options in it; give s3://BUCKET/NAME, "
            "and the rest in AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL"
        )
    if scheme != "s3" or not rest.strip("/"):
        raise InputError(f"store={text!r} is not supported; give a folder or s3://BUCKET/NAME")
    return S3Files(f"s3://{rest.strip('/')}")


def _path_in(url: str) -> str:
    from urllib.request import url2pathname

    if os.path.splitdrive(rest := url.removeprefix("file://"))[0].endswith(":"):
        return rest  # as in file://C:\runs, on Windows
    _, host, path, *_ = urlsplit(url)
    if not path or host.lower() not in ("", "localhost", socket.gethostname().lower()):
        raise InputError(
            f"store={url!r} names no folder on this machine; give a plain path, or file:///PATH"
        )
    return url2pathname(path)


def temporary_folder() -> str:
    """Where temporary files go: Dask's `temporary-directory`, or else the system's."""
    import dask

    return os.path.abspath(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
