"""A store's files on S3. Each process finds its own credentials, as the AWS tools do."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from psa_dist.errors import InputError

# HTTP statuses that s3fs does not always translate.
ERROR_NUMBERS = {301: errno.EINVAL, 401: errno.EACCES, 412: errno.EEXIST, 507: errno.ENOSPC}


@cache
def _file_system() -> Any:
    """Without retries of its own, which would not heed a deadline."""
    try:
        from s3fs import S3FileSystem
    except ImportError:
        raise InputError("a store on S3 needs s3fs; run pip install s3fs") from None
    once = {"retries": {"total_max_attempts": 1}}
    system = S3FileSystem(use_listings_cache=False, skip_instance_cache=True, config_kwargs=once)
    system.retries = 1
    if system.loop.get_exception_handler() is None:
        system.loop.set_exception_handler(_report_unless_cut_off)
    return system


def _report_unless_cut_off(loop: Any, context: dict[str, Any]) -> None:
    """An upload that is cut off fails twice: for its caller, and in a task that nobody awaits."""
    if not isinstance(context.get("exception"), ConnectionResetError):
        loop.default_exception_handler(context)


@contextmanager
def _s3() -> Iterator[Any]:
    """The file system, with the errors of botocore and aiohttp turned into those of a disk."""
    system = _file_system()
    try:
        yield system
    except MemoryError:
        raise
    except Exception as error:
        text = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise OSError(_error_number(error), " ".join(text.split())) from None


def _error_number(error: Exception) -> int:
    from botocore import exceptions as boto

    cause = error.__cause__ or error
    if isinstance(cause, boto.ClientError):
        status = cause.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
        if status in ERROR_NUMBERS:
            return ERROR_NUMBERS[status]
        if cause.response.get("Error", {}).get("Code") in ("IncompleteBody", "BadDigest"):
            return errno.EIO  # harmed on the way
    lasting: dict[Any, int] = {
        FileNotFoundError: errno.ENOENT,
        FileExistsError: errno.EEXIST,
        (PermissionError, boto.NoCredentialsError, boto.PartialCredentialsError): errno.EACCES,
        (ValueError, boto.ParamValidationError, boto.ProfileNotFound): errno.EINVAL,
    }
    for kinds, number in lasting.items():
        if isinstance(error, kinds):
            return number
    return getattr(error, "errno", None) or errno.EIO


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
                # s3fs takes such a name for a pattern, so run[1].zarr would match run1.zarr.
                if plain := [key for key in keys if not set(key) & set("*?[")]:
                    system.rm(plain)
                for key in set(keys) & set(system.find(self._key(path))):
                    system.rm_file(key)  # deleting in bulk hides its failures

    def sync(self, path: str) -> None:
        pass

    def room(self) -> None:
        return None

    def _key(self, path: str) -> str:
        return f"{self.location.removeprefix('s3://')}/{path}".rstrip("/")
