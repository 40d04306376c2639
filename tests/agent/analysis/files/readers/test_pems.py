from tests.support.files import column, figures, warnings_of

PEMS = "400123,2,12,62,100,9,,145,2024-05-17 08:00:30\n"


def test_a_pems_line(replay):
    result = replay(PEMS, options=("--timezone", "America/Los_Angeles"))
    names = "start", "station", "count", "time_mean_kmh", "occupancy_pct"
    assert figures(result, *names) == [("2024-05-17T15:00:30Z", "400123", "12", "99.78", "10.00")]
    assert figures(result, *names[2:], lane="2") == [("9", "", "14.50")]
    assert "--pems-time" in result.stderr


def test_a_pems_time_can_be_the_end_and_need_not_be_on_the_half_minute(replay):
    result = replay(PEMS.replace(":30", ":32"), options=("--pems-time", "end"))
    assert (column(result, "start"), warnings_of(result)) == (["2024-05-17T08:00:00Z"], "")


def test_pems_lines_that_went_through_a_spreadsheet(replay):
    assert replay('400123;2;12;62;100;9;;145;"17.5.2024 8:00:30";;;\r\n;;;\r\n').stdout == replay(PEMS).stdout


def test_a_pems_line_that_lacks_a_lane_is_refused(replay):
    result = replay(PEMS + "400123,2,12,62,100,2024-05-17 08:01:00\n")
    assert (result.exit_code, "line 2: 6 fields" in result.stderr) == (2, True)


def test_a_title_and_numbers_with_points_do_not_hide_the_feed(replay):
    assert replay("sep=,\n# Feed\n" + PEMS.replace(",2,12,", ",2.0,12.0,")).stdout == replay(PEMS).stdout


def test_a_faulty_first_line_is_reported_as_the_feeds(replay):
    assert "line 1: 8 fields do not fit" in replay(PEMS.replace(",12,", ",") + PEMS * 2).stderr
