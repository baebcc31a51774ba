"""Everything that takes a solution takes one of the direct method."""

import json
import pickle
import time
from dataclasses import replace
from math import inf, sqrt
from pathlib import Path
from types import SimpleNamespace

import pytest

import psa_dist as psa
import psa_dist.direct
from psa_dist.methods.base import NOTHING
from psa_dist.models.registry import from_store
from psa_dist.runtime import running_job
from psa_dist.runtime.jobs import JobRunner, Unfinished
from psa_dist.series.engine.engine import Engine
from psa_dist.series.engine.stored_run import read_solution
from psa_dist.series.measure import ONLY_DIRECT
from tests.methods.systems import MODULATED, is_covered, modulated

SINGLE, PAIR = psa.ShortestQueue(queues=1), psa.ShortestQueue(queues=2)


def direct(model, loads, **options):
    return psa.solve(model, loads, method="direct", **options)


@pytest.fixture
def solved(monkeypatch):
    """The loads that the direct solver is called with."""
    loads, true = [], psa_dist.direct.solve_directly
    monkeypatch.setattr(
        psa_dist.direct, "solve_directly", lambda *a, **k: loads.append(a[1]) or true(*a, **k)
    )
    return loads


def test_it_answers_at_load_zero_and_solves_again_for_other_loads_and_measures():
    solution = direct(SINGLE, [0, 0.5], rtol=1e-9)
    assert solution.converged
    assert [solution.at(0)[k].value for k in ("mean_wait", "sd_customers")] == [0, 0]
    assert is_covered(solution.at(0)["mean_sojourn"], 1, digits=15)
    assert is_covered(solution.at(0.8)["sd_customers"], sqrt(0.8) / 0.2, digits=15)
    assert is_covered(solution.at(0.5)["p_customers:2"], 1 / 8, digits=15)
    assert "mean_wiat" not in solution.at(0.5)
    run = solution.to_dict()["run"]
    assert run.pop("method") == "direct" and set(run.values()) == {None}
    assert solution.to_xarray().attrs["method"] == "direct"
    assert pickle.loads(pickle.dumps(solution)).to_dict() == solution.to_dict()


def test_each_load_is_a_job_and_the_dearest_starts_first(monkeypatch):
    seen, true = [], JobRunner.run

    def spy(runner, function, jobs, *deadline, **how):
        seen.extend(job.argument.load for job in jobs)
        return true(runner, function, jobs, *deadline, **how)

    monkeypatch.setattr(JobRunner, "run", spy)
    one, two = (direct(PAIR, [0.5, 0.9, 0.7], workers=count) for count in (1, 2))
    assert seen[:3] == [0.9, 0.7, 0.5]
    assert one.to_dict() == two.to_dict()


def test_a_store_keeps_the_results_and_a_later_solve_adds_to_them(tmp_path, solved):
    store = tmp_path / "run.zarr"
    first = direct(PAIR, [0.5, 0.7], store=store)
    solved.clear()
    assert psa.open(store).to_dict() == first.to_dict() and not solved
    assert direct(PAIR, [0.5, 0.7, 0.8], store=store).converged and solved == [0.8]
    assert direct(PAIR, 0.5, rtol=1e-12, store=store).converged and solved == [0.8, 0.5]
    assert psa.open(store).at(0.6)["mean_wait"].converged


def test_only_a_record_that_needs_it_raises_the_format(tmp_path):
    def format_after(method):
        psa.solve(PAIR, 0.5, method=method, store=tmp_path)
        return json.loads((tmp_path / "zarr.json").read_text())["attributes"]["psa_dist_format"]

    assert format_after("auto") == 2
    released = read_solution(Path(__file__).parents[1] / "runtime/store/format_2.zarr")[1]
    assert read_solution(tmp_path)[1]["run"].keys() == released["run"].keys()
    assert format_after("direct") == 3
    assert psa.solve(PAIR, 0.5, store=tmp_path).run.coefficients == 0  # the runs still serve


@pytest.mark.parametrize(
    "model",
    [
        modulated((1, 1), (1, 0.2), (1e-7, 1e-3)),
        psa.CoupledProcessors(arrival_rates=[1, 1e-4], service_rates=[100, 1]),
    ],
)
def test_a_record_of_format_2_names_no_turn_and_still_does_not_pass_it(model, tmp_path):
    psa.solve(model, 0.1, measures="mean_customers", order=100, store=tmp_path)
    spec, record, sums = read_solution(tmp_path)
    released = ["loads", "measures", "tolerance", "attempt", "run", "reason", "estimated_limit"]
    old = psa.Solution._from_record(from_store(spec), {key: record[key] for key in released}, sums)
    assert [row["converged"] for row in old.to_dict([0.15, 0.7])["results"]] == [True, False]


def test_a_stored_custom_model_shows_its_results_but_cannot_solve_again(tmp_path):
    fields, load, exact = MODULATED[0]
    psa.solve(modulated(*fields), load, store=tmp_path)
    stored = psa.open(tmp_path)
    assert stored.converged and is_covered(stored.at(load)["mean_customers"], exact)
    with pytest.raises(psa.InputError, match="make the CustomModel anew"):
        stored.at(0.6)["mean_customers"]


def test_plan_size_compare_plot_and_verify_take_it():
    plan = psa.plan(PAIR, [0.5, 0.9], method="direct")
    assert (plan.method, plan.tasks, plan.order) == ("direct", 2, None)
    assert plan.seconds > 0 and "direct" in repr(plan)
    sizing = psa.size(SINGLE, "mean_wait <= 3", method="direct", rtol=1e-2)
    assert sizing.decided and sizing.bounds[0] <= 0.75 <= sizing.bounds[1]
    both = psa.compare([SINGLE, psa.CommonQueue(queues=1)], 0.5, method="direct")
    assert both["value"].sel(measure="mean_wait").values.ravel() == pytest.approx([1, 1], rel=1e-4)
    assert psa.verify(PAIR, 0.5, method="direct").verdict == "agree"
    from matplotlib.figure import Figure

    solution = direct(SINGLE, 0.5, measures="mean_wait")
    x, y = solution.plot(ax=Figure().add_subplot()).lines[0].get_data()
    assert len(x) > 20 and y == pytest.approx(x / (1 - x), rel=1e-4)
    with pytest.raises(psa.InputError, match='give method="series"'):
        solution.plot(against="order")


def test_a_search_finds_a_load_past_the_turn():
    fields, load, exact = MODULATED[3]
    sizing = psa.size(modulated(*fields), f"mean_customers <= {exact}", rtol=1e-3)
    assert sizing.decided and sizing.load == pytest.approx(load, rel=1e-3)


def test_a_chain_that_is_too_large_is_not_converged_and_not_planned():
    model = psa.ShortestQueue(service_rates=range(1, 41))
    with pytest.warns(psa.ConvergenceWarning, match="too large"):
        assert direct(model, 0.9, measures="mean_wait").at(0.9)["mean_wait"].error == inf
    with pytest.raises(psa.InputError, match="too large"):
        psa.plan(model, 0.9, method="direct")


def test_a_measure_that_only_the_direct_method_has(monkeypatch):
    true = psa.ShortestQueue._catalogue

    def catalogue(model):
        return replace(true(model), defaults=dict(true(model).defaults, mean_wait=ONLY_DIRECT))

    monkeypatch.setattr(psa.ShortestQueue, "_catalogue", catalogue)
    solution = psa.solve(SINGLE, 0.5)
    assert solution.converged and is_covered(solution.at(0.5)["mean_wait"], 1)
    with pytest.warns(psa.ConvergenceWarning, match="no formula for mean_wait"):
        assert psa.solve(SINGLE, 0.5, method="series").at(0.5)["p_empty"].converged
    with pytest.raises(psa.InputError, match="no formula for mean_wait"):
        psa.solve(SINGLE, 0.5, measures="mean_wait", method="series")


@pytest.mark.parametrize(
    ("model", "method"), [(PAIR, "series"), (PAIR, "direct"), (psa.CommonQueue(queues=2), "auto")]
)
def test_loads_that_there_was_no_time_for_are_shown_as_not_converged(model, method, slow_clock):
    loads = [k / 30_000 for k in range(1, 20_001)]
    with pytest.warns(psa.ConvergenceWarning, match="were not evaluated, as the time ran out"):
        solution = psa.solve(model, loads, method=method, max_time=0.2)
    assert not solution.converged and "not evaluated" in repr(solution)
    (row,) = solution.to_dict([loads[-2]])["results"][:1]
    assert (row["value"], row["converged"]) == (None, False)


def test_no_worker_in_time_gives_results_that_are_not_converged(monkeypatch, tmp_path):
    monkeypatch.setattr(Engine, "advance", lambda *_: None)
    with pytest.warns(psa.ConvergenceWarning, match="time ran out"):
        solution = psa.solve(PAIR, 0.5, max_time=0, store=tmp_path)
    for each in (solution, psa.open(tmp_path)):
        assert each.run.order is None
        assert {row["value"] for row in each.to_dict()["results"]} == {None}


@pytest.mark.parametrize("passed", [lambda s: s, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_later_solve_has_max_time_anew_and_only_once(passed, monkeypatch):
    solution, jobs = passed(psa.solve(PAIR, 0.5, method="direct", max_time=30)), []

    def endless(job):
        jobs.append(running_job.current().seconds_left)
        return Unfinished((dict.fromkeys(job.names, NOTHING), None))

    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + 60 * len(jobs))
    monkeypatch.setattr("psa_dist.methods.answers.time", clock)
    monkeypatch.setattr("psa_dist.methods.direct.run", endless)
    assert not solution.to_pandas([0.7]).converged.any()
    assert len(jobs) == 1 and 20 < jobs[0] < 32
