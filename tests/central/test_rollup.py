import random
from statistics import fmean, harmonic_mean

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.config.rules import local_hours
from agent.estimation.site import SiteEstimator
from agent.summary.flat import cells_of, flatten
from agent.summary.message import Message
from agent.summary.model import Flag, Row, Speed, Summary
from central.figures.rollup import rolled_up
from drivers.readings import Measures, Vehicle
from tests.support.post import RUN, message, summary
from tests.support.rig import settings_from

SITE = """[site]
id = "site"
[cycle]
seconds = {}
[[station]]
name = "s"
section_m = 400
lane = [{{name = "1"}}, {{name = "2"}}]
"""


def estimated(vehicles, cycle_s, unwatched=()):
    """Five minutes of (lane, vehicle), by the cabinet's own estimators."""
    site_settings = settings_from(SITE.format(cycle_s))
    measures = dict.fromkeys([("s", "1"), ("s", "2")], Measures.EACH_SPEED | Measures.LENGTHS)
    site = SiteEstimator(site_settings, measures, local_hours(site_settings), 0)
    for number in range(300 // cycle_s):
        for (_, name), lane in site.lanes.items():
            until_s = min([site.end_s, *(at_s for each, at_s in unwatched if each == name)])
            lane.watch(site.start_s, max(until_s, site.start_s))
            for each, vehicle in vehicles:
                if each == name and site.start_s <= vehicle.time_s < until_s:
                    lane.add_vehicle(vehicle)
        yield flatten(site.close(), RUN, number)


def some_vehicles(seed):
    rng = random.Random(seed)
    return [(rng.choice("12"), Vehicle(t, rng.uniform(5, 40 + t / 3), rng.uniform(3, 18))) for t in range(1, 300, 4)]


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_ten_cycles_roll_up_to_what_one_cycle_of_five_minutes_gives(seed):
    vehicles = some_vehicles(seed)
    for rolled, whole in zip(rolled_up(estimated(vehicles, 30), 300), cells_of(*estimated(vehicles, 300)), strict=True):
        for name in ("count", "count_long", "flow_vph", "time_mean_kmh", "speed_kmh", "density_vpkm", "travel_time_s"):
            assert float(rolled[name]) == pytest.approx(float(whole[name]), rel=0.002), name
        for name in ("section_speed_kmh", "section_flow_vph", "section_density_vpkm"):
            assert float(rolled[name]) == pytest.approx(float(whole[name]), rel=0.002), name
        assert (rolled["lane"], rolled["complete_pct"], rolled["method"]) == (whole["lane"], "100.0", "harmonic")
    speeds = [vehicle.speed_kmh for _, vehicle in vehicles]
    assert float(rolled["speed_kmh"]) == pytest.approx(harmonic_mean(speeds), rel=0.001)
    assert float(rolled["time_mean_kmh"]) == pytest.approx(fmean(speeds), rel=0.001)


def test_time_that_was_not_observed_lowers_the_completeness_and_not_a_lanes_flow():
    vehicles = [(lane, Vehicle(t, 80)) for lane in "12" for t in range(1, 300, 3)]
    rows = list(rolled_up(list(estimated(vehicles, 30, [("2", 135)]))[1:], 300))
    assert [(row["complete_pct"], row["count"], "partial" in row["flags"]) for row in rows] == [
        ("90.0", "90", True),
        ("35.0", "35", True),
        ("62.5", "125", True),
    ]
    assert [row["flow_vph"] for row in rows[:2]] == ["1200.0", "1200.0"]


def test_a_failed_cycle_and_an_unobserved_period_give_no_figure():
    made = [
        summary(0, 5),
        summary(30, 500, flags=[Flag.FAILED]),
        Summary(300, 30, (Row("s", "1", frozenset([Flag.GAP])),)),
    ]
    rows = [row for row in rolled_up([flatten(each, RUN, 0) for each in made], 300) if row["lane"] == "1"]
    assert [(row["count"], row["flow_vph"], row["complete_pct"], row["flags"]) for row in rows] == [
        ("5", "600.0", "10.0", "partial failed"),
        ("", "", "0.0", "gap partial"),
    ]


def test_an_interval_is_given_only_if_every_speed_had_one():
    def bounds(*speeds):
        made = [flatten(Summary(30 * n, 30, (Row("s", "1", count=1, speed=s),)), RUN, n) for n, s in enumerate(speeds)]
        return [(row["speed_low_kmh"], row["speed_high_kmh"]) for row in rolled_up(made, 300)]

    assert bounds(Speed(40, 30, 60), Speed(80, 60, 120)) == [("40.00", "80.00")]
    assert bounds(Speed(40, 30, 60), Speed(80)) == [("", "")]


def test_the_export_gives_whole_periods_and_names_what_is_wrong_with_a_request(centre):
    centre.send(*map(message, range(25)), Message("long", (flatten(summary(0, seconds=120), RUN, 0),)))
    rows = centre.rows(minutes=5, lane="*", to="1970-01-01T00:11", **{"from": "1970-01-01T00:01"})
    assert [(row["start"][11:16], row["count"], row["complete_pct"]) for row in rows] == [
        ("00:05", "10", "100.0"),
        ("00:10", "5", "50.0"),
    ]
    for query, status, words in [
        ({"site": "long", "minutes": 5}, 400, "cycles of 120 s"),
        ({"site": "site", "minutes": 7}, 400, "5, 15, 60"),
        ({"site": "site", "form": "2024"}, 400, "Did you mean 'from'"),
        ({"site": "site", "to": "yesterday"}, 400, "not a time"),
        ({"site": "nowhere\0"}, 404, "no site"),
        ({}, 400, "site is missing"),
    ]:
        reply = centre.get("/rows.csv", **query)
        assert (reply.status, words in reply.text) == (status, True)


def test_cycles_that_cover_the_same_time_are_flagged_and_make_a_period_no_more_complete():
    made = [flatten(summary(30 * (n // 2), 10), RUN, n) for n in range(10)]
    row = next(rolled_up(made, 300))
    assert (row["complete_pct"], row["flow_vph"], row["flags"]) == ("50.0", "1200.0", "partial overlap")
