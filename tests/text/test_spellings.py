"""Every spelling gives the numbers of the clean one."""

import itertools
import random
import re
from datetime import timedelta

import pytest
from matplotlib.figure import Figure

import psa_dist as psa
from psa_dist.analysis.targets import Targets
from psa_dist.models.registry import KINDS, from_dict, model_class
from psa_dist.models.typed import spellings
from psa_dist.text.checks import duration, memory_size

BANK = "common-queue --queues 3"
TIMED = f"{BANK} --service-rate 0.25 --arrival-rate 0.45"
POLLING = "polling --measure mean_wait --rtol 0.01"
AT = f"{BANK} --load 0.5"


@pytest.mark.parametrize(
    ("typed", "clean"),
    [
        *(
            (f"{BANK} --load {x}", f"{BANK} --load 0.85")
            for x in ("85%", "'85 %'", "85 %", "17/20")
        ),
        (f"{BANK} --Loads 10%:30%:10%", f"{BANK} --load 0.1 0.2 0.3"),
        ("Common_Queue --servers 3 --load .5", AT),
        ("shortest-queue --servers 2 --load .5", "shortest-queue --queues 2 --load .5"),
        (f"{AT} --service_time 4", f"{AT} --service-rate 0.25"),
        (f"{AT} --service-time 1/49", f"{AT} --service-rate 49"),
        (f"{AT} --service-times 2x4min 60s", f"{AT} --service-rates 0.25 0.25 1"),
        (f"{AT} --service-times 4 2 1", f"{AT} --service-rates 0.25 0.5 1"),
        (f"{AT} --service-times '4 min 120 s 1min'", f"{AT} --service-rates 0.25 0.5 1"),
        (f"{BANK} --service-time 240s --arrival-rate 27/h --time-unit min", TIMED),
        (f"{BANK} --service-time 4 --arrival-rate 27 per hour --time-unit Minutes", TIMED),
        (f"{BANK} --service-time 4 Minutes --arrival-rate '9 calls / 20 min'", TIMED),
        (f"{BANK} --service-rate 1/4min --arrival-rate 0.0075rps", TIMED),
        (f"{BANK} --service-time 4m --arrival-rate 27:30:3/h", f"{TIMED} 0.5"),
        (f"{TIMED} --patience '1min 30s' --time-unit min", f"{TIMED} --patience 1.5"),
        (f"{TIMED} --patience 0:01:30 --time-unit min", f"{TIMED} --patience 1.5"),
        (f"{AT} --capacity None --max-time '3 Minutes' --max-memory 2 GB --rtol 1%", AT),
        (
            f"{AT} --measure Mean-Wait p_wait_above:3/4 wait_quantile:95% meanResponseTime",
            f"{AT} --measure mean_wait p_wait_above:0.75 wait_quantile:0.95 mean_sojourn",
        ),
        (f"{AT} --time-unit min --measure p_wait_above:120s", f"{AT} --measure p_wait_above:2"),
        (
            "load-balancer --hosts 2 --routing RoundRobin --service-time 50ms --arrival-rate 20rps",
            "load-balancer --queues 2 --routing round-robin --service-rate 0.02 --load 0.5",
        ),
        (f"{POLLING} --queues 2 --arrival-rates 0.2", f"{POLLING} --arrival-rates 0.2 0.2"),
        (
            f"{POLLING} --arrival-rates 12/min 6/min --service-time 500ms --time-unit s "
            "--switchover-means 0 100ms --routing Random",
            f"{POLLING} --arrival-rates 0.2 0.1 --service-rates 2 --switchover-means 0 0.1 "
            "--routing random",
        ),
    ],
)
def test_on_the_command_line(cli, typed, clean):
    found, wanted = (cli(f"solve {line} --format JSON") for line in (typed, clean))
    assert found.status == 0, found.err
    assert found.json["results"] == wanted.json["results"]
    assert {k: v for k, v in found.json["model"].items() if k != "time_unit"} == wanted.json[
        "model"
    ]


def test_in_python_and_in_files(tmp_path):
    clean = psa.CommonQueue(queues=3, service_rate=0.25, time_unit="min")
    (tmp_path / "m").write_text('Kind = "Common Queue"\nServers = 3\nService-Time = "4 Min"')
    typed = psa.CommonQueue(servers="3", service_time=timedelta(minutes=4), time_unit="minutes")
    assert typed == psa.read_model(tmp_path / "m") == clean == from_dict(clean.to_dict())
    wanted = psa.solve(clean, 0.6, measures="wait_quantile:0.95")
    for how in ({"loads": "60 %"}, {"arrival_rates": ["27/h"]}):
        found = psa.solve(typed, **how, measures="Wait-Quantile:95%", max_time="3 Minutes")
        assert found.to_dict() == wanted.to_dict()
    assert wanted.at("3/5")["P-Wait-Above:30s"] == wanted.at(0.6)["p_wait_above:0.5"]
    assert [duration("t", x) for x in ("3 Minutes", "3m", "1/20 h", "00:03:00", "180")] == [180] * 5
    assert [memory_size("m", x) for x in ("2 GB", "2e9", "2000 mb", 2e9)] == [2 * 10**9] * 4


def test_targets_and_rates_in_every_analysis():
    typed = psa.CommonQueue(queues=3, service_time="4min")
    clean = psa.CommonQueue(queues=3, service_rate=0.25)
    found = psa.size(typed, ["P-Wait-Above:30 s <= 20%", "mean_wait < 6s"], arrival_rate="120/h")
    wanted = psa.size(clean, ["p_wait_above:0.5 <= 0.2", "mean_wait < 0.1"], arrival_rate=2)
    assert (found.queues, found.estimates) == (wanted.queues, wanted.estimates)
    asked = {"arrival_rates": "27/h", "measures": "p_wait_above:30s"}
    tail = psa.solve(clean, 0.6, measures="p_wait_above:0.5").at(0.6)["p_wait_above:0.5"].value
    assert psa.compare([typed], **asked)["value"].item() == tail
    assert psa.verify(typed, **asked).checks[0].value == tail


def test_another_unit_changes_no_time(cli, tmp_path):
    text = 'kind = "common-queue"\nqueues = 1\nservice_time = 30\ntime_unit = "min"'
    (tmp_path / "m.toml").write_text(text)
    ran = cli("solve m.toml --time-unit h --load 0.5 --measure mean_sojourn --format json")
    assert (ran.json["time_unit"], ran.json["results"][0]["value"]) == ("h", 1)
    law = {"initial": [1], "generator": [["-2/min"]]}
    model = psa.Polling(arrival_rates="1/min", service_laws=law).model_copy(
        update={"time_unit": "h"}
    )
    assert (model.arrival_rates, model.service_laws[0].generator) == ((60,), ((-120,),))


def test_results_say_their_unit_also_from_a_store(cli):
    line = "shortest-queue --queues 2 --service-time 4min --load 0.5"
    assert "in minutes" in cli(f"solve {line} --store run.zarr").out
    assert "in minutes" in cli("show run.zarr").out
    assert "in minutes" in cli("show run.zarr --format csv").err
    assert "in minutes" in cli(f"compare {line} --versus common-queue").out
    stored = psa.open("run.zarr")
    assert stored.to_dict()["time_unit"] == stored.to_xarray().attrs["time_unit"] == "min"
    ax = stored.plot("mean_sojourn", ax=Figure().add_subplot())
    assert ax.get_ylabel() == "mean response time (minutes)"
    assert cli(f"plot {line} --against time --measure p_wait_above:600s").status == 0
    assert psa.ShortestQueue(queues=2).to_dict() == {"kind": "shortest-queue", "queues": 2}


@pytest.mark.parametrize(
    ("line", "named"),
    [
        (f"{BANK} --service-time 4min --arrival-rate 0.45", "--arrival-rate 0.45 has none"),
        (f"{BANK} --service-time 4 --arrival-rate 27/h", "'27/h' has a unit.*--time-unit"),
        (f"{AT} --service-time 4min --patience 2", "--patience 2 has none"),
        (f"{AT} --patience 2min", "default --service-time"),
        (f"{AT} --service-time 4min --measure p_wait_above:2", "has none"),
        (f"{AT} --service-times 4min 2 1", "--service-times 2 has none"),
        (f"{AT} --service-rate 4min", "give a rate"),
        (f"{AT} --service-time 4/min", "give a time"),
        (f"{AT} --service-rate '4k/s'", "give a rate"),
        (f"{AT} --service-time 1:30", "give a time"),
        (f"{AT} --service-time 4 --service-rate 1", "say the same"),
        (f"{AT} --servers 3", "say the same"),
        (f"{AT} --time-unit moon", "choose from"),
        ("polling --queues 3 --arrival-rates .1 .1", "2 values for 3 queues"),
        ("polling --queues 1 --arrival-rates .1 --buffers 1 2", "2 values for 1 queue"),
        ("clocked-switch --arrival-rate 1/s", "counts slots"),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_cause(cli, line, named):
    status, _, err = cli(f"solve {line}")
    assert status == 2
    assert re.search(named, err)


def test_models_side_by_side_need_one_unit():
    models = [psa.CommonQueue(queues=1, service_time=each) for each in ("30s", "1min")]
    with pytest.raises(psa.InputError, match="units of time differ"):
        psa.compare(models, 0.5)


def test_endless_questions_are_refused():
    model = psa.CommonQueue(queues=1)
    with pytest.raises(psa.InputError, match=r"too many loads.*100,000"):
        psa.solve(model, itertools.repeat(0.5))
    with pytest.raises(psa.InputError, match=r"too many measures.*20,000"):
        psa.solve(model, 0.5, measures=itertools.repeat("mean_wait"))


PIECES = [
    *"0123456789" * 2,
    *".,/%:-+e _=<#\"'[]{}\n\\",
    "min",
    "/h",
    " per ",
    "inf",
    "nan",
    "none",
]
PIECES += ["e999", "e-999", "0x", "\u0663", "\u00b2", "\u2212", "\x00", '"""', "true", "a."]
LONG = ["1", " ", "1 ", "a.", '"#".', "1,", "[", "0xf", "1s", "\\"]


def readers(draw, path):
    model, kind = psa.CommonQueue(queues=1, time_unit="s"), draw.choice(list(KINDS))
    key = draw.choice(list(spellings(model_class(kind))))
    base = {"queues": 2, "arrival_rates": 0.1, "batches": [[0], [1]], "probabilities": [0.5, 0.5]}
    base = {k: v for k, v in base.items() if k in spellings(model_class(kind))} | {"kind": kind}

    def file(text):
        path.write_text(text, encoding="utf-8")
        psa.read_model(path)

    return [
        lambda text: from_dict(base | {key: text}),
        lambda text: from_dict(base | {key: [text, 1], "time_unit": "min"}),
        lambda text: from_dict(base | {text: 1}),
        lambda text: file(f'kind = "{kind}"\n{key} = {text}'),
        lambda text: file(f'kind = "{kind}"\n{key} = {{{text} = 1}}'),
        lambda text: file(f'{{"kind": "{kind}", "{key}": {text}}}'),
        lambda text: file(text),
        lambda text: psa.plan(model, text),
        lambda text: psa.plan(model, arrival_rates=text),
        lambda text: psa.plan(model, 0.5, measures=f"p_wait_above:{text}"),
        lambda text: Targets(f"mean_wait <={text}", model),
        lambda text: duration("max_time", text),
        lambda text: memory_size("max_memory", text),
    ]


def test_any_text_is_read_or_refused_in_one_short_line(tmp_path):
    """Long texts repeat a few pieces, which would take a quadratic reader many minutes."""
    draw = random.Random(16)
    for trial in range(100):
        text = "".join(draw.choices(PIECES, k=draw.randint(1, 6)))
        if trial < len(LONG):
            text = LONG[trial] * 40_000 + draw.choice(["", "x"])
        for read in readers(draw, tmp_path / "model"):
            try:
                read(text)
            except psa.InputError as error:
                assert "\n" not in str(error) and len(str(error)) < 500, text[:50]
