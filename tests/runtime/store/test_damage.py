"""Damage to a store costs time, never a bit of the result."""

import errno
import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from psa_dist import InputError
from psa_dist.runtime.store import arrays
from psa_dist.runtime.store.files import open_files
from psa_dist.runtime.store.local import LocalFiles
from psa_dist.series.engine.stored_run import read_solution
from psa_dist.series.sweeps.serial import sweep_serially
from tests.series.engine.recursions import Tangle, memory_for, sweep

TANGLE = Tangle(count=3, shard_states=4)
STREAMED = {"workers": 1, "max_memory": memory_for(TANGLE, 0, workers=1)}


def flip(path, at=3, bit=0):
    data = bytearray(path.read_bytes())
    data[at % len(data)] ^= 1 << bit
    path.write_bytes(data)


HARMS = {
    "flipped": flip,
    "deleted": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "emptied": lambda path: path.write_bytes(b""),
    "swapped": lambda path: shutil.copy(path.with_name("c.1.0"), path),
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("damage") / "original"
    sweep(TANGLE, 12, store=path)
    return path


@pytest.mark.parametrize(
    ("harm", "options"), [*((harm, {}) for harm in HARMS), ("deleted", STREAMED)]
)
def test_a_bad_chunk_is_computed_again(original, store, harm, options, caplog):
    shutil.copytree(original, store)
    HARMS[harm](*store.glob("runs/*/lattice/12/1/c.0.0"))
    sums, statistics = sweep(TANGLE, 14, store=store, **options)
    assert_array_equal(sums, sweep_serially(TANGLE, 14))
    assert statistics.resumed_from is None
    assert "hyperplane 12 is damaged" in caplog.text


def test_an_earlier_checkpoint_stands_in(store, caplog):
    sweep(TANGLE, 4, store=store, keep_lattice=True)
    flip(*store.glob("runs/*/lattice/4/0/c.0.0"))
    sums, statistics = sweep(TANGLE, 6, store=store)
    assert_array_equal(sums, sweep_serially(TANGLE, 6))
    assert statistics.resumed_from == 3
    assert "falling back to hyperplane 3" in caplog.text


def test_a_bad_series_is_taken_from_the_checkpoint(original, store, caplog):
    shutil.copytree(original, store)
    flip(*store.glob("runs/*/sums/c.0.0.0"))
    sums, statistics = sweep(TANGLE, 12, store=store)
    assert_array_equal(sums, sweep_serially(TANGLE, 12))
    assert statistics.coefficients == 0
    assert "series" in caplog.text
    (series,) = store.glob("runs/*/sums")
    assert_array_equal(arrays.read_series(open_files(store), str(series.relative_to(store))), sums)


def test_any_file_may_be_flipped_or_deleted(original, tmp_path):
    rng, expected = np.random.default_rng(0), sweep_serially(TANGLE, 13)
    files = sorted(path.relative_to(original) for path in original.rglob("*") if path.is_file())
    files = [file for file in files if file.parent.name not in ("1", "2")]  # shard 0 stands for all
    for index, file in enumerate(2 * files):
        store = shutil.copytree(original, tmp_path / str(index))
        if index < len(files):
            flip(store / file, rng.integers(10**6), int(rng.integers(8)))
        else:
            (store / file).unlink()
        try:
            _, record, series = read_solution(store)
        except InputError:
            assert file.parts[0] == "solution"
        else:
            assert record == {"order": 12}
            assert_array_equal(series[TANGLE.settings], expected[:13])
        assert_array_equal(sweep(TANGLE, 13, store=store)[0], expected)


def test_a_checkpoint_without_its_last_file_does_not_count(original, store):
    shutil.copytree(original, store)
    (lattice,) = store.glob("runs/*/lattice")
    shutil.copytree(lattice / "12", lattice / "13")
    (lattice / "13" / "zarr.json").unlink()
    assert sweep(TANGLE, 14, store=store)[1].resumed_from == 12
    assert [path.name for path in lattice.glob("*/")] == ["14"]


def test_a_failed_checkpoint_leaves_the_last_one(original, store, monkeypatch, caplog):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    shutil.copytree(original, store)
    with monkeypatch.context() as patch:
        patch.setattr(LocalFiles, "sync", full)
        assert_array_equal(sweep(TANGLE, 15, store=store)[0], sweep_serially(TANGLE, 15))
    assert "No space left" in caplog.text
    assert [path.name for path in store.glob("runs/*/lattice/*/")] == ["12"]
    sums, statistics = sweep(TANGLE, 16, store=store)
    assert_array_equal(sums, sweep_serially(TANGLE, 16))
    assert statistics.resumed_from == 12


def test_a_long_vector_spans_chunks(store, monkeypatch):
    monkeypatch.setattr(arrays, "CHUNK_NUMBERS", 10)
    files, u = open_files(store), np.random.default_rng(0).random((2, 25))
    u[1] = 0  # zarr would leave out chunks that equal a fill value of 0
    arrays.write_vector(files, "u", u)
    assert len(list(store.glob("u/c.*"))) == 6
    assert_array_equal(arrays.read_vector(files, "u", (2, 25)), u)
