import gzip
import os
import pty
import random
import subprocess
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.analysis.files import spool
from agent.analysis.files.intake import in_batches
from tests.support.commands import BIN, loopside, parse
from tests.support.files import SITE, VEHICLES, column

COUNTS = "time,station,lane,count\n"
CHICAGO = ("--timezone", "America/Chicago")


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(VEHICLES.encode(), mtime=0),
        gzip.compress(VEHICLES.encode("utf-16"), mtime=0),
        VEHICLES.encode("utf-16-le"),
        VEHICLES.encode("utf-16-be"),
        VEHICLES.replace("\n", "\r"),
        VEHICLES.replace(",", "|"),
        'Station report; time and lane, "north\nExported 17.5.2024\n\n' + VEHICLES,
        "sep=;\n" + VEHICLES.replace(",", ";"),
        ("Zählstelle Süd\n" + VEHICLES).encode("cp1252"),
        VEHICLES.replace("speed_kmh,length_m,on_time_s", "Speed (km/h),Length [m],On-time (s)"),
        VEHICLES.replace("time,station", "Timestamp,station"),
        VEHICLES.replace("4.5", '"4,5"').replace("1700000401", '"1,700,000,401"'),
        VEHICLES.replace("1700000465", "\ufeff" + VEHICLES.partition("\n")[0] + "\n1700000465"),
    ],
    ids=lambda data: repr(data[:24]),
)
def test_the_same_rows_as_from_a_clean_file(replay, data):
    assert replay(data).stdout == replay(VEHICLES).stdout


def test_gzip_on_standard_input(replay):
    assert loopside("replay", "-", stdin=gzip.compress(VEHICLES.encode(), mtime=0)).stdout == replay(VEHICLES).stdout


def test_a_code_page_comes_from_the_settings_names_or_an_option_or_is_guessed_aloud(replay):
    data = "time,station,lane\n0,Мост,1\n".encode("cp1251")
    by_name = replay(data, config=SITE + '[[station]]\nname = "Мост"')
    by_option = replay(data, options=("--encoding", "cp1251"))
    assert [(column(result, "station"), result.stderr) for result in (by_name, by_option)] == [(["Мост"], "")] * 2
    guessed = replay("time,station,lane\n0,Kehä,1\n".encode("cp1252"))
    assert (column(guessed, "station"), "--encoding" in guessed.stderr) == (["Kehä"], True)


@pytest.mark.parametrize(
    "written",
    [
        *("2024-05-17 20:00:30", "2024-05-17T20:00:30Z", "2024/5/17 20:00:30", "2024-05-17 22:00:30 +0200"),
        *("17.5.2024 20.00.30", "17.05.24 20:00:30,4", "17/05/2024 20:00:30", "5/17/24 8:00:30 PM"),
        *("17 May 2024 20:00:30 UTC", "Friday, May 17th, 2024 at 8:00:30 p.m.", "17-MAY-24 20:00:30"),
        *("20240517200030", "20240517 20:00:30", "2024-05-17 20.00.30", "Fri, 17 May 2024 15:00:30 GMT-5"),
    ],
)
def test_dates_as_people_write_them(replay, written):
    assert column(replay(f"time;station;lane\n{written};s;1\n"), "start") == ["2024-05-17T20:00:30Z"]


@given(
    st.integers(0, 3_000_000_000),
    st.sampled_from([("%d/%m/%Y %H:%M:%S", "dmy"), ("%m/%d/%y %I:%M:%S %p", "mdy"), ("%y-%m-%d %H:%M:%S", "ymd")]),
)
def test_any_moment_is_read_back(replay, time_s, layout):
    moment = datetime.fromtimestamp(time_s // 30 * 30, UTC)
    result = replay(f"time,station,lane\n{moment.strftime(layout[0])},s,1\n", options=("--date-order", layout[1]))
    assert column(result, "start") == [moment.strftime("%Y-%m-%dT%H:%M:%SZ")]


def test_a_date_and_a_time_in_two_columns(replay):
    assert column(replay("Date,Time,Station,Lane\n17.5.2024,8:00,s,1\n"), "start") == ["2024-05-17T08:00:00Z"]
    bare = replay("time,station,lane\n8:00,s,1\n", options=("--date", "2024-05-17"))
    assert column(bare, "start") == ["2024-05-17T08:00:00Z"]


@pytest.mark.parametrize(
    "extra", ["occupancy,date", "time_ms,on_time_ms", "EventId,Parameter", "reference_kmh,timestamp"]
)
def test_columns_that_mean_something_elsewhere_do_not_disturb_a_vehicle_file(replay, extra):
    header, *rows = VEHICLES.splitlines()
    assert replay(f"{header},{extra}\n" + "".join(f"{row},a,b\n" for row in rows)).stdout == replay(VEHICLES).stdout


@pytest.mark.parametrize(("last", "first"), [("13/02/2024", "2024-02-01"), ("01/13/2024", "2024-01-02")])
def test_one_late_date_settles_whether_the_day_is_first(replay, last, first):
    result = replay("time,station,lane\n" + "01/02/2024 08:00,s,1\n" * 3000 + f"{last} 08:00,s,1\n")
    assert column(result, "start")[0] == f"{first}T08:00:00Z"


def autumn(lanes):
    """Each quarter of an hour from 00:45 to 02:00 on the night that 01:00 comes twice, counting 1 to 10."""
    clocks = ["00:45", *["01:00", "01:15", "01:30", "01:45"] * 2, "02:00"]
    return [(n, lane, f"2024-11-03 {clock},s,{lane},{n}\n") for n, clock in enumerate(clocks, 1) for lane in lanes]


@pytest.mark.parametrize("order", [lambda row: row[0], lambda row: row[1]])
def test_the_repeated_hour_is_settled_by_the_rows_order(replay, order):
    result = replay(COUNTS + "".join(row[2] for row in sorted(autumn("12"), key=order)), options=CHICAGO)
    assert column(result, "count", "1") == column(result, "count", "2") == [str(n) for n in range(1, 11)]
    assert column(result, "start")[::9] == ["2024-11-03T05:45:00Z", "2024-11-03T08:00:00Z"]


def test_a_quiet_lanes_repeated_hour_is_settled_by_the_other_lanes(replay):
    rows = "".join(f"2024-11-03 01:{minute},s,{lane}\n" for minute, lane in ((50, 1), (10, 1), (20, 2)))
    rows = parse(replay("time,station,lane\n" + rows, options=CHICAGO).stdout)
    assert [row["start"] for row in rows if (row["lane"], row["count"]) == ("2", "1")] == ["2024-11-03T07:20:00Z"]


def test_or_by_an_option(replay):
    result = replay("time,station,lane\n2024-11-03 01:30,s,1\n", options=(*CHICAGO, "--repeated-hour", "second"))
    assert column(result, "start") == ["2024-11-03T07:30:00Z"]


def occupancies(header, *cells, count=10):
    return f"time,station,lane,count,{header}\n" + "".join(f"{30 * n},s,1,{count},{c}\n" for n, c in enumerate(cells))


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (occupancies("occupancy_pct", 0.1, 0.125), ()),
        (occupancies("Occupancy", 0.1, 0.125), ()),
        (occupancies("Occupancy", 10, 12.5), ()),
        (occupancies("Occupancy (%)", "10%", "12.5 %"), ()),
        (occupancies("occupancy_fraction", 0.1, 0.125), ()),
        (occupancies("occupancy", 0.1, 0.125), ("--occupancy", "fraction")),
    ],
)
def test_occupancy_as_a_fraction_or_a_percentage(replay, data, options):
    assert replay(data, options=options).stdout == replay(occupancies("occupancy_pct", 10, 12.5)).stdout


def test_a_quiet_night_under_one_percent_is_not_taken_for_fractions(replay):
    result = replay(occupancies("occupancy_pct", 0.8, 0.9, count=1))
    assert (column(result, "occupancy_pct"), result.stderr) == (["0.80", "0.90"], "")


@pytest.mark.parametrize("value", ["-1", "NaN", "inf", "0", "999", "#N/A", "null"])
def test_an_impossible_speed_is_skipped_and_counted_and_its_vehicle_still_counts(replay, value):
    result = replay(f"time,station,lane,speed_kmh\n0,s,1,80\n1,s,1,{value}\n2,s,1,{value}\n")
    assert [column(result, name) for name in ("count", "speed_kmh", "flags")] == [["3"], ["80.00"], ["untimed"]]
    assert f"skipped 2 impossible values: 2 in 'speed_kmh' (the first is '{value}' at line 3)" in result.stderr


def test_impossible_values_in_intervals_leave_unknowns_and_not_zeros(replay):
    header = "time,station,lane,count,occupancy_pct,speed_kmh,below_50_kmh\n"
    result = replay(header + "0,s,1,-1,10,80,0\n30,s,1,10,101,80,11\n-1,s,1,5,5,80,0\n60,s,1,0,0,-1,0\n")
    assert column(result, "count") == ["", "10", "0"]
    assert column(result, "occupancy_pct") == ["10.00", "", "0.00"]
    assert float(column(result, "speed_kmh")[1]) == pytest.approx(80, abs=1)
    assert "skipped 4 impossible values" in result.stderr


def test_any_csv_can_be_mapped(replay):
    data = "Report\nWhen;Det;time;v;Dauer\n1700000401000;7;x;50;250\n"
    columns = ("time_ms=When", "Det=lane", "speed_mph=v", "on_time_ms=dauer")
    result = replay(data, options=("--station", "s", *(f"--column={pair}" for pair in columns)))
    assert result.stdout == replay("time,station,lane,speed_mph,on_time_s\n1700000401,s,7,50,0.25\n").stdout


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (gzip.compress(VEHICLES.encode(), mtime=0)[:-12], (), "damaged or cut short"),
        (b"PK\x03\x04rest", (), "workbook or an archive"),
        ("time,station,lane\n0,é,1\n".encode() + b"1,\xe9,1\n", (), "line 3: not UTF-8"),
        (VEHICLES, ("--encoding", "klingon"), "'klingon' is unknown"),
        (VEHICLES, ("--encoding", "hex"), "'hex' is unknown"),
        (VEHICLES, ("--timezone", "Mars"), "unknown time zone"),
        (VEHICLES, ("--column", "speed=v"), "Did you mean 'speed_kmh'"),
        (VEHICLES, ("--column", "speed_kmh=v"), "'v', which the header lacks"),
        (COUNTS + "13/02/2024 8:00,s,1,1\n02/14/2024 8:00,s,1,1\n", (), "line 3: time '02/14/2024 8:00' is not"),
        (COUNTS + "24-05-17 8:00,s,1,1\n", (), "--date-order dmy or ymd"),
        (COUNTS + "2024-03-10 02:30,s,1,1\n", CHICAGO, "is skipped when the clocks change"),
        (COUNTS + "".join(sorted(row[2] for row in autumn("1"))), CHICAGO, "--repeated-hour"),
        (occupancies("occupancy", 0.6, 0.7, count=3), (), "--occupancy percent or fraction"),
        ("Title\n\n" + COUNTS + '0,"s\n",1,1\n' * 2000 + "0,s,1,many\n", (), "line 4004: count 'many'"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_what_cannot_be_settled_is_refused_by_name(replay, data, options, message):
    result = replay(data, options=options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@given(st.lists(st.integers(0, 30), max_size=200))
def test_the_spool_sorts_like_a_stable_sort_through_several_merges(times):
    rows = list(zip(map(float, times), range(len(times)), strict=True))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spool, "SORTED_AT_ONCE", 7)
        patch.setattr(spool, "MERGED_AT_ONCE", 3)
        store = spool.Spool()
        assert list(store.rows(store.in_order(in_batches(rows)))) == sorted(rows)
        store.close()


@given(st.lists(st.tuples(st.integers(0, len(VEHICLES)), st.binary(max_size=3), st.integers(0, 3)), max_size=4))
def test_no_damage_to_a_file_gives_a_traceback(replay, edits):
    data = VEHICLES.encode()
    for position, new, cut in edits:
        data = data[:position] + new + data[position + cut :]
    assert replay(data).exit_code in (0, 2)


def test_long_work_shows_progress_on_a_terminal_and_then_clears_it(tmp_path):
    rng, (screen, terminal) = random.Random(1), pty.openpty()
    (tmp_path / "v.csv").write_text("time,station,lane\n" + "".join(f"{n},s,{rng.randint(1, 3)}\n" for n in range(99)))
    at_once = "from agent.analysis import progress; progress.QUIET_S = 0; from agent.cli.main import main; main()"
    command = [BIN / "python", "-c", at_once, "replay", tmp_path / "v.csv"]
    shown = subprocess.run(command, stdout=subprocess.PIPE, stderr=terminal, check=True)
    text = os.read(screen, 4096)
    os.close(screen), os.close(terminal)
    assert (b"reading v.csv 100%" in text, text.endswith(b"\r\x1b[K")) == (True, True)
    piped = subprocess.run(command, capture_output=True, check=True)
    assert (piped.stdout, piped.stderr) == (shown.stdout, b"")
