"""Checks on a cluster's processes, before they are given any work."""

import uuid
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

from psa_dist.errors import InputError
from psa_dist.runtime import allocator
from psa_dist.runtime.clusters.clock import ClientClock, Deadline
from psa_dist.runtime.clusters.payload import Versions, check_versions
from psa_dist.runtime.store.files import Files
from psa_dist.runtime.store.store import SCRATCH


def check_scheduler(client: Any) -> None:
    check_versions("the scheduler", _versions(client.run_on_scheduler))


def check_worker(
    client: Any, worker: str, files: Files | None, probe: str, clock: ClientClock
) -> None:
    """Refuse other versions, and a worker that cannot read and write the store."""

    def run(*call: Any) -> Any:
        return client.run(*call, workers=[worker])[worker]

    check_versions(f"worker {worker}", _versions(run))
    if fault := run(_settle_in, files, probe, clock.stamped(0.0)):
        assert files is not None
        if getattr(files.backend, "temporary", False):
            raise InputError(
                f"the lattice exceeds the memory, and worker {worker} cannot use the temporary "
                f"store {files.location} ({fault}); give a store that every worker can reach"
            )
        raise InputError(
            f"worker {worker} cannot use the store {files.location} ({fault}); give a store "
            "that every worker can reach, on a shared file system or S3"
        )


def host_memory(client: Any, worker: str) -> int:
    """The memory of a worker's machine, container or batch job, as Dask finds it there."""
    name = "distributed.system:MEMORY_LIMIT"
    return int(client.run(resolve_name, name, workers=[worker])[worker])


def write_probe(files: Files) -> str:
    """A file for the workers to find. It goes when the store is closed."""
    probe = f"{SCRATCH}/probe/{uuid.uuid4().hex}"
    files.write(probe, b"probe", durable=False)
    return probe


def _versions(run: Callable[..., Any]) -> Versions:
    """A function of the standard library travels by name. Bytecode would crash another Python."""
    python = ".".join(run(resolve_name, "sys:version").split(".")[:2])
    try:
        return Versions(python, run(resolve_name, "psa_dist:__version__"))
    except (ImportError, AttributeError):
        return Versions(python, None)


async def _settle_in(files: Files | None, probe: str, sent: Deadline) -> str | None:
    """A coroutine, since a plain function would hold up the worker while a store is slow."""
    from asyncio import to_thread

    sent.here()  # a job may wait in a queue, but this message comes at once
    allocator.reuse_freed_memory()
    return None if files is None else await to_thread(_store_fault, files, probe)


def _store_fault(files: Files, probe: str) -> str | None:
    try:
        if files.read(probe) is None:
            return "it does not see the client's files"
        files.write(f"{probe}-{uuid.uuid4().hex}", b"probe", durable=False)
    except (OSError, InputError) as error:
        return str(error)
    return None
