"""Learning a lane's speed in light traffic from a speed limit and the lanes beside it."""

import math
import random
import statistics

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import loopside
from agent.config.schema import Lane
from agent.estimation.speed import light_speed as model
from agent.estimation.speed.effective_length import EffectiveLengths
from agent.estimation.speed.light_speed import UNDER_A_LIMIT, Evidence, light_speed
from agent.estimation.state import LengthsState

CAR_M = 6.1


def replayed(tmp_path, lanes, cycles=400, lane_keys=None, lorries=0.0):
    """Replay light traffic under a limit of 100 km/h. Each lane is a car's length, and its speed in each cycle."""
    draw, rows = random.Random(1), []
    for cycle in range(cycles):
        for name, (car_m, kmh) in enumerate(lanes):
            count = draw.randint(1, 5)
            metres = sum(3 * car_m if draw.random() < lorries else draw.gauss(car_m, 0.4) for _ in range(count))
            rows.append((1_700_000_010 + 30 * cycle, "s", str(name), count, 12 * metres / kmh(cycle)))
    text = '[site]\nid = "x"\n[[station]]\nname = "s"\nspeed_limit_kmh = 100\n'
    text += "".join(f'[[station.lane]]\nname = "{n}"\n{(lane_keys or {}).get(n, "")}\n' for n in range(len(lanes)))
    (tmp_path / "site.toml").write_text(text)
    columns = dict(zip(("time", "station", "lane", "count", "occupancy_pct"), zip(*rows, strict=True), strict=True))
    result = loopside.replay(columns, tmp_path / "site.toml")
    return [result["speed_kmh"][result["lane"] == str(name)] for name in range(len(lanes))]


def test_a_lane_that_seems_slow_is_slow_if_its_neighbour_is_and_otherwise_has_a_long_loop(tmp_path):
    # The first lane's loop sees exactly the same in both stations.
    slow, _ = replayed(tmp_path, [(CAR_M, lambda _: 75), (CAR_M, lambda _: 78)])
    sensitive, _ = replayed(tmp_path, [(CAR_M * 100 / 75, lambda _: 100), (CAR_M, lambda _: 108)])
    assert np.median(slow[200:]) == pytest.approx(75, rel=0.1)
    assert np.median(sensitive[200:]) == pytest.approx(100, rel=0.1)


def test_a_lane_with_a_limit_of_its_own_does_not_move_the_others(tmp_path):
    main = (CAR_M, lambda _: 100)
    first, second = (
        replayed(tmp_path, [main, (CAR_M, lambda _, kmh=kmh: kmh)], lane_keys={1: "speed_limit_kmh = 60"})[0]
        for kmh in (45, 75)
    )
    assert first.tolist() == second.tolist()


def test_loops_that_are_far_longer_than_their_settings_say_are_put_near_the_limit(tmp_path):
    speeds, _ = replayed(tmp_path, [(15, lambda _: 100)] * 2)
    assert np.median(speeds[200:]) == pytest.approx(100, rel=0.1)


def test_lorries_in_light_traffic_are_not_taken_for_slow_traffic(tmp_path):
    (speeds,) = replayed(tmp_path, [(CAR_M, lambda _: 100)], lorries=0.08)
    assert statistics.fmean(abs(speeds[100:] - 100)) < 4


@pytest.mark.parametrize(("kmh", "cycles_late"), [(65, 80), (25, 3)])
def test_a_lasting_fall_in_the_speed_of_light_traffic_shows(tmp_path, kmh, cycles_late):
    (speeds,) = replayed(tmp_path, [(CAR_M, lambda cycle: 100 if cycle < 1500 else kmh)], cycles=1620)
    assert np.median(speeds[1500 + cycles_late :][:20]) == pytest.approx(kmh, rel=0.1)


def test_the_lane_with_more_lorries_is_the_slower():
    cars, lorries = Evidence(0.0, 0.02, 1000), Evidence(0.0, 0.08, 1000)
    assert light_speed(cars, [lorries], UNDER_A_LIMIT)[0] > light_speed(lorries, [cars], UNDER_A_LIMIT)[0] + 0.02


@pytest.mark.parametrize("apparent", [(0.0, 0.05), (-0.3, 0.1), (-0.25, -0.2)])
def test_the_answer_is_that_of_drawing_stations_at_random_and_keeping_those_that_look_alike(apparent):
    draw, size = np.random.default_rng(1), 600_000

    def drawn(causes):
        _, speed, speed_deviation, length, length_deviation = np.array(causes)[
            draw.choice(len(causes), size, p=[cause.probability for cause in causes])
        ].T
        return draw.normal(speed, speed_deviation), draw.normal(length, length_deviation)

    station, lanes = drawn(UNDER_A_LIMIT), [drawn(model._IN_ONE_LANE) for _ in apparent]
    seen = np.array([station[0] - station[1] + speed - length for speed, length in lanes]).T
    speeds = (station[0] + lanes[0][0])[(abs(seen - apparent) < 0.025).all(axis=1)]
    own, other = (Evidence(each, 0.05, 20_000) for each in apparent)
    assert light_speed(own, [other], UNDER_A_LIMIT) == pytest.approx((speeds.mean(), speeds.std()), abs=0.015)


EVIDENCE = st.builds(Evidence, st.floats(-20, 20), st.floats(-5, 5), st.integers(1, 20_000))


@given(EVIDENCE, st.lists(EVIDENCE, max_size=6))
def test_any_evidence_gives_a_speed_within_reason(own, beside):
    mean, deviation = light_speed(own, beside, UNDER_A_LIMIT)
    assert abs(mean) < math.log(4)
    assert 0 < deviation < 1


def taught(lengths, cycles):
    for _ in range(cycles):
        lengths.learn(5, 1.5, 0.29, 0.05)
    return lengths


def test_platoons_that_are_slower_than_free_traffic_hardly_lengthen_the_car():
    lengths = EffectiveLengths(Lane(name="1", free_flow_kmh=90), 30)
    for count, car_time_s in [(4, 0.24), (4, 0.24), (4, 0.24), (14, 0.28)] * 500:
        lengths.learn(count, count * car_time_s, car_time_s, count * car_time_s / 30)
    assert lengths.car_m == pytest.approx(25 * 0.24, rel=0.02)


def test_a_restart_changes_nothing_and_an_earlier_releases_state_is_taken_up():
    lane = Lane(name="1", speed_limit_kmh=100)
    first, second, upgraded = taught(EffectiveLengths(lane, 30), 100), *(EffectiveLengths(lane, 30) for _ in "ab")
    stored = msgspec.to_builtins(first.save())
    second.restore(msgspec.convert(stored, LengthsState))
    del stored["light_speed"]
    upgraded.restore(msgspec.convert(stored, LengthsState))
    assert upgraded.light_kmh == pytest.approx(first.light_kmh, rel=0.001)
    assert taught(second, 100).save() == taught(first, 100).save()
