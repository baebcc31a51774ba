"""Studies of tables. tests/text/test_sheets.py has the forms of files, rows and cells."""

import csv
import io
from datetime import time
from pathlib import Path

import openpyxl
import pandas
import pytest
import xarray
from matplotlib.figure import Figure
from pytest import approx

import psa_dist as psa

WEEK = "Time,Calls,AHT\n08:00,600,300\n08:30,0,\n09:00,100.5,258\n"
LINE = (
    "study common-queue --table week.csv --column arrivals=Calls --column service_time=AHT:s "
    "--interval 30min --patience 1min --target 'service_level:20s >= 80%' --format csv"
)
MODEL = {"kind": "common-queue", "patience": "1min"}
ASKED = {
    "columns": {"arrivals": "Calls", "service_time": "AHT:s"},
    "interval": "30min",
    "targets": "service_level:20s >= 80%",
}


@pytest.fixture
def week(cli):
    def run(text, more="", separator=","):
        Path("week.csv").write_text(text, encoding="utf-8")
        ran = cli(f"{LINE} {more}")
        return ran, list(csv.DictReader(io.StringIO(ran.out), delimiter=separator))

    return run


def test_each_row_is_sized_and_comes_back_unchanged(week):
    ran, rows = week(WEEK)
    assert ran.status == 0
    for line, given in zip(ran.out.splitlines(), WEEK.splitlines(), strict=True):
        assert line.startswith(given + ",")
    model = psa.CommonQueue(queues=1, service_time="258s", patience="1min")
    alone = psa.size(model, ASKED["targets"], arrival_rate="201/h")
    assert [row["servers"] for row in rows] == ["92", "0", str(alone.queues)]
    assert float(rows[0]["service_level:20s"]) == approx(0.8069973, abs=1e-7)
    assert [row["status"] for row in rows] == ["done", "idle", "done"]


@pytest.mark.parametrize(
    ("text", "separator"),
    [
        (WEEK.replace(",300", ",5:00").replace(",258", ",00:04:18").replace("0,\n", "0,-\n"), ","),
        (WEEK.replace(",", ";").replace(".", ","), ";"),
        ("\ufeffWeek 2\n\n" + WEEK.replace(",", "\t") + "\nTotal\t700.5\n", "\t"),
        (WEEK + ",700.5,294\n", ","),
        (WEEK.replace("AHT\n", "AHT\n,calls,s\n"), ","),
    ],
)
def test_a_sheet_as_people_save_it_gives_the_clean_result(week, text, separator):
    def results(rows):
        return [[cell.replace(",", ".") for cell in list(row.values())[3:]] for row in rows]

    ran, rows = week(text, separator=separator)
    assert ran.status == 0 and results(rows) == results(week(WEEK)[1])
    assert ("," in rows[0]["load"]) == (separator == ";")
    assert ("as a total" in ran.err) == ("700.5" in text)


def test_a_workbook_and_a_dataframe_give_the_same(tmp_path):
    (tmp_path / "week.csv").write_text(WEEK)
    clean = psa.study(MODEL, table=tmp_path / "week.csv", **ASKED)
    frame = pandas.read_csv(tmp_path / "week.csv")
    xarray.testing.assert_identical(psa.study(MODEL, table=frame, **ASKED), clean)
    part = psa.study(MODEL, table=frame.iloc[[2, 0]], **ASKED)["servers"].to_series()
    assert part.to_dict() == {2: clean["servers"][2], 0: 92}
    book = openpyxl.Workbook()
    for row in (["Time", "Calls", "AHT"], [time(8), 600, time(5)], [time(8, 30), 0, None]):
        book.active.append(row)
    book.active.append([time(9), 100.5, time(4, 18)])
    for cell in book.active["C"]:
        cell.number_format = "h:mm"  # as a spreadsheet takes a typed 4:18
    book.save(tmp_path / "week.xlsx")
    found = psa.study(MODEL, table=tmp_path / "week.xlsx", **ASKED)
    xarray.testing.assert_equal(found.reset_coords(drop=True), clean.reset_coords(drop=True))
    ax = psa.plot(clean, ax=Figure().add_subplot())
    assert list(ax.lines[0].get_ydata()) == clean["servers"].to_numpy().tolist()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["08:00", "08:30", "09:00"]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("10:00,many,300", "row 5, column 'Calls' holds 'many', which is not a number"),
        ("10:00,-3,300", "row 5, column 'Calls' holds '-3'"),
        ("10:00,,300", "row 5, column 'Calls' is empty: write 0"),
        ("10:00,20,#DIV/0!", "row 5, column 'AHT' holds '#DIV/0!', which is not a time"),
        ("10:00,20,NaN", "row 5, column 'AHT' holds 'NaN'"),
        ("10:00,20,0:00", "row 5: service_time = 0 is not valid"),
        ("10:00,1,200,300", "row 5 has 4 cells, and the header has 3"),
    ],
)
def test_a_bad_row_is_named_and_spoils_no_other(week, row, reason):
    ran, rows = week(WEEK + row)
    assert ran.status == 3 and reason in ran.err and reason in rows[3]["reason"]
    assert [row["servers"] for row in rows[::3]] == ["92", ""]


def test_a_number_with_two_readings_needs_the_decimal_mark(week):
    text = 'Calls,AHT\n"1,200",150\n'
    ran, _ = week(text)
    assert ran.status == 2 and "row 2, column 'Calls'" in ran.err and "--decimal point" in ran.err
    rates = [week(text, f"--decimal {mark}")[1][0]["arrival_rate"] for mark in ("point", "comma")]
    assert [float(rate.replace(",", ".")) for rate in rates] == approx([2 / 3, 2 / 3000])


def test_users_text_stays_text(week, cli):
    names = ["=1+1", "@home", "007", "-5,5", 'a "b", c\nd', "1/6/25", "\x1b[31m", "é\u00a0x"]
    text = io.StringIO()
    csv.writer(text).writerows([["a/b", "servers", "Calls", "AHT"], *([x, 1, 1, 9] for x in names)])
    ran, rows = week(text.getvalue(), "--store s.zarr")
    assert [row["a/b"] for row in rows] == ["'=1+1", "'@home", *names[2:6], r"\x1b[31m", names[7]]
    assert "servers (result)" in rows[0] and "column 'servers' is not read" in ran.err
    assert psa.open("s.zarr")["a_b"].to_numpy().tolist() == names
    assert cli("show s.zarr --format csv").out == ran.out


def test_columns_that_are_named_as_fields_map_themselves():
    frame = pandas.DataFrame({"Service Times": ["1 1", "[2, 2]"], "Load (%)": [50, 50]})
    found = psa.study("common-queue", table=frame, measures="mean_wait")
    assert found["value"].dims == ("row", "measure")
    assert found["value"].to_numpy().ravel() == approx([1 / 3, 2 / 3])
    found = psa.study(
        "common-queue", [0.5, 0.8], table=frame[["Service Times"]], vary={"capacity": [2, 3, 4]}
    )
    assert found["value"].dims == ("capacity", "row", "load", "measure")
    assert found["value"].sel(capacity=2, row=1, load=0.5, measure="p_blocked") == approx(1 / 5)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"interval": None}, "interval is missing"),
        ({"interval": "0min"}, "a time above 0"),
        ({"columns": {"arrivals": "Calls", "service_time": "AHT"}}, "as in AHT:s"),
        ({"columns": {"arrivals": "Calls:s"}}, "arrivals cannot be in s"),
        ({"columns": {"arrivals": "Calls", "arrival_rate": "AHT"}}, "gives the traffic too"),
        ({"vary": {"service_rate": [1]}}, "that field is varied"),
        ({"vary": {"servers": [1]}}, "sizing finds it"),
        ({"table": pandas.DataFrame({"Calls": [], "AHT": []})}, "no rows of data"),
        ({"table": pandas.DataFrame({"Calls": range(500_001), "AHT": 1})}, "over 500,000 rows"),
    ],
)
def test_refusals(changes, named):
    table = pandas.read_csv(io.StringIO(WEEK))
    with pytest.raises(psa.InputError, match=named):
        psa.study(MODEL, **{"table": table} | ASKED | changes)
