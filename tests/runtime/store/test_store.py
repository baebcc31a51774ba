"""Resuming from a store, its layout, and the stores that are refused."""

import json
import os
import shutil
import subprocess
import sys

import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

from psa_dist import InputError
from psa_dist.runtime.store import lease, process
from psa_dist.series.engine.engine import Engine
from psa_dist.series.engine.stored_run import read_solution
from psa_dist.series.sweeps.serial import sweep_serially
from tests.series.engine.recursions import MODEL, SUMS, Tangle, memory_for, shortest_queue, sweep


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def hyperplanes(store):
    return sorted(int(path.name) for path in store.glob("runs/*/lattice/*/"))


def test_a_higher_order_extends_the_stored_run(store):
    recursion = shortest_queue()
    sweep(recursion, 45, store=store, workers=1)
    sums, statistics = sweep(recursion, 20, 45, 52, store=store, workers=2)
    assert_array_equal(sums, sweep_serially(recursion, 52))
    assert statistics.resumed_from == 45
    assert statistics.coefficients == sum(recursion.states(m) for m in range(46, 53))
    assert hyperplanes(store) == [52]
    assert sweep(recursion, 52, store=store)[1].coefficients == 0


def test_streamed_and_held_runs_resume_each_other(store):
    tight = {"max_memory": memory_for(Tangle(), 0, workers=1), "workers": 1}
    for order, options in ((9, tight), (12, {}), (14, tight)):
        sums, _ = sweep(Tangle(), order, store=store, **options)
        assert_array_equal(sums, sweep_serially(Tangle(), order))
    assert sorted(path.name for path in store.iterdir()) == [
        "runs",
        "solution",
        "writers",
        "zarr.json",
    ]


def test_an_interrupted_run_resumes_from_its_last_checkpoint(store):
    with pytest.raises(InputError, match="rate=-1"):
        sweep(Tangle(fails_at=5), 9, store=store, checkpoint_every=0)
    assert hyperplanes(store) == [4]
    with pytest.raises(InputError, match="holds no finished solve"):
        read_solution(store)
    sums, statistics = sweep(Tangle(), 9, store=store)
    assert_array_equal(sums, sweep_serially(Tangle(), 9))
    assert statistics.resumed_from == 4


def test_the_lattice_is_kept_on_request(store):
    with Engine(model=MODEL, store=store, keep_lattice=True) as engine:
        run = engine.run(Tangle())
        engine.advance([run], 4)
        run.release()
    assert hyperplanes(store) == [0, 1, 2, 3, 4]


def test_release_leaves_only_the_series(store):
    with Engine(model=MODEL, store=store, checkpoint_every=0) as engine:
        run = engine.run(Tangle())
        engine.advance([run], 4)
        run.release()
    assert hyperplanes(store) == []
    assert sweep(Tangle(), 4, store=store)[1].coefficients == 0
    sums, statistics = sweep(Tangle(), 6, store=store)
    assert_array_equal(sums, sweep_serially(Tangle(), 6))
    assert statistics.resumed_from is None


def test_a_solution_is_read_without_a_write(store):
    sums, _ = sweep(Tangle(count=2), 140, store=store)
    before = contents(store)
    model, record, series = read_solution(f"file://{store}")
    assert (model, record, list(series)) == (MODEL, {"order": 140}, [Tangle().settings])
    assert_array_equal(series[Tangle().settings], sums)
    assert contents(store) == before


def test_xarray_and_zarr_open_it(store):
    recursion = shortest_queue()
    sums, _ = sweep(recursion, 60, store=store)
    (path,) = store.glob("runs/*/")
    data = xr.open_zarr(store, group=f"runs/{path.name}", consolidated=False)
    assert data["sum"].values.tolist() == list(SUMS)
    assert_array_equal(data["sums"].sel(sum="idle"), sums[:, 2])
    assert data.attrs["settings"]["words"] == 2
    shard = zarr.open_group(store, mode="r")[f"runs/{path.name}/lattice/60/1"]
    assert shard.shape == (2, recursion.length(1, 60))


def refused(store, message, model=MODEL):
    before = contents(store.parent)
    with pytest.raises(InputError, match=message) as caught:
        sweep(Tangle(), 3, store=store, model=model)
    assert "\n" not in str(caught.value)
    assert contents(store.parent) == before


def test_another_models_store_is_refused(store):
    sweep(Tangle(), 2, store=store)
    refused(store, "another model, with queues=8", {**MODEL, "queues": 6})


@pytest.mark.parametrize("name", ["notes.txt", "zarr.json", "runs", "writers/list.txt"])
def test_a_folder_with_other_files_is_refused(store, name):
    (store / name).parent.mkdir(parents=True)
    (store / name).write_text("mine")
    refused(store, "holds other files")


def test_another_zarr_group_is_refused(store):
    zarr.create_group(store, attributes={"model": "weather"})
    refused(store, "not a psa-dist store")


def test_a_file_url_is_read_as_its_path_or_refused(tmp_path):
    store = tmp_path / "my run.zarr"
    sweep(Tangle(), 2, store=store.as_uri())
    assert read_solution(store)[0] == MODEL
    for url in ("file://run.zarr", f"file://runs/{store.as_posix()}"):
        with pytest.raises(InputError, match="names no folder on this machine"):
            read_solution(url)


def test_a_file_is_refused(store):
    store.write_text("mine")
    refused(store, "cannot be used")


def test_a_newer_format_is_refused(store):
    sweep(Tangle(), 2, store=store)
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["psa_dist_format"] = 99
    (store / "zarr.json").write_text(json.dumps(root))
    refused(store, "has format 99.*upgrade")
    with pytest.raises(InputError, match="has format 99"):
        read_solution(store)


def test_a_second_writer_is_refused(store):
    with Engine(model=MODEL, store=store):
        refused(store, f"in use by process {os.getpid()}")
    assert len(sweep(Tangle(), 3, store=store)[0]) == 4


def test_a_killed_writer_is_not_waited_for(store, monkeypatch):
    script = (
        "import os, sys; from psa_dist.runtime.store import files, lease;"
        "lease.Lease(files.open_files(sys.argv[1])); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, store], check=True)
    monkeypatch.setattr(lease.time, "sleep", None)
    assert len(sweep(Tangle(), 3, store=store)[0]) == 4


def test_a_writer_elsewhere_is_alive_while_it_beats(store, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(lease, "SILENT_BEATS", 200)
    with Engine(model=MODEL, store=store):
        monkeypatch.setattr(process, "_machine", lambda: "another")
        with pytest.raises(InputError, match="in use"):
            sweep(Tangle(), 3, store=store)


def test_a_silent_writer_is_replaced_and_writes_no_more(store, monkeypatch):
    with Engine(model=MODEL, store=store, checkpoint_every=0) as silent:
        monkeypatch.setattr(lease, "SILENT_BEATS", 0)
        monkeypatch.setattr(process, "_machine", lambda: "another")
        with Engine(model=MODEL, store=store), pytest.raises(InputError, match="taken over"):
            silent.advance([silent.run(Tangle())], 3)
    assert hyperplanes(store) == []


@pytest.mark.parametrize(
    "url", ["s3://key:secret@bucket/run", "s3://bucket/run?token=secret", "ftp://a:secret@b/c"]
)
def test_credentials_in_a_url_are_refused_unseen(url):
    with pytest.raises(InputError, match="credentials") as caught:
        Engine(model=MODEL, store=url)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("place", ["", " ", 7, "s3://", "gopher://run"])
def test_what_is_no_place_is_refused(place):
    with pytest.raises(InputError, match="store="):
        Engine(model=MODEL, store=place)


def test_reading_nothing_creates_nothing(store):
    with pytest.raises(InputError, match="no store"):
        read_solution(store)
    assert not store.exists()


def test_a_store_can_be_moved(store, tmp_path):
    sweep(Tangle(), 5, store=store)
    moved = shutil.move(store, tmp_path / "a name with [spaces]")
    assert sweep(Tangle(), 7, store=moved)[1].resumed_from == 5
