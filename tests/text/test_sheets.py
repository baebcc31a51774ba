import random
import tracemalloc
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pandas
import pytest

from psa_dist.errors import InputError
from psa_dist.text.sheets.cells import CellReader, UnclearNumber, decimal_marks
from psa_dist.text.sheets.columns import Wanted
from psa_dist.text.sheets.sheet import opened
from psa_dist.text.units import RATE, TIME

FIELDS = ["arrivals", "service_time", "patience", "load"]
CLEAN = "Time,Calls,AHT\n08:00,18,258\n08:30,14,264\n"
ROWS = [["08:00", "18", "258"], ["08:30", "14", "264"]]


def read(table, columns=("arrivals=Calls", "service_time=AHT:s"), **how):
    wanted = Wanted(columns, FIELDS)
    with opened(table, wanted.score, **how) as sheet:
        return wanted.found_in(sheet), [row.cells for row in sheet], sheet


@pytest.fixture
def saved(tmp_path):
    def save(text, name="week.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", ", ")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", "\n,,\n")),
        "\ufeff" + CLEAN,
        'Calls\n"Week 2, by the half hour",,\n\n' + CLEAN,
        "sep=;\nSales, north, east, and west\n" + CLEAN.replace(",", ";"),
        CLEAN + "Total,32,261\n\nExported on 6 January 2025\n",
        CLEAN + "Monday total:,32,\nMonday,Total,32\n",
        CLEAN.replace("08:30", "Time,Calls,AHT\n08:30"),
        CLEAN.replace("Calls,AHT", " CALLS ,a.h.t. (sec)"),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_rows(saved, text):
    columns, rows, _ = read(saved(text))
    assert rows == ROWS
    assert [(each.place, each.unit) for each in columns] == [(1, None), (2, "s")]


def test_rows_that_are_left_out_are_named_by_their_number_in_the_file(saved):
    *_, sheet = read(saved("A title\n\n" + CLEAN + "Total Care,3,4\nGrand total,35,\n"))
    assert [note.partition(": ")[2] for note in sheet.notes] == ["left out row 7 as a total"]


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("patience (min)", "min"),
        ("Patience [in seconds]", "s"),
        ("patience_ms", "ms"),
        ("Load %", "%"),
        ("Service Time", None),
    ],
)
def test_a_header_that_is_a_field_maps_itself_and_may_name_a_unit(saved, header, unit):
    (column,), _, _ = read(saved(f"Day,{header}\nMonday,1\n"), None)
    assert (column.place, column.header_unit) == (1, unit)


@pytest.mark.parametrize(
    ("text", "columns", "named"),
    [
        ("", ["arrivals=Calls"], "is empty"),
        (CLEAN, ["arrivals=Cals"], "no column 'Cals': did you mean 'Calls'"),
        (CLEAN, ["arivals=Calls"], "did you mean 'arrivals'"),
        (CLEAN, ["Calls"], "FIELD=HEADER"),
        (CLEAN, ["service_time=AHT:secz"], "unit 'secz' of column 'AHT'"),
        (CLEAN, None, "map one of 'Time', 'Calls', 'AHT'"),
        (CLEAN.replace("AHT", "Calls"), ["arrivals=Calls"], "twice, as columns 2 and 3"),
        (CLEAN.replace("08:00", '"08:00'), ["arrivals=Calls"], "row 2 is not valid CSV"),
    ],
)
def test_refusals(saved, text, columns, named):
    with pytest.raises(InputError, match=named):
        read(saved(text), columns)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_another_encoding_has_to_be_named(saved, encoding):
    path = saved(CLEAN.replace("08:00", "früh"), encoding=encoding)
    with pytest.raises(InputError, match="CSV UTF-8"):
        read(path)
    assert read(path, encoding=encoding)[1][0][0] == "früh"


def test_a_file_beyond_the_limit_is_refused_unread(saved, tmp_path):
    with pytest.raises(InputError, match=r"has over 0\.001 MB"):
        read(saved(CLEAN * 100), most_bytes=1000)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("sheet.xml", " " * 20_000)
    with pytest.raises(InputError, match="when it is unpacked"):
        read(tmp_path / "packed.xlsx", most_bytes=1000)
    with pytest.raises(InputError, match="not a sound xlsx"):
        read(saved(CLEAN, "week.xlsx"))


def test_rows_stream(saved):
    path = saved(CLEAN + "09:00,11,276\n" * 20_000)
    tracemalloc.start()
    with opened(path, Wanted(["arrivals=Calls"], FIELDS).score) as sheet:
        count = sum(1 for _ in sheet)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 20_002 and peak < 500_000  # all rows would take 5 MB


def test_a_workbook_reads_as_it_shows(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    page = book.create_sheet("Week")
    cells = [
        (datetime(2025, 1, 6), "yyyy-mm-dd", "2025-01-06"),
        (0.0556, "0.00%", "5.56%"),
        (time(4, 18), "h:mm", "04:18"),
        (time(0, 4, 18), "mm:ss", "00:04:18"),
        (timedelta(hours=25, seconds=1.5), "[h]:mm:ss", "25:00:01.5"),
        (time(0, 4, 18), "h:mm", "00:04:18"),
        (18.0, "General", "18"),
        ("007", "@", "007"),
    ]
    for row in (["A title"], [], ["Calls", "AHT"], [value for value, _, _ in cells]):
        page.append(row)
    for cell, (_, style, _) in zip(page[4], cells, strict=True):
        cell.number_format = style
    book.save(path := tmp_path / "week.xlsx")
    _, rows, sheet = read(path)
    assert rows == [[shown for _, _, shown in cells]]
    assert sheet.source.hidden_seconds == {5}
    book.copy_worksheet(page).title = "Next"
    book.save(path)
    with pytest.raises(InputError, match=r"'Next' and .*'Week' both have the columns"):
        read(path)
    assert read(path, sheet="Next")[1] == rows


def test_a_dataframe_reads_as_its_file_would():
    frame = pandas.DataFrame({"Calls": [18, None], "AHT": pandas.to_timedelta([258, 1.234], "s")})
    assert read(frame)[1] == [["18", "0:04:18"], ["", "0:00:01.234"]]


@pytest.mark.parametrize(
    ("reader", "cell", "value"),
    [
        (CellReader(TIME, "s"), "258", "258 s"),
        (CellReader(TIME, "s"), " 4:18", "258 s"),
        (CellReader(TIME, "s"), "00:04:18", "258 s"),
        (CellReader(TIME, "s"), "4,3 min", "258 s"),
        (CellReader(TIME, "min"), "4:18", "43/10 min"),
        (CellReader(TIME, "h", has_hours=True), "4:18", "43/10 h"),
        (CellReader(TIME), "0:04:18,5", "0:04:18.5"),
        (CellReader(RATE, "h"), "1 200", "1200 /h"),
        (CellReader(), "85,5 %", 0.855),
        (CellReader(unit="%"), "85", 0.85),
        (CellReader(unit="%"), "85%", 0.85),
        (CellReader(mark=","), "1.234", 1234),
        (CellReader(mark=","), "1,234", 1.234),
        (CellReader(), "least-delay", "least-delay"),
    ],
)
def test_cells(reader, cell, value):
    assert reader(cell) == value


def test_a_number_with_two_readings_is_never_guessed():
    assert decimal_marks(["1,234", "06.01.2025", "12", "8:30"]) == set()
    with pytest.raises(UnclearNumber, match=r"may be 1\.234 or 1234"):
        CellReader()("1,234")
    with pytest.raises(InputError, match="not a number"):
        CellReader(mark=",", is_mark_stated=True)("1.5")


def test_numbers_in_any_convention_read_back():
    rng = random.Random(1)
    for mark, group in ((".", ","), (",", "."), (",", "\u202f"), (".", "'"), (",", "")):
        numbers = [round(10 ** rng.uniform(-2, 7), rng.randrange(5)) for _ in range(200)]
        cells = [f"{x:,}".removesuffix(".0").translate({44: group, 46: mark}) for x in numbers]
        assert decimal_marks(cells) == {mark}
        assert list(map(CellReader(mark=mark), cells)) == numbers
