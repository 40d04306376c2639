"""Workbooks, Parquet, gzip and ZIP."""

import bz2
import gzip
import io
import subprocess
import sys
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from tests.support.commands import loopside
from tests.support.files import VEHICLES, figures, warnings_of


def workbook(*sheets, percent_column=None):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        for cell in sheet[percent_column] if percent_column else ():
            cell.number_format = "0.0%"
    book.save(data)
    return data.getvalue()


def parquet(**columns):
    data = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), data, compression="zstd")
    return data.getvalue()


REPORT = [
    ["5 Minutes", "Lane 1 Flow (Veh/5 Minutes)", "Lane 1 Speed (mph)", "Flow (Veh/5 Minutes)", "% Observed"],
    [datetime.fromisoformat("2024-01-02 00:00"), 120, 60.0, 120, 100],
    [datetime.fromisoformat("2024-01-02 00:05"), 90],
]
EXPECTED = [("2024-01-02T00:00:00Z", "120", "96.56"), ("2024-01-02T00:05:00Z", "90", "")]


def test_a_pems_report_is_found_among_a_workbooks_sheets(replay):
    result = replay(workbook([["PeMS Report Description"], ["Station", 400001]], REPORT))
    assert (figures(result, "start", "count", "time_mean_kmh"), warnings_of(result)) == (EXPECTED, "")
    assert "seems to hold traffic too" in replay(workbook(REPORT, REPORT)).stderr


def test_a_workbooks_dates_times_and_percentages_are_read_as_shown(replay):
    rows = [[date(2024, 1, 2), time(8, minute), 7, 1, 1, 0.005] for minute in (0, 1)]
    data = workbook([["Date", "Time", "Station", "Lane", "Count", "Occupancy"], *rows], percent_column="F")
    assert figures(replay(data), "start", "station", "occupancy_pct")[1] == ("2024-01-02T08:01:00Z", "7", "0.50")


def test_parquet_keeps_zones_nulls_and_categories(replay):
    moments = [datetime(2024, 1, 2, 0, minute, tzinfo=UTC) for minute in (0, 5)]
    data = parquet(
        time=pyarrow.array(moments, pyarrow.timestamp("ns", "America/Denver")),
        station=pyarrow.array(["s", "s"]).dictionary_encode(),
        lane=[1.0, 1.0],
        count=[120, 90],
        speed_mph=[60.0, None],
        shape=[[1], [2]],
    )
    result = replay(data, options=["--timezone=Asia/Tokyo"])
    assert (figures(result, "start", "count", "time_mean_kmh"), warnings_of(result)) == (EXPECTED, "")


def zipped(*files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, contents in enumerate(files):
            archive.writestr(f"{number}.vlog", contents)
    return data.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_each_container_may_be_inside_gzip_or_zip(replay, pack):
    text = "time,lane1_count,lane1_speed_mph\n2024-01-02 00:00,120,60\n2024-01-02 00:05,90,\n"
    counts = [Decimal("120.000"), Decimal("90.000")]
    table = parquet(time=[row[0] for row in REPORT[1:]], lane1_count=counts, lane1_speed_mph=[60, None])
    for data in (text.encode(), workbook(REPORT), table):
        assert figures(replay(pack(data)), "start", "count", "time_mean_kmh") == EXPECTED


def test_an_iris_archive_has_the_same_limit(tmp_path):
    (path := tmp_path / "20240517.traffic").write_bytes(zipped(*[b"\n" * 2**19] * 65))
    assert "unpacks to more than 200 times" in loopside("replay", path).stderr


def swollen_workbook(contents=None):
    data = io.BytesIO(workbook(REPORT))
    with zipfile.ZipFile(data, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", contents or bytes(2**25))
    return data.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gzip.compress(b"\n" * (2**25 + 1)), "unpacks to more than 200 times"),
        (lambda: zipped(b"\n" * (2**25 + 1)), "unpacks to more than 200 times"),
        (lambda: zipped(gzip.compress(b"\n" * (2**25 + 1))), "unpacks to more than 200 times"),
        (lambda: gzip.compress(swollen_workbook()), "unpacks to more than 200 times"),
        (lambda: zipped(b"a", b"b"), "an archive of several files"),
        (lambda: zipped(VEHICLES).replace(b"0.vlog", b"1.vlog", 1), "damaged"),
        (lambda: bz2.compress(VEHICLES.encode(), 1), "Unpack it"),
        (lambda: gzip.compress(gzip.compress(VEHICLES.encode())), "Unpack it"),
        (lambda: b'{"Rows": [{"Total Volume": "7"}]}', "this is JSON"),
        (lambda: b"1/2/2024 08:00:00.0,Phases in use:,2,4\nR\5\0\1", "a controller's binary log"),
        (lambda: swollen_workbook(b"<row>" + b"<c/>" * 2**21), "one row unpacks to more than"),
        (swollen_workbook, "unpacks to more than 200 times"),
        (lambda: parquet(time=["x" * 2**25]), "unpacks to more than 200 times"),
        (lambda: parquet(time=["x" * 20_000]), "a cell is longer than"),
        (lambda: parquet(time=[1, 2])[:-20], "damaged or cut short"),
        (lambda: workbook(REPORT)[:-200], "damaged"),
        (lambda: b'<!DOCTYPE a [<!ENTITY b "c">]><detector/>', "not the output of SUMO"),
    ],
)
def test_a_damaged_or_swollen_file_is_refused(replay, make, message):
    result = replay(make())
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


def test_without_the_desk_packages_csv_is_read_and_the_others_say_what_to_install(tmp_path):
    files = {"v.csv": VEHICLES.encode(), "r.xlsx": workbook(REPORT), "p.parquet": parquet(time=[1])}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    script = (
        "import sys; sys.modules.update(pyarrow=None, openpyxl=None, numpy=None)\n"
        "from click.testing import CliRunner; from agent.cli.main import main\n"
        "for name in sys.argv[1:]:\n"
        "    done = CliRunner().invoke(main, ['replay', name]); print(done.exit_code, done.stderr)"
    )
    text = subprocess.check_output([sys.executable, "-c", script, *files], cwd=tmp_path, text=True)
    assert text.startswith("0 ")
    assert "r.xlsx: reading .xlsx: needs openpyxl. Install the desk extra" in text
    assert "p.parquet: reading Parquet: needs pyarrow. Install the desk extra" in text


def test_a_workbook_whose_lines_were_left_whole_is_split(replay):
    lines = [[line.replace(",", ";")] for line in VEHICLES.splitlines()]
    assert replay(workbook(lines)).stdout == replay(VEHICLES).stdout


def test_formulas_that_were_never_worked_out_are_pointed_out(replay):
    rows = [["time", "station", "lane", "count"], [0, "s", 1, "=2+3"], [30, "s", 1, "=2+4"]]
    assert "no interval has a count" in warnings_of(replay(workbook(rows)))


def test_parquet_may_hold_the_time_of_day_as_a_duration(replay):
    clock = [timedelta(hours=8), timedelta(hours=8, minutes=5)]
    data = parquet(date=[datetime(2024, 1, 2, tzinfo=UTC)] * 2, time=clock, lane1_count=[5, 6])
    assert figures(replay(data), "start") == [("2024-01-02T08:00:00Z",), ("2024-01-02T08:05:00Z",)]


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY", "PLAIN"])
def test_parquet_texts_are_read_in_each_encoding(replay, encoding):
    table, data = pyarrow.table({"time": [1, 2], "station": ["north"] * 2, "lane": [1, 1]}), io.BytesIO()
    pyarrow.parquet.write_table(table, data, use_dictionary=False, column_encoding={"station": encoding})
    assert figures(replay(data.getvalue()), "station", "count") == [("north", "2")]
