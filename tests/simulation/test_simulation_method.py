import pickle
import time

import pytest
from distributed import Client, LocalCluster

import psa_dist as psa
from psa_dist.methods import simulation
from psa_dist.runtime import running_job
from psa_dist.simulation import replications
from psa_dist.simulation.loops import loop_for

MODEL = psa.ShortestQueue(service_rates=[1, 1, 2])
ASKED = {"measures": ["mean_wait", "utilization:3"], "method": "simulation", "rtol": 0.1}


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(simulation, "LOOK", 0.2)


def test_the_seed_alone_fixes_the_result():
    alone = psa.solve(MODEL, 0.4, workers=1, **ASKED)
    assert alone.converged
    assert psa.solve(MODEL, 0.4, workers=3, **ASKED).to_dict() == alone.to_dict()
    how = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **how) as cluster, Client(cluster) as c:
        assert psa.solve(MODEL, 0.4, client=c, **ASKED).to_dict() == alone.to_dict()
    other = psa.solve(MODEL, 0.4, seed=5, **ASKED)
    assert other.at(0.4)["mean_wait"] != alone.at(0.4)["mean_wait"]


def test_figures_are_labelled_and_kept(tmp_path):
    psa.solve(MODEL, 0.7, store=tmp_path / "s", **ASKED)
    made = psa.solve(MODEL, 0.7, seed=5, store=tmp_path / "s", **ASKED)
    fresh = psa.solve(MODEL, 0.7, seed=5, store=tmp_path / "t", **ASKED)
    assert made.to_dict() == fresh.to_dict()
    for solution in (made, psa.open(tmp_path / "t"), pickle.loads(pickle.dumps(made))):
        assert solution.to_dict() == made.to_dict()
        assert (solution.run.method, solution.run.seed) == ("simulation", 5)
        assert "~ simulated" in repr(solution)
    assert all(row["simulated"] for row in made.to_dict()["results"])
    assert made.to_pandas()["simulated"].all()
    dataset = psa.compare({"fleet": MODEL}, [0.3, 0.4], **ASKED)
    legend = psa.plot(dataset).get_legend().get_texts()
    assert legend[0].get_text() == "fleet (simulated)"


def test_a_tolerance_out_of_reach_ends_with_its_cost():
    with pytest.warns(psa.ConvergenceWarning, match="would take about .* core seconds"):
        solution = psa.solve(MODEL, 0.7, **ASKED | {"rtol": 1e-8})
    assert 0 < solution.at(0.7)["mean_wait"].error < 0.01


def test_a_time_limit_ends_it():
    started = time.monotonic()
    with pytest.warns(psa.ConvergenceWarning, match="time ran out"):
        psa.solve(MODEL, 0.7, max_time=0.5, **ASKED | {"rtol": 1e-8})
    assert time.monotonic() - started < 10


def test_auto_simulates_what_nothing_else_can_take():
    model = psa.ShortestQueue(service_rates=range(1, 31), weights=range(1, 31), capacity=40)
    solution = psa.solve(model, 0.9, measures="p_blocked", rtol=0.02)
    assert (solution.run.method, solution.converged) == ("simulation", True)


def test_a_bad_seed_is_refused():
    with pytest.raises(psa.InputError, match="seed = -1"):
        psa.solve(MODEL, 0.7, seed=-1, **ASKED)


def test_a_walk_over_new_states_ends_with_the_time():
    loop = loop_for(psa.LongestQueue(queues=100, arrival_rates=1)._description(), 0.5, ["p_empty"])
    job = replications.ReplicationJob(loop, seed=1, events=2**20)
    with running_job.allowed(running_job.Allowance(deadline=time.monotonic())):
        assert replications.survey(job) is None and replications.replicate(job) is None
