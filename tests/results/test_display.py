import pickle
import random
from decimal import Decimal
from math import inf, nan

import numpy as np
import pytest
from matplotlib.figure import Figure

import psa_dist as psa
from psa_dist.text.digits import load_text, rounded_up, supported
from psa_dist.text.table import Table


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.30632371, 4e-6, "0.30632"),
        (0.30632371, 6e-6, "0.3063"),
        (-0.30632371, 4e-3, "-0.31"),
        (9.9996, 4e-3, "10.00"),
        (12345.678, 30.0, "1.23e+04"),
        (3.14159e-15, 2e-18, "3.14e-15"),
        (3e-15, 1e-13, "3e-15+/-1e-13"),
        (5.4, 2.0, "5+/-3e+00"),
        (0.0, 0.0, "0"),
        (0.0, 0.1, "0+/-1e-01"),
        (1.5, inf, "?"),
        (nan, inf, "?"),
    ],
)
def test_digits(value, error, text):
    assert supported(value, error) == text


def test_the_truth_is_within_one_unit_of_the_last_digit():
    draw = random.Random(1)
    for _ in range(3000):
        value = draw.choice([-1, 1]) * 10 ** draw.uniform(-20, 20)
        error = abs(value) * 10 ** draw.uniform(-17, 2)
        shown, _, bound = supported(value, error).partition("+/-")
        unit = Decimal(bound) if bound else Decimal(10) ** Decimal(shown).as_tuple().exponent
        assert abs(Decimal(shown) - Decimal(value)) + Decimal(error) <= unit * Decimal("1.000001")
        assert error <= float(rounded_up(error)) <= 2 * error


def test_a_stable_load_never_reads_as_one():
    assert load_text(1 - 1e-12) == "0.999999999999"


def test_text_is_escaped_everywhere():
    text = "<script>\x1b[2J"
    table = Table(text, [text], [[text]], [text])
    assert (table.html().count("&lt;script&gt;"), table.html().count("<script")) == (4, 0)
    assert "\x1b" not in table.text()


def test_solutions_and_plans_show_as_tables(pair, starved):
    for shown in (repr(pair), pair._repr_html_(), repr(pair.at(0.5)), pair.at(0.5)._repr_html_()):
        assert "ShortestQueue(queues=2)" in shown
        assert "0.4263" in shown  # Blanc (1987)
        assert "*" not in shown
    assert "*</td>" in starved._repr_html_()
    plan = psa.plan(pair.model, 0.5, order=30, spread_cap=None)
    assert f">{plan.coefficients:,}<" in plan._repr_html_()
    assert "order 30" in repr(plan)
    assert repr(pickle.loads(pickle.dumps(pair))) == repr(pair)


def test_pandas_rows_are_tidy(pair):
    frame = pair.to_pandas()
    assert list(frame) == ["load", "measure", "value", "error", "converged"]
    assert frame.to_dict("records") == pair.to_dict()["results"]
    assert set(pair.to_pandas([0.3])["load"]) == {0.3}


def test_a_curve_has_its_band_and_crosses_where_it_missed(starved, ax):
    line, crosses = starved.plot(ax=ax).lines
    good = np.isfinite(line.get_ydata())
    loads = line.get_xdata()
    assert good.tolist() == starved.to_pandas(loads)["converged"].tolist()
    assert (good[0], good[-1]) == (True, False)
    assert (crosses.get_marker(), crosses.get_markevery()) == ("x", np.flatnonzero(~good).tolist())
    heavy = starved.at(0.9)["mean_wait"]
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(heavy.value + heavy.error)


def test_a_tail_is_drawn_on_a_log_scale(ax):
    solution = psa.solve(psa.ShortestQueue(queues=1), 0.5, measures="p_wait_above:8")
    times, tail = solution.plot(against="time", ax=ax).lines[0].get_data()
    assert (ax.get_yscale(), times[0], times[-1]) == ("log", 0, 8)
    assert tail == pytest.approx(0.5 * np.exp(-0.5 * times), rel=1e-4)


def test_convergence_ends_at_the_solutions_own_error(pair, ax):
    orders, errors = pair.plot(against="order", loads=0.9, ax=ax).lines[0].get_data()
    assert (orders[-1], errors[-1]) == (pair.run.order, pair.at(0.9)["mean_wait"].error)
    assert np.nanmax(ax.lines[1].get_ydata()) > 10 * errors[-1]


def test_labels_are_drawn_as_they_are(pair, starved, ax, tmp_path):
    psa.plot({"$5 a^_ $6": pair, "_old": starved}, ax=ax).figure.savefig(tmp_path / "plot.png")
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == [r"\$5 a^_ \$6", "_old", "not converged"]


def test_two_solutions_of_one_model_get_a_curve_each(pair, ax):
    psa.plot([pair, psa.solve(pair.model, 0.3)], ax=ax)
    assert [line.get_xdata()[-1] for line in ax.lines] == [0.9, 0.3]


def test_the_command_draws_a_store(cli, tmp_path):
    cli("solve shortest-queue --queues 2 --load 0.5 --store run.zarr")
    assert cli("plot run.zarr --measure p_empty -o p.svg").status == 0
    assert "probability that the system is empty" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize("model", [psa.CommonQueue(queues=3), psa.ShortestQueue(queues=2)])
def test_the_order_is_drawn_whichever_method_auto_took(model, monkeypatch):
    monkeypatch.setattr("psa_dist.methods.series.Series.least_seconds", 1e9)
    solution = psa.solve(model, 0.9, measures="mean_wait")
    assert solution.run.method == "direct"
    by_series = psa.solve(model, 0.9, measures="mean_wait", method="series")
    drawn, restored, expected = (
        each.plot(against="order").lines[0].get_xydata()
        for each in (solution, pickle.loads(pickle.dumps(solution)), by_series)
    )
    np.testing.assert_array_equal(drawn, expected)
    np.testing.assert_array_equal(restored, expected)


def test_a_sweep_for_a_plot_keeps_to_a_max_time_of_0():
    solution = psa.solve(psa.CommonQueue(queues=3), 0.9, measures="mean_wait", max_time=0)
    assert solution._by_series().run.order == 0


@pytest.mark.parametrize("method", ["auto", "direct", "simulation"])
def test_every_plan_has_its_counts(method):
    plan = psa.plan(psa.CommonQueue(queues=3), 0.5, method=method)
    assert (plan.states, plan.coefficients, plan.shards, plan.disk) == (0, 0, 0, 0)
    assert plan.tasks >= 1 and 1e8 < plan.memory < 1e9
