from tests.support.files import LANE, SITE, column, figures, warnings_of

EVENTS = "SignalID,Timestamp,EventCode,EventParam\n"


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


def test_a_log_that_has_lost_its_seconds_is_refused_and_one_without_tenths_is_pointed_out(replay):
    result = replay(events(*(f"{n // 8:02},{82 - n % 2},1" for n in range(40))))
    assert (result.exit_code, "without its seconds" in result.stderr) == (2, True)
    assert "no tenths" in warnings_of(replay(events(*(f"00:{n:02},{82 - n % 2},1" for n in range(40)))))


def test_a_databases_rule_and_names_of_events_are_passed_over(replay):
    rows = "-----,-----,-----,-----\n1.0,Detector On,82,3\n1.3,Detector Off,81,3\n\n(2 rows affected)\n"
    assert column(replay("Timestamp,Event,EventCode,EventParam\n" + rows), "occupancy_pct", "3") == ["1.00"]


def test_a_column_that_may_name_the_signal_is_pointed_out(replay):
    assert "ignoring column 'Knoten'" in replay("Knoten,Timestamp,EventCode,EventParam\n7,1.0,82,3\n").stderr
