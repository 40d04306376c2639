import pytest

from tests.support.files import column


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time", "1715932800000", "1715933100000"),
        ("timestamp", "1715932800000000000", "1715933100000000000"),
        ("time", "45429.33333", "45429.33681"),
        ("time", "202405170800", "202405170805"),
        ("date,time", "45429,0.333333333", "45429,0.336805556"),
        ("date,time", "2024-05-17 00:00:00,08:00", "2024-05-17 00:00:00,08:05"),
        ("Date,Start time", "2024-05-17,08:00", "2024-05-17,08:05"),
        ("date,hour,minute", "2024-05-17,8,0", "2024-05-17,8,5"),
        ("year,month,day,hour,minute", "2024,5,17,8,0", "2024,5,17,8,5"),
    ],
)
def test_times_in_other_units_or_in_several_columns(replay, header, first, second):
    result = replay(f"{header},station,lane,count\n{first},s,1,5\n{second},s,1,6\n")
    assert column(result, "start") == ["2024-05-17T08:00:00Z", "2024-05-17T08:05:00Z"]


def test_seconds_since_midnight_are_not_taken_for_day_numbers(replay):
    result = replay("time,station,lane\n45429.25,s,1\n45431.5,s,1\n")
    assert column(result, "start") == ["1970-01-01T12:37:00Z"]


@pytest.mark.parametrize("name", ["date", "time"])
@pytest.mark.parametrize("day", ["2024-05-17", "17.5.2024", "17 May 2024", "20240517"])
def test_a_date_alone_is_not_a_time(replay, name, day):
    result = replay(f"{name},klo,station,lane\n" + f"{day},08:00:01,s,1\n" * 3)
    assert (result.exit_code, "holds only dates" in result.stderr) == (2, True)


def test_midnight_may_be_written_as_a_bare_date(replay):
    result = replay("time,station,lane,count\n2024-05-17,s,1,5\n2024-05-17 00:05,s,1,6\n")
    assert column(result, "count") == ["5", "6"]


def test_a_date_that_goes_unused_beside_a_bare_number_is_pointed_out(replay):
    assert "the date is not used" in replay("date,time,station,lane\n2024-05-17,90001,s,1\n").stderr


def counts_at(header, times, day="2024-05-17,"):
    return f"{header},station,lane,count\n" + "".join(f"{day}{time},s,1,5\n" for time in times)


@pytest.mark.parametrize(
    ("header", "times", "starts"),
    [
        ("time", ["0800", "0815"], ["08:00", "08:15"]),
        ("time", [915, 930, 945, 1000, 1015], ["09:15", "09:30"]),
        ("time", ["080000", "081500"], ["08:00", "08:15"]),
        ("time", [7, 8, 9], ["07:00", "08:00"]),
        ("time", range(0, 1800, 300), ["00:00", "00:05"]),
        ("time", ["08:00-08:15", "08:15-08:30"], ["08:00", "08:15"]),
        ("time", ["12:45 PM - 1:00 PM", "1:00 PM - 1:15 PM"], ["12:45", "13:00"]),
        ("time", ["07:30-08:00", "07:45-08:00"], ["15:30", "15:45"]),
        ("End time", ["08:15", "08:30"], ["08:00", "08:15"]),
        ("Period ending", ["08:14", "08:29"], ["08:00", "08:15"]),
        ("start,end", ["08:00,08:15", "08:15,08:30"], ["08:00", "08:15"]),
        ("hour", range(1, 25), ["00:00", "01:00"]),
    ],
)
def test_each_way_of_writing_the_time_of_day_gives_the_intervals_start(replay, header, times, starts):
    assert column(replay(counts_at(f"date,{header}", times)), "start")[:2] == [f"2024-05-17T{at}:00Z" for at in starts]


def test_a_date_that_was_saved_with_midnight_is_not_a_time(replay):
    assert "holds only dates" in replay("timestamp,station,lane\n" + "2024-05-17 00:00:00,s,1\n" * 3).stderr


def test_times_that_a_spreadsheet_cut_to_minutes_and_seconds_are_refused(replay):
    result = replay("time,station,lane\n08:01.5,s,1\n", options=["--date=2024-05-17"])
    assert (result.exit_code, "only minutes and seconds" in result.stderr) == (2, True)


def test_a_data_frames_unnamed_index_is_the_time(replay):
    data = counts_at("", ["08:00:00", "08:05:00"], day="2024-05-17 ")
    assert column(replay(data), "start") == ["2024-05-17T08:00:00Z", "2024-05-17T08:05:00Z"]
