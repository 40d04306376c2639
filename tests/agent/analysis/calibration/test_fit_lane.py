import random
import statistics

import pytest

from tests.support.calibration import DAY, ONE_LANE, OTHER_DAY, first_lane, tuned
from tests.support.traffic import CAR_M, START_S, error_kmh, interval_file, traffic, vehicle_file


@pytest.mark.parametrize(
    ("as_file", "table", "at_most"), [(vehicle_file, "vehicle_mix", 0.3), (interval_file, "blend", 0.6)]
)
def test_the_fitted_method_beats_the_fitted_paper_on_another_day(desk, as_file, table, at_most):
    config = tuned(desk, as_file(DAY))
    as_paper = config.replace('name = "1"', 'name = "1"\nmethod = "recursive"')
    ours, paper = (
        error_kmh(desk("replay", as_file(OTHER_DAY), config=c).stdout, OTHER_DAY) for c in (config, as_paper)
    )
    assert table in first_lane(config)
    assert ours < at_most * paper


def test_on_times_too_noisy_to_tell_a_car_by_get_a_blend(desk):
    rng = random.Random(1)
    noisy = traffic(4 * 3600, lambda _: 90, lorries=0, car_m=lambda _: CAR_M * rng.lognormvariate(0, 0.3))
    assert first_lane(tuned(desk, vehicle_file(noisy))).keys() & {"blend", "vehicle_mix"} == {"blend"}


def test_with_no_references_the_length_comes_from_the_free_flow(desk):
    result = desk("calibrate", interval_file(DAY, speed="note"), config=ONE_LANE + "free_flow_kmh = 90")
    true_m = statistics.fmean(vehicle.length_m for vehicle in DAY)
    assert first_lane(result.stdout)["effective_length_m"] == pytest.approx(true_m, rel=0.04)
    assert "No error is reported" in result.stderr


def test_a_meter_beside_a_single_loop_can_give_its_speeds_as_speed_kmh(desk):
    config = ONE_LANE + "channels = [1]\n"
    assert tuned(desk, vehicle_file(DAY, speed="speed_kmh"), config=config) == tuned(
        desk, vehicle_file(DAY), config=config
    )


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (interval_file(traffic(600)), "", "has 20 cycles with vehicles and a reference_kmh, and needs 100 (50 minutes"),
        (interval_file(DAY, speed="note"), "", "or else free_flow_kmh"),
        (
            interval_file(traffic(7200, lambda _: 20), speed="note"),
            "free_flow_kmh = 90",
            "in light traffic, and needs 300",
        ),
        (interval_file(DAY).partition("\n")[0], "", "needs"),
    ],
    ids=["short", "no references", "no light traffic", "no rows"],
)
def test_too_little_data_is_refused_with_how_much_is_needed(desk, data, keys, message):
    result = desk("calibrate", data, config=ONE_LANE + keys)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_stations_speed_limit_serves_in_place_of_references(desk):
    config = ONE_LANE.replace('name = "north"', 'name = "north"\nspeed_limit_mph = 56')
    text = tuned(desk, interval_file(DAY, speed="note"), config=config)
    assert first_lane(text)["effective_length_m"] == pytest.approx(statistics.fmean(v.length_m for v in DAY), rel=0.05)
    assert text.count("speed_limit") == 1


@pytest.mark.parametrize("cells", ["45,9,90", "1,95,90"], ids=["chatter", "standstill"])
def test_cycles_flagged_failed_or_standing_do_not_move_the_fit(desk, cells):
    sound = interval_file(OTHER_DAY)
    data = sound + "".join(f"{START_S + 3600 + 30 * n},north,1,{cells}\n" for n in range(60))
    result = desk("calibrate", data, config=ONE_LANE)
    expected_m = first_lane(tuned(desk, sound))["effective_length_m"]
    assert first_lane(result.stdout)["effective_length_m"] == pytest.approx(expected_m, rel=0.02)
    assert "cycles flagged failed, standstill" in result.stderr
