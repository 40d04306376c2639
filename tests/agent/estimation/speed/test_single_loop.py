import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.config.method_table import SINGLE_LOOP_METHODS
from agent.config.schema import DailyLength, Lane
from agent.estimation.speed.effective_length import EffectiveLengths
from agent.summary.model import Flag
from drivers.readings import Measures, Vehicle
from tests.support.lanes import new_lane
from tests.support.traffic import by_cycle, space_mean, traffic


def rows_of(vehicles, **settings):
    lane, cycles, rows = new_lane(Measures.EACH_ON_TIME, open_cycles=1, **settings), by_cycle(vehicles), []
    for start_s in range(0, max(cycles) + 1, 30):
        for vehicle in cycles[start_s]:
            lane.add_vehicle(Vehicle(vehicle.time_s, on_time_s=vehicle.on_time_s))
        lane.watch(start_s, start_s + 30)
        rows.append(lane.close())
    return rows


def steady(cycles, first=0, on_time_s=0.26):
    return [Vehicle(3.0 * n, on_time_s=on_time_s) for n in range(10 * first, 10 * (first + cycles))]


@pytest.mark.parametrize("method", SINGLE_LOOP_METHODS)
def test_identical_vehicles_give_the_length_over_the_on_time(method):
    assert [row.speed.kmh for row in rows_of(steady(40), method=method)] == pytest.approx([90] * 40, rel=0.02)


@pytest.mark.parametrize(("method", "within"), [("length_filter", 0.02), ("blend", 0.1)])
def test_one_lorry_is_not_taken_for_slow_traffic(method, within):
    vehicles = steady(21)
    vehicles[205] = Vehicle(vehicles[205].time_s, on_time_s=0.7)
    assert rows_of(vehicles, method="moments")[-1].speed.kmh == pytest.approx(77, abs=0.1)
    assert rows_of(vehicles, method=method)[-1].speed.kmh == pytest.approx(90, rel=within)


def test_a_queue_is_followed_within_a_cycle_where_the_paper_lags():
    vehicles = steady(40) + steady(2, 40, 1.04)
    assert rows_of(vehicles)[-1].speed.kmh == pytest.approx(22.5, rel=0.05)
    assert rows_of(vehicles, method="recursive")[-1].speed.kmh > 1.2 * 22.5


@pytest.mark.parametrize("method", ["length_filter", "blend"])
def test_with_the_right_mean_length_there_is_no_bias_and_the_interval_covers(method):
    vehicles = traffic(4 * 3600, lorries=0.15)
    rows = rows_of(vehicles, method=method, effective_length_m=statistics.fmean(v.length_m for v in vehicles))
    pairs = [(rows[start_s // 30].speed, space_mean(group)) for start_s, group in by_cycle(vehicles).items()]
    assert statistics.median(speed.kmh / kmh for speed, kmh in pairs) == pytest.approx(1, abs=0.03)
    assert statistics.fmean(speed.low_kmh <= kmh <= speed.high_kmh for speed, kmh in pairs) > 0.88


@pytest.mark.parametrize("method", SINGLE_LOOP_METHODS)
def test_a_wrong_length_is_unlearnt_from_light_traffic_and_a_queue_does_not_teach(method):
    rows = rows_of(traffic(2 * 3600, lorries=0), method=method, effective_length_m=9, free_flow_kmh=90)
    assert [Flag.LEARNING in row.flags for row in (rows[0], rows[20])] == [True, False]
    assert statistics.median(row.speed.kmh for row in rows[185:208]) == pytest.approx(25, rel=0.03)
    assert statistics.median(row.speed.kmh for row in rows[215:]) == pytest.approx(90, rel=0.03)


def test_a_lane_that_starts_in_a_queue_keeps_its_set_length_and_says_it_is_learning():
    last = rows_of(steady(60, on_time_s=1.04), free_flow_kmh=90)[-1]
    assert (last.speed.kmh, last.flags) == (pytest.approx(22.5, rel=0.02), {Flag.LEARNING})


@pytest.mark.parametrize(("shape", "lengths_m"), [("steps", [9, 6, 6, 9]), ("linear", [7.5, 6, 7.5, 8.25])])
def test_the_daily_length_goes_round_midnight_and_is_not_learnt_over(shape, lengths_m):
    daily = DailyLength(hours=(6, 22), effective_length_m=(6, 9), shape=shape)
    lengths = EffectiveLengths(Lane(name="1", daily_length=daily, free_flow_kmh=90), 30)
    assert ([lengths.effective_m(hour) for hour in (2, 6, 14, 0)], lengths.is_learning) == (lengths_m, False)


@pytest.mark.parametrize("method", ["length_filter", "blend"])
def test_the_forecast_is_still_lis(method):
    vehicles = traffic(300)
    assert rows_of(vehicles, method=method)[-1].forecast == rows_of(vehicles, method="recursive")[-1].forecast


@given(
    st.sampled_from(SINGLE_LOOP_METHODS),
    st.sampled_from([None, 90.0]),
    st.lists(st.tuples(st.floats(0, 400), st.none() | st.floats(0, 3600)), min_size=1, max_size=30),
)
def test_any_on_times_give_a_finite_speed_inside_its_interval_or_none(method, free_flow_kmh, arrivals):
    vehicles = [Vehicle(time_s, on_time_s=on_s) for time_s, on_s in sorted(arrivals, key=lambda pair: pair[0])]
    for row in rows_of(vehicles, method=method, free_flow_kmh=free_flow_kmh):
        if speed := row.speed:
            assert 0 < (speed.low_kmh or speed.kmh) <= speed.kmh <= (speed.high_kmh or speed.kmh) < float("inf")


@pytest.mark.parametrize(("lorries", "falls_back"), [(0.15, False), (0.75, True)])
def test_a_lane_of_mostly_lorries_falls_back_on_lis_filter_and_says_so(lorries, falls_back):
    vehicles = traffic(3 * 3600, lorries=lorries)
    ours, paper = rows_of(vehicles)[-1], rows_of(vehicles, method="recursive")[-1]
    assert (ours.speed.kmh == paper.speed.kmh, Flag.FALLBACK in ours.flags) == (falls_back, falls_back)


def coverage(rows, vehicles):
    pairs = [(rows[start_s // 30].speed, space_mean(group)) for start_s, group in by_cycle(vehicles).items()]
    return statistics.fmean(speed.low_kmh <= kmh <= speed.high_kmh for speed, kmh in pairs)


@pytest.mark.parametrize("method", ["length_filter", "blend"])
@pytest.mark.parametrize(
    ("car_m", "lorries", "keys"), [(5.6, 0, {}), (8, 0.05, {}), (6, 0.3, {"effective_length_m": 7.4})]
)
def test_the_interval_allows_for_a_length_that_was_guessed_or_typed(method, car_m, lorries, keys):
    vehicles = traffic(1800, lorries=lorries, car_m=lambda _: car_m)
    assert coverage(rows_of(vehicles, method=method, **keys), vehicles) > 0.85


@pytest.mark.parametrize("method", SINGLE_LOOP_METHODS)
@pytest.mark.parametrize("keys", [{"speed_limit_kmh": 90}, {"road": "expressway"}])
def test_a_speed_limit_or_a_kind_of_road_corrects_a_wrong_length(method, keys):
    def queue_kmh(**settings):
        return statistics.median(row.speed.kmh for row in rows_of(vehicles, method=method, **settings)[65:88])

    vehicles = traffic(3600, lorries=0.04)
    right_kmh = queue_kmh(effective_length_m=statistics.fmean(vehicle.length_m for vehicle in vehicles))
    assert right_kmh == pytest.approx(25, rel=0.04)
    assert queue_kmh(effective_length_m=9, **keys) == pytest.approx(right_kmh, rel=0.04)


def test_length_classes_come_from_on_times_and_are_withheld_in_slow_traffic():
    vehicles = steady(21) + steady(6, 21, on_time_s=1.2)
    vehicles[203], vehicles[207] = Vehicle(609, on_time_s=0.42), Vehicle(621, on_time_s=0.75)
    rows = rows_of(vehicles)
    assert [row.length_classes for row in (rows[19], rows[20], rows[-1])] == [(10, 0, 0), (8, 1, 1), None]


def test_length_classes_are_withheld_if_a_vehicle_has_no_on_time():
    assert rows_of([*steady(1), Vehicle(29)])[0].length_classes is None
