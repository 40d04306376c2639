import cmath
import gzip
import random
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.analysis.evaluation.comparators import fit_dailey, wardrop
from agent.analysis.evaluation.points import Points
from agent.analysis.evaluation.road import Road
from agent.analysis.observations import Observation
from agent.estimation.tally import SpeedSums
from tests.support.commands import parse
from tests.support.files import NORTH, VEHICLES
from tests.support.traffic import interval_file, traffic, vehicle_file

FOOT = 0.3048
SECTION = ("--from-m", "100", "--section-m", "400")


@pytest.fixture(scope="module")
def scores(desk):
    def run(*files, config=None, options=()):
        result = desk("evaluate", *files, config=config, options=("--csv", *options))
        assert result.exit_code == 0, result.stderr
        return {(row["estimate"], row["method"]): row for row in parse(result.stdout)}

    return run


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
        *("length_filter", "blend", "recursive", "moments", "dailey"),
    }
    assert found["loop", "harmonic"]["error"] == "0.00"
    assert float(found["loop", "length_filter"]["error"]) < float(found["loop", "moments"]["error"])


def test_the_table_can_be_by_lane_and_names_stay_text(desk):
    assert "north    2     time_mean" in desk("evaluate", VEHICLES, options=["--by-lane"]).stdout
    assert ",'=a," in desk("evaluate", VEHICLES.replace("north", "=a"), options=["--by-lane", "--csv"]).stdout


@given(st.lists(st.floats(60, 110), min_size=1, max_size=20))
def test_wardrops_answer_satisfies_his_relation(speeds):
    sums = SpeedSums()
    for kmh in speeds:
        sums.add(kmh, ())
    vs = wardrop(sums)
    assert vs + statistics.fmean((kmh - vs) ** 2 for kmh in speeds) / vs == pytest.approx(statistics.fmean(speeds))


def test_daileys_filter_finds_its_own_model_and_smooths_the_noise():
    rng, speeds = random.Random(1), [90.0, 90.0]
    for _ in range(3000):
        speeds.append(0.7 * speeds[-1] + 0.3 * speeds[-2] + rng.gauss(0, 0.5))
    times_s = [3.6 * 6.5 / kmh * rng.gauss(1, 0.08) for kmh in speeds]
    cycles = [Observation(0, 0, False, 1, s, None, SpeedSums(), kmh) for s, kmh in zip(times_s, speeds, strict=True)]
    model = fit_dailey(cycles, 6.5)
    assert (model.a, model.b, model.speed_variance) == pytest.approx((0.7, 0.3, 0.25), abs=0.04)
    assert statistics.fmean(abs(a / b - 1) for a, b in zip(model.run(cycles), speeds, strict=True)) < 0.02


def points(seconds=600):
    """A vehicle every 4 s, at 20 m/s for 300 m and then at 5 m/s. Over 100 to 500 m that is 28.8 km/h."""
    for vehicle in range(-30, seconds // 4):
        for age_s in range(76):
            if 0 <= (time_s := 4 * vehicle + age_s) < seconds:
                yield vehicle + 31, time_s, 20 * age_s if age_s < 15 else 300 + 5 * (age_s - 15)


def ngsim(header=True):
    rows = [
        [v, 0, 76, 1113433200000 + 1000 * t, 6, f"{x / FOOT:.4f}", 0, 0, 15, 6, 2, 0, 0, 1, 0, 0, 0, 0]
        for v, t, x in points()
    ]
    if not header:
        return "".join("  " + "   ".join(map(str, row)) + "\n" for row in rows)
    names = "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_Length,v_Width,v_Class,"
    names += "v_Vel,v_Acc,Lane_ID,Preceding,Following,Space_Headway,Time_Headway\n"
    random.Random(1).shuffle(rows)
    return names + "".join(",".join(map(str, row)) + "\n" for row in rows + rows[:50])


def fcd(position):
    steps = {}
    for vehicle, time_s, x_m in points():
        steps.setdefault(time_s, []).append(f'<vehicle id="v{vehicle}" {position(x_m)} lane="e{x_m // 250}_0"/>')
    body = "".join(f'<timestep time="{time_s}.00">{"".join(steps[time_s])}</timestep>\n' for time_s in sorted(steps))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<fcd-export>\n{body}</fcd-export>\n'


def on_a_map(place):
    return lambda x_m: f'x="{place(x_m).real:.4f}" y="{place(x_m).imag:.4f}"'


@pytest.mark.parametrize(
    "data",
    [
        ngsim(),
        ngsim(header=False),
        fcd(on_a_map(lambda x_m: 900 + cmath.rect(x_m, 2.5))),
        gzip.compress(fcd(lambda x_m: f'distance="{x_m}"').encode(), mtime=0),
        fcd(lambda x_m: f'distance="{9000 - x_m}"'),
        fcd(lambda x_m: f'distance="{x_m % 250}" pos="{x_m % 250}" x="{x_m}" y="-8"'),
    ],
    ids=["NGSIM", "NGSIM text", "FCD on a map", "FCD distances", "counting down", "with no kilometrage"],
)
def test_virtual_loops_and_edies_truth_on_a_standing_queue(scores, data):
    found = scores(data, options=SECTION)
    assert float(found["section", "iterative"]["bias"]) == pytest.approx(72 - 28.8, abs=0.05)
    assert float(found["section", "two_ended"]["error"]) < 1
    assert float(found["next_arrivals", "forecast"]["error"]) < float(found["next_arrivals", "same_as_last"]["error"])


def test_lengths_give_on_times_and_the_settings_name_and_size_the_section(desk):
    config = NORTH + f'section_m = 200\n[[station.lane]]\nname = "1"\neffective_length_m = {15 * FOOT + 2}'
    result = desk("evaluate", ngsim(), config=config, options=("--csv", "--by-lane", "--from-m", "50"))
    assert "at 50 m and 250 m" in result.stderr
    assert [r["error"] for r in parse(result.stdout) if (r["station"], r["method"]) == ("north", "moments")] == ["0.00"]


@given(
    st.lists(st.lists(st.sampled_from([0, 1, 7, 30]), min_size=1, max_size=12), min_size=1, max_size=4),
    st.integers(1, 9),
)
def test_edies_sums_equal_sampling_the_trajectories_finely(journeys, cycle_s):
    table, expected = Points(None), {}
    for vehicle, steps_m in enumerate(journeys):
        for step in range(len(steps_m) + 1):
            table.add(vehicle, vehicle + 2.5 * step, (sum(steps_m[:step]), 0, 0), "1", 4, 0)
        for tick in range(500 * len(steps_m)):
            step, share = divmod((tick + 0.5) / 500, 1)
            if 6.5 <= sum(steps_m[: int(step)]) + share * steps_m[int(step)] < 40.5:
                sums = expected.setdefault((vehicle + (tick + 0.5) / 200) // cycle_s * cycle_s, [0, 0])
                sums[0] += steps_m[int(step)] / 500
                sums[1] += 1 / 200
    found = Road(table, "x").edie_sums(6.5, 40.5, cycle_s)
    for start_s in found.keys() | expected.keys():
        assert found.get(start_s, (0, 0)) == pytest.approx(tuple(expected.get(start_s, (0, 0))), abs=0.25)


@pytest.mark.parametrize(("name", "mark"), [("p.png", b"\x89PNG"), ("p.svg", b"<!-- Flow, vehicles/h -->")])
def test_a_plot_is_drawn_whatever_the_names(desk, tmp_path, name, mark):
    data = interval_file(traffic(3600)).replace("north", r"$\bad{ 橋$")
    result = desk("evaluate", data, data.replace("17000", "17600"), options=("--plot", tmp_path / name))
    assert (result.exit_code, mark in (tmp_path / name).read_bytes()) == (0, True)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (interval_file(traffic(600), speed="note"), (), "no truth to score by"),
        (VEHICLES, ("--plot", "p.txt"), "not a picture's name"),
        (VEHICLES, ("--plot", "/no/such/folder/p.png"), "cannot be written"),
        (VEHICLES, ("--section-m", "nan"), "not allowed"),
        (ngsim(), ("--from-m", "5000"), "no vehicle passes a loop at 5000 m"),
        (ngsim().replace("Lane_ID", "Other"), (), "no column lane_id"),
        ("Vehicle_ID,Global_Time,Local_Y,Lane_ID\n", (), "no vehicle has two points"),
        ("Vehicle_ID,Global_Time,Local_Y,Lane_ID,Location\n1,0,0,1,i-80\n1,0,0,1,us-101\n", (), "one location"),
        (fcd(on_a_map(lambda x_m: cmath.rect(200, x_m / 200))), (), "not on one straight road"),
        (fcd(lambda x_m: f'pos="{x_m % 250}"'), (), "edges with a kilometrage"),
        (fcd(lambda x_m: f'distance="{x_m}"')[:-9], (), "not well-formed"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><fcd-export/>', (), "not SUMO's floating car data"),
        ("<routes/>", (), "not SUMO's floating car data"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_what_cannot_be_evaluated_is_refused_by_name(desk, data, options, message):
    result = desk("evaluate", data, options=options)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
