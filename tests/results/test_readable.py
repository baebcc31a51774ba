"""Output echoes what was typed, and has neither stray digits nor other libraries' warnings."""

import csv
import io
import random
from decimal import Decimal

import pytest
from matplotlib.figure import Figure

import psa_dist as psa
from psa_dist.results.plotting.plots import FIGURE
from psa_dist.text.digits import marked, rounded_down, with_error
from psa_dist.text.results import describe

CENTRE = "common-queue --servers 6 --service-time 3min"
CALLS = "--arrival-rate 102/h"  # 1.7 / 2 by hand, and 1.7 / (6 * (1 / 3)) in floats
LEVEL, KEY = "service_level:20s", f"service_level:{1 / 3}"
TARGETS = f"--target '{LEVEL} >= 80%' --target 'mean_wait <= 20s'"


@pytest.mark.parametrize(
    "line",
    [
        f"solve {CENTRE} {CALLS} --patience 20s --measure {LEVEL}",
        f"solve {CENTRE} --load 0.5 0.6 --measure {LEVEL}",
        f"verify {CENTRE} {CALLS} --measure {LEVEL}",
        f"compare {CENTRE} {CALLS} --vary patience 20s 40s --measure {LEVEL}",
        f"asymptotics shortest-queue --queues 2 --service-time 3min --measure {LEVEL}",
        f"size {CENTRE} {CALLS} {TARGETS}",
        f"size {CENTRE} --target '{LEVEL} >= 80'",
        f"study {CENTRE} {CALLS} --measure {LEVEL}",
        f"study {CENTRE} {CALLS} {TARGETS} --format csv",
        f"study {CENTRE} {CALLS} --target '{LEVEL} >= 80' --format csv",
        f"timeline {CENTRE} {CALLS} --interval 10min --measure {LEVEL} --format csv",
    ],
)
def test_a_time_is_echoed_with_its_unit(cli, line):
    _, out, err = cli(line)
    assert LEVEL in out
    assert "0.33333333333" not in out + err
    assert "0000000001," not in out


def test_the_users_own_spelling_wins_and_a_store_finds_a_short_one(cli):
    names = "p_wait_above:90s p_wait_above:2min wait_quantile:2/3 'service_level:1/3 min'"
    rows = cli(f"solve {CENTRE} {CALLS} --measure {names} --store run.zarr").out.splitlines()[3:7]
    assert [row.split("  ")[0] for row in rows] == [
        *names.split()[:3],
        "service_level:1/3 min",
    ]
    assert LEVEL in cli("show run.zarr").out


@pytest.mark.parametrize("command", ["solve", "verify", "compare --vary patience 20s"])
def test_programs_find_the_proper_name_beside_the_label(cli, command):
    name, _, more = command.partition(" ")
    out = cli(f"{name} {CENTRE} {CALLS} {more} --measure {LEVEL} mean_wait --format csv").out
    found = [(r["load"], r["measure"], r["label"]) for r in csv.DictReader(io.StringIO(out))]
    assert found == [("0.85", KEY, LEVEL), ("0.85", "mean_wait", "mean_wait")]


def test_python_shows_labels_and_keeps_proper_names():
    model = psa.CommonQueue(servers=6, service_time="3min")
    solution = psa.solve(model, 0.5, measures=iter([LEVEL]))
    assert solution.measures == (KEY,) == tuple(solution.to_pandas()["measure"])
    assert [solution.to_dict()["results"][0][k] for k in ("measure", "label")] == [KEY, LEVEL]
    assert LEVEL in repr(solution)
    assert "within 20s" in solution.plot(ax=Figure().add_subplot()).get_ylabel()
    sizing = psa.size(model, f"{LEVEL} >= 80%", arrival_rate="102/h")
    assert (sizing.targets, sizing.load) == ((f"{KEY} >= 0.8",), 0.6375)


def test_a_load_that_follows_from_rates_is_the_short_decimal():
    model = psa.CommonQueue(queues=3, service_rate=0.7)
    rates, loads = [round(0.021 * k, 3) for k in range(1, 100)], [k / 100 for k in range(1, 100)]
    assert list(psa.solve(model, arrival_rates=rates, measures="mean_wait").loads) == loads
    found = psa.study(model, arrival_rates=rates, measures="mean_wait")
    assert found["load"].values.tolist() == loads
    assert psa.LongestQueue(arrival_rates=[0.1, 0.2])._parts().loads.own == 0.3


@pytest.mark.parametrize(
    ("fields", "text"),
    [
        ({"service_time": "3min", "patience": "20s"}, "service_time=3.0, patience='20s'"),
        ({"service_time": "80s", "time_unit": "min"}, "service_rate=0.75"),
        ({"service_time": "190s", "time_unit": "min"}, "service_time='190s'"),
        ({"service_times": [3, 1]}, "service_times=[3.0, 1.0]"),
        ({"service_rate": 2**0.5}, "service_rate=1.41421)"),
    ],
)
def test_a_title_has_short_numbers(fields, text):
    assert text in describe(psa.CommonQueue(queues=2, **fields))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1263.0, 28.0, "~1263+/-28"),
        (1263.4, 283.0, "~1260+/-290"),
        (0.31234, 0.00401, "~0.3123+/-0.0041"),
        (3.1234e-9, 4e-11, "~3.123e-9+/-4.1e-11"),
        (-1e-9, 0.02, "~0+/-0.021"),
        (0.5, 0.0, "~0.500000"),
    ],
)
def test_a_simulated_figure_has_its_error(value, error, text):
    assert marked(value, error, True, 6, simulated=True) == text


def test_a_printed_error_covers_the_true_one():
    draw = random.Random(2)
    for _ in range(1000):
        value = draw.choice([-1, 1]) * 10 ** draw.uniform(-20, 20)
        error = abs(value) * 10 ** draw.uniform(-12, 1)
        shown, margin = map(Decimal, with_error(value, error))
        assert abs(shown - Decimal(value)) + Decimal(error) <= margin * Decimal("1.001")
        assert margin <= 1.2 * error


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("solve shortest-queue --queues 5000", "at most 200"),
        ("solve shortest-queue --service-rates 1500x1", "at most 200 values"),
        ("solve common-queue --queues 5000000", "at most 1,000,000"),
        ("solve polling --queues 5000 --arrival-rates 1", "from 1 to 32"),
        ("solve load-balancer --queues 4 --choices 5000", "at most 4"),
        (
            "size shortest-queue --arrival-rate 5 --max-queues 9999999 --target 'p_empty>0'",
            "to 200",
        ),
        ("compare load-balancer --service-rates 1 3 --vary routing random --load 2", "below 0.5 "),
    ],
)
def test_a_message_has_the_models_own_limit(cli, line, text):
    status, _, err = cli(line)
    assert status == 2
    assert text in err


def test_a_limit_is_not_rounded_up():
    assert [rounded_down(x, 4) for x in (2 / 3, 0.7 - 1e-16)] == ["0.6666", "0.7"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("labels", [["東京", "大阪"], ["x" * 300, "y"], range(30)])
def test_any_labels_are_drawn_without_a_warning(labels):
    solution = psa.solve(psa.CommonQueue(queues=1), [k / 21 for k in range(20)])
    ax = psa.plot(dict.fromkeys(labels, solution), ax=Figure(**FIGURE).add_subplot())
    ax.figure.savefig(io.BytesIO(), dpi=20)
    assert len({text.get_text() for text in ax.get_legend().get_texts()}) == len(labels)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::psa_dist.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "load", "measure", "right"),
    [
        (psa.ShortestQueue(queues=2, capacity=4), 1e200, "mean_customers", 4),
        (psa.Polling(arrival_rates=[1, 1], buffers=1, switchover_means=1), 1e200, "mean_wait", 3),
        (psa.LoadBalancer(queues=3, choices=2, buffers=2), 1e-300, "sd_wait", 0),
    ],
)
def test_an_extreme_load_is_right_or_not_converged(model, load, measure, right):
    found = psa.solve(model, load, measures=measure, method="direct").at(load)[measure]
    assert not found.converged or found.value == pytest.approx(right, abs=1e-9)


def test_a_simulated_distribution_is_marked(cli):
    line = "common-queue --queues 1 --capacity 1 --load 1 --method simulation --rtol 0.1"
    assert "~0.5" in cli(f"distribution {line} --down-to 0.2").out.replace("~0.49", "~0.5")


def test_a_timeline_of_zeros_has_no_logarithm():
    found = psa.timeline(psa.CommonQueue(queues=2), arrival_rates=[0, 0], interval=1)
    with pytest.raises(psa.InputError, match="leave out log"):
        psa.plot(found, "mean_customers", log=True, ax=Figure().add_subplot())


def test_a_comparison_names_its_rates_as_typed(cli):
    _, out, _ = cli(f"compare {CENTRE} --arrival-rate 100/h 0.5/min --vary servers 6 7")
    assert out.split()[2:6] == ["rate", "100/h", "rate", "0.5/min"]
