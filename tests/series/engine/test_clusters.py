"""Bad ways to name a cluster, and Dask's settings. tests/cluster runs the good ways."""

import socket

import dask
import pytest

from benchmarks.meter import deployed_settings
from psa_dist import InputError
from psa_dist.runtime.clusters.connect import connect
from psa_dist.series.engine.engine import Engine
from tests.loopback import local_client


def refusal(**options):
    with pytest.raises(InputError) as caught, connect(**options):
        pass
    assert "\n" not in str(caught.value)
    return str(caught.value)


def test_no_cluster_is_no_client():
    with connect() as client:
        assert client is None


def test_two_clusters_are_refused(tmp_path):
    assert "give one" in refusal(scheduler_file=tmp_path / "a", cluster_file=tmp_path / "b")


def test_a_scheduler_file_is_not_awaited_for_ever(tmp_path):
    with dask.config.set({"distributed.comm.timeouts.connect": "0s"}):
        assert "is missing" in refusal(scheduler_file=tmp_path / "scheduler.json")


def test_a_scheduler_that_does_not_answer_is_refused():
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        assert "no connection" in refusal(scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_what_is_no_client_is_refused():
    with pytest.raises(InputError, match="client="):
        Engine(model={}, client="a name")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot be read"),
        ("kind = slurm", "cannot be read"),
        ('kind = "slurn"', "did you mean 'slurm'"),
        ("jobs = 2", "choose from slurm, pbs"),
        ('kind = "pbs"\njobs = 0', "jobs=0"),
    ],
)
def test_a_bad_cluster_file_is_refused(tmp_path, text, message):
    if text is not None:
        (tmp_path / "cluster.toml").write_text(text)
    assert message in refusal(cluster_file=tmp_path / "cluster.toml")


def test_the_deployed_settings_quieten_a_worker():
    def periods(dask_worker):
        return {name: each.callback_time for name, each in dask_worker.periodic_callbacks.items()}

    with deployed_settings(), local_client(1) as client:
        (found,) = client.run(periods).values()
    assert ("profile" in found, found["tick"], found["monitor"]) == (False, 500, 2000)
