"""Each fault ends bit-identical to an undisturbed run."""

import json
import random
import signal
import subprocess
import time
from contextlib import suppress

import pytest

from tests.cluster.harness import (
    ADAPTIVE,
    EXACT,
    MIDWAY,
    checkpoint,
    need,
    streaming_limit,
    wait_until,
)

pytestmark = pytest.mark.cluster


def resumed_from(solve):
    return json.loads(solve.output)["run"]["resumed_from"]


@pytest.mark.parametrize("killed", [1, 2])
def test_workers_are_killed_in_mid_sweep(lab, begun, undisturbed, killed):
    lab.take_up(begun)
    lab.scheduler()
    workers = [lab.worker(), lab.worker()]
    solve = lab.solve("--scheduler-file", lab.scheduler_file)
    with solve.stopped_midway(lab.store):
        for worker in workers[:killed]:
            worker.kill_group()
    if killed == 2:
        wait_until(lambda: "Waiting for a Dask worker" in solve.log)
        lab.worker(), lab.worker()
    assert lab.outcome(solve) == undisturbed


def test_the_scheduler_is_killed(lab, begun, undisturbed):
    lab.take_up(begun)
    scheduler, _ = lab.scheduler(), lab.worker()
    lab.env["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"] = "3s"
    solve = lab.solve("--scheduler-file", lab.scheduler_file)
    with solve.stopped_midway(lab.store):
        scheduler.kill_group()
    solve.finish(1)
    assert "lost the Dask scheduler" in solve.log.splitlines()[-1]
    assert lab.outcome(again := lab.solve()) == undisturbed
    assert resumed_from(again) >= MIDWAY


def test_the_client_of_a_cluster_is_killed(lab, begun, undisturbed):
    lab.take_up(begun)
    lab.scheduler(), lab.worker(), lab.worker()
    solve = lab.solve("--scheduler-file", lab.scheduler_file)
    with solve.stopped_midway(lab.store):
        solve.kill_group()
    assert lab.outcome(again := lab.solve("--scheduler-file", lab.scheduler_file)) == undisturbed
    assert resumed_from(again) >= MIDWAY


@pytest.mark.parametrize("kind", ["adaptive", "streamed"])
def test_the_client_is_killed_at_random_moments(lab, kind):
    """Ten kills of each kind. A solve that gets to its end is checked, and begun anew."""
    job = ADAPTIVE if kind == "adaptive" else f"{EXACT} --max-memory {streaming_limit()}"
    rng, stores = random.Random(kind), (lab.folder / f"{n}.zarr" for n in range(100))

    lab.every = "0.3s"

    def start(workers):
        writers = set(lab.store.glob("writers/*"))
        solve = lab.solve("--workers", 1 if kind == "streamed" else workers, job=job)
        wait_until(lambda: set(lab.store.glob("writers/*")) - writers or solve.poll() is not None)
        return solve

    solve, started = start(2), time.monotonic()
    expected, seconds = lab.outcome(solve), time.monotonic() - started
    kills, lab.store = 0, next(stores)
    while kills < 10:
        solve = start(rng.choice([1, 2]))
        with suppress(subprocess.TimeoutExpired):
            solve.wait(rng.uniform(0, seconds / 3))
            assert lab.outcome(solve) == expected
            lab.store = next(stores)
            continue
        solve.kill_group()
        kills += 1
    assert lab.outcome(start(2)) == expected


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_cleanly(lab, begun, undisturbed, number):
    lab.take_up(begun)
    solve = lab.solve()
    with solve.stopped_midway(lab.store):
        lab.solve().finish(2)  # a second writer
        solve.send_signal(number)
    solve.finish(128 + number)
    assert len(solve.log.splitlines()) == 1
    assert not list(lab.store.glob("writers/*"))
    assert lab.outcome(again := lab.solve()) == undisturbed
    assert resumed_from(again) >= MIDWAY


def test_temporary_stores_go_however_a_run_ends(lab):
    lab.store, stores = None, lambda: list(lab.folder.glob("psa-dist-store-*"))
    for number, left in ((signal.SIGKILL, 1), (signal.SIGTERM, 0)):
        before = stores()
        solve = lab.solve("--workers", 1, "--max-memory", streaming_limit())
        wait_until(lambda: any(checkpoint(s) > 0 for s in stores() if s not in before))  # noqa: B023
        solve.send_signal(number)
        solve.wait(60)
        assert len(stores()) == left


@pytest.mark.parametrize("harm", ["flipped", "deleted"])
def test_a_chunk_is_damaged(lab, begun, undisturbed, harm):
    lab.take_up(begun)
    solve = lab.solve()
    with solve.stopped_midway(lab.store):
        solve.kill_group()
    (chunk,) = lab.store.glob(f"runs/*/lattice/{checkpoint(lab.store)}/0/c.1.0")
    data = bytearray(chunk.read_bytes())
    data[len(data) // 2] ^= 1
    chunk.write_bytes(data) if harm == "flipped" else chunk.unlink()
    assert lab.outcome(again := lab.solve("--checkpoint-every", "1h")) == undisturbed
    assert "is damaged" in again.log


@pytest.fixture
def small_disk(lab):
    need("mount", root=True)
    (disk := lab.folder / "disk").mkdir()
    lab.run("mount", "-t", "tmpfs", "-o", "size=200M", "tmpfs", disk)
    yield disk
    lab.close()
    lab.run("umount", disk)


@pytest.mark.parametrize("streamed", [False, True])
def test_the_disk_fills_and_is_freed(lab, begun, undisturbed, small_disk, streamed):
    """A run in memory still prints its results. One that streams has to stop."""
    lab.store, ballast = small_disk / "run.zarr", small_disk / "ballast"
    lab.take_up(begun)
    options = ("--workers", 1, "--max-memory", streaming_limit()) if streamed else ()
    solve = lab.solve(*options)
    with solve.stopped_midway(lab.store), suppress(OSError):
        ballast.write_bytes(bytes(200 << 20))
    output = solve.finish(1 if streamed else 0)
    assert "No space left" in solve.log
    assert "Traceback" not in solve.log
    assert streamed or json.loads(output)["results"] == undisturbed[0]
    assert checkpoint(lab.store) >= MIDWAY
    ballast.unlink()
    assert lab.outcome(lab.solve(*options)) == undisturbed
