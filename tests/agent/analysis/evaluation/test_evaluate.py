import sys

import pytest

from tests.support.files import VEHICLES
from tests.support.traffic import interval_file, traffic, vehicle_file


def test_the_figures_match_hand_arithmetic(scores):
    rows = "0,s,1,4,80,0,76\n30,s,1,4,50,2,52\n60,s,1,4,70,0,\n"
    found = scores("time,station,lane,count,speed_kmh,below_45_kmh,reference_kmh\n" + rows)
    expected = {"cycles": "2", "error": "3.00", "error_pct": "4.55", "rmse": "3.16", "bias": "1.00"}
    assert found["loop", "time_mean"].items() >= (expected | {"answered_pct": "100.0", "coverage_pct": ""}).items()
    assert (found["loop", "lognormal"]["answered_pct"], found["loop", "spread"]["coverage_pct"]) == ("50.0", "0.0")
    assert [method for _, method in found] == ["auto", "spread", "lognormal", "normal", "garber", "time_mean"]


def test_vehicles_with_speeds_and_on_times_try_every_method(scores):
    found = scores(vehicle_file(traffic(1800), speed="speed_kmh"))
    assert {method for _, method in found} == {
        *("auto", "harmonic", "rakha", "spread", "lognormal", "normal", "garber", "time_mean", "wardrop"),
        *("length_filter", "blend", "recursive", "moments", "dailey", "median", "median_as_set", "g_factor"),
    }
    assert found["loop", "harmonic"]["error"] == "0.00"
    assert float(found["loop", "length_filter"]["error"]) < float(found["loop", "moments"]["error"])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (interval_file(traffic(600), speed="note"), (), "no truth to score by"),
        (VEHICLES, ("--plot", "p.txt"), "not a picture's name"),
        (VEHICLES, ("--plot", "/no/such/folder/p.png"), "cannot be written"),
    ],
    ids=["no truth", "not a picture", "no folder"],
)
def test_what_cannot_be_evaluated_is_refused_by_name(desk, data, options, message):
    result = desk("evaluate", data, options=options)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


def test_without_numpy_every_method_but_daileys_is_scored(desk, scores, monkeypatch):
    data = interval_file(traffic(1800))
    expected = scores(data)
    del expected["loop", "dailey"]
    monkeypatch.setitem(sys.modules, "numpy", None)
    monkeypatch.setitem(sys.modules, "agent.analysis.evaluation.dailey", None)
    assert scores(data) == expected
    assert "dailey is left out, because numpy is not installed" in desk("evaluate", data).stderr


def test_errors_are_given_by_band_of_true_speed(desk, scores):
    data = "time,station,lane,count,speed_kmh,reference_kmh\n0,s,1,4,25,20\n30,s,1,4,31,28\n60,s,1,4,99,100\n"
    found = scores(data)["loop", "time_mean"]
    bands = "under_30", "30_to_60", "60_to_90", "from_90"
    assert [found[f"error_{band}_kmh"] for band in bands] == ["4.00", "", "", "1.00"]
    assert "time_mean 4.00 (2) - - 1.00 (1)" in " ".join(desk("evaluate", data).stdout.split())
