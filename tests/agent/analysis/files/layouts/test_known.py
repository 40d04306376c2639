"""Made-up rows in the layouts that agencies publish."""

import pytest

from tests.support.files import column, figures, warnings_of

FIGURES = "start", "station", "seconds", "count", "occupancy_pct", "time_mean_kmh"
PEMS_STATION = "03/04/2024 08:00:00,400001,4,101,N,ML,.5,240,100,2100,.06,64"
JAMAR_TITLE = "File Name: a\nSite Code: 42\nStation ID: \n\nNumber,Date,Time,"
WEBTRIS = "Site Name,Report Date,Time Period Ending,Time Interval,0 - 520 cm,80+ mph,Avg mph,Total Volume\n"
WEBTRIS_SITE = (
    "MIDAS ID, Legacy MIDAS ID, Site Name\n0A1B,3001,MIDAS site at M9/1234A; Northbound\n\n"
    "Local Date, Local Time, Day Type ID, Total Carriageway Flow, Total Flow vehicles above 11.6m, Speed Value, "
    "Quality Index\n"
)
PORTAL = "starttime,resolution,detector_id,speed,volume,occupancy,countreadings\n"
DARMSTADT = "Anlage;Intervallbeginn (UTC);D1 (Belegungen/Intervall);D1 (Verweilzeit/Intervall) [ms]\n"


@pytest.mark.parametrize(
    ("data", "lane", "expected"),
    [
        (
            PEMS_STATION + ",0,0,0,0,0,1,1100,.05,60,1000,.07,50" + "," * 18,
            "2",
            ("2024-03-04T08:00:00Z", "400001", "3600", "1000", "7.00", "80.47"),
        ),
        (PEMS_STATION + "," * 7 + "90" + "," * 23, "1", ("2024-03-04T08:00:00Z", "400001", "3600", "90", "", "")),
        (
            PEMS_STATION + ",10,100,.05,60,1" * 6,
            "6",
            ("2024-03-04T08:00:00Z", "400001", "300", "100", "5.00", "96.56"),
        ),
        (
            "Timestamp,Station,% Observed,Total Flow,Avg Occupancy,Avg Speed\n"
            "03/04/2024 08:00:00,7,100,60,.05,60\n03/04/2024 08:05:00,7,100,70,.05,60",
            "all",
            ("2024-03-04T08:00:00Z", "7", "300", "60", "5.00", "96.56"),
        ),
        (
            WEBTRIS + "M9/1234A,2024-07-01T00:00:00,08:14:00,32,700,,60,900",
            "all",
            ("2024-07-01T07:00:00Z", "M9/1234A", "900", "900", "", "96.56"),
        ),
        (
            WEBTRIS_SITE + "2024-07-01,08:14:00,0,900,70,99.5,15",
            "all",
            ("2024-07-01T07:00:00Z", "3001", "900", "900", "", "99.50"),
        ),
        (
            WEBTRIS_SITE + "02/01/2014,8:15:00,0,900,,99.5,15",
            "all",
            ("2014-01-02T08:15:00Z", "3001", "900", "900", "", "99.50"),
        ),
        (
            PORTAL + "2024-05-17T08:00:00-07:00,00:15:00,11,60,300,9.5,45",
            "1",
            ("2024-05-17T15:00:00Z", "11", "900", "300", "9.50", "96.56"),
        ),
        (DARMSTADT + "A 1;01.07.2024 08:00:00;7;6000", "D1", ("2024-07-01T08:00:00Z", "A 1", "60", "7", "10.00", "")),
        (
            JAMAR_TITLE + ">0 to 15,>15 to 20,>20\n1,5/17/2024,8:00 AM,1,20,300\n2,5/17/2024,8:15 AM,1,2,3",
            "all",
            ("2024-05-17T08:00:00Z", "42", "900", "321", "", ""),
        ),
        (
            JAMAR_TITLE + "Motorcycles,2 Axle Long,Total\n1,5/17/2024,8:00 AM,1,20,21\n2,5/17/2024,8:15 AM,*,*,*",
            "all",
            ("2024-05-17T08:00:00Z", "42", "900", "21", "", ""),
        ),
        (
            "Geographic Address,Date,Time,Flow(Category 1),Speed(Lane 1),Flow(Lane 1),Occupancy(Lane 1)\n"
            "M9/1234A,03-02-17,08:00,30,90,18,12",
            "1",
            ("2017-02-03T08:00:00Z", "M9/1234A", "60", "18", "12.00", "90.00"),
        ),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_layout_is_read_with_no_option_and_no_warning(replay, data, lane, expected):
    result = replay(data + "\n")
    assert (figures(result, *FIGURES, lane=lane)[0], warnings_of(result)) == (expected, "")


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        (PORTAL + "2024-05-17T08:00:00-07:00,00:15:00,11,60,100,9.5,15\n", "too few readings"),
        (WEBTRIS_SITE + "2024-07-01,08:09:00,0,600,70,99.5,10\n", "too few readings"),
        (DARMSTADT + "".join(f"A;01.07.2024 08:{m}0:00;7;6000\n" for m in range(3)), "each is read as 60 s long"),
    ],
)
def test_what_a_layout_may_get_wrong_is_pointed_out(replay, data, warning):
    assert warning in warnings_of(replay(data))


def test_a_stations_total_and_its_occupancy_give_no_speed(replay):
    result = replay("Hour,Flow (Veh/Hour),Occupancy (%)\n5/17/2024 7:00,2000,20\n5/17/2024 8:00,2000,20\n")
    assert (column(result, "count", "all"), column(result, "speed_kmh", "all")) == (["2000"] * 2, [""] * 2)
    assert "ignoring the occupancy" in warnings_of(result)


def test_rows_that_fill_out_springs_missing_hour_are_skipped_where_the_zone_is_certain(replay):
    result = replay(WEBTRIS + "".join(f"A,31/03/2024,{at}:00,0,,,60,9\n" for at in ("00:59", "01:14", "02:14")))
    assert column(result, "start", "all") == ["2024-03-31T00:45:00Z", "2024-03-31T01:00:00Z"]
    assert "1 in the hour that the clocks skip" in result.stderr
