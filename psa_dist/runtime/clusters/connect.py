"""Finding the cluster: the client given, one that the command line names, or threads."""

import json
import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from psa_dist.errors import InputError
from psa_dist.runtime import running_job
from psa_dist.runtime.clusters.base import GRACE_SECONDS, Cluster
from psa_dist.runtime.clusters.threads import InTurn, Threads
from psa_dist.runtime.signals import exit_on_sigterm

PathName = str | os.PathLike[str]
CONNECT_TIMEOUT = "distributed.comm.timeouts.connect"


def active_client() -> Any:
    """Dask's default client, or None. It does not import `distributed` to find out."""
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].default_client()


def choose_cluster(client: Any, workers: int | None, deadline: float) -> Cluster:
    """The client given, else the active one, else threads. A job keeps to its own thread."""
    if isinstance(client, Threads):
        return client
    if client is None and running_job.is_inside():
        return InTurn()
    if client is None and (client := active_client()) is None:
        return Threads(workers)
    from psa_dist.runtime.clusters.remote import Remote

    return Remote(client, workers, deadline)


@contextmanager
def connect(
    scheduler: str | None = None,
    scheduler_file: PathName | None = None,
    cluster_file: PathName | None = None,
    deadline: float | None = None,
) -> Iterator[Any]:
    """A Dask client, or None if no argument is given. Dask's own settings apply, such as TLS."""
    given = [value for value in (scheduler, scheduler_file, cluster_file) if value is not None]
    if len(given) > 1:
        raise InputError("--scheduler, --scheduler-file and --cluster exclude each other; give one")
    if not given:
        yield None
        return
    if cluster_file is not None:
        from psa_dist.runtime.clusters.batch_system import start

        with exit_on_sigterm(), start(Path(cluster_file), deadline) as client:
            yield client
    else:
        with _join(scheduler, scheduler_file, deadline) as client:
            yield client


def _join(address: str | None, file: PathName | None, deadline: float | None) -> Any:
    import asyncio

    from dask import config, utils
    from distributed import Client

    until = time.monotonic() + utils.parse_timedelta(config.get(CONNECT_TIMEOUT))
    until = until if deadline is None else min(until, deadline + GRACE_SECONDS)
    name = f"--scheduler {address}" if file is None else f"--scheduler-file {file}"
    address = address if file is None else _address_in(Path(file), until)
    if not address or not address.strip() or "@" in address:
        raise InputError("--scheduler is empty or holds credentials; give tcp://HOST:PORT")
    try:
        asyncio.run(_knock(address, max(until - time.monotonic(), GRACE_SECONDS)))
        with warnings.catch_warnings():  # the solve refuses another Python in one line
            warnings.filterwarnings("ignore", r"(?s)Mismatched versions.*\| python ")
            return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"{name} gave no connection ({reason:.150}); check that the scheduler runs there, "
            "and Dask's TLS settings"
        ) from None


async def _knock(address: str, seconds: float) -> None:
    """Try a bare connection first: a client that fails to start can hang for a minute."""
    from distributed import Security, comm

    options = Security().get_connection_args("client")
    await (await comm.connect(address, timeout=seconds, **options)).close()


def _address_in(file: Path, deadline: float) -> str:
    """A job script starts its scheduler just before, so wait, but not for ever as Dask would."""
    while True:
        with suppress(OSError, ValueError, TypeError, KeyError):
            return str(json.loads(file.read_bytes())["address"])
        if time.monotonic() > deadline:
            raise InputError(
                f"--scheduler-file {file} is missing or holds no address; "
                "give the file that `dask scheduler --scheduler-file` writes"
            )
        time.sleep(0.2)
