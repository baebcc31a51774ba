from math import inf

import pytest

import psa_dist as psa
from psa_dist.direct.measures import Measures
from psa_dist.models.shortest_queue.identical import IdenticalMeasures


@pytest.mark.parametrize(
    "model",
    [
        psa.ShortestQueue(queues=3),
        psa.ShortestQueue(service_rates=[1, 2], capacity=5),
        psa.ClockedSwitch(),
    ],
    ids=repr,
)
def test_the_methods_agree(model):
    found = psa.verify(model, 0.6)
    assert (found.verdict, found.unchecked) == ("agree", ())
    assert found.to_pandas()["measure"].tolist() == model.measures
    assert all(check.value == pytest.approx(check.direct, rel=1e-4) for check in found.checks)


def test_a_fault_in_a_formula_is_caught(cli, monkeypatch):
    line = "verify shortest-queue --queues 2 --load 0.5 --measure mean_customers p_empty"
    assert cli(line).status == 0
    right = IdenticalMeasures.customers
    monkeypatch.setattr(IdenticalMeasures, "customers", lambda *a: right(*a) * 1.001)
    ran = cli(f"{line} --format json")
    assert (ran.status, ran.json["verdict"]) == (1, "disagree")
    assert [row["verdict"] for row in ran.json["results"]] == ["disagree", "agree"]


def test_a_starved_series_is_undecided(cli):
    ran = cli("verify shortest-queue --queues 3 --load 0.9 --order 12 --measure mean_wait")
    assert (ran.status, "Verdict: undecided" in ran.out) == (3, True)


def test_a_starved_direct_solve_is_undecided():
    model = psa.ShortestQueue(queues=3)
    found = psa.verify(model, 0.9, measures="mean_wait", rtol=1e-8, max_states=100)
    assert (found.solution.converged, found.verdict) == (True, "undecided")


@pytest.mark.parametrize("model", [psa.ShortestQueue(queues=3), psa.ClockedSwitch()], ids=repr)
def test_the_direct_solve_keeps_to_max_time(model):
    found = psa.verify(model, 0.9, max_time=0)
    assert found.verdict == "undecided"
    assert max(check.direct_error for check in found.checks) == inf


def test_a_simulation_is_the_second_opinion_where_no_direct_solve_fits(cli, monkeypatch):
    line = "verify shortest-queue --queues 12 --load 0.8 --measure mean_customers --rtol 3e-3"
    line += " --max-states 1"
    ran = cli(line)
    assert (ran.status, "simulation" in ran.out, "direct" in ran.out) == (0, True, False)
    right = IdenticalMeasures.customers
    monkeypatch.setattr(IdenticalMeasures, "customers", lambda *a: right(*a) * 1.02)
    ran = cli(f"{line} --format json")
    assert (ran.status, ran.json["second"]) == (1, "simulation")
    assert {"simulation", "simulation_error"} < ran.json["results"][0].keys()


def test_a_fleet_is_decomposed_and_simulated(cli):
    rates = " ".join(str(1 + k / 40) for k in range(20))
    line = f"verify shortest-queue --service-rates {rates} --load 0.8 --measure mean_customers"
    found = cli(f"{line} --rtol 0.02 --format json").json
    assert (found["run"]["method"], found["second"]) == ("decomposition", "simulation")
    assert found["verdict"] == "agree"


def test_a_closed_form_is_neither_marked_as_simulated_nor_its_own_second_opinion(tmp_path):
    model = psa.CommonQueue(queues=2, patience=2)
    asked = {"measures": ["sd_wait", "mean_customers"], "method": "simulation", "rtol": 0.1}
    for solution in (psa.solve(model, 0.5, store=tmp_path, **asked), psa.open(tmp_path)):
        assert solution.to_pandas().simulated.tolist() == [False, True]
    found = psa.verify(model, 0.5, **asked)
    assert (found.verdict, found.unchecked) == ("agree", ("sd_wait",))


def test_a_measure_that_the_direct_solver_lacks_is_left_unchecked(monkeypatch):
    model, names = psa.LoadBalancer(queues=2), ["p_blocked", "mean_wait"]
    assert psa.verify(model, 0.5, measures=names).verdict == "agree"
    has = Measures.has
    monkeypatch.setattr(Measures, "has", lambda own, name: name != "p_empty" and has(own, name))
    found = psa.verify(model, 0.5, measures=["p_empty", "mean_wait"])
    assert (found.verdict, found.second, found.unchecked) == ("agree", "direct", ("p_empty",))
    alone = psa.verify(model, 0.5, measures="p_empty", rtol=0.05)
    assert (alone.verdict, alone.second) == ("agree", "simulation")
