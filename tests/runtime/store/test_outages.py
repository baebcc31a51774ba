"""A folder that fails, hangs or looks empty for a while. tests/cluster stops a real S3 server."""

import errno
import itertools
import json
import math
import pickle
import shutil
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from psa_dist import InputError
from psa_dist.runtime.store import arrays, lease, process, retry
from psa_dist.runtime.store.files import Damaged, open_files
from psa_dist.runtime.store.local import LocalFiles
from psa_dist.runtime.store.retry import Unavailable
from psa_dist.runtime.store.store import Store
from psa_dist.series.engine.engine import Engine
from psa_dist.series.engine.stored_run import StoredRun
from psa_dist.series.sweeps.recursion import SweepSettings
from psa_dist.series.sweeps.serial import sweep_serially
from tests.series.engine.recursions import MODEL, Tangle, sweep

SETTINGS = SweepSettings(("mass",), None, 1, 1.0)
U, SUMS = np.arange(5.0).reshape(1, 5), np.arange(9.0).reshape(9, 1, 1)
NOTHING = {"read": None, "names": []}


def fails(name, call):
    raise OSError(errno.EIO, "Input/output error")


def loses_the_answer(name, call):
    call()
    fails(name, call)


def looks_empty(name, call):
    return NOTHING[name] if name in NOTHING else fails(name, call)


class Outage:
    """Does its harm to `length` calls on any folder, from the `start`-th on."""

    strays = ()

    def __init__(self, patch, harm, start=0, length=math.inf):
        self.harm, self.start, self.end, self.calls = harm, start, start + length, 0
        self._inside = threading.local()
        for name in ("read", "write", "create", "names", "remove", "sync"):
            patch.setattr(LocalFiles, name, self._harmed(name, getattr(LocalFiles, name)))
        patch.setattr(LocalFiles, "_sync", lambda *_: None)  # only for speed

    def _harmed(self, name, operation):
        def harmed(*arguments):
            if getattr(self._inside, "call", False) or threading.current_thread() in self.strays:
                return operation(*arguments)
            self._inside.call, self.calls = True, self.calls + 1
            try:
                if self.start < self.calls <= self.end:
                    return self.harm(name, lambda: operation(*arguments))
                return operation(*arguments)
            finally:
                self._inside.call = False

        return harmed


@pytest.fixture(autouse=True)
def earlier_leases_are_spared():
    """The heartbeat of an earlier test's store would count as this test's calls."""
    Outage.strays = [each for each in threading.enumerate() if each.name == "psa-dist lease"]


def save(opened, run, m):
    arrays.write_vector(opened.files, f"{run.lattice}/{m}/0", U + m)
    opened.lease.check()
    run.commit(m, SUMS[: m + 1], [0])
    run.prune([m])


def resume(store, model=MODEL):
    """What a solve does to a store: take up checkpoint 4, and replace it with 8."""
    opened = Store(open_files(store), model)
    try:
        run = StoredRun(opened.files, opened.model, SETTINGS)
        assert_array_equal(run.read_series(), SUMS[:5])
        assert run.checkpoints() == [4]
        run.prune([4])
        assert_array_equal(arrays.read_vector(opened.files, f"{run.lattice}/4/0", U.shape), U + 4)
        save(opened, run, 8)
    finally:
        opened.close()


def whole_checkpoints(store):
    found = sorted(path.parent for path in store.glob("runs/*/lattice/*/zarr.json"))
    for folder in found:
        u = arrays.read_vector(open_files(store), f"{folder.relative_to(store)}/0", U.shape)
        assert_array_equal(u, U + int(folder.name))
    return [int(folder.name) for folder in found]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    opened = Store(open_files(path := tmp_path_factory.mktemp("outages") / "original"), MODEL)
    save(opened, StoredRun(opened.files, opened.model, SETTINGS), 4)
    opened.close()
    return path


@pytest.fixture
def store(store, original):
    return shutil.copytree(original, store)


@pytest.fixture
def opened(store):
    opened = Store(open_files(store), MODEL)
    yield opened
    opened.close()


def at_every_call(original, folder, monkeypatch, harm, length):
    for start in itertools.count():
        store, error = shutil.copytree(original, folder / str(start)), None
        with monkeypatch.context() as patch:
            outage = Outage(patch, harm, start, length)
            try:
                resume(store)
            except Unavailable as caught:
                error = caught
        if outage.calls <= start:
            assert start > 30
            return
        yield store, error


@pytest.mark.parametrize("harm", [loses_the_answer, looks_empty])
def test_a_short_outage_at_any_call_changes_nothing(original, tmp_path, monkeypatch, harm):
    for store, error in at_every_call(original, tmp_path, monkeypatch, harm, length=4):
        assert error is None
        assert whole_checkpoints(store)[-1] == 8


@pytest.mark.parametrize("harm", [fails, looks_empty])
def test_a_long_outage_at_any_call_is_no_damage(original, tmp_path, monkeypatch, harm):
    monkeypatch.setattr(retry, "PATIENCE", 0.003)
    for store, error in at_every_call(original, tmp_path, monkeypatch, harm, math.inf):
        assert whole_checkpoints(store) in ([[4], [4, 8], [8]] if error else [[8]])


@pytest.mark.parametrize("harm", [fails, looks_empty])
def test_a_sweep_that_cannot_read_its_checkpoint_keeps_it(tmp_path, monkeypatch, harm):
    tangle, store = Tangle(count=3), tmp_path / "swept"
    sweep(tangle, 12, store=store)
    monkeypatch.setattr(retry, "PATIENCE", 0.1)
    with monkeypatch.context() as patch, Engine(model=MODEL, store=store) as engine:
        run = engine.run(tangle)
        Outage(patch, harm)
        with pytest.raises(OSError, match="out of reach"):
            engine.advance([run], 14)
    sums, statistics = sweep(tangle, 14, store=store)
    assert statistics.resumed_from == 12
    assert_array_equal(sums, sweep_serially(tangle, 14))


def test_a_hidden_checkpoint_is_not_pruned(store, opened, monkeypatch):
    run, read = StoredRun(opened.files, opened.model, SETTINGS), LocalFiles.read
    monkeypatch.setattr(LocalFiles, "read", lambda f, p: None if "runs" in p else read(f, p))
    run.prune(run.checkpoints())
    monkeypatch.undo()
    assert whole_checkpoints(store) == [4]


def test_a_file_is_damaged_only_if_it_stays_missing(store, opened, monkeypatch):
    with pytest.raises(Damaged, match="late"):
        opened.files.fetch("late")
    monkeypatch.setattr(retry, "MOMENT", 60)
    threading.Timer(0.05, opened.files.write, ("late", b"here")).start()
    assert opened.files.fetch("late") == b"here"


@pytest.mark.parametrize("length", range(1, 8))
def test_a_store_that_looks_empty_is_not_taken(store, opened, monkeypatch, length):
    (store / "writers/0").rename(store / "writers/3")
    before = (store / "zarr.json").read_bytes()
    Outage(monkeypatch, lambda n, call: NOTHING[n] if n in NOTHING else call(), length=length)
    with pytest.raises(InputError, match="in use"):
        resume(store)
    assert (store / "zarr.json").read_bytes() == before
    assert [path.name for path in store.glob("writers/*")] == ["3"]


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EACCES, errno.EROFS])
def test_what_cannot_pass_is_not_tried_again(store, monkeypatch, number):
    def refuses(name, call):
        raise OSError(number, "refused")

    outage = Outage(monkeypatch, refuses)
    with pytest.raises(OSError, match="refused"):
        open_files(store).write("file", b"")
    assert outage.calls == 1


def test_a_failed_sync_writes_the_data_again(store, monkeypatch):
    calls = []

    def first_sync_fails(name, call):
        calls.append(name)
        return fails(name, call) if calls == ["write", "write", "sync"] else call()

    Outage(monkeypatch, first_sync_fails)
    arrays.write_vector(open_files(store), "u", U)
    assert calls == 2 * ["write", "write", "sync"]


def test_one_outage_is_waited_for_once(opened, monkeypatch):
    monkeypatch.setattr(retry, "PATIENCE", 0.2)
    outage = Outage(monkeypatch, fails)
    with pytest.raises(Unavailable, match=r"out of reach for .*Input/output error"):
        opened.files.names("")
    calls = outage.calls
    with pytest.raises(Unavailable):
        opened.files.names("")
    assert calls > 3 > outage.calls - calls
    outage.end = 0
    assert "runs" in opened.files.names("")


def test_a_lease_that_an_outage_kept_goes_afterwards(store, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.01)
    opened, outage = Store(open_files(store), MODEL), Outage(monkeypatch, fails)
    opened.close()
    assert list(store.glob("writers/*"))
    outage.end = 0
    opened.lease._heart.join(30)
    assert not list(store.glob("writers/*"))


@pytest.mark.parametrize("hangs", [False, True])
def test_the_deadline_ends_the_wait_on_a_worker_too(store, monkeypatch, hangs):
    """Without the deadline it would last 90 s."""
    monkeypatch.setattr(retry, "SILENT", 0.05)
    files = pickle.loads(pickle.dumps(open_files(store, time.monotonic() + 0.05)))
    outage = Outage(monkeypatch, (lambda *_: threading.Event().wait(90)) if hangs else fails)
    with pytest.raises(Unavailable, match="max_time"):
        files.fetch("zarr.json")
    calls = outage.calls
    with pytest.raises(Unavailable, match="max_time"):
        files.remove("runs")
    assert outage.calls == calls


def test_a_slow_store_is_still_written_past_the_deadline(store, monkeypatch):
    monkeypatch.setattr(retry, "SLOW", 0.01)
    Outage(monkeypatch, lambda name, call: time.sleep(0.1 * (name == "write")) or call())
    open_files(store, time.monotonic() - 1).write("file", b"saved")
    assert (store / "file").read_bytes() == b"saved"


def test_the_deadline_ends_the_wait_for_a_writer_elsewhere(store):
    holder = {**process.identity(), "machine": "another"}
    (store / "writers/0").write_text(json.dumps(holder))
    with pytest.raises(InputError, match="give a max_time over 20 s"):
        Store(open_files(store, time.monotonic() + 0.1), MODEL)
    assert json.loads((store / "writers/0").read_text()) == holder
