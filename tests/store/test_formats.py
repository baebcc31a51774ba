"""Every release must open the frozen stores. Never write them anew.

format_1.zarr and format_2.zarr came from `psa-dist solve shortest-queue --load 0.5` with

    --queues 2 --order 40 --spread-cap none --shard-states 200
    --queues 4 --order 62 --spread-cap none --shard-states 300 --measure mean_wait
"""

import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import psa_dist as psa
from psa_dist.direct import solve_directly
from psa_dist.store.store import FORMAT, read_solution
from psa_dist.sweeps.serial import sweep_serially
from tests.engine.recursions import sweep


def frozen(number):
    return Path(__file__).with_name(f"format_{number}.zarr")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def extend(store):
    """The hyperplane that a further ten went on from. They must match an undisturbed sweep."""
    model, _, series = read_solution(store)
    ((settings, stored),) = series.items()
    recursion = psa.ShortestQueue(queues=model["queues"])._recursion(settings)
    sums, statistics = sweep(recursion, len(stored) + 9, model=model, store=store)
    expected = sweep_serially(recursion, len(stored) + 9)
    assert_allclose(sums[..., 0], expected[..., 0], rtol=1e-13, atol=1e-20)
    return statistics.resumed_from


@pytest.mark.parametrize(("number", "queues"), [(1, 2), (2, 4)])
def test_it_opens(number, queues):
    wait = psa.open(frozen(number)).at(0.5)["mean_wait"]
    direct = solve_directly({"kind": "shortest-queue", "queues": queues}, 0.5)["mean_wait"]
    assert wait.converged
    assert wait.value == pytest.approx(direct.value, rel=1e-4)


def test_the_current_format_is_extended_from_its_checkpoint(store):
    assert extend(shutil.copytree(frozen(FORMAT), store)) == 62


def test_older_runs_stay_and_their_checkpoints_are_not_misread(store, caplog):
    before = contents(Path(shutil.copytree(frozen(1), store), "runs"))
    assert extend(store) is None
    assert before.items() <= contents(Path(store, "runs")).items()
    assert "older format" in caplog.text
