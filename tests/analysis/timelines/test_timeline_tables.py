import csv

import numpy as np
import pandas as pd
import pytest

import psa_dist as psa

MODEL = psa.CommonQueue(queues=3, service_time="10min")
CALLS = [6, 14, 3, 5]


def written(tmp_path, header, rows):
    (path := tmp_path / "week.csv").write_text("\n".join([header, *rows]) + "\n")
    return path


def customers(table, model=MODEL, **options):
    asked = {"interval": "30min", "columns": {"arrivals": "Calls"}, "steady": False} | options
    return psa.timeline(model, table=table, measures="mean_customers", **asked)


def by_hand(calls, minutes, **options):
    rates, lengths = [f"{2 * count}/h" for count in calls], [f"{x}min" for x in minutes]
    asked = {"arrival_rates": rates, "interval": lengths, "measures": "mean_customers"}
    return psa.timeline(MODEL, **asked, steady=False, **options).value.values[:, 0]


@pytest.mark.parametrize(
    ("header", "times", "hours"),
    [
        ("Time", ["08:00", "08:30", "08:00", "08:30"], 23),
        ("Slot", ["11:30 AM", "12:00 PM", "1:00 PM", "1:30 PM"], 0.5),
        ("Slot", ["23:30", "00:00", "00:30", "01:00"], 0),
        ("Date,Slot", [f"1/{d}/25,{t}" for d in (6, 8) for t in ("8:00-8:30", "8:30-9:00")], 47),
        ("Date,Slot", [f"{d}.02.2025,{t}" for d in (6, 7) for t in ("8:00", "8:30")], 23),
        ("Date,Slot", ["31-Jan-25,8:00", ",8:30", "1-Feb-25,8:00", ",8:30"], 23),
        ("Day,Slot", ["Fri,8:00", "Fri,8:30", "Mon,8:00", "Mon,8:30"], 71),
        ("When", [f"2025-01-0{d}T09:{m}:00" for d in (6, 7) for m in ("00", "30")], 23),
        ("When", [f"2025-03-30 0{h}:{m}0:00+0{z}:00" for h, z in ("11", "32") for m in "03"], 0),
        ("Date", ["2025-01-06", "2025-01-06", "2025-01-07", "2025-01-07"], 23),
        ("start_time", ["0", "1800", "7200", "9000"], 1),
    ],
)  # fmt: skip
def test_missing_times_are_not_run_together(tmp_path, caplog, header, times, hours):
    rows = [
        f"{time},{calls},0:04:1{k * k}"
        for k, (time, calls) in enumerate(zip(times, CALLS, strict=True))
    ]
    found = customers(written(tmp_path, f"{header},Calls,Talk", rows))
    assert found.start.values.tolist() == [0, 30, 60 + 60 * hours, 90 + 60 * hours]
    right = by_hand([6, 14, 0, 3, 5], [30, 30, 60 * hours or 1e-12, 30, 30])
    np.testing.assert_allclose(found.value[:, 0], right[[0, 1, 3, 4]])
    assert ("has 1 gap" in caplog.text) == (hours > 0)


def test_a_periodic_day_has_its_night_and_a_frame_its_index():
    frame = pd.DataFrame(
        {"Calls": CALLS}, pd.date_range("2025-01-06 08:00", periods=4, freq="30min")
    )
    np.testing.assert_allclose(customers(frame, start="periodic").value[:, 0], by_hand(CALLS, [30]))
    found = customers(frame, start="periodic", columns={"arrivals": "Calls", "time": ""})
    np.testing.assert_allclose(found.value[:, 0], by_hand(CALLS, [30], start="periodic"))


def test_columns_of_servers_and_an_idle_row_without_a_handle_time(tmp_path):
    path = written(tmp_path, "Calls,Agents,AHT", ["6,2,600", "0,0,", "3,4,10:00"])
    columns = {"arrivals": "Calls", "servers": "Agents", "service_time": "AHT:s"}
    found = customers(path, "common-queue", columns=columns)
    np.testing.assert_allclose(found.value[:, 0], by_hand([6, 0, 3], [30], servers=[2, 0, 4]))


@pytest.mark.parametrize(
    ("header", "rows", "words"),
    [
        ("Time,Calls", ["8:00,1", "8:30,1", "8:30,1", "9:00,1"], "row 4 begins before"),
        ("Time,Calls", ["8:00,1", "8:15,1", "8:30,1", "8:45,1"], "are 15 min apart"),
        ("Time,Calls", ["8:00,1", "8:30,many"], "row 3, column 'Calls'"),
        ("capacity,Calls", ["5,1", "6,1"], "row 3: capacity or another field differs"),
    ],
)
def test_a_table_that_is_no_timeline(tmp_path, header, rows, words):
    with pytest.raises(psa.InputError, match=words):
        customers(written(tmp_path, header, rows))


def test_the_command_adds_columns_and_draws(cli, tmp_path):
    rows = [f"{time};{calls}" for time, calls in zip(["8:00", "8:30"] * 2, CALLS, strict=True)]
    written(tmp_path, "Time;Calls", rows)
    status, out, err = cli(
        "timeline common-queue --table week.csv --column arrivals=Calls --interval 30min "
        "--service-time 10min --target 'service_level:20s >= 80%' --format csv --plot day.png"
    )
    found = list(csv.DictReader(out.splitlines(), delimiter=";"))
    assert status == 0 and "no proven minimum" in err and (tmp_path / "day.png").exists()
    assert [int(row["Calls"]) for row in found] == CALLS and int(found[1]["servers"]) > 5


def test_the_command_takes_lists(cli):
    line = "common-queue --patience 2 --arrival-rate 8 14 12 6 --servers 10 12 15 9 --interval 6"
    assert "14.2946" in cli(f"timeline {line}").out


def test_the_plot_has_arrivals_servers_and_the_steady_state():
    from matplotlib.figure import Figure

    found = psa.timeline(MODEL, [0.5, 1.2], interval="1h", servers=[3, 4])
    ax = psa.plot(found, "mean_wait", ax=Figure().add_subplot())
    lines = {
        line.get_label(): line.get_ydata()[[0, 3]] for each in ax.figure.axes for line in each.lines
    }
    own = found.sel(measure="mean_wait")
    drawn = {"timeline": own.value, "steady state": own.steady, "servers": [3, 4]}
    for label, values in (drawn | {"arrivals": [0.15, 0.48]}).items():
        np.testing.assert_allclose(lines[label], values)
