"""Prints the tables of docs/reference/accuracy.md, from the reference data in ../shared.

Usage: python -m benchmarks.accuracy [cases | days | uncalibrated | rivals | equal | classes | detectors |
forecasts]...
"""

import csv
import statistics
import subprocess
import sys
import tempfile
from collections import Counter
from itertools import permutations
from pathlib import Path

from agent.analysis.evaluation.report import BANDS
from agent.estimation.tally import length_class
from agent.units import MPH_KMH
from benchmarks.rivals import Day, compare
from tests.support import reference_days
from tests.support.commands import BIN, SHARED, parse, start_of
from tests.support.reference_days import (
    DATA,
    INTERVAL_COLUMNS,
    VEHICLE_COLUMNS,
    read,
    run,
    scored,
    settings,
    true_speeds,
    write,
)

FINNISH_LANES = [("tms146", lane) for lane in "123"]
HELSINKI, LIGHT_PCT = "Europe/Helsinki", 8
PEMS, SLOWER_PEMS_STATIONS = "real-loops/pems", ("500001", "500003")
SIZES = tuple(enumerate(("short", "medium", "long")))


def start_table(*header):
    """Print a Markdown table's header, and give a function that prints one row."""
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    return lambda *cells: print(f"| {' | '.join(cells)} |", flush=True)


def with_coverage(result):
    return f"{result.error_kmh:.2f} ({100 * result.coverage:.0f} %)"


def finnish_intervals():
    return {
        "2014": read("single-loop-intervals", "calibration.csv"),
        "2015": reference_days.with_truth("single-loop-intervals"),
        "2019": reference_days.as_intervals(reference_days.vehicles_2019()),
    }


def finnish_vehicles():
    return {
        "2014": read("single-loop-vehicles", "calibration.csv"),
        "2015": read("single-loop-vehicles", "input.csv"),
        "2019": reference_days.vehicles_2019(),
    }


def on_times_2015():
    """Give each vehicle of that day its cycle's true speed, since its own is not known."""
    truth = reference_days.truth_of("single-loop-vehicles")
    return [{**r, "reference_kmh": truth.get(reference_days.key_of(r), "")} for r in finnish_vehicles()["2015"]]


def cases(_):
    """Score every accuracy case against its bar."""
    folders = sorted(path.parent for path in DATA.rglob("case.toml"))
    subprocess.run([sys.executable, SHARED / "tools/score", "--loopside", BIN / "loopside", *folders], check=False)


def other_days(folder):
    """Calibrate single loops on one day, and score them on each other day."""
    row = start_table("Detector", "Fitted on", "Scored on", "`recursive`", "With `daily_length`", "`auto`", "Ratio")
    finnish = finnish_intervals()
    radar = {
        "9 July": read("single-loop-i24", "calibration.csv"),
        "8 July": reference_days.with_truth("single-loop-i24"),
    }
    for name, columns, data, truths, zone in (
        ("Finnish on-times", VEHICLE_COLUMNS, finnish_vehicles(), finnish, HELSINKI),
        ("Finnish intervals", INTERVAL_COLUMNS, finnish, finnish, HELSINKI),
        ("I-24 intervals", INTERVAL_COLUMNS, radar, radar, "America/Chicago"),
    ):
        lanes = sorted({(r["station"], r["lane"]) for rows in truths.values() for r in rows})
        for fitted, tested in permutations(data, 2):
            if "reference_kmh" not in data[fitted][0]:
                continue
            known = write(folder / "known.csv", columns, data[fitted])
            unknown, truth = write(folder / "unknown.csv", columns[:-1], data[tested]), true_speeds(truths[tested])
            results = []
            for method, shape in (("recursive", "constant"), ("recursive", "linear"), ("auto", "best")):
                config = settings(lanes, zone, lambda _, method=method: f'method = "{method}"')
                tuned = run(folder, config, "calibrate", "--length", shape, known)
                results.append(scored(run(folder, tuned, "replay", unknown), truth))
            ratio = results[2].error_kmh / results[0].error_kmh
            row(name, fitted, tested, *map(with_coverage, results), f"{ratio:.2f}")


def i24_october():
    """Read a morning of I-24 from another year. Filled-in counts are left out."""
    with (SHARED / "files/real/i24_2023-10-26.csv").open() as file:
        wide = list(csv.DictReader(file))
    rows = []
    for row in wide:
        for lane in "1234":
            count, percent, mph = (float(row[f"lane{lane}_{name}"] or "nan") for name in ("volume", "occ", "speed"))
            if count.is_integer() and percent.is_integer():
                kmh = round(mph * MPH_KMH, 2) if count and percent and mph > 0 else ""
                cells = int(float(row["time_unix_fix"])), row["milemarker"], lane, int(count), percent, kmh
                rows.append(dict(zip(INTERVAL_COLUMNS, cells, strict=True)))
    return rows


def light_speeds(intervals):
    """Give each lane's median true speed in light traffic, for the lanes that have any."""
    speeds = {}
    for row in intervals:
        if row["reference_kmh"] and float(row["occupancy_pct"]) < LIGHT_PCT:
            speeds.setdefault((row["station"], row["lane"]), []).append(float(row["reference_kmh"]))
    return {key: round(statistics.median(each)) for key, each in speeds.items()}


def uncalibrated(folder):
    """Score single loops with no reference speeds, under each setting that the length can be learnt from."""
    row = start_table("Data", "Nothing set", "8 m typed", "`road`", "Speed limit", "`free_flow_kmh`")
    finnish, on_times = finnish_intervals(), finnish_vehicles()
    pems = read(PEMS, "calibration.csv"), reference_days.with_truth(PEMS)
    radar = read("single-loop-i24", "calibration.csv"), reference_days.with_truth("single-loop-i24")
    one_limit, two_limits = (
        (lambda _: "speed_limit_mph = 65"),
        (lambda key: f"speed_limit_mph = {55 if key[0] in SLOWER_PEMS_STATIONS else 65}"),
    )
    days = [  # Each has its name, input, truth, another day of the same lanes, kind of road and limit.
        ("PeMS, 21 January, 65 mph", pems[0], pems[0], pems[1], "freeway", one_limit),
        ("PeMS, 23 January, 65 mph", pems[1], pems[1], pems[0], "freeway", one_limit),
        ("PeMS, 21 January, 55 and 65 mph", pems[0], pems[0], None, None, two_limits),
        ("PeMS, 23 January, 55 and 65 mph", pems[1], pems[1], None, None, two_limits),
    ]
    for kind, data in (("on-times", on_times), ("intervals", finnish)):
        for day, other in (("2014", "2015"), ("2015", "2014"), ("2019", "2015")):
            rest = finnish[day], finnish[other], "expressway", lambda _: "speed_limit_kmh = 80"
            days.append((f"Finnish {kind}, {day}, 80 km/h", data[day], *rest))
    for day, data, other in (("9 July", *radar), ("8 July", *radar[::-1]), ("October 2023", i24_october(), None)):
        days.append((f"I-24 radar, {day}, 70 mph", data, data, other, "freeway", lambda _: "speed_limit_mph = 70"))
    for name, data, intervals, other, road, limit in days:
        path = write(folder / "day.csv", (INTERVAL_COLUMNS if "count" in data[0] else VEHICLE_COLUMNS)[:-1], data)
        timed = [r for r in intervals if float(r["occupancy_pct"] or 0) and int(r["count"])]
        lanes, free = sorted({(r["station"], r["lane"]) for r in data}), light_speeds(other or [])
        choices = (
            road and (lambda _: ""),
            road and (lambda _: "effective_length_m = 8"),
            road and (lambda _, road=road: f'road = "{road}"'),
            limit,
            free and (lambda key, free=free: f"free_flow_kmh = {free[key]}" if key in free else ""),
        )
        outputs = (keys and run(folder, settings(lanes, lane_keys=keys), "replay", path) for keys in choices)
        row(name, *(with_coverage(scored(output, true_speeds(timed))) if output else "" for output in outputs))


def rivals(folder):
    """Score calibrated lanes beside the median and the g-factor, overall and by band of true speed."""
    row = start_table("Data", "Method", "All", *(band.replace("_", " ").capitalize() for band in BANDS))
    for name, case, columns, day in (
        ("PeMS, 23 January", PEMS, INTERVAL_COLUMNS, reference_days.with_truth(PEMS)),
        ("I-24, 8 July", "single-loop-i24", INTERVAL_COLUMNS, reference_days.with_truth("single-loop-i24")),
        ("Finnish intervals, 2015", "single-loop-intervals", INTERVAL_COLUMNS, finnish_intervals()["2015"]),
        ("Finnish on-times, 2015", "single-loop-vehicles", VEHICLE_COLUMNS, on_times_2015()),
        ("Finnish on-times, 2019", "single-loop-vehicles", VEHICLE_COLUMNS, reference_days.vehicles_2019()),
    ):
        config, path = (DATA / case / "site.toml").read_text(), write(folder / "day.csv", columns, day)
        scores = evaluated(folder, run(folder, config, "calibrate", DATA / case / "calibration.csv"), path)
        row(name, "Cycles", scores["auto"]["cycles"], *(scores["auto"][f"cycles_{band}_kmh"] for band in BANDS))
        for method in ("moments", "recursive", "g_factor", "median", "auto"):
            if score := scores.get(method):
                row("", f"`{method}`", score["error"], *(score[f"error_{band}_kmh"] for band in BANDS))


def equal(folder):
    """Score `auto`, the median and the g-factor when each is told the same."""
    row = start_table("Data", "Each is told", "`auto`", "Median", "g-factor")
    finnish, on_times = finnish_intervals(), finnish_vehicles() | {"2015": on_times_2015()}

    def days(case):
        return (Day(rows, rows) for rows in (reference_days.with_truth(case), read(case, "calibration.csv")))

    comparisons = [
        ("PeMS, 23 January", *days(PEMS), round(65 * MPH_KMH, 2), "America/Los_Angeles"),
        ("I-24, 8 July", *days("single-loop-i24"), round(70 * MPH_KMH, 2), "America/Chicago"),
    ]
    for kind, data in (("intervals", finnish), ("on-times", on_times)):
        for year in ("2015", "2019"):
            both = Day(data[year], finnish[year]), Day(data["2014"], finnish["2014"])
            comparisons.append((f"Finnish {kind}, {year}", *both, 80, HELSINKI))
    for name, *arguments in comparisons:
        for index, cells in enumerate(compare(folder, *arguments)):
            row("" if index else name, *cells)


def evaluated(folder, config, path):
    return {score["method"]: score for score in parse(run(folder, config, "evaluate", "--csv", path))}


def classes(folder):
    """Compare the length classes of uncalibrated single loops with the lengths that were measured."""
    row = start_table("Data", "Vehicles classed", "Short", "Medium", "Long", "In the wrong class", "If all were short")
    lane_drop = read("section-lane-drop", "input.csv")
    for name, vehicles in (("Finnish on-times, 2019", reference_days.vehicles_2019()), ("Lane drop", lane_drop)):
        true = Counter((reference_days.key_of(r), length_class(float(r["length_m"]))) for r in vehicles)
        path = write(folder / "day.csv", VEHICLE_COLUMNS[:-1], vehicles)
        pairs = [
            [(int(r[f"count_{size}"]), true[(start_of(r), r["station"], r["lane"]), kind]) for kind, size in SIZES]
            for r in parse(run(folder, '[site]\nid = "x"\n', "replay", path))
            if r["lane"] != "*" and r["count_short"]
        ]
        sums = [[sum(side) for side in zip(*kind, strict=True)] for kind in zip(*pairs, strict=True)]
        classed, wrong = sum(real for _, real in sums), sum(abs(a - b) for each in pairs for a, b in each) / 2
        shares = (f"{100 * share:.1f} %" for share in (wrong / classed, 1 - sums[0][1] / classed))
        row(name, f"{100 * classed / len(vehicles):.0f} %", *(f"{ours:,} of {real:,}" for ours, real in sums), *shares)


def detectors(folder):
    """Score the lane drop as each kind of detector would report it, with the true mean effective length."""
    row = start_table("The detectors report", "`iterative`", "`two_ended`")
    case = "section-lane-drop"
    vehicles, truth = read(case, "input.csv"), reference_days.truth_of(case)
    length_m = statistics.fmean(float(r["on_time_s"]) * float(r["speed_kmh"]) / 3.6 for r in vehicles)
    intervals = reference_days.as_intervals([{**r, "reference_kmh": r["speed_kmh"]} for r in vehicles])
    config = (DATA / case / "site.toml").read_text()
    config = config.replace("[[station.lane]]", f"[[station.lane]]\neffective_length_m = {length_m}")
    for name, rows, columns in (
        ("Each vehicle's speed", vehicles, ("speed_kmh",)),
        ("Each vehicle's on-time", vehicles, ("on_time_s",)),
        ("Count, mean speed and classes", intervals, ("count", "speed_kmh", "below_50_kmh", "below_80_kmh")),
        ("Count and mean speed", intervals, ("count", "speed_kmh")),
        ("Count and occupancy", intervals, ("count", "occupancy_pct")),
    ):
        path, errors = write(folder / "in.csv", ("time", "station", "lane", *columns), rows), []
        for text in (config.replace('downstream = "down"', ""), config):
            output = {(start_of(r), r["station"], r["lane"]): r for r in parse(run(folder, text, "replay", path))}
            errors.append(
                statistics.fmean(abs(float(output[k]["section_speed_kmh"]) / v - 1) for k, v in truth.items())
            )
        row(name, *(f"{100 * error:.1f} %" for error in errors))


def forecasts(folder):
    """Score the forecasts of section speed and of arrivals beside "same as last cycle"."""
    row = start_table("Case", "Stations", "Speed forecast", "Same as last", "Arrivals forecast", "Same as last")
    for case in ("section-i80", "section-i80-ramp", "section-lane-drop"):
        config, truth = (DATA / case / "site.toml").read_text(), reference_days.truth_of(case)
        for ends, text in (("Both", config), ("Upstream", config.replace('downstream = "down"', ""))):
            output = parse(run(folder, text, "replay", DATA / case / "input.csv"))
            rows = {(start_of(r), r["station"]): r for r in output if r["lane"] == "*"}
            speeds, arrivals = [], []
            for (start_s, _, _), kmh in truth.items():
                last, arrived = rows[start_s - 30, "up"], int(rows[start_s, "down"]["count"])
                if last["section_forecast_kmh"]:
                    speeds.append([100 * abs(float(last[f"section_{c}_kmh"]) / kmh - 1) for c in ("forecast", "speed")])
                    guesses = last["arrivals_forecast"], rows[start_s - 30, "down"]["count"]
                    arrivals.append([abs(float(guess) - arrived) for guess in guesses])
            errors = [statistics.fmean(column) for pairs in (speeds, arrivals) for column in zip(*pairs, strict=True)]
            row(f"`{case}`", ends, *(f"{e:.1f} %" for e in errors[:2]), *(f"{e:.2f}" for e in errors[2:]))


if __name__ == "__main__":
    PARTS = {"cases": cases, "days": other_days, "uncalibrated": uncalibrated, "rivals": rivals, "classes": classes}
    PARTS |= {"equal": equal, "detectors": detectors, "forecasts": forecasts}
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or PARTS:
            PARTS[part](Path(scratch))
