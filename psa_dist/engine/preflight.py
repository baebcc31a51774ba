"""Checks on a cluster's processes, before they are given any work."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle

from psa_dist.engine import allocator, shelf
from psa_dist.errors import InputError
from psa_dist.store.files import Files
from psa_dist.store.store import SCRATCH
from psa_dist.sweeps.recursion import Recursion
from psa_dist.version import __version__


def check(client: Any, workers: Sequence[str], files: Files | None) -> None:
    """Refuse workers of another version, and those that cannot read and write the store."""
    versions = {"the scheduler": client.run_on_scheduler(_version_reader())}
    answers = client.run(_version_reader(), workers=list(workers))
    versions |= {f"worker {name}": version for name, version in answers.items()}
    for name, version in versions.items():
        if version != __version__:
            has = f"runs psa-dist {version}" if version else "cannot import psa-dist"
            raise InputError(f"{name} {has}; install version {__version__} there, as on the client")
    clients = client.run_on_scheduler(lambda dask_scheduler: set(dask_scheduler.clients))
    client.run(shelf.clear_orphans, clients, workers=list(workers))
    client.run(allocator.reuse_freed_memory, workers=list(workers))
    if files is not None:
        _check_store(client, workers, files)


def check_model(client: Any, workers: Sequence[str], recursion: Recursion) -> None:
    """Refuse a model that cannot travel. Inside a task, it would end the worker that reads it."""
    try:
        sent = cloudpickle.dumps(recursion)
    except Exception as error:
        raise InputError(
            f"the model cannot be sent to the workers ({error}); keep files, locks and the like "
            "out of its functions"
        ) from None
    faults = {f"worker {w}": f for w, f in client.run(_load, sent, workers=list(workers)).items()}
    faults["the scheduler"] = client.run_on_scheduler(_load, sent)
    for name, fault in faults.items():
        if fault:
            raise InputError(
                f"{name} cannot load the model ({fault}); install its module there, or define "
                "its functions in the script itself"
            )


def _load(sent: bytes) -> str | None:
    try:
        cloudpickle.loads(sent)
    except Exception as error:
        return str(error) or repr(error)
    return None


def _check_store(client: Any, workers: Sequence[str], files: Files) -> None:
    folder = f"{SCRATCH}/probe-{uuid.uuid4().hex}"
    try:
        files.write(f"{folder}/client", b"probe", durable=False)
    except OSError as error:
        raise InputError(f"store {files.location} cannot be written: {error}") from None
    try:
        answers = client.run(_probe, files, folder, workers=list(workers))
    finally:
        files.remove(folder)
    for name, fault in answers.items():
        if fault:
            raise InputError(
                f"worker {name} cannot use the store {files.location} ({fault}); give a store "
                "that every worker can reach, on a shared file system or S3"
            )


def _probe(files: Files, folder: str) -> str | None:
    try:
        if files.read(f"{folder}/client") is None:
            return "it does not see the client's files"
        files.write(f"{folder}/{uuid.uuid4().hex}", b"probe", durable=False)
    except (OSError, InputError) as error:
        return str(error)
    return None


def _version_reader() -> Callable[[], str | None]:
    """A local function travels by value, so it also runs where psa-dist is missing."""

    def version() -> str | None:
        try:
            import psa_dist
        except ImportError:
            return None
        return getattr(psa_dist, "__version__", None)

    return version
