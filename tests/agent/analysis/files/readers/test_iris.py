import gzip
import struct
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.commands import loopside, parse
from tests.support.files import LANE, NORTH, column, figures

VLOG = "*\n250,?,07:59:57\n240,2000,,67\n262,1500,08:00:00,64,17\n?,?\n280,?,08:00:06\n"


@pytest.fixture
def day(tmp_path):
    (tmp_path / "20240517").mkdir()
    return tmp_path / "20240517"


def binned(values):
    """The three files of a detector, from each bin's count, scans and mph."""
    files = {}
    for position, (kind, code) in enumerate({"v30": "b", "c30": "h", "s30": "b"}.items()):
        files[kind] = struct.pack(f">2880{code}", *(values.get(index, (-1,) * 3)[position] for index in range(2880)))
    return files


def test_iris_bins_by_file_by_folder_or_zipped(day):
    files = binned({960: (12, 180, 62), 962: (3, 1801, -1)})
    assert (files["v30"][960], files["c30"][1920:1922], files["s30"][960]) == (0x0C, b"\x00\xb4", 0x3E)
    with zipfile.ZipFile(day.with_suffix(".traffic"), "w", zipfile.ZIP_DEFLATED) as archive:
        for kind, data in files.items():
            (day / f"123.{kind}").write_bytes(data)
            archive.writestr(f"123.{kind}", data)
    result = loopside("replay", day / "123.v30")
    assert figures(result, "start", "station", "count", "occupancy_pct", "time_mean_kmh") == [
        ("2024-05-17T08:00:00Z", "123", "12", "10.00", "99.78"),
        ("2024-05-17T08:00:30Z", "123", "", "", ""),
        ("2024-05-17T08:01:00Z", "123", "3", "", ""),
    ]
    assert "skipped 1 impossible value" in result.stderr
    for inputs in ([day], [day.with_suffix(".traffic")], sorted(day.iterdir())):
        assert loopside("replay", *inputs).stdout == result.stdout


def test_iris_bins_keep_the_wall_clock_on_the_day_it_changes(tmp_path):
    (tmp_path / "1.v30").write_bytes(binned({0: (1, 0, 0), 130: (2, 0, 0), 960: (3, 0, 0)})["v30"])
    result = loopside("replay", "--date", "2024-11-03", "--timezone", "America/Chicago", tmp_path / "1.v30")
    assert figures(result, "start", "count") == [("2024-11-03T05:00:00Z", "1"), ("2024-11-03T14:00:00Z", "3")]
    assert "--repeated-hour" in result.stderr


def test_lanes_in_the_settings_pick_detectors_out_of_a_day(day):
    for name in ("11", "12", "13"):
        (day / f"{name}.v30").write_bytes(binned({0: (int(name), 0, 0)})["v30"])
    (day / "site.toml").write_text(NORTH + LANE.format(11) + LANE.format(12))
    assert column(loopside("replay", "--config", day / "site.toml", day), "count", "*") == ["23"]


def vlog(day, text, *options):
    (day / "7.vlog").write_text(text)
    return loopside("replay", *options, day / "7.vlog")


def test_a_vehicle_log(day):
    result = vlog(day, VLOG)
    assert figures(result, "start", "count", "time_mean_kmh", "count_short", "flags") == [
        ("2024-05-17T07:59:30Z", "2", "107.83", "0", "gap untimed"),
        ("2024-05-17T08:00:00Z", "3", "103.00", "1", "untimed"),
    ]
    (day / "7.vlog.gz").write_bytes(gzip.compress(VLOG.replace("\n", "\r\n").encode()))
    assert loopside("replay", day / "7.vlog.gz").stdout == result.stdout


def test_headways_run_back_from_a_time_and_untimed_vehicles_are_spread_evenly(day):
    assert column(vlog(day, "300,9000\n300,30000\n300,30000,08:01:15\n"), "count") == ["1", "1", "1"]
    assert column(vlog(day, "300,?,08:00:15\n?,?\n?,?\n300,?,08:01:45\n"), "count") == ["1"] * 4


@pytest.mark.parametrize("between", ["*\n", "*\n?,?\n*\n"])
def test_a_gap_in_a_log_is_not_an_empty_road(day, between):
    result = vlog(day, f"300,?,08:00:15\n{between}300,2000,08:01:45\n")
    assert figures(result, "count", "flags") == [("1", "gap"), ("", "gap"), ("", "gap"), ("1", "gap")]


def test_a_log_runs_on_through_the_repeated_hour(day):
    result = vlog(day, "300,?,01:59:50\n300,20000,01:00:10\n", "--date=2024-11-03", "--timezone=America/Chicago")
    assert figures(result, "start", "count") == [("2024-11-03T06:59:30Z", "1"), ("2024-11-03T07:00:00Z", "1")]


def test_a_clock_set_back_is_a_gap(day):
    assert column(vlog(day, "300,?,08:00:40\n300,?,08:00:10\n"), "flags") == ["gap", "gap"]


def test_an_unfinished_line_and_numbers_out_of_range_are_skipped(day):
    result = vlog(day, "300,?,08:00:01,60\n\n300,2000,,250\n300,2000,,6")
    assert (figures(result, "count", "speed_kmh"), "skipped 2" in result.stderr) == ([("2", "96.56")], True)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("20240517/1.v30", b"\x01" * 100, "has 2880 bytes"),
        ("20240517/1.vlog", b"300,?,08:00:01\nhello\n", "line 2: 'hello' is not understood"),
        ("20240517/1.vlog", b"300,-\n", "line 1: '300,-' is not understood"),
        ("20240517.traffic", b"not a zip", "cannot be unpacked"),
        ("1.vlog", VLOG.encode(), "--date"),
    ],
)
def test_a_bad_iris_file_is_refused(day, name, data, message):
    (day.parent / name).write_bytes(data)
    result = loopside("replay", day.parent / name)
    assert (result.exit_code, message in result.stderr) == (2, True)


@given(st.lists(st.sampled_from(["*", "?,?", "300,?", "300,9000", "0,0", "300,?,08:00:10", "300,900,08:02:00,50"])))
def test_every_vehicle_in_a_log_is_counted_or_reported(tmp_path_factory, lines):
    folder = tmp_path_factory.getbasetemp() / "20240517"
    folder.mkdir(exist_ok=True)
    result = vlog(folder, "".join(f"{line}\n" for line in lines))
    counted = sum(int(row["count"] or 0) for row in parse(result.stdout) if row["lane"] == "1")
    unplaced = int(result.stderr.partition(" in 'time'")[0].split()[-1]) if "'time'" in result.stderr else 0
    assert (result.exit_code, counted + unplaced) == (0, len(lines) - lines.count("*"))


def test_a_vehicle_log_that_went_through_a_spreadsheet_has_the_same_vehicles(day):
    (day / "1.vlog").write_text(VLOG)
    expected = loopside("replay", day / "1.vlog").stdout
    (day / "1.vlog").write_text(VLOG.replace(",", "; ").replace("*", '"*";;').replace("67\n", "67\n;;;\n"))
    assert loopside("replay", day / "1.vlog").stdout == expected
