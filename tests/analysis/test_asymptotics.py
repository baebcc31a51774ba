"""Light and heavy traffic, against Blanc (1992), closed forms and the direct solver."""

import csv
import json
from fractions import Fraction
from importlib.resources import files
from math import exp, factorial, sqrt

import pytest

import psa_dist as psa
from benchmarks import doc_tables
from psa_dist.cli import main
from tests.by_fields import solve_directly
from tests.estimates import is_answer

Q = psa.ShortestQueue
with files("psa_dist").joinpath("data/heavy_traffic.csv").open() as table:
    PUBLISHED = {int(row.pop("queues")): row for row in csv.DictReader(table)}


def assert_series(model, measure, lead, exact):
    found = psa.light_traffic(model, measure, len(exact))
    assert [term.power for term in found] == [lead + k for k in range(len(exact))]
    for term, value in zip(found, exact, strict=True):
        assert abs(term.coefficient - value) <= term.error + 4e-16 * abs(value)
        assert term.error <= 1e-10 * max(map(abs, exact))


@pytest.mark.parametrize("s", [2, 3, 5, 12, 30])
def test_light_traffic_of_identical_queues(s):
    """Section 3 of the paper. Its servers share a total rate of 1."""
    model, first = Q(queues=s, service_rate=1 / s), Fraction(s**s, factorial(s))
    mean = s * first
    assert_series(model, "mean_customers", 1, [s, *[0] * (s - 1), mean])
    assert_series(model, "p_wait_above:0", s, [first])
    assert_series(model, "mean_wait", s, [mean, -mean * Fraction(s * s - 1, s)])
    sd = sqrt(2 * s * mean)
    assert_series(model, "sd_wait", s / 2, [sd])
    empty = [Fraction((-s) ** k, factorial(k)) for k in range(s + 2)]
    empty[-1] -= first * sum(Fraction(1, j) for j in range(2, s + 2))
    assert_series(model, "p_empty", 0, empty)
    assert_series(model, "correlation:1,2", 1, [Fraction(1, s - 1)] * (s - 1))


def test_light_traffic_of_one_queue():
    model = Q(queues=1, service_rate=4)
    assert_series(model, "mean_wait", 1, [0.25] * 12)
    assert_series(model, "sd_customers", 0.5, [1] * 6)
    assert_series(model, "p_wait_above:0.5", 1, [exp(-2) * 2**k / factorial(k) for k in range(6)])
    assert_series(model, f"sojourn_quantile:{1 - exp(-0.5)}", 0, [0.125] * 4)
    assert psa.light_traffic(model, "wait_quantile:0.99") == []


def series_of(top, bottom, count):
    """The quotient of two polynomials, lowest power first."""
    found = []
    for k in range(count):
        known = sum(a * b for a, b in zip(found[::-1], bottom[1:], strict=False))
        found.append(((top[k] if k < len(top) else 0) - known) / Fraction(bottom[0]))
    return found


@pytest.mark.parametrize("s", [3, 10])
def test_light_traffic_of_a_common_queue(s):
    """Erlang's loss formula, which starts beyond the first orders that are tried."""
    weights = [Fraction(s**k, factorial(k)) for k in range(s + 1)]
    blocked = series_of(weights[-1:], weights, 7)
    assert_series(psa.CommonQueue(queues=s, capacity=s), "p_blocked", s, blocked)
    assert_series(psa.CommonQueue(queues=s), "mean_wait", s, [weights[-1] / s])


def test_light_traffic_of_a_single_line():
    """With a patience as long as a service, the customers are Poisson."""
    model = psa.CommonQueue(queues=1, patience=1)
    assert_series(model, "p_empty", 0, [Fraction((-1) ** k, factorial(k)) for k in range(9)])
    model = psa.CommonQueue(queues=1, service_rate=4)
    assert_series(model, f"sojourn_quantile:{1 - exp(-0.5)}", 0, [0.125] * 4)
    assert psa.light_traffic(model, "wait_quantile:0.99") == []


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        (Q(service_rates=[1, 2, 3]), "sd_wait"),
        (Q(service_rates=[1, 2, 3]), "correlation:1,3"),
        (Q(queues=2, capacity=3), "p_blocked"),
        (psa.LongestQueue(arrival_rates=[1, 2], service_rates=[3, 4]), "sd_queue_length:2"),
    ],
)
def test_light_traffic_sums_to_the_direct_solution(model, measure):
    load = 0.03
    total = sum(c * load**power for power, c, _ in psa.light_traffic(model, measure, 12))
    truth = solve_directly(model._description(), load, [measure], rtol=1e-11)[measure]
    assert total == pytest.approx(truth.value, rel=1e-9, abs=0)


@pytest.mark.parametrize("queues", PUBLISHED)
def test_heavy_traffic_reproduces_the_table(queues):
    found = psa.heavy_traffic(Q(queues=queues), workers=1)
    assert list(found) == list(PUBLISHED[queues])
    assert all(estimate.converged for estimate in found.values())
    apart = {
        name
        for name, text in PUBLISHED[queues].items()
        if abs(found[name].value - float(text)) > 10.0 ** -len(text.partition(".")[2])
    }
    variances = {"sd_customers^2-load/e^2", "sd_wait^2-1/e^2-(queues-1)/e"}
    assert apart == (variances if queues == 8 else set())


@pytest.mark.cluster
def test_the_direct_solver_settles_the_two_figures_at_eight_queues():
    def near_limit(e):
        spec = {"kind": "shortest-queue", "queues": 8, "service_rate": 1 / 8}
        sd = solve_directly(spec, 1 - e, ["sd_customers", "sd_wait"], rtol=1e-10)
        return (
            sd["sd_customers"].value ** 2 - (1 - e) / e**2,
            sd["sd_wait"].value ** 2 - 1 / e**2 - 7 / e,
        )

    extrapolated = [2 * a - b for a, b in zip(near_limit(1e-3), near_limit(2e-3), strict=True)]
    assert extrapolated == pytest.approx([14.207, 22.087], abs=2e-3)
    found = psa.heavy_traffic(Q(queues=8, service_rate=3), workers=1)
    ours = [found[name].value for name in found if name.startswith("sd_")]
    assert ours == pytest.approx(extrapolated, abs=2e-3)


def test_heavy_traffic_errors_cover_a_small_cap():
    good = psa.heavy_traffic(Q(queues=4), rtol=1e-8, atol=1e-9, workers=1)
    with pytest.warns(psa.ConvergenceWarning, match="spread cap 4 is too small|Spread cap 4"):
        poor = psa.heavy_traffic(Q(queues=4), spread_cap=4, workers=1)
    assert all(is_answer(poor[name], good[name].value) for name in good)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: psa.light_traffic(Q(queues=2), "mean_wait", 0), "from 1 to 50"),
        (lambda: psa.light_traffic(Q(queues=2), "mean_wiat"), "did you mean"),
        (lambda: psa.light_traffic("shortest-queue", "mean_wait"), "give a model"),
        (lambda: psa.light_traffic(Q(queues=200), "mean_wait", 50, max_time=6), "would take over"),
        (lambda: psa.light_traffic(Q(queues=2), "mean_wait", max_time=0), "time ran out"),
        (lambda: psa.heavy_traffic(Q(service_rates=[1, 2])), "identical"),
        (lambda: psa.heavy_traffic(Q(queues=2), store="run.zarr"), "leave it out"),
    ],
)
def test_bad_input(call, remedy):
    with pytest.raises(psa.InputError, match=remedy):
        call()


def test_the_command_refuses_minutes_of_work_unless_it_is_given_the_time(cli):
    line = "asymptotics shortest-queue --measure mean_wait --terms 50 --queues"
    refused = cli(f"{line} 200")
    assert refused.status == 2 and "order 251" in refused.err and "--max-time" in refused.err
    assert (
        cli(f"{line} 2 --max-time 10min --format json").json == cli(f"{line} 2 --format json").json
    )


def test_command_line(capsys):
    def run(*words):
        status = main(["asymptotics", "shortest-queue", "--queues", "2", *words])
        return status, capsys.readouterr().out

    status, out = run("--measure", "mean_wait", "--terms", "2", "--format", "json")
    terms = [(row["power"], row["coefficient"]) for row in json.loads(out)["results"]]
    assert (status, terms) == (0, [(2, 2), (3, -3)])
    status, out = run("--heavy")
    assert status == 0
    assert "0.3762" in out
    assert run("--heavy", "--order", "8", "--format", "json")[0] == 3
    assert run("--heavy", "--terms", "3")[0] == run("--rtol", "1e-3")[0] == 2


@pytest.mark.parametrize("table", doc_tables.TABLES)
def test_the_script_gives_the_rows_of_the_manual(table, tmp_path):
    doc_tables.main([table, "--queues", "2", "--docs", str(tmp_path)])
    found, kept = (
        list(csv.DictReader((folder / f"{table}.csv").read_text().splitlines()))
        for folder in (tmp_path, doc_tables.DOCS)
    )
    for row, shown in zip(found, [row for row in kept if row["queues"] == "2"], strict=True):
        assert list(row) == list(shown)
        assert row.pop("measure", None) == shown.pop("measure", None)
        values = [[float(cell.split("+/-")[0]) for cell in each.values()] for each in (row, shown)]
        assert values[0] == pytest.approx(values[1], rel=1e-3, abs=1e-5)
