"""Every method keeps its finished jobs through an interrupt, and goes on to the same bits."""

import shutil
from itertools import count
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

import psa_dist as psa
from psa_dist.runtime.store import plain
from psa_dist.runtime.store.saved_work import saved_work
from psa_dist.simulation.forecast import REPLICATIONS
from psa_dist.simulation.loop import Segment

PAIR = psa.ShortestQueue(queues=2)
CONSTANT = psa.Polling(arrival_rates=[1, 1], service_scv=0, discipline="exhaustive")
SIMULATED = {"method": "simulation", "rtol": 0.1, "measures": "mean_customers"}
SLOW = [pytest.mark.cluster]
CASES = {
    "direct": (PAIR, [0.3, 0.4, 0.5], {"method": "direct"}, "methods.direct.run", 2),
    "phases": (CONSTANT, 0.1, SIMULATED | {"method": "series"}, "methods.phases.run", 2),
    "fleet": (PAIR, 0.5, SIMULATED, "simulation.replications.replicate", None),
    "polling": (CONSTANT, 0.5, SIMULATED, "simulation.replications.replicate", None),
    "requests": (
        psa.LoadBalancer(queues=3, routing="choices", service_scv=2),
        0.5,
        SIMULATED,
        "simulation.replications.replicate",
        None,
    ),
    "table": (
        psa.LongestQueue(arrival_rates=[1, 2], service_rates=[3, 4]),
        0.5,
        SIMULATED,
        "simulation.replications.replicate",
        None,
    ),
}


@pytest.mark.parametrize(
    "case", [pytest.param(k, marks=SLOW * (k not in ("direct", "fleet"))) for k in CASES]
)
def test_no_finished_job_is_solved_again(case, tmp_path, monkeypatch):
    model, loads, options, name, kept = CASES[case]
    function, kept = resolve_name(name := f"psa_dist.{name}"), kept or REPLICATIONS

    def solve(store, interrupted_at=None):
        calls = count()

        def counted(job):
            if next(calls) == interrupted_at:
                raise KeyboardInterrupt
            return function(job)

        monkeypatch.setattr(name, counted)
        return psa.solve(model, loads, workers=1, store=store, **options).to_dict(), next(calls)

    whole, jobs = solve(None)
    with pytest.raises(KeyboardInterrupt):
        solve(tmp_path, kept)
    (before,) = saved_work(tmp_path)
    assert solve(tmp_path) == (whole, jobs - kept)
    assert saved_work(tmp_path) != [before]


def test_a_state_comes_back_bit_for_bit():
    state = {1: Segment((np.int8(3), None), {"a": np.eye(2, dtype=np.uint16)}, [np.inf, 0.1, True])}
    assert repr(plain.decoded(plain.encoded(state))) == repr(state)


def test_the_last_releases_decomposition_jobs_are_reused(tmp_path):
    """The store came from release ee8bf85, and lacks its solution. Never write it anew."""
    store = shutil.copytree(Path(__file__).parents[1] / "store/format_3_jobs.zarr", tmp_path / "s")
    model = psa.ShortestQueue(service_rates=[1, 1, 1, 1.2, 1.2, 1.2])
    asked = {"method": "decomposition", "measures": "mean_wait", "rtol": 0.01}
    found = psa.solve(model, 0.3, store=store, **asked)
    assert found.converged and found.run.reused_jobs == 4


def test_a_store_without_runs_survives_damage_to_its_root(tmp_path, caplog):
    first = psa.solve(PAIR, 0.5, method="direct", store=tmp_path)
    (tmp_path / "zarr.json").write_text("{")
    assert psa.open(tmp_path).at(0.5) == first.at(0.5)
    assert psa.solve(PAIR, 0.5, method="direct", store=tmp_path).at(0.5) == first.at(0.5)
    assert "written anew" in caplog.text


def test_a_damaged_store_of_an_earlier_release_is_called_damaged(tmp_path):
    store = shutil.copytree(Path(__file__).parents[1] / "store/format_3.zarr", tmp_path / "s")
    (store / "zarr.json").write_text("{")
    with pytest.raises(psa.InputError, match="damaged at its root"):
        psa.open(store)


def test_resumed_from_is_the_main_runs(tmp_path):
    model, asked = psa.ShortestQueue(queues=5), {"measures": "mean_wait", "store": tmp_path}
    psa.solve(model, 0.5, method="series", spread_cap=None, order=40, **asked)
    first = psa.solve(model, 0.9, method="series", rtol=1e-2, **asked).run
    tighter = psa.solve(model, 0.9, method="series", rtol=1e-7, **asked).run
    assert tighter.spread_cap != first.spread_cap and tighter.resumed_from is None
