"""Every release must open the frozen stores. Never write them anew.

format_1.zarr and format_2.zarr came from `psa-dist solve shortest-queue --load 0.5` with

    --queues 2 --order 40 --spread-cap none --shard-states 200
    --queues 4 --order 62 --spread-cap none --shard-states 300 --measure mean_wait

and format_3.zarr with `--queues 3 --method direct --measure mean_wait`. format_3_closed.zarr
holds only the run of `test_a_closed_run_resumes`, at order 30.
"""

import hashlib
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import psa_dist as psa
from psa_dist.series.engine.stored_run import read_solution
from psa_dist.series.sweeps.recursion import SweepSettings
from tests.by_fields import solve_directly
from tests.series.engine.recursions import SUMS, sweep

# The mean waits as their releases read them, and the SHA-256 of the series that format 2's release
# swept for the second command at order 72.
RELEASED_WAITS = {1: 0.42632075116724116, 2: 0.1581506378475139, 3: 0.24483550630025205}
RELEASED_SERIES = "2206d9113ef4f53c"


def frozen(number):
    return Path(__file__).with_name(f"format_{number}.zarr")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def solve(store, queues, order, shard_states, measures=None):
    """The solve's run, and its series."""
    options = {"order": order, "spread_cap": None, "shard_states": shard_states, "store": store}
    run = psa.solve(psa.ShortestQueue(queues=queues), 0.5, measures=measures, **options).run
    (series,) = read_solution(store)[2].values()
    return run, series


@pytest.mark.parametrize(("number", "queues"), [(1, 2), (2, 4), (3, 3)])
def test_it_opens(number, queues):
    before = contents(frozen(number))
    wait = psa.open(frozen(number)).at(0.5)["mean_wait"]
    assert contents(frozen(number)) == before
    direct = solve_directly({"kind": "shortest-queue", "queues": queues}, 0.5)["mean_wait"]
    assert wait.converged
    assert wait.value == pytest.approx(RELEASED_WAITS[number], rel=1e-13)
    assert wait.value == pytest.approx(direct.value, rel=1e-4)


def test_a_run_of_format_2_resumes_to_the_bits_of_its_release(store):
    run, series = solve(shutil.copytree(frozen(2), store), 4, 72, 300, "mean_wait")
    assert run.resumed_from == 62
    assert len(list(frozen(2).glob("runs/*/lattice/62/[0-9]*"))) == 30
    assert hashlib.sha256(series.tobytes()).hexdigest().startswith(RELEASED_SERIES)


def test_a_closed_run_resumes(store):
    settings = SweepSettings(SUMS, 2, 2, 1.0, shard_states=60, is_closed=True)
    recursion = psa.ShortestQueue(queues=8)._recursion(settings)
    series, statistics = sweep(recursion, 50, store=shutil.copytree(frozen("3_closed"), store))
    assert statistics.resumed_from == 30
    assert_array_equal(series, sweep(recursion, 50)[0])


def test_older_runs_stay_and_their_checkpoints_are_not_misread(store, tmp_path, caplog):
    before = contents(Path(shutil.copytree(frozen(1), store), "runs"))
    run, series = solve(store, 2, 50, 200)
    assert run.resumed_from is None
    assert_array_equal(series, solve(tmp_path / "new", 2, 50, 200)[1])
    assert before.items() <= contents(Path(store, "runs")).items()
    assert "older format" in caplog.text
