"""One path through the libraries that run and store a solve, for `make test-lowest` above all."""

import google_crc32c
import pytest
from distributed import get_task_stream
from pandas.testing import assert_frame_equal

import psa_dist as psa
from tests.cluster.harness import need
from tests.cluster.s3_server import BUCKET, S3Server
from tests.loopback import local_client

pytestmark = pytest.mark.cluster


def test_checksums_are_compiled():
    assert google_crc32c.implementation == "c"


def test_processes_extend_a_stored_run_which_then_opens(tmp_path):
    def solve(order, **options):
        fixed = {"spread_cap": None, "words": 2, "g": 1.5, "shard_states": 4096}
        options |= {"measures": "mean_wait", "rtol": 0.1}
        return psa.solve(psa.ShortestQueue(queues=8), [0.3, 0.6], order=order, **fixed, **options)

    store = tmp_path / "run.zarr"
    with pytest.warns(psa.ConvergenceWarning):
        solve(40, store=store)
    with local_client(2) as client, get_task_stream(client) as tasks:
        shared = solve(90, store=store, client=client)
    assert tasks.data
    assert 40 <= shared.run.resumed_from < 90
    assert shared.run.shards > 1
    for other in (solve(90), psa.open(store)):
        assert_frame_equal(shared.to_pandas(), other.to_pandas(), check_exact=True)


@pytest.mark.xdist_group("s3")
def test_a_store_on_s3_gives_back_its_solution(lab):
    pytest.importorskip("s3fs")
    need("weed")
    (folder := lab.folder / "s3").mkdir()
    (server := S3Server(lab, folder)).start()
    server.wait_until_ready()
    lab.env |= server.env
    store, model = f"s3://{BUCKET}/run.zarr", ("shortest-queue", "--queues", 2, "--load", 0.5)
    solved = lab.run("psa-dist", "solve", *model, "--store", store, "--format", "json")
    assert "mean_wait" in solved
    assert lab.run("psa-dist", "show", store, "--format", "json") == solved
