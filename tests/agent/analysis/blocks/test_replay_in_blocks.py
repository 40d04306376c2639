"""Replay in blocks must write exactly the text that the estimators give one cycle at a time."""

import random
import sys

import pytest
import tomlkit

from agent.analysis.blocks import grid, recurrence, replay, scope, spread
from tests.support.commands import SHARED, loopside, parse, require

START_S = 1_700_006_400
WEIGHTS = {
    "robust": [0.17, 0.24, 0.25, 0.17, 0.2, 0.2, 0.18],
    "fast": [0.75, 0.77, 0.78, 0.88, 0.99, 1.02, 1.01],
    "slow": [-0.02, -0.03, -0.05, -0.1, -0.2, -0.26, -0.29],
    "constant": [-1.7, -1.5, -0.06, 0.2, 0.29, 0.97, 0.92],
    "below_kmh": [14.5, 10.6, 9.1, 8.0, 7.9, 9.2, 12.1],
    "above_kmh": [31.7, 25.0, 17.4, 14.8, 16.9, 19.0, 24.2],
}
STRICT = {"no_hits_seconds": 300, "chatter_count": 20, "no_change_seconds": 120, "no_occupancy_seconds": 60}
# Each is the vehicles in 30 s, their speed, and their effective length.
SPELLS = {
    "free": (9, 100, 6.5),
    "quiet": (0.7, 105, 6.5),
    "empty": (0, 100, 6.5),
    "slow": (13, 40, 6.5),
    "queue": (8, 15, 6.5),
    "crawl": (2, 2, 6.5),
    "sensitive": (12, 100, 8.5),
    "chatter": (60, 280, 6.5),
    "pulses": (9, 100, 3.4),
    "stuck": (0, 100, 6.5),
    "no occupancy": (9, 100, 0),
    "gappy": (9, 70, 6.5),
    "absent": (0, 100, 6.5),
}


def cells(rng, spell, cycle_s, kind):
    """Return the count, the occupancy, the mean speed and the counts below 30, 50 and 80 km/h."""
    rate, kmh, length_m = SPELLS[spell]
    count = round(rate * cycle_s / 30 * rng.uniform(0.3, 1.7))
    speeds = [kmh * rng.lognormvariate(0, 0.08 if kmh > 50 else 0.35) for _ in range(count)]
    speeds = [speed * 0.3 if rng.random() < 0.02 else speed for speed in speeds]
    on_time_s = sum(3.6 * length_m * (2.2 if rng.random() < 0.06 else 1) / speed for speed in speeds)
    on_time_s = {"pulses": 0.125 * count, "stuck": cycle_s}.get(spell, on_time_s)
    row = [
        count,
        round(min(100 * on_time_s / cycle_s, 100), 2) if "occupancy" in kind else "",
        round(sum(speeds) / count * rng.choice([1] * 50 + [0.1]), 2) if count and "speed" in kind else "",
        *(sum(speed < limit for speed in speeds) if "classes" in kind else "" for limit in (30, 50, 80)),
    ]
    return ["" if spell == "gappy" and rng.random() < 0.3 else cell for cell in row]


def lane_settings(rng, name, kind, others, cycle_s):
    fitted = {"cycle_seconds": cycle_s, "fitted_range": [4.0, 15.0], "alone": WEIGHTS}
    beside = {"lanes_beside": others[:2], "together": WEIGHTS | {"neighbours": [0.1] * 7}} if others else {}
    daily = {"daily_length": {"hours": [1, 3], "effective_length_m": [6, 9], "shape": "linear"}}
    choices = [
        {},
        {"speed_limit_kmh": 100},
        {"speed_limit_kmh": 100},
        {"free_flow_kmh": 110},
        {"effective_length_m": 8, "forgetting": 0.97, "diffusion": 1.5},
        {"pulse_mode": rng.random() < 0.5},
        {"health": STRICT},
        {"method": "blend"} if "occupancy" in kind else {},
        {"blend": fitted | beside},
        {"blend": fitted | beside | {"uses_daily_length": True}} | daily,
        daily,
        {"spread": {"deviation": [0.3, 0.2, 0.1, 0.05], "straggler_share": 0.02}},
    ]
    return {"name": name, **rng.choice(choices)}


def recording(seed, folder):
    """Write spells of traffic and faults at three stations, in a file for each. Return the command's arguments."""
    rng = random.Random(seed)
    cycle_s = rng.choice([30, 30, 30, 20, 7, 60, 300])
    kinds = [*["occupancy"] * 5, "occupancy speed", "speed classes", "occupancy speed classes", "count"]
    stations = {"a": ["1", "2", "3", "4"], "=b, east": ["1", "2"], "ç": ["1"]}
    kind = {(station, lane): rng.choice(kinds) for station, lanes in stations.items() for lane in lanes}
    lines, time_s = {station: [] for station in stations}, START_S // cycle_s * cycle_s
    for _ in range(12):
        shared = rng.choice(["free", "free", *SPELLS])
        spell = {key: shared if rng.random() < 0.7 else rng.choice(list(SPELLS)) for key in kind}
        for _ in range(rng.choice([2, 10, 25, 60])):
            for (station, lane), own in spell.items():
                if own != "absent":
                    figures = ",".join(map(str, cells(rng, own, cycle_s, kind[station, lane])))
                    lines[station].append(f'{time_s},"{station}",{lane},{figures}\n')
            time_s += cycle_s
        time_s += (3600 // cycle_s + rng.choice([0, 1])) * cycle_s if rng.random() < 0.1 else 0
    header = "time,station,lane,count,occupancy_pct,speed_kmh,below_30_kmh,below_50_kmh,below_80_kmh\n"
    paths = [folder / f"{number}.csv" for number in range(len(stations))]
    for path, own in zip(paths, lines.values(), strict=True):
        path.write_text(header + "".join(own), encoding="utf-8")
    tables = [
        {
            "name": station,
            "lane": [
                lane_settings(rng, lane, kind.get((station, lane), ""), [x for x in lanes if x != lane], cycle_s)
                for lane in [*lanes, *["unused"] * (rng.random() < 0.2)]
            ],
        }
        for station, lanes in stations.items()
    ]
    settings = {"site": {"id": "a"}, "cycle": {"seconds": cycle_s}, "station": tables}
    (folder / "site.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")
    return ["--config", folder / "site.toml", "--occupancy", "percent", *paths]


@pytest.fixture
def both_ways(monkeypatch):
    """Replays one cycle at a time, and then in blocks if the input fits. Returns the rows, and whether it did."""
    plans, csv_blocks = [], replay.csv_blocks
    monkeypatch.setattr(replay, "csv_blocks", lambda plan, progress: plans.append(plan) or csv_blocks(plan, progress))

    def run(*arguments, fewest_in_span=0):
        plans.clear()
        monkeypatch.setattr(scope, "FEWEST_ROWS_IN_SPAN", fewest_in_span)
        monkeypatch.setattr(scope, "FEWEST_ROWS", 10**9)
        usual = loopside("replay", *arguments)
        monkeypatch.setattr(scope, "FEWEST_ROWS", 0)
        result = loopside("replay", *arguments)
        assert (result.exit_code, result.stderr) == (usual.exit_code, usual.stderr)
        lines = zip(result.stdout.splitlines(), usual.stdout.splitlines(), strict=True)
        assert [(own, other) for own, other in lines if own != other][:3] == []
        return parse(usual.stdout), bool(plans)

    return run


@pytest.mark.parametrize("seeds", [range(5), pytest.param(range(5, 45), marks=pytest.mark.long)], ids=str)
def test_any_traffic_and_faults_give_the_usual_rows(both_ways, monkeypatch, tmp_path, seeds):
    monkeypatch.setattr(grid, "ROWS_IN_BLOCK", 600)
    monkeypatch.setattr(recurrence, "STRETCH_ROWS", 16)
    monkeypatch.setattr(spread, "ROWS_AT_ONCE", 100)
    seen = set()
    for seed in seeds:
        rows, used_blocks = both_ways(*recording(seed, tmp_path))
        assert used_blocks
        seen |= {word for row in rows for word in (*row["flags"].split(), row["method"])}
    assert seen >= {"blend", "spread", "moments", "mixed", "gap", "partial", "untimed", "fallback", "learning"}
    assert seen >= {"standstill", "transient", "implausible", "pulse_mode", "failed", "suspected_dead"}


def test_a_change_of_sensitivity_is_flagged_in_the_same_cycles(both_ways, tmp_path):
    rng, lines = random.Random(1), ["time,station,lane,count,occupancy_pct\n"]
    for cycle in range(450):
        for lane in (1, 2):
            count, occupancy, *_ = cells(rng, "sensitive" if lane == 2 and cycle > 280 else "free", 30, "occupancy")
            lines.append(f"{START_S + 30 * cycle},a,{lane},{count},{occupancy}\n")
    (tmp_path / "day.csv").write_text("".join(lines))
    rows, used_blocks = both_ways(tmp_path / "day.csv")
    assert used_blocks
    assert "sensitivity_change" in rows[-2]["flags"]


@pytest.mark.long
@pytest.mark.parametrize("case", ["real-loops/pems", "single-loop-i24", "single-loop-intervals", "speed-bins-1min"])
def test_real_traffic_gives_the_usual_rows(both_ways, tmp_path, case):
    folder = SHARED / "data" / case
    require(folder.exists(), "the shared data is absent")
    assert both_ways("--config", folder / "site.toml", folder / "input.csv")[1]
    if case == "single-loop-intervals":  # The others take long to calibrate.
        tuned = loopside("calibrate", "--config", folder / "site.toml", folder / "calibration.csv").stdout
        (tmp_path / "site.toml").write_text(tuned)
        assert both_ways("--config", tmp_path / "site.toml", folder / "input.csv")[1]


def file_of(folder, name, times_s, figures="5,4.5,"):
    lines = (f"{START_S + time_s},a,1,{figures}\n" for time_s in times_s)
    (folder / name).write_text("time,station,lane,count,occupancy_pct,speed_kmh\n" + "".join(lines))
    return folder / name


@pytest.mark.parametrize("figures", ["100000,100,0.01", "100000,0.001,", "2,0,400", "0,0,", ",-0.0,"])
def test_extreme_figures_give_the_usual_rows(both_ways, tmp_path, figures):
    assert both_ways("--occupancy", "percent", file_of(tmp_path, "day.csv", range(0, 300, 30), figures))[1]


@pytest.mark.parametrize(
    ("files", "settings"),
    [
        ([[0, 30, 60, 60, 90]], ""),
        ([[10, 40, 70]], ""),
        ([[0, 30, 60], [60, 90, 120]], ""),
        ([[0, 30, 60, 90]], "[cycle]\nseconds = 60"),
        ([[0, 30, 60, 90]], '[[station]]\nname = "a"\nsection_m = 300'),
        ([[0, 30, 60, 90]], '[[station]]\nname = "a"\n[[station]]\nname = "absent"'),
        ([[0, 30, 60, 90]], '[[station]]\nname = "a"\n[[station.lane]]\nname = "1"\nmethod = "recursive"'),
    ],
)
def test_other_input_is_left_to_the_estimators(both_ways, tmp_path, files, settings):
    (tmp_path / "site.toml").write_text(f'[site]\nid = "a"\n{settings}\n')
    paths = [file_of(tmp_path, f"{number}.csv", times_s) for number, times_s in enumerate(files)]
    assert not both_ways("--config", tmp_path / "site.toml", *paths)[1]


def test_a_file_of_many_short_spans_is_left_to_the_estimators(both_ways, tmp_path):
    path = file_of(tmp_path, "day.csv", [7200 * span + 30 * cycle for span in range(3) for cycle in range(10)])
    assert both_ways(path, fewest_in_span=10)[1]
    assert not both_ways(path, fewest_in_span=11)[1]


def test_without_numpy_the_estimators_replay_everything(both_ways, monkeypatch, tmp_path):
    path = file_of(tmp_path, "day.csv", range(0, 300, 30))
    assert both_ways(path)[1]
    monkeypatch.setitem(sys.modules, "numpy", None)
    rows, used_blocks = both_ways(path)
    assert rows
    assert not used_blocks
