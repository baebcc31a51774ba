"""Grids. The truth is Erlang's formulas, written out here."""

import csv
import io
import shutil
from math import factorial
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure
from pytest import approx

import psa_dist as psa
from psa_dist.analysis.studies import points
from psa_dist.runtime import running_job
from tests.loopback import local_client

FROZEN = Path(__file__).parents[1] / "runtime" / "store" / "format_4_study.zarr"
ONE_LINE = psa.CommonQueue(queues=1)


def erlang_wait(servers, load):
    offered = servers * load
    top = offered**servers / factorial(servers) / (1 - load)
    delayed = top / (top + sum(offered**k / factorial(k) for k in range(servers)))
    return delayed / (servers - offered)


@pytest.fixture
def solved(monkeypatch):
    """The points that were worked out, as the model's queues and the traffic."""
    seen, answers = [], points.StudyRequest.answers

    def spy(request, model, traffic, solver):
        seen.extend((model.queues, each) for each in traffic)
        return answers(request, model, traffic, solver)

    monkeypatch.setattr(points.StudyRequest, "answers", spy)
    return seen


def test_a_grid_has_a_dimension_for_each_field():
    vary = {"queues": [3, 1], "service_time": [1, 2, 4]}
    found = psa.study(ONE_LINE, [0.5, "80%"], vary=vary)
    assert found["value"].dims == ("queues", "service_time", "load", "measure")
    assert found["method"].dims == found["error"].dims == found["converged"].dims
    assert found["converged"].all() and (found["method"] == "direct").all()
    assert found["measure"].to_numpy().tolist() == ONE_LINE.measures
    waits = found["value"].sel(measure="mean_wait").to_series()
    assert waits.to_dict() == approx({k: k[1] * erlang_wait(k[0], k[2]) for k in waits.index})


def test_the_series_gives_what_a_solve_gives():
    model, asked = psa.ShortestQueue(queues=2), {"measures": "mean_wait", "rtol": 1e-6}
    found = psa.study(model, [0.3, 0.6], vary={"queues": [2, 3]}, **asked)
    alone = psa.solve(psa.ShortestQueue(queues=3), [0.3, 0.6], **asked).to_xarray()
    for name in ("value", "error", "converged"):
        assert (found[name].sel(queues=3) == alone[name]).all()
    assert (found["method"] == "series").all()


def test_a_point_that_is_unstable_or_invalid_spoils_no_other():
    vary = {"queues": [1, 2, 3], "capacity": [None, 2]}
    with pytest.warns(psa.ConvergenceWarning, match="2 of 12 .* queues 3, capacity 2"):
        found = psa.study("common-queue", arrival_rates=[0.5, 1.5], vary=vary, measures="mean_wait")
    assert found["status"].to_numpy().tolist() == [
        [["done", "unstable"], ["done", "done"]],
        [["done", "done"], ["done", "done"]],
        [["done", "done"], ["invalid", "invalid"]],
    ]
    assert "load 1.5 is not stable" in found["reason"][0, 0, 1].item()
    assert "below the 3 servers" in found["reason"][2, 1, 0].item()
    is_done = found["status"] == "done"
    assert (found["converged"] == is_done).all() and (found["value"].notnull() == is_done).all()
    assert found["load"].sel(queues=2, capacity=2).to_numpy().tolist() == [0.25, 0.75]
    assert found["value"][1, 0, 1].item() == approx(erlang_wait(2, 0.75))


def test_a_refused_load_or_a_fault_spoils_no_other(monkeypatch):
    def solve(model, loads, **options):
        if model.queues == 2:
            raise ZeroDivisionError
        if max(loads) > 0.8:
            raise psa.InputError("it is too large")
        return psa.solve(model, loads, **options)

    monkeypatch.setattr("psa_dist.analysis.solver.solve", solve)
    with pytest.warns(psa.ConvergenceWarning):
        found = psa.study(ONE_LINE, [0.9, 0.5, 0.7], vary={"queues": [1, 2]}, method="direct")
    assert found["status"].to_numpy().tolist() == [["refused", "done", "done"], ["failed"] * 3]


def test_all_points_share_the_first_unit():
    vary = {"service_time": ["90s", "2min"]}
    found = psa.study({"kind": "common-queue", "queues": 1}, 0.5, vary=vary, measures="mean_wait")
    assert found.attrs["time_unit"] == "s"
    assert found["value"].sel(service_time="2min").item() == approx(120)


def test_sizing_finds_the_servers_or_the_load():
    found = psa.study(
        "common-queue", arrival_rates=[0, 2, 9], targets="mean_wait <= 0.1", measures="p_empty"
    )
    fewest = [
        next(n for n in range(rate + 1, 30) if erlang_wait(n, rate / n) <= 0.1) for rate in (2, 9)
    ]
    assert found["servers"].to_numpy().tolist() == [0, *fewest]
    assert found["decided"].all() and found["converged"].all()
    assert found["value"].sel(arrival_rate=2).to_numpy() == approx([erlang_wait(4, 0.5), 3 / 23])
    found = psa.study(ONE_LINE, vary={"service_time": [1, 3]}, targets=["mean_wait <= 1"])
    assert found["load"].to_numpy() == approx([1 / 2, 1 / 4], rel=2e-4)


def test_a_target_that_nothing_meets_is_marked():
    with pytest.warns(psa.ConvergenceWarning, match="service time 3"):
        vary = {"service_time": [1, 3]}
        found = psa.study(ONE_LINE, arrival_rates=1, vary=vary, targets="mean_sojourn <= 2")
    assert found["status"].to_numpy().ravel().tolist() == ["done", "impossible"]
    assert found["servers"].to_numpy().ravel() == approx([2, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("asked", "named"),
    [
        ({"vary": {"queus": [2]}}, "did you mean 'queues'"),
        ({"vary": {"queues": []}}, "0 values"),
        ({"vary": {"queues": [1], "servers": [2]}}, "the same field"),
        ({"vary": {"queues": [0, -1]}}, "queues = 0 is not valid"),
        ({"vary": ["queues"]}, "give a dict"),
        ({"vary": {"queues": range(1, 2000), "patience": range(1, 2000)}}, "3,996,001 points"),
        ({"loads": None}, "the load is missing"),
        ({"loads": [0.5, "high"]}, "load = 'high'"),
        ({"arrival_rates": 1}, "only one of them"),
        ({"measures": "mean_wiat"}, "mean_wait"),
        ({"targets": "mean_wait < 1"}, "a target takes no loads"),
        ({"interval": "30min"}, "interval needs a table"),
        ({"max_queues": 5}, "max_queues needs a target"),
        ({"method": "guess"}, "method = 'guess'"),
        ({"rtoll": 1}, "did you mean 'rtol'"),
    ],
)
def test_refusals(asked, named):
    with pytest.raises(psa.InputError, match=named):
        psa.study(ONE_LINE, **{"loads": 0.5} | asked)


def test_only_new_points_are_solved(tmp_path, solved):
    def study(queues, loads, **more):
        solved.clear()
        return psa.study(ONE_LINE, loads, vary={"queues": queues}, store=tmp_path / "s", **more)

    first = study([1, 2], [0.5, 1.5])
    xarray.testing.assert_identical(study([1, 2], [0.5, 1.5]), first)
    assert solved == []
    grown = study([3, 2, 1], [0.5, 0.7])
    assert sorted(solved) == [(1, 0.7), (2, 0.7), (3, 0.5), (3, 0.7)]
    xarray.testing.assert_identical(
        grown, psa.study(ONE_LINE, [0.5, 0.7], vary={"queues": [3, 2, 1]})
    )
    fewer = study([3], 0.7, measures=["sd_wait", "mean_wait"])
    assert solved == [] and fewer["value"][0, 0, 1] == approx(erlang_wait(3, 0.7))
    for other in ({"rtol": 1e-6}, {"measures": "p_customers:1"}):
        study([3], 0.7, **other)
        assert solved == [(3, 0.7)]


def test_points_that_the_time_left_out_are_solved_next_time(tmp_path):
    asked = {"vary": {"queues": [1, 2]}, "store": tmp_path / "s"}
    with pytest.warns(psa.ConvergenceWarning, match="time ran out"):
        assert (psa.study(ONE_LINE, 0.5, max_time=0, **asked)["status"] == "late").all()
    assert psa.study(ONE_LINE, 0.5, **asked)["converged"].all()
    assert psa.study(ONE_LINE, 0.5, max_time=0, **asked)["converged"].all()


@pytest.mark.filterwarnings("error")
def test_open_and_xarray_read_the_store(tmp_path):
    store = tmp_path / "s.zarr"
    psa.study(ONE_LINE, 0.5, vary={"capacity": [5, 6, 7]}, store=store)
    found = psa.study(ONE_LINE, [0.5, 2], vary={"patience": ["1/2", "none"]}, store=store)
    xarray.testing.assert_identical(psa.open(store), found)
    xarray.testing.assert_equal(xarray.open_zarr(store).load(), found)
    with pytest.raises(psa.InputError, match="another model"):
        psa.solve(ONE_LINE, 0.5, store=store)
    next((store / "value" / "c").rglob("0/0/0")).unlink()
    with pytest.raises(psa.InputError, match="damaged at value"):
        psa.open(store)


def test_a_frozen_store_opens_and_resumes(tmp_path, solved):
    assert psa.open(FROZEN)["value"].sel(queues=2, load=0.8).item() == approx(erlang_wait(2, 0.8))
    store = shutil.copytree(FROZEN, tmp_path / "s.zarr")
    psa.study(ONE_LINE, [0.5, 0.8], vary={"queues": [1, 2, 3]}, measures="mean_wait", store=store)
    assert solved == [(3, 0.5), (3, 0.8)]


def test_ctrl_c_keeps_the_finished_points(tmp_path, solved):
    def interrupt(done, total, order):
        raise KeyboardInterrupt

    asked = {"vary": {"queues": range(1, 200)}, "store": tmp_path / "s", "measures": "mean_wait"}
    with pytest.raises(KeyboardInterrupt):
        psa.study(ONE_LINE, 0.5, progress=interrupt, workers=1, **asked)
    assert set(psa.open(asked["store"])["status"].to_numpy().flat) == {"done", "late"}
    solved.clear()
    assert psa.study(ONE_LINE, 0.5, **asked)["converged"].all()
    assert 0 < len(solved) < 199


def test_the_dearest_points_go_first(solved):
    vary = {"queues": [3, 5, 2, 4]}
    psa.study("shortest-queue", 0.4, vary=vary, measures="mean_wait", workers=1)
    assert [queues for queues, _ in solved] == [5, 4, 3, 2]


def test_a_point_too_large_for_one_worker_gets_the_whole_cluster(tmp_path, monkeypatch, solved):
    def solve(model, loads, **options):
        if model.queues == 2 and running_job.is_inside():
            raise psa.InputError("it needs more memory")
        stores[model.queues] = options.get("store")
        return psa.solve(model, loads, **options)

    monkeypatch.setattr("psa_dist.analysis.solver.solve", solve)
    stores, asked = {}, {"vary": {"queues": [1, 2, 3]}, "method": "direct", "workers": 2}
    found = psa.study(ONE_LINE, 0.5, store=tmp_path / "s", **asked)
    assert found["converged"].all()
    assert stores[1] is None and stores[2].startswith(str(tmp_path / "s" / "points"))
    assert not Path(stores[2]).exists()
    solved.clear()
    xarray.testing.assert_identical(psa.study(ONE_LINE, 0.5, store=tmp_path / "s", **asked), found)
    assert solved == []


def test_a_custom_model_varies_too():
    model = psa.CustomModel(
        queues=1, arrival_rate=lambda n, j: 1, departure_rate=lambda n, j: 1, load_limit=1
    )
    vary = {"departure_rate": [lambda n, j: 1, lambda n, j: 2]}
    with local_client(1, processes=False) as client:
        found = psa.study(model, 0.5, vary=vary, measures="mean_customers", client=client)
    assert found["value"].to_numpy().ravel() == approx([1, 1 / 3], rel=1e-4)


def test_the_command_prints_what_show_prints(cli):
    line = "study common-queue --vary queues 1 2 --vary capacity none 2 --load 0.5 1 --store s.zarr"
    for form in ("table", "json", "csv"):
        ran = cli(f"{line} --format {form}")
        assert ran == cli(f"show s.zarr --format {form}")
        assert ran.status == 0 and "load 1.0 is not stable" in ran.err
    rows = [row for row in csv.DictReader(io.StringIO(ran.out)) if row["measure"] == "mean_wait"]
    assert [row["status"] for row in rows] == ["done", "unstable", "done", "done"] * 2
    assert (rows[4]["queues"], rows[4]["capacity"], rows[4]["load"]) == ("2", "none", "0.5")
    assert float(rows[4]["value"]) == approx(1 / 3)
    (point, *_) = cli("show s.zarr --measure mean_wait --load 0.5 --format json").json["points"]
    assert point["results"][0]["value"] == approx(1)
    assert "no load 0.7" in cli("show s.zarr --load 0.7").err
    assert cli("plot s.zarr --against queues --output s.png").status == 0
    assert cli("study common-queue --vary queues 1 0 --load 0.5").status == 3


def test_few_curves_are_lines_and_many_are_a_heat_map():
    found = psa.study(ONE_LINE, [0.8, 0.5], vary={"queues": range(1, 13)}, measures="mean_wait")
    waits = [[erlang_wait(n, load) for load in (0.5, 0.8)] for n in range(1, 13)]
    ax = psa.plot(found, ax=Figure().add_subplot())
    assert ax.collections[0].get_array().data == approx(np.array(waits))
    assert (ax.get_ylabel(), ax.get_xlabel()[:4]) == ("queues", "load")
    ax = psa.plot(found, against="queues", ax=Figure().add_subplot())
    assert [line.get_label() for line in ax.lines] == ["load = 0.8", "load = 0.5"]
    assert ax.lines[1].get_ydata() == approx([row[0] for row in waits])
    with pytest.raises(psa.InputError, match="needs two dimensions"):
        psa.plot(found.sel(load=0.5), heat_map=True, ax=Figure().add_subplot())
