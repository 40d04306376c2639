import pytest

from agent.analysis.evaluation.g_factor import g_factor_speeds
from agent.analysis.evaluation.median import fitted_car_m, median_on_times, median_speeds
from agent.analysis.observations import Observation
from agent.estimation.tally import SpeedSums
from tests.support.reference_days import settings


def test_the_median_ignores_a_lorry_and_follows_a_queue():
    on_times_s = [0.25] * 23 + [0.75] + [0.5] * 12
    true = {0: 90, 30: 90, 60: 40, 90: 40}
    medians_s = median_on_times([2.5 * n for n in range(36)], on_times_s, true, 30)
    assert median_speeds(medians_s, fitted_car_m(medians_s, true)) == pytest.approx({0: 90, 30: 90, 60: 45})


def test_the_rivals_as_set_are_told_the_limit_and_not_the_truth(scores):
    data = "time,station,lane,on_time_s,reference_kmh\n"
    data += "".join(f"{5 * n},s,1,{0.25 + n % 3 / 20},70\n" for n in range(120))
    found = scores(data, config=settings([("s", "1")], lane_keys=lambda _: "speed_limit_kmh = 80"))
    biases = [float(found["loop", m]["bias"]) for m in ("median", "g_factor", "median_as_set", "g_factor_as_set")]
    assert biases == pytest.approx([0, 0, 10, 10], abs=0.5)


def test_the_g_factor_matches_hand_arithmetic():
    # Four free periods set the length. The fifth has a quarter of the speed, and its 50 vehicles get half the weight.
    on_times_s = [12, 12, 12, 12, 48]
    cycles = [Observation(300 * n, 0, False, 50, s, s / 300, SpeedSums(), None) for n, s in enumerate(on_times_s)]
    assert list(g_factor_speeds(cycles, 300, free_kmh=100).values()) == pytest.approx([100, 100, 100, 100, 62.5])
    assert g_factor_speeds(cycles, 300) == {}
