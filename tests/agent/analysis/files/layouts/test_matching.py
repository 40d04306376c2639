import pytest

from tests.support.files import LANE, SITE, column, figures, vehicles_in, warnings_of


def wide(header, cells="10,60,8,70"):
    return f"Time,{header}\n" + "".join(f"2024-05-17 08:0{minute},{cells}\n" for minute in range(3))


@pytest.mark.parametrize(
    "header",
    [
        "lane1_count,lane1_speed_mph,lane2_count,lane2_speed_mph",
        "Volume (Lane 1),Speed (mph) (Lane 1),Volume (Lane 2),Speed (mph) (Lane 2)",
        "Lane 1 Volume,Lane 1 Avg Speed [mph],Lane 2 Volume,Lane 2 Avg Speed [mph]",
        "vol1,speed1_mph,vol2,speed2_mph",
        "L1 Flow,L1 Speed mph,L2 Flow,L2 Speed mph",
        "count_1,speed_mph_1,count_2,speed_mph_2",
    ],
)
def test_a_set_of_columns_for_each_lane_needs_no_mapping(replay, header):
    result = replay(wide(header))
    assert [figures(result, "count", "time_mean_kmh", lane=lane)[0] for lane in "12"] == [
        ("10", "96.56"),
        ("8", "112.65"),
    ]


@pytest.mark.parametrize("option", ["--speed-unit=mph", "--column=speed_mph=speed", "--column=speed_mph=speed_1"])
def test_speeds_with_no_unit_are_not_guessed(replay, option):
    data = wide("volume_1,speed_1,volume_2,speed_2")
    assert (column(replay(data), "time_mean_kmh"), "--speed-unit" in replay(data).stderr) == ([""] * 3, True)
    assert column(replay(data, options=[option]), "time_mean_kmh", "2") == ["112.65"] * 3


def test_flows_per_hour_become_counts(replay):
    assert figures(replay(wide("Lane 1 Flow (veh/h)", "600")), "count", "flow_vph") == [("10", "600.0")] * 3


def test_a_row_of_units_gives_the_units_and_a_row_of_totals_is_skipped(replay):
    rows = "2024-05-17 08:00,s,1,10,60\n2024-05-17 08:01,s,1,12,50\nTotal,,,22,\n"
    result = replay("time,station,lane,count,speed\n,,,veh,mph\n" + rows)
    assert figures(result, "count", "time_mean_kmh") == [("10", "96.56"), ("12", "80.47")]
    assert "2 rows skipped (1 of units, 1 of totals)" in result.stderr
    assert "has the unit 'mph' below it" in replay("time,station,lane,count,speed_kmh\n,,,veh,mph\n" + rows).stderr


def intervals(name):
    return f"time,station,lane,{name}\n" + "".join(f"{300 * n},s,1,{20 + n}\n" for n in range(4))


@pytest.mark.parametrize("name", ["Volume", "Total volume", "veh_count", "Flow", "Vehicles"])
def test_the_usual_words_for_a_count_make_intervals(replay, name):
    assert vehicles_in(replay(intervals(name))) == 86


def test_evenly_spaced_rows_with_an_unknown_column_of_numbers_are_not_vehicles(replay):
    result = replay(intervals("Anzahl"))
    assert (result.exit_code, "--column count='Anzahl'" in result.stderr) == (2, True)
    assert vehicles_in(replay(intervals("Anzahl"), options=["--column=count=Anzahl"])) == 86
    assert vehicles_in(replay(intervals("Anzahl"), options=["--each-row=vehicle"])) == 4


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("Anlage,Zeit,Typ,Nr", ()),
        ("station,time,what,lane", ()),
        ("A,B,C,D", ("--column=station=A", "--column=time=B", "--column=lane=D")),
    ],
)
def test_an_event_log_is_known_by_its_codes_under_any_headings(replay, header, options):
    events = (1, 1, 2), (2, 82, 5), (3, 81, 5), (7, 82, 5), (9, 81, 5)
    data = f"{header}\n" + "".join(f"7,2024-05-17 08:00:0{s},{code},{channel}\n" for s, code, channel in events)
    result = replay(data, options=options)
    assert (vehicles_in(result), column(result, "occupancy_pct", "5")) == (2, ["10.00"])


def test_a_lane_or_a_station_is_one_however_its_number_is_written(replay):
    result = replay("time,station,lane\n0,7,1.0\n1,7.0,1\n2,7,01\n")
    assert (figures(result, "station", "count"), warnings_of(result)) == ([("7", "3")], "")
    config = SITE + '[[station]]\nname = "7"\n' + LANE.format("1.0")
    assert column(replay("time,station,lane\n0,7.0,1\n", config=config), "count", "1.0") == ["1"]


def test_pems_five_minute_rows_give_their_lanes_and_not_their_totals_again(replay):
    row = "01/02/2024 08:00:00,400001,4,101,N,ML,.5,20,50,210,.06,64,10,110,.05,65,1,0,100,.07,60,0,,,,,0\n"
    result = replay(row)
    assert figures(result, "start", "count", "occupancy_pct", lane="2") == [("2024-01-02T08:00:00Z", "100", "7.00")]
    assert (column(result, "count", "*"), "PeMS filled in" in result.stderr) == (["210"], True)


def test_jamar_vehicles_take_the_site_code_and_miles(replay):
    data = "Site Code:, 42\nVeh. No., Date, Time, Channel, Class, Speed\n1, 5/17/2024, 8:00:07 AM, 1, 2, 50.0\n"
    assert figures(replay(data), "station", "speed_kmh") == [("42", "80.47")]


def test_a_faulty_finnish_vehicle_is_skipped_and_counted(replay):
    result = replay("".join(f"9;24;138;8;0;{s};50;4.5;1;1;1;80;{s % 2};0;0;0\n" for s in range(3)))
    assert (vehicles_in(result), "1 marked as faulty" in result.stderr) == (2, True)


def test_overlapping_daily_files_count_their_shared_minute_once(replay):
    header, row = "Datum;Uhrzeit;Bezeichnung;Intervall;D1Z;D1B\n", "17.05.2024;08:0{};A 3;1;5;9\n".format
    result = replay(header + row(1) + row(1) + row(0), header + row(2) + row(1))
    assert (vehicles_in(result), "15 vehicles" in result.stderr, "only the first" in result.stderr) == (15, True, True)


def test_settings_pick_stations_out_of_an_export(replay):
    data = "".join(f"05/17/2024 08:00:00,{400_000 + n},5,.05,60\n" for n in range(1100))
    assert "more than 1024 lanes" in replay(data).stderr
    assert vehicles_in(replay(data, config=SITE + '[[station]]\nname = "400007"')) == 5


def test_a_simulation_that_begins_and_ends_off_the_cycles_keeps_every_vehicle(replay):
    rows = (f'<interval begin="{a}" end="{b}" id="e" nVehContrib="5"/>' for a, b in ((7, 67), (67, 127), (127, 150)))
    result = replay(f"<detector>{''.join(rows)}</detector>")
    assert figures(result, "count", "flags") == [("5", ""), ("5", ""), ("5", "gap")]


def test_a_stations_totals_are_not_failed_for_being_more_than_a_lane_carries(replay):
    result = replay("Hour\tFlow (Veh/Hour)\n05-17-2023 07:00\t7,234\n05-17-2023 08:00\t6,834\n")
    assert (figures(result, "count", "flags", lane="*"), warnings_of(result)) == ([("7234", ""), ("6834", "")], "")


def test_spaces_after_a_lines_last_quote_and_numbers_with_exponents_are_understood(replay):
    assert vehicles_in(replay('"Date","Time","Channel 1"  \n5/17/2024,8:00 AM,4  \n5/17/2024,8:15 AM,5  \n')) == 9
    assert vehicles_in(replay("9.0;24.0;138.0;8.0;0.0;1.0;50.0;4.5E+00;1;1;1;80;0;0;0;0\n")) == 1


@pytest.mark.parametrize(
    "data", [intervals("occupancy"), "5 Minutes,Speed (mph),# Lane Points\n5/17/2024 8:00,60,4\n5/17/2024 8:05,61,4\n"]
)
def test_intervals_that_have_no_count_at_all_are_refused(replay, data):
    assert replay(data).exit_code == 2


def test_one_column_may_be_mapped_to_both_the_station_and_the_lane(replay):
    result = replay("time,who\n0,7\n", options=("--column=station=who", "--column=lane=who"))
    assert column(result, "station", "7") == ["7"]


def test_a_controllers_notes_at_the_top_of_its_log_are_skipped(replay):
    rows = "00.0,,Version #,3", "01.0,82,3", "01.4,81,3"
    result = replay("Timestamp,Event Type,Parameter\n" + "".join(f"5/17/2024 08:00:{row}\n" for row in rows))
    assert (vehicles_in(result), "1 of notes" in result.stderr) == (1, True)


def test_lanes_may_be_named_in_a_row_above_the_header(replay):
    result = replay(",Lane 1,,Lane 2,\n" + wide("Volume,Speed (mph),Volume,Speed (mph)"))
    assert figures(result, "count", "time_mean_kmh", lane="2")[0] == ("8", "112.65")


def test_lanes_may_be_numbered_in_each_direction(replay):
    result = replay(wide("NB Lane 1,NB Lane 2,SB Lane 1,SB Lane 2"))
    assert [column(result, "count", lane)[0] for lane in ("NB_Lane_2", "SB_Lane_1")] == ["60", "8"]


@pytest.mark.parametrize("header", ["volume,occ,volume,occ", "volume,occ,volume.1,occ.1"])
def test_counts_under_one_heading_twice_are_refused(replay, header):
    assert "Give each its lane" in replay(wide(header)).stderr


def test_a_count_with_an_hourly_unit_below_it_is_a_flow(replay):
    assert column(replay("time,station,lane,count\ns,,,veh/h\n0,s,1,120\n300,s,1,240\n"), "count") == ["10", "20"]


def test_a_point_for_thousands_is_not_rounded_away(replay):
    data = "time;lane1_count\n0;950\n3600;{}\n".format
    assert "could mean 1.25 or 1250" in replay(data("1.250")).stderr
    assert column(replay(data("940.667")), "count") == ["950", "941"]
