import importlib.util
import random
import re
import statistics
import tomllib

import pytest

from tests.support.commands import ROOT, parse
from tests.support.files import LANE, NORTH, SITE
from tests.support.traffic import CAR_M, START_S, error_kmh, interval_file, traffic, vehicle_file

ONE_LANE = NORTH + LANE.format(1)
DAY, OTHER_DAY = traffic(4 * 3600), traffic(3600, seed=2)
COMMENTED = """# The site
[site]
id = "x"  # beside a key

[[station]]
name = "north"

# Introduces lane 1
[[station.lane]]
name = "1"
effective_length_ft = 30  # a guess

# Introduces lane 2
[[station.lane]]
name = "2"

# Introduces the uplink
[[uplink]]
url = "file:///rows"
"""


def tuned(desk, *files, config=ONE_LANE, options=()):
    result = desk("calibrate", *files, config=config, options=options)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def first_lane(text):
    return tomllib.loads(text)["station"][0]["lane"][0]


def test_lis_own_model_gives_back_its_length_and_diffusion(desk):
    rng, kmh, text = random.Random(1), 90.0, "time,station,lane,count,occupancy_pct,reference_kmh\n"
    for cycle in range(1500):
        kmh, count = kmh + rng.gauss(0, 1) + 0.01 * (90 - kmh), rng.randint(2, 8)
        on_time_s = rng.gammavariate(count * 15, 3.6 * 7.3 / (15 * kmh))
        text += f"{30 * cycle},north,1,{count},{on_time_s / 0.3},{kmh + rng.gauss(0, 3)}\n"
    lane = first_lane(tuned(desk, text))
    assert (lane["effective_length_m"], lane["diffusion"]) == (pytest.approx(7.3, rel=0.01), pytest.approx(15, rel=0.1))
    assert (0.75 <= lane["forgetting"] <= 0.95, "daily_length" in lane) == (True, False)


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


def test_the_vehicle_mix_finds_the_car(desk):
    lane = first_lane(tuned(desk, vehicle_file(DAY)))
    assert lane["effective_length_m"] * lane["vehicle_mix"]["relative_length"][0] == pytest.approx(CAR_M, rel=0.02)


def test_a_blend_fitted_at_one_speed_still_sees_a_queue_and_faster_traffic(desk):
    config = tuned(desk, interval_file(traffic(4 * 3600, lambda _: 90)))
    speeds = [
        float(row["speed_kmh"]) for row in parse(desk("replay", interval_file(OTHER_DAY), config=config).stdout)[::2]
    ]
    assert statistics.median(speeds[65:88]) == pytest.approx(25, rel=0.2)
    faster = parse(desk("replay", interval_file(traffic(1800, lambda _: 120)), config=config).stdout)
    assert statistics.median(float(row["speed_kmh"]) for row in faster) == pytest.approx(120, rel=0.1)


def test_a_blend_outlives_a_dead_or_stuck_loop_beside_it(desk):
    config = tuned(desk, interval_file(DAY), interval_file(traffic(4 * 3600, seed=3), "2"), config=NORTH)
    assert first_lane(config)["blend"]["lanes_beside"] == ["2"]
    stuck = re.sub(r"(north,2),\d+,[\d.]+", r"\1,1,100", interval_file(OTHER_DAY, "2"))
    healthy, *faulty = (
        error_kmh(desk("replay", interval_file(OTHER_DAY), *beside, config=config).stdout, OTHER_DAY)
        for beside in ([interval_file(traffic(3600, seed=4), "2")], [], [stuck])
    )
    assert max(faulty) < 2.5 * healthy


@pytest.mark.parametrize("shape", ["steps", "linear", "best"])
def test_a_length_that_changes_over_the_local_day_is_fitted_and_used(desk, shape):
    def vehicles(seed):  # Long from 22:00 to 06:00 in Helsinki, which is two hours ahead.
        night = lambda time_s: not 6 <= (time_s / 3600 + 2) % 24 < 22  # noqa: E731
        return traffic(
            2 * 86_400,
            lambda t: 70 + 20 * (t // 1500 % 2),
            seed=seed,
            lorries=0,
            headway_s=30,
            car_m=lambda t: 9 if night(t) else 6,
        )

    config = ONE_LANE.replace("[[station]]", 'timezone = "Europe/Helsinki"\n[cycle]\nseconds = 300\n[[station]]')
    known, other = interval_file(vehicles(1), cycle_s=300), vehicles(2)
    texts = [
        tuned(desk, known, config=config + 'method = "recursive"', options=("--length", s)) for s in (shape, "constant")
    ]
    daily = first_lane(texts[0])["daily_length"]
    lengths = dict(zip(daily["hours"], daily["effective_length_m"], strict=True))
    assert (lengths[0], lengths[10]) == pytest.approx((9, 6), rel=0.07)
    by_hour, constant = (
        error_kmh(desk("replay", interval_file(other, cycle_s=300), config=text).stdout, other, cycle_s=300)
        for text in texts
    )
    assert by_hour < constant / 3


def test_the_error_reported_is_on_cycles_that_the_fit_never_saw(desk):
    """References are a fifth too high in just the held-out stretches. A fit that saw them would be drawn up."""
    header, *rows = interval_file(traffic(5400, lambda _: 90, lorries=0, headway_s=3)).splitlines()
    for index in (index for index in range(180) if index // 20 % 3 == 1):
        cells, _, kmh = rows[index].rpartition(",")
        rows[index] = f"{cells},{float(kmh) * 1.2}"
    report = desk("calibrate", "\n".join([header, *rows]), config=ONE_LANE).stderr
    _, _, method, cycles, _, after, bias, _ = report.splitlines()[2].split()
    assert (method, cycles, float(after), float(bias)) == (
        "blend",
        "60",
        pytest.approx(18, abs=0.5),
        pytest.approx(-18, abs=0.5),
    )


def test_comments_units_and_other_tables_are_kept_through_two_calibrations(desk):
    once = tuned(desk, interval_file(DAY), config=COMMENTED.replace("\n", "\r\n"))
    twice = tuned(desk, vehicle_file(DAY), config=once)
    for text in (once, twice):
        assert re.findall("#.*", text) == re.findall("#.*", COMMENTED)
        assert '# Introduces lane 2\n[[station.lane]]\nname = "2"\n\n# Introduces the uplink\n[[uplink]]' in text
        assert first_lane(text)["effective_length_ft"] == pytest.approx(22, abs=1.5)
    assert ("blend" in first_lane(once), "blend" in first_lane(twice)) == (True, False)
    assert tomllib.loads(tuned(desk, interval_file(DAY), config=once)) == tomllib.loads(once)


@pytest.mark.parametrize(
    "config",
    [
        SITE.strip(),
        NORTH,
        NORTH + 'lane = [{name = "1"}]',
        'site = {id = "x"}\nstation = [{name = "north"}]',
        ONE_LANE + "daily_length.hours = [0]\ndaily_length.effective_length_m = [7]",
        ONE_LANE + '[[uplink]]\nurl = "file:///a"\n[station.lane.spread]\nstraggler_share = 0.001',
    ],
)
def test_settings_in_any_toml_style_get_the_same_fit(desk, config):
    data = interval_file(DAY[:1500])
    lane = first_lane(tuned(desk, data, config=config))
    lane.pop("spread", None)
    assert lane == first_lane(tuned(desk, data))


def test_with_no_references_the_length_comes_from_the_free_flow(desk):
    result = desk("calibrate", interval_file(DAY, speed="note"), config=ONE_LANE + "free_flow_kmh = 90")
    true_m = statistics.fmean(vehicle.length_m for vehicle in DAY)
    assert first_lane(result.stdout)["effective_length_m"] == pytest.approx(true_m, rel=0.04)
    assert "No error is reported" in result.stderr


def test_reference_speeds_are_suggested_and_a_wide_spread_is_fitted(desk):
    rng, text = random.Random(1), "time,station,lane,count,speed_kmh,reference_kmh\n"
    for cycle in range(150):
        speeds = [100 * rng.lognormvariate(-0.02, 0.2) for _ in range(20)]
        text += f"{30 * cycle},north,1,20,{statistics.fmean(speeds)},{statistics.harmonic_mean(speeds)}\n"
    result = desk("calibrate", text, config=ONE_LANE)
    assert first_lane(result.stdout)["reference_speeds_kmh"] == pytest.approx([90, 98], abs=1)
    before, after = map(float, result.stderr.splitlines()[2].split()[4:6])
    assert after < before / 2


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


def test_a_lane_with_too_little_is_left_as_it_was_and_named(desk):
    result = desk("calibrate", interval_file(DAY), interval_file(traffic(600), "2"), config=ONE_LANE + LANE.format(2))
    assert tomllib.loads(result.stdout)["station"][0]["lane"][1] == {"name": "2"}
    assert "lane '2' has 20 cycles" in result.stderr


def test_a_blend_is_refused_for_cycles_of_another_length(desk):
    result = desk("replay", interval_file(DAY), config=tuned(desk, interval_file(DAY)) + "[cycle]\nseconds = 60")
    assert (result.exit_code, "fitted to cycles of 30 s, not 60 s" in result.stderr) == (2, True)


def test_input_past_the_limit_is_refused(desk):
    hourly = "time,station,lane\n" + "".join(f"{3600 * hour},north,1\n" for hour in range(300))
    result = desk("calibrate", hourly, config=ONE_LANE + "[cycle]\nseconds = 1")
    assert (result.exit_code, "the most is 1,000,000" in result.stderr) == (2, True)


def test_without_the_extra_the_message_names_it(desk, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    result = desk("calibrate", interval_file(DAY), config=ONE_LANE)
    assert (result.exit_code, "[desk]" in result.stderr) == (2, True)


def test_settings_that_an_earlier_release_calibrated_keep_their_meaning(desk):
    """Ten on-times of 0.3 s a cycle are 12 km/h for each metre, at 10 % occupancy, at 02:00 in Helsinki."""
    rows = (f"{START_S + 3 * n},{lane},0.3\n" for n in range(200) for lane in ("up,1", "up,2", "down,1"))
    config = (ROOT / "tests/fixtures/calibrated-v1.toml").read_text()
    last = parse(desk("replay", "time,station,lane,on_time_s\n" + "".join(rows), config=config).stdout)[-5:]
    assert [last[n]["method"] for n in (0, 1, 3)] == ["blend", "blend", "length_filter"]
    expected = 7 * (0.7 * 12 + 4), 80, 0.9 * 6 * 12
    assert [float(last[n]["speed_kmh"]) for n in (0, 1, 3)] == pytest.approx(expected, rel=0.02)
