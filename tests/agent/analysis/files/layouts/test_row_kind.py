"""Tables whose rows could be taken for something that they are not."""

import random

import pytest

import loopside
from agent.analysis.files.layouts.row_kind import Spacing
from tests.support.files import SITE, column, figures, vehicles_in


def table(header, *rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "times",
    [
        [60 * n + n * n % 13 for n in range(30)],
        [900 * n for n in (0, 1, 3, 6, 10, 12)],
        [0, 900],
        [0, 0, 300, 300, 600, 600],
    ],
)
def test_untidy_intervals_with_an_unknown_count_are_not_vehicles(replay, times):
    result = replay(
        table("time,station,lane,no,Menge", *((t, "s", 1, n, 20 + 3 * n * n % 7) for n, t in enumerate(times)))
    )
    assert (result.exit_code, "--column count='Menge'" in result.stderr) == (2, True)


@pytest.mark.parametrize("mean_gap_s", [15, 60, 600])
def test_random_vehicles_are_not_taken_for_untidy_intervals(mean_gap_s):
    rng = random.Random(mean_gap_s)
    for _ in range(300):
        times = [round(rng.uniform(0, 20 * mean_gap_s)) for _ in range(20)]
        assert Spacing(times, [1] * 20).rough_s is None


def test_counts_of_81_and_82_do_not_make_an_event_log(replay):
    times = ["2024-05-17 08:00", "2024-05-17 08:05"]
    assert vehicles_in(replay(table("Time,Lane 1,Lane 2", *((time, 82, 5) for time in times)))) == 174
    assert "no column" in replay(table("Zeit,Nord,Ost", *((time, 82, 5) for time in times))).stderr
    assert loopside.replay({"time": times, "lane1_count": 7, "lane2_count": 5})["count"].tolist() == [7, 5, 12] * 2


@pytest.mark.parametrize(("on", "off"), [("Detector On", "Detector Off"), ("ON", "OFF"), (1, 0)])
def test_ons_and_offs_in_words_or_as_states_are_not_two_vehicles(replay, on, off):
    rows = (1, "s", "left", on), (1.6, "s", "left", off), (5, "s", "left", on), (5.9, "s", "left", off)
    result = replay(table("time,station,lane,state", *rows))
    assert figures(result, "count", "occupancy_pct", lane="left") == [("2", "5.00")]


def test_codes_are_found_after_many_other_events(replay):
    rows = [(n / 10, "s", 2, 43) for n in range(1100)] + [(120 + n, "s", 2, 82 - n % 2) for n in range(18)]
    assert vehicles_in(replay(table("time,station,lane,what", *rows))) == 9


def test_lanes_that_are_numbered_afresh_in_each_direction_stay_apart(replay):
    data = table("site,direction,lane,time,volume", *(("a", w, 1, 300 * n, 5) for w in "NS" for n in range(2)))
    assert figures(replay(data), "station", "count") == [("a N", "5"), ("a S", "5")] * 2
    config = SITE + '[cycle]\nseconds = 600\n[[station]]\nname = "a N"\n[[station]]\nname = "a S"\n'
    assert figures(replay(data, config=config), "station", "count") == [("a N", "10"), ("a S", "10")]
    one_each = table("site,direction,lane,time", ("a", "N", 1, 1), ("a", "S", 2, 2), ("a", "N", 1, 3))
    assert column(replay(one_each), "station") == ["a"]


def test_rows_of_several_places_are_not_dropped_as_repeats(replay):
    rows = [(place, 300 * n, 10 + place, 20) for place in (1, 2) for n in range(1100)]
    assert "--column station='id'" in replay(table("id,time,vol1,vol2", *rows[1090:1110], *rows[:10])).stderr
    assert "but a different count" in replay(table("id,time,vol1,vol2", *rows)).stderr


def test_rows_of_totals_are_left_out_wherever_they_are(replay):
    rows = [(30 * n, "s", lane, count) for n in range(2) for lane, count in ((1, 4), (2, 5), ("Total", 9))]
    result = replay(table("time,station,lane,count", *rows, ("AM Peak", "", "", 9), ("Max", "", "", 9)))
    assert (column(result, "count", "*"), "(4 of totals)" in result.stderr) == (["9", "9"], True)


def test_a_sites_counts_need_no_lane_unless_they_come_with_occupancy(replay):
    rows = [("a", 3600 * n, 5000) for n in range(2)]
    assert figures(replay(table("Junction,time,Vehicles", *rows)), "count", "flags", lane="all") == [("5000", "")] * 2
    assert "no column lane" in replay(table("site,time,volume,occ", *((*row, 9) for row in rows))).stderr


def test_a_refusal_names_the_column_that_looks_like_the_time(replay):
    assert "--column time='fecha'" in replay("id;fecha;intensidad\n1;01/09/2025 00:00:00;300\n").stderr
