import csv
import io
import json
import pickle
import subprocess
import sys

import pytest
from pytest import approx

import psa_dist as psa
from psa_dist.cli import COMMANDS
from psa_dist.cli.field_help import about
from psa_dist.cli.wording import option
from psa_dist.models.registry import KINDS, model_class
from psa_dist.models.typed import spellings

ONE = "shortest-queue --queues 1"
TWO = "shortest-queue --queues 2"


def values(ran):
    return {(row["load"], row["measure"]): row["value"] for row in ran.json["results"]}


def test_json_has_the_documented_form_and_all_measures(cli):
    ran = cli(f"solve {ONE} --load 0.75 --format json")
    assert (ran.status, ran.err) == (0, "")
    assert list(ran.json) == ["model", "run", "results"]
    assert ran.json["model"] == {"kind": "shortest-queue", "queues": 1}
    assert " ".join(ran.json["run"]).startswith(
        "order spread_cap words g shards coefficients sweep_seconds resumed_from method check"
    )
    assert " ".join(ran.json["results"][0]) == "load measure value error converged"
    mm1 = {"p_empty": 0.25, "mean_customers": 3, "mean_wait": 3, "sd_sojourn": 4, "mean_spread": 0}
    assert {name: values(ran)[0.75, name] for name in mm1} == approx(mm1, rel=1e-12)


def test_csv_holds_the_same_numbers_as_json(cli):
    line = f"solve {TWO} --load 0.5 --measure mean_wait correlation:1,2 --format"
    rows = list(csv.DictReader(io.StringIO(cli(f"{line} csv").out)))
    found = {(float(row["load"]), row["measure"]): float(row["value"]) for row in rows}
    assert found == values(cli(f"{line} json"))
    assert [row["converged"] for row in rows] == ["true", "true"]


TOGETHER = [("burst_rates", "burst_durations"), ("service_durations", "service_counts")]


@pytest.mark.parametrize(
    ("option", "loads"),
    [
        ("--load 0.1:0.9:0.2", [0.1, 0.3, 0.5, 0.7, 0.9]),
        ("--load 0.1:0.35:0.1 1/2 --load=0.6", [0.1, 0.2, 0.3, 0.5, 0.6]),
        ("--arrival-rate 1 3 --service-rate 4", [0.25, 0.75]),
    ],
)
def test_loads(cli, option, loads):
    found = values(cli(f"solve {ONE} {option} --measure mean_customers --format json"))
    assert found == approx({(x, "mean_customers"): x / (1 - x) for x in loads}, rel=1e-12)


@pytest.mark.parametrize(
    ("model", "fields"),
    [
        ("shortest-queue --service-rates 1 3/2", {"service_rates": [1, 1.5]}),
        ("Shortest_Queue --service-rates '1 1.5'", {"service_rates": [1, 1.5]}),
        ("shortest-queue --service-rates [1, 1.5]", {"service_rates": [1, 1.5]}),
        ("slotted --batches 0,0 1,2 --probabilities .9 .1", {"batches": [[0, 0], [1, 2]]}),
        ("slotted --batches [[0,0],[1,2]] --probabilities .9 .1", {"batches": [[0, 0], [1, 2]]}),
        ("polling --arrival-rates .1 .1 --discipline Gated 2", {"discipline": ["gated", 2]}),
        ("polling --arrival-rates .1 .1 --buffers none 2", {"buffers": [None, 2]}),
    ],
)
def test_fields_as_options(cli, model, fields):
    found = cli(f"plan {model} --load 0.2 --order 4 --g 1 --format json").json["model"]
    assert {name: found[name] for name in fields} == fields


@pytest.mark.parametrize("kind", KINDS)
def test_help_lists_the_fields_of_each_kind(cli, kind):
    ran = cli(f"solve {kind} --help")
    assert ran.status == 0
    model, text = model_class(kind), " ".join(ran.out.replace("-\n", "-").split())
    required = [name for name, field in model.model_fields.items() if field.is_required()]
    python_only = getattr(model, "_python_only", ())
    for key in spellings(model).keys() - {"time_unit"} - {*model._synonyms, *python_only}:
        meaning, default, _ = about(kind, key)
        assert "".join(meaning.split()) in text.replace(" ", "")
        assert (default is None) == (key in required)
        needed = next((both for both in TOGETHER if key in both), [key])
        given = {name: about(kind, name).example for name in ("queues", *required, *needed)}
        given |= {} if kind == "slotted" else {"time_unit": "min"}
        given["queues"] = "2"
        line = " ".join(f"{option(k)} {v}" for k, v in given.items() if k in spellings(model))
        assert "the load is missing" in cli(f"compare {kind} {line}").err, key
    assert "counts the customer in service" in text


def test_options_override_a_file(cli, tmp_path):
    (tmp_path / "m.toml").write_text('kind = "shortest-queue"\nqueues = 30\nservice_rate = 2')
    ran = cli("solve m.toml --queues 1 --load 0.5 --measure mean_wait --format json")
    assert values(ran) == approx({(0.5, "mean_wait"): 0.5})


def test_notes_go_to_stderr(cli):
    ran = cli("plan polling --arrival-rates .1 .1 --service-scv 0.5 --order 4 --format json")
    assert "Erlang" in ran.err
    assert ran.json["order"] == 4


def test_edge_loads_are_right_or_say_so(cli):
    ran = cli(f"solve {ONE} --load 0 0.9999 --measure mean_customers p_empty --format json")
    assert list(values(ran).values()) == approx([0, 1, 9999, 1e-4], rel=1e-9)
    # Two queues lie between one queue of twice the speed, and that plus one customer.
    ran = cli(f"solve {TWO} --load 0 0.9999 --measure mean_customers --format json")
    empty, heavy = ran.json["results"]
    assert (ran.status, empty["value"]) == (0, 0)
    assert 9999 - heavy["error"] < heavy["value"] < 10_000 + heavy["error"]


@pytest.mark.parametrize(
    ("line", "named"),
    [
        (f"solve {TWO} --load 1", "load 1.0 is not stable"),
        (f"solve {TWO} --load 0.5 1.5", "load 1.5 is not stable"),
        (f"solve {TWO} --load nan", "load nan"),
        (f"solve {TWO} --load -1e-3", "load -0.001"),
        (f"solve {TWO} --load -inf", "load -inf"),
        (f"solve {TWO} --load 0,5", "decimal point"),
        (f"solve {TWO} --load 0.9:0.1:0.1", "not a range"),
        (f"solve {TWO} --load 0:0.9:1e-12", "100,000"),
        (f"solve {TWO} --load 0:nan:0.1", "not a range"),
        (f"solve {TWO}", "load is missing"),
        (f"solve {TWO} --load 0.5 --arrival-rate 1", "only one"),
        (f"solve {TWO} --load 0.5 --service-rate 0", "--service-rate 0"),
        (f"solve {TWO} --load 0.5 --service-rate -2", "--service-rate -2"),
        (f"solve {TWO} --load 0.5 --service-rate nan", "--service-rate nan"),
        (f"solve {TWO} --load 0.5 --service-rates 1,5", "'1,5' has a comma"),
        (f"solve {TWO} --load 0.5 --service-rates [1,", "not valid JSON"),
        (f"solve {TWO} --load 0.5 --service-rat 2", "'--service-rate'"),
        (f"solve {TWO} --load 0.5 --measure mean_wiat", "'mean_wait'"),
        (f"solve {TWO} --load 0.5 --rtol -1", "--rtol -1"),
        (f"solve {TWO} --load 0.5 --order 2.5", "--order 2.5"),
        (f"solve {TWO} --load 0.5 --words 5", "--words 5"),
        (f"solve {TWO} --load 0.5 --max-memory lots", "8GB"),
        (f"solve {TWO} --load 0.5 --keep-lattice", "needs a store"),
        (f"solve {TWO} --load 0.5 --format xml", "xml"),
        (f"solve {TWO} 3 --load 0.5", "'3' belongs to no option"),
        ("solve shortest-queue --queue 2 --load 0.5", "'--queues'"),
        ("solve shortest-queue --queues 1000000000 --load 0.5", "at most 200"),
        ("solve shortest-queu --queues 2 --load 0.5", "'shortest-queue'"),
        ("solve absent.toml --load 0.5", "absent.toml: it cannot be read"),
        ("solve shortest-queue --queues 30 --spread-cap none --order 900 --load .9", "cannot fit"),
        ("plan shortest-queue --queues 30 --spread-cap none --order 900 --load .9", "cannot fit"),
        ("show absent.zarr", "no store"),
        ("solve", "MODEL"),
        ("slove", "'solve'"),
        ("", "command is missing"),
        (f"size {TWO} --target mean_wait", "--target 'mean_wait'"),
        (f"verify {TWO} --load 0", "directly"),
        (f"compare {TWO} --load 0.5 --vary queus 2", "'queues'"),
        (f"compare {TWO} --load 0.5 --vary queues", "0 values"),
        (f"plot {TWO} --load 0.5 -o plot.txt", ".png"),
        (f"plot {TWO} --load 0.5 -o absent/plot.png", "cannot be written"),
        (f"plot {TWO} --load 0.5 --against time", "not a tail"),
    ],
)
def test_bad_input_gets_one_line(cli, tmp_path, line, named):
    status, out, err = cli(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert named in err
    assert not list(tmp_path.iterdir())


def test_messages_name_options_but_leave_users_text_alone(cli, tmp_path):
    assert "raise --max-time" in cli(f"solve {TWO} --load 0.5 --max-time 0 --order 900").err
    assert "--queues is missing" in cli("solve shortest-queue --load 0.5").err
    assert "such as 85%" in cli(f"solve {TWO} --load 85").err
    assert "max_time.toml" in cli("solve max_time.toml").err
    assert "'max_time'" in cli(f"solve {TWO} --load 0.5 --measure max_time").err
    (tmp_path / "m.toml").write_text('kind = "shortest-queue"\nservers = 2\nservice_time = 0')
    assert "service_time = 0" in cli("solve m.toml --load 0.5").err


def test_the_table_has_the_response_time_and_keeps_settings_for_verbose(cli):
    plain, verbose = (cli(f"solve {TWO} --load 0.5 {flag}").out for flag in ("", "--verbose"))
    assert "mean_sojourn    1.426" in plain
    assert "Found by the power series" in plain
    assert ["order" in plain, "order" in verbose, "G =" in verbose] == [False, True, True]


@pytest.mark.parametrize("name", ["=2+3.toml", "@a.toml", "+1.toml", "\t=1.toml"])
def test_a_name_is_no_formula_in_csv(cli, tmp_path, name):
    (tmp_path / name).write_text('kind = "common-queue"\nqueues = 2')
    out = cli(f"compare '{name}' --load 0.5 --measure mean_wait --format csv").out
    assert next(csv.DictReader(io.StringIO(out)))["model"] == "'" + name.replace("\t", "\\t")


def test_a_miss_is_marked_and_explained(cli):
    line = "solve shortest-queue --queues 3 --load 0.9 --order 12"
    status, out, err = cli(line)
    assert (status, err.count("\n")) == (3, 1)
    assert "order" in err
    assert next(row for row in out.splitlines() if "mean_wait" in row).split()[1].endswith("*")
    results = {row["measure"]: row for row in cli(f"{line} --format json").json["results"]}
    assert (results["mean_wait"]["error"], results["mean_wait"]["converged"]) == (None, False)


def test_show_answers_from_a_store_at_any_load(cli):
    solved = cli(f"solve {TWO} --load 0.8 --store run.zarr --format json")
    assert cli("show run.zarr --format json") == solved
    ran = cli("show run.zarr --arrival-rate 0.6 --measure utilization:2 --format json")
    assert values(ran) == approx({(0.3, "utilization:2"): 0.3})
    assert cli("show run.zarr --load 1").status == 2


def test_show_says_when_another_load_misses(cli):
    line = "solve shortest-queue --queues 3 --load 0.05 --measure mean_wait --order 24"
    assert cli(f"{line} --store run.zarr").status == 0
    status, out, err = cli("show run.zarr --load 0.95")
    assert (status, "*" in out, "load 0.95" in err) == (3, True, True)


@pytest.mark.parametrize("quick", ["--rtol 0.1", "--order 8", "--method direct --rtol 0.1"])
def test_a_quick_solve_hides_no_better_result(cli, quick):
    line = "solve shortest-queue --queues 3 --measure mean_wait --store run.zarr --format json"
    fine = cli(f"{line} --load 0.8 --rtol 1e-8").json["results"][0]
    cli(f"{line} --load 0.8 {quick}")
    best = cli("show run.zarr --format json").json["results"][0]
    assert best["error"] <= fine["error"]
    assert best["value"] == approx(fine["value"], rel=2e-8)
    cli(f"{line} --load 0.3 --measure utilization:1 --rtol 0.01")
    shown = cli("show run.zarr --format json")
    assert (shown.status, shown.json["results"][0]) == (0, best)
    assert values(shown)[0.3, "utilization:1"] == approx(0.3, rel=0.01)
    stored = psa.open("run.zarr")
    assert pickle.loads(pickle.dumps(stored)).to_dict() == stored.to_dict() == shown.json


def test_show_names_the_method_of_what_it_shows(cli):
    line = f"solve {TWO} --load 0.5 --store run.zarr --measure"
    cli(f"{line} mean_wait mean_customers")
    cli(f"{line} p_customers:2 --method simulation --rtol 0.1")
    for name, method in (("mean_wait", "series"), ("p_customers:2", "simulation")):
        assert cli(f"show run.zarr --measure {name} --format json").json["run"]["method"] == method


def test_failed_attempts_push_no_converged_solve_out_of_a_store(cli):
    line = f"solve {TWO} --store run.zarr --measure mean_wait --format json"
    good = cli(f"{line} --load 0.5").json["results"]
    for load in range(91, 97):
        assert cli(f"{line} --load {load}% --method direct --rtol 1e-9 --max-time 0").status == 3
    shown = cli("show run.zarr --load 0.5 --format json").json
    assert (shown["run"]["method"], shown["results"]) == ("series", good)


def test_help_imports_nothing_heavy_and_a_solve_only_what_it_needs():
    script = f"""
import sys
from psa_dist.cli import main
for command in {list(COMMANDS)}:
    assert main([command, "--help"]) == 0
print(sorted({{"numpy", "pydantic", "dask", "rich"}} & set(sys.modules)), file=sys.stderr)
assert main("solve {TWO} --load 0.5".split()) == 0
late = {{"rich", "zarr", "xarray", "pandas", "distributed", "matplotlib", "scipy"}}
print(sorted(late & set(sys.modules)), file=sys.stderr)
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "[]\n[]\n")


def test_the_method_is_an_option_and_a_store_of_it_is_shown(cli):
    ran = cli("solve shortest-queue --queues 2 --load 0.5 0.6 --method direct --store run.zarr")
    assert ran.status == 0 and "by a direct solve" in ran.out
    shown = cli("show run.zarr --format json")
    assert shown.out == json.dumps(psa.open("run.zarr").to_dict(), indent=1) + "\n"
    assert "did you mean 'direct'" in cli("solve clocked-switch --load 0.5 --method dirct").err


def test_every_load_is_printed_when_the_time_runs_out(cli, slow_clock):
    line = "solve shortest-queue --queues 2 --load 0.0001:0.5:0.0001 --max-time 0 --format"
    ran, rows = cli(f"{line} json --measure mean_wait p_empty"), cli(f"{line} csv").out.splitlines()
    assert ran.status == 3 and "were not evaluated" in ran.err
    assert len(ran.json["results"]) == 10_000 and len(rows) == 1 + 5000 * 21
    last = {"load": 0.4999, "measure": "p_empty", "value": None, "error": None, "converged": False}
    assert last in ran.json["results"][-4:] and "0.4999,p_empty,,,false" in rows
