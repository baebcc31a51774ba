"""Connecting the command line to a Dask cluster, or starting one through a batch system."""

import json
import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from psa_dist.errors import InputError
from psa_dist.signals import exit_on_sigterm

PathName = str | os.PathLike[str]
CONNECT_TIMEOUT = "distributed.comm.timeouts.connect"

log = logging.getLogger("psa_dist")


@contextmanager
def connect(
    scheduler: str | None = None,
    scheduler_file: PathName | None = None,
    cluster_file: PathName | None = None,
) -> Iterator[Any]:
    """A Dask client, or None if no argument is given. Dask's own settings apply, such as TLS."""
    given = [value for value in (scheduler, scheduler_file, cluster_file) if value is not None]
    if len(given) > 1:
        raise InputError("--scheduler, --scheduler-file and --cluster exclude each other; give one")
    if not given:
        yield None
        return
    if cluster_file is not None:
        from psa_dist.clusters.batch_system import start

        with exit_on_sigterm(), start(Path(cluster_file)) as client:
            yield client
    else:
        with _join(scheduler, scheduler_file) as client:
            if not client.nthreads():
                log.warning("Waiting for a Dask worker.")
                client.wait_for_workers(1)
            yield client


def _join(address: str | None, file: PathName | None) -> Any:
    import asyncio

    from distributed import Client

    name = f"--scheduler {address}" if file is None else f"--scheduler-file {file}"
    address = address if file is None else _address_in(Path(file))
    if not address or not address.strip() or "@" in address:
        raise InputError("--scheduler is empty or holds credentials; give tcp://HOST:PORT")
    try:
        asyncio.run(_knock(address))
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"{name} gave no connection ({reason:.150}); check that the scheduler runs there, "
            "and Dask's TLS settings"
        ) from None


async def _knock(address: str) -> None:
    """Try a bare connection first: a client that fails to start can hang for a minute."""
    from distributed import Security, comm

    await (await comm.connect(address, **Security().get_connection_args("client"))).close()


def _address_in(file: Path) -> str:
    """A job script starts its scheduler just before, so wait, but not for ever as Dask would."""
    from dask import config, utils

    deadline = time.monotonic() + utils.parse_timedelta(config.get(CONNECT_TIMEOUT))
    while True:
        with suppress(OSError, ValueError, TypeError, KeyError):
            return str(json.loads(file.read_bytes())["address"])
        if time.monotonic() > deadline:
            raise InputError(
                f"--scheduler-file {file} is missing or holds no address; "
                "give the file that `dask scheduler --scheduler-file` writes"
            )
        time.sleep(0.2)
