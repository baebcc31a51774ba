"""A store's files on S3. Each process finds its own credentials, as the AWS tools do."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from psa_dist.errors import InputError


@cache
def _file_system(asynchronous: bool = False) -> Any:
    try:
        from s3fs import S3FileSystem
    except ImportError:
        raise InputError("a store on S3 needs s3fs; run pip install s3fs") from None
    return S3FileSystem(
        asynchronous=asynchronous, use_listings_cache=False, skip_instance_cache=True
    )


@contextmanager
def _s3() -> Iterator[Any]:
    """The file system, with botocore's errors turned into those of a disk."""
    system = _file_system()
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        yield system
    except (BotoCoreError, ClientError) as error:
        raise OSError(str(error).replace("\n", " ")) from None


@dataclass(frozen=True)
class S3Files:
    """Objects under one prefix. An object is whole and durable once it is written."""

    location: str

    def read(self, path: str) -> bytes | None:
        with _s3() as system, suppress(FileNotFoundError):
            return bytes(system.cat_file(self._key(path)))
        return None

    def write(self, path: str, data: bytes | memoryview, durable: bool = True) -> None:
        with _s3() as system:
            system.pipe_file(self._key(path), bytes(data))

    def create(self, path: str, data: bytes) -> None:
        with _s3() as system:
            system.pipe_file(self._key(path), data, mode="create")

    def names(self, path: str) -> list[str]:
        with _s3() as system, suppress(FileNotFoundError):
            keys = (key.rstrip("/") for key in system.ls(self._key(path)))
            return [key.rpartition("/")[2] for key in keys if key != self._key(path)]
        return []

    def remove(self, path: str) -> None:
        with _s3() as system, suppress(FileNotFoundError):
            if keys := system.find(self._key(path)):
                system.rm(keys)

    def sync(self, path: str) -> None:
        pass

    def room(self) -> None:
        return None

    def zarr_store(self, path: str, read_only: bool = False) -> Any:
        from zarr.storage import FsspecStore

        return FsspecStore(_file_system(True), read_only=read_only, path=self._key(path))

    def _key(self, path: str) -> str:
        return f"{self.location.removeprefix('s3://')}/{path}".rstrip("/")
