"""Dask clusters that no other machine can reach."""

from distributed import Client


def local_client(workers, threads=1, *, processes=True, active=False):
    """Workers that are not processes share this one, but still talk over TCP."""
    return Client(
        n_workers=workers,
        threads_per_worker=threads,
        processes=processes,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        set_as_default=active,
    )
