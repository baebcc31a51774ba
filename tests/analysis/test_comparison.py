import pytest
import xarray
from matplotlib.figure import Figure
from pytest import approx

import psa_dist as psa
from tests.loopback import local_client

MODELS = {"M/M/1": psa.ShortestQueue(queues=1), "M/M/2": psa.CommonQueue(queues=2)}


def test_one_dataset_by_model_load_and_measure():
    found = psa.compare(MODELS, iter([0.5, 0.8]))
    assert found["value"].dims == ("model", "load", "measure")
    assert found["converged"].all()
    assert "mean_spread" not in found["measure"]
    waits = found["value"].sel(measure="mean_wait")
    assert waits.to_numpy().ravel() == approx([1, 4, 1 / 3, 16 / 9], rel=1e-12)
    lines = psa.plot(found, ax=Figure().add_subplot()).lines
    assert {line.get_label(): list(line.get_ydata()) for line in lines} == {
        label: waits.sel(model=label).to_numpy().tolist() for label in MODELS
    }


def test_the_same_traffic_is_another_load_for_each():
    found = psa.compare(MODELS.values(), arrival_rates=[0.5, 0.8], measures="utilization:1")
    assert found["arrival_rate"].to_numpy().tolist() == [0.5, 0.8]
    assert found["load"].to_numpy().tolist() == [[0.5, 0.8], [0.25, 0.4]]
    assert found["value"].to_numpy().ravel() == approx([0.5, 0.8, 0.25, 0.4])


def test_a_miss_warns_with_its_label():
    models = {queues: psa.ShortestQueue(queues=queues) for queues in (1, 4)}
    with pytest.warns(psa.ConvergenceWarning, match="^4: "):
        found = psa.compare(models, 0.9, measures="mean_wait", order=20)
    assert found["converged"].squeeze().to_series().to_dict() == {1: True, 4: False}


@pytest.mark.parametrize(
    ("models", "options", "named"),
    [
        ([], {}, "no models"),
        ([MODELS["M/M/1"]] * 2, {}, "same label"),
        (MODELS["M/M/1"], {}, "a list or a dict"),
        (["shortest-queue"], {}, "give a model"),
        (MODELS, {"measures": "mean_spread"}, "M/M/2: measure 'mean_spread'"),
    ],
)
def test_refusals(models, options, named):
    with pytest.raises(psa.InputError, match=named):
        psa.compare(models, 0.5, **options)


def test_the_command_varies_a_field_in_both_kinds(cli):
    ran = cli(
        "compare shortest-queue --service-rate 2 --vary queues 1:2:1 --versus common-queue "
        "--load 0.5 --measure mean_wait --format json"
    )
    waits = [system["results"][0]["value"] for system in ran.json["models"]]
    assert waits == approx([1 / 2, 0.4263 / 2, 1 / 2, 1 / 6], rel=1e-4)


def test_a_repeated_vary_makes_a_grid(cli):
    ran = cli(
        "compare common-queue --queues 4 --vary queues 1 2 --vary capacity 2 3 --load 0.5 "
        "--measure p_blocked --format json"
    )
    blocked = {system["label"]: system["results"][0]["value"] for system in ran.json["models"]}
    sizes = {(1, 2): 1 / 7, (1, 3): 1 / 15, (2, 2): 1 / 5, (2, 3): 1 / 11}
    assert blocked == approx({f"queues = {n}, capacity = {k}": x for (n, k), x in sizes.items()})
    assert "twice" in cli("compare common-queue --vary queues 1 --vary servers 2 --load 0.5").err


@pytest.mark.cluster
def test_side_by_side_on_workers_changes_no_bit():
    models = [psa.ShortestQueue(queues=queues) for queues in (2, 3, 4, 5)]
    alone = psa.compare(models, 0.6, measures="mean_wait")
    with local_client(2) as client:
        together = psa.compare(models, 0.6, measures="mean_wait", client=client)
        started = client.run(lambda dask_worker: dask_worker.state.executed_count)
    xarray.testing.assert_identical(together, alone)
    assert min(started.values()) > 0
    assert sum(started.values()) <= len(models)


def test_workers_in_the_users_own_process_do_not_block_each_other():
    with local_client(1, processes=False, active=True):
        found = psa.compare(MODELS, 0.5, measures="mean_wait")
    assert found["value"].to_numpy().ravel() == approx([1, 1 / 3])


def test_no_solve_begins_once_the_time_is_over(monkeypatch):
    monkeypatch.setattr("psa_dist.analysis.solver.GRACE_SECONDS", -1)
    monkeypatch.setattr("psa_dist.analysis.solver.solve", pytest.fail)
    models = [psa.ShortestQueue(queues=2), psa.ShortestQueue(service_rates=[1, 2])]
    with pytest.warns(psa.ConvergenceWarning, match="time ran out"):
        found = psa.compare(models, [0.5, 0.6], measures="mean_wait", max_time=0)
    assert found.value.isnull().all() and not found.converged.any()
