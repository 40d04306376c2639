import pytest

import loopside
from tests.support.reference_days import settings
from tests.support.traffic import interval_file, traffic, vehicle_file

LOOPS = "time,station,lane,count,occupancy_pct\n" + "".join(f"{30 * n},s,1,4,{3 + n % 3}\n" for n in range(60))


def with_keys(keys):
    return f'[site]\nid = "x"\n[[station]]\nname = "s"\n{keys}\n'


@pytest.mark.parametrize(("name", "value"), [("speed_limit_kmh", 90), ("speed_limit_mph", 55), ("road", "rural")])
def test_an_option_does_what_the_stations_setting_does(desk, tmp_path, name, value):
    by_option = desk("replay", LOOPS, options=(f"--{name.replace('_', '-')}", str(value)))
    config = with_keys(f"{name} = {value!r}")
    assert by_option.stdout == desk("replay", LOOPS, config=config).stdout != desk("replay", LOOPS).stdout
    (path := tmp_path / "loops.csv").write_text(LOOPS)
    assert (loopside.replay(path, **{name: value})["speed_kmh"] == loopside.replay(path, config)["speed_kmh"]).all()


@pytest.mark.parametrize(
    "config", [with_keys('road = "street"'), settings([("s", "1")], lane_keys=lambda _: 'road = "street"')]
)
def test_the_settings_come_before_the_option(desk, config):
    with_option = desk("replay", LOOPS, config=config, options=("--speed-limit-kmh", "120"))
    assert with_option.stdout == desk("replay", LOOPS, config=config).stdout


@pytest.mark.parametrize(
    ("data", "options", "asks"),
    [(LOOPS, (), True), (LOOPS, ("--road", "rural"), False), (vehicle_file(traffic(90), speed="speed_kmh"), (), False)],
    ids=["single loops", "with a road", "measured speeds"],
)
def test_replay_asks_for_a_limit_only_where_a_length_is_guessed(desk, data, options, asks):
    result = desk("replay", data, options=options)
    assert (result.exit_code, "--speed-limit-kmh" in result.stderr) == (0, asks)


def test_calibrate_fits_a_length_to_the_option(desk):
    data = interval_file(traffic(7200), speed="note")
    result = desk("calibrate", data, config='[site]\nid = "x"\n', options=("--speed-limit-kmh", "90"))
    assert (result.exit_code, "effective_length_m" in result.stdout) == (0, True), result.stderr


@pytest.mark.parametrize("value", ["0", "-5", "156", "nan", "inf", "65mph", ""])
def test_an_impossible_limit_is_refused_by_name(desk, value):
    result = desk("replay", LOOPS, options=("--speed-limit-mph", value))
    assert (result.exit_code, "--speed-limit-mph" in result.stderr, "1 to 155" in result.stderr) == (2, True, True)


def test_a_limit_in_both_units_is_refused():
    with pytest.raises(ValueError, match=r"speed_limit_kmh.*one unit"):
        loopside.replay({"time": [0], "count": [1]}, speed_limit_kmh=100, speed_limit_mph=60)
