"""IRIS, PeMS and event logs. The first test of each is its format's worked example."""

import gzip
import struct
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.commands import loopside, parse
from tests.support.files import LANE, NORTH, SITE, column

PEMS = "400123,2,12,62,100,9,,145,2024-05-17 08:00:30\n"
EVENTS = "SignalID,Timestamp,EventCode,EventParam\n"
VLOG = "*\n250,?,07:59:57\n240,2000,,67\n262,1500,08:00:00,64,17\n?,?\n280,?,08:00:06\n"


def figures(result, *names, lane="1"):
    return list(zip(*(column(result, name, lane) for name in names), strict=True))


def test_a_pems_line(replay):
    result = replay(PEMS, options=("--timezone", "America/Los_Angeles"))
    names = "start", "station", "count", "time_mean_kmh", "occupancy_pct"
    assert figures(result, *names) == [("2024-05-17T15:00:30Z", "400123", "12", "99.78", "10.00")]
    assert figures(result, *names[2:], lane="2") == [("9", "", "14.50")]
    assert "--pems-time" in result.stderr


def test_a_pems_time_can_be_the_end_and_need_not_be_on_the_half_minute(replay):
    result = replay(PEMS.replace(":30", ":32"), options=("--pems-time", "end"))
    assert (column(result, "start"), result.stderr) == (["2024-05-17T08:00:00Z"], "")


def test_pems_lines_that_went_through_a_spreadsheet(replay):
    assert replay('400123;2;12;62;100;9;;145;"17.5.2024 8:00:30";;;\r\n;;;\r\n').stdout == replay(PEMS).stdout


def test_a_pems_line_that_lacks_a_lane_is_refused(replay):
    result = replay(PEMS + "400123,2,12,62,100,2024-05-17 08:01:00\n")
    assert (result.exit_code, "line 2: 6 fields" in result.stderr) == (2, True)


def events(*rows):
    return EVENTS + "".join(f"1001,2024-05-17 08:{row}\n" for row in rows)


def test_an_on_and_an_off_are_one_vehicle(replay):
    result = replay(events("00:01.2,82,3", "00:01.5,81,3"))
    assert figures(result, "station", "count", "occupancy_pct", lane="3") == [("1001", "1", "1.00")]
    other = "TimeStamp,DeviceId,EventId,Parameter\n2024-05-17T08:00:01.500,1001,81,3\n2024-05-17T08:00:01.2,1001,82,3\n"
    assert replay(other).stdout == result.stdout


def test_repeats_stray_events_and_unknown_codes_invent_nothing(replay):
    rows = "00:00.5,81,1", "00:01.0,82,1", "00:01.0,82,1", "00:01.1,1,1", "00:01.6,81,1", "00:01.9,81,1", "00:02.0,90,1"
    assert figures(replay(events(*rows)), "count", "occupancy_pct", "flags") == [("1", "2.00", "")]


def test_an_on_with_no_off_counts_untimed_and_occupancy_is_split_at_the_edge(replay):
    result = replay(events("00:29.4,82,1", "00:30.3,81,1", "01:01.0,82,1", "01:03.0,82,1", "01:03.3,81,1"))
    expected = [("1", "2.00", ""), ("0", "1.00", ""), ("2", "2.00", "untimed")]
    assert figures(result, "count", "occupancy_pct", "flags") == expected


def test_a_fault_is_a_gap_until_it_is_restored(replay):
    rows = (
        "00:01,82,1",
        "00:01.3,81,1",
        "00:15,86,1",
        "00:15,82,1",
        "01:00,81,1",
        "01:00,83,1",
        "01:01,82,1",
        "01:02,81,1",
    )
    expected = [("1", "240.0", "gap"), ("", "", "gap"), ("1", "120.0", "")]
    assert figures(replay(events(*rows)), "count", "flow_vph", "flags") == expected


def test_settings_pick_channels_out_of_a_log(replay):
    config = SITE + '[[station]]\nname = "1001"\n' + LANE.format("left") + "channels = [3]"
    result = replay(events("00:01,82,3", "00:01,82,4", "00:02,81,3"), config=config)
    assert (column(result, "count", "left"), "left out 1 events" in result.stderr) == (["1"], True)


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
