"""Solves on a real S3 server, which is killed, restarted and frozen under them."""

import json
import signal
import time
from contextlib import closing

import psutil
import pytest

from tests.cluster.harness import (
    BEGUN,
    LOOPBACK,
    MIDWAY,
    ORDER,
    Lab,
    need,
    outcome,
    streaming_limit,
    wait_until,
)
from tests.cluster.s3_server import BUCKET, SECRET, S3Server

pytestmark = [pytest.mark.cluster, pytest.mark.xdist_group("s3")]

# The command line, which stops itself once: before it reads or writes a given file.
STOPPING = """
import signal, sys
from psa_dist.cli import main
from psa_dist.runtime.store.s3 import S3Files

name, marks = sys.argv.pop(1), {sys.argv.pop(1)}
operation = getattr(S3Files, name)

def stopping(files, path, *more):
    if any(path.endswith(mark) for mark in list(marks)):
        marks.clear()
        signal.raise_signal(signal.SIGSTOP)
    return operation(files, path, *more)

setattr(S3Files, name, stopping)
sys.exit(main())
"""
MID_RESUME = "read", f"lattice/{BEGUN}/0/c.1.0"
MID_WRITE = "write", f"lattice/{MIDWAY}/0/c.1.0"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    pytest.importorskip("s3fs")
    need("weed")
    with closing(Lab(folder := tmp_path_factory.mktemp("s3"))) as lab:
        (server := S3Server(lab, folder)).start()
        yield server


@pytest.fixture
def lab(lab, server):
    server.wait_until_ready()
    assert server.addresses() == {LOOPBACK}
    lab.env |= server.env
    lab.store = f"s3://{BUCKET}/{lab.folder.name}"
    return lab


def stopped_solve(lab, server, begun, moment, *more):
    server.files.put(f"{begun}/", lab.store, recursive=True)
    solve = lab.start("python", "-c", STOPPING, *moment, "solve", *lab.arguments(*more))
    state = psutil.Process(solve.pid).status
    wait_until(lambda: solve.poll() is not None or state() == psutil.STATUS_STOPPED)
    assert solve.poll() is None, solve.log
    return solve


def checkpoints(lab, server):
    markers = server.files.glob(f"{lab.store}/runs/*/lattice/*/zarr.json")
    return sorted(int(marker.split("/")[-2]) for marker in markers)


def downloaded_outcome(lab, server, solve):
    output = solve.finish()
    server.files.get(f"{lab.store}/", str(lab.folder / "copy"), recursive=True)
    return outcome(output, lab.folder / "copy")


def test_workers_write_and_a_streamed_solve_resumes(lab, server, undisturbed):
    lab.scheduler(), lab.worker(), lab.worker()
    lab.solve("--order", ORDER - 1, "--scheduler-file", lab.scheduler_file, "--rtol", 0.5).finish()
    second = lab.solve("--workers", 1, "--max-memory", streaming_limit())
    assert downloaded_outcome(lab, server, second) == undisturbed
    output = json.loads(second.output)
    assert output["run"]["resumed_from"] == ORDER - 1
    assert json.loads(lab.run("psa-dist", "show", lab.store, "--format", "json")) == output
    lab.solve("--queues", 29).finish(2)
    assert checkpoints(lab, server) == [ORDER]
    assert not any(SECRET.encode() in p.read_bytes() for p in lab.folder.rglob("*") if p.is_file())


@pytest.mark.parametrize("mistake", ["bucket", "secret"])
def test_what_cannot_pass_is_refused_without_waiting(lab, mistake):
    if mistake == "bucket":
        lab.store = "s3://no-such-bucket/run.zarr"
    else:
        lab.env["AWS_SECRET_ACCESS_KEY"] = "another"
    (solve := lab.solve()).finish(2)
    assert len(solve.log.splitlines()) == 1
    assert "cannot be used" in solve.log


@pytest.mark.parametrize(
    ("moment", "last"), [(MID_RESUME, BEGUN), (MID_WRITE, MIDWAY - 1)], ids=["resume", "write"]
)
def test_a_restart_of_the_server_is_waited_for(lab, server, begun, undisturbed, moment, last):
    lab.every = "0.001s" if moment == MID_WRITE else lab.every
    solve = stopped_solve(lab, server, begun, moment)
    assert checkpoints(lab, server) == [last]
    server.kill()
    solve.send_signal(signal.SIGCONT)
    try:
        wait_until(lambda: "out of reach" in solve.log)
    finally:
        server.start()
    assert downloaded_outcome(lab, server, solve) == undisturbed
    assert json.loads(solve.output)["run"]["resumed_from"] == BEGUN
    assert not [line for line in solve.log.splitlines() if "trying for another" not in line]
    assert checkpoints(lab, server) == [ORDER]


@pytest.mark.timed
def test_max_time_ends_the_wait_for_a_frozen_server(lab, server, begun, undisturbed):
    """The solve is held until its time is up, which makes the wait that follows easy to time."""
    solve = stopped_solve(lab, server, begun, MID_RESUME, "--max-time", "12s")
    server.hang()
    try:
        time.sleep(12)
        solve.send_signal(signal.SIGCONT)
        assert solve.wait(8) in (0, 3)  # a single request would wait for 15 s
    finally:
        server.wake()
    assert "out of reach when --max-time ended" in solve.log
    assert json.loads(solve.output)["run"]["order"] == BEGUN
    assert checkpoints(lab, server) == [BEGUN]
    again = lab.solve()
    assert downloaded_outcome(lab, server, again) == undisturbed
    assert json.loads(again.output)["run"]["resumed_from"] == BEGUN


def test_a_name_with_brackets_is_no_pattern(lab):
    script = f"""
from psa_dist.runtime.store.files import open_files
odd, plain = (open_files(f"s3://{BUCKET}/{{name}}") for name in ("a[1].zarr", "a1.zarr"))
for files in odd, plain:
    files.write("runs/x", b"x")
odd.remove("runs")
print(odd.names("runs"), plain.names("runs"))
"""
    assert lab.run("python", "-c", script).strip() == "[] ['x']"
