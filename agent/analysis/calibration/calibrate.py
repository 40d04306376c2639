"""Fits every lane, and measures each fit on cycles that were kept from it."""

from array import array
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from agent.analysis.calibration.fit_blend import run_filters
from agent.analysis.calibration.fit_lane import FEWEST_CYCLES, CannotFitError, LaneData, fit_lane
from agent.analysis.calibration.fit_mix import Vehicles
from agent.analysis.observations import Observation, observe
from agent.analysis.plan import Plan, lane_name, with_lanes
from agent.analysis.progress import Progress
from agent.analysis.replay import entries, replay
from agent.analysis.scores import Score, aligned, figure, total
from agent.analysis.truth import Truth, truth_in
from agent.config.methods import resolve
from agent.config.roads import light_traffic_kmh, with_road
from agent.config.schema import Lane, Method, Station
from agent.errors import InputError
from agent.estimation.site import LaneKey
from agent.estimation.speed.effective_length import EffectiveLengths
from agent.estimation.tally import SpeedSums
from drivers.readings import Measures, Vehicle

MOST_VEHICLES = 1_000_000
"""A lane's vehicle mix is fitted to no more vehicles than this. Later ones are not used."""
FLAGGED = "failed, standstill or pulse_mode"


@dataclass
class Calibration:
    """The fitted lanes, the reasons why others were refused, and the errors before and after."""

    lanes: dict[LaneKey, Lane] = field(default_factory=dict)
    """These settings are fitted to all the input."""
    refused: dict[LaneKey, str] = field(default_factory=dict)
    methods: dict[LaneKey, Method | None] = field(default_factory=dict)
    before: dict[LaneKey, Score] = field(default_factory=dict)
    after: dict[LaneKey, Score] = field(default_factory=dict)
    """Both scores are of the held-out cycles: under the old settings, and under a fit to the other cycles."""
    left_out: int = 0
    """This counts the cycles, over all lanes, that no fit used because they were flagged."""


def calibrate(plan: Plan, progress: Progress, shape: str = "best") -> Calibration:
    """Fit every lane that has enough data, and raise InputError if none has.

    `shape` says how the effective length may vary over the day: "constant", "steps", "linear" or "best".
    """
    truth = truth_in(plan)
    lanes = _read_lanes(plan, truth, progress)
    result, trial = Calibration(left_out=sum(data.left_out for data in lanes.values())), {}
    for done, (key, data) in enumerate(lanes.items()):
        progress.show("fitting", done / len(lanes))
        try:
            lane = fit_lane(data, data.has_reference, shape)
            if data.can_be_scored:
                trial[key] = fit_lane(data, data.has_reference & ~data.held_out, shape)
            result.lanes[key] = lane
        except CannotFitError as error:
            flagged = f" ({data.left_out} cycles flagged {FLAGGED} are left out)" if data.left_out else ""
            result.refused[key] = f"{error}{flagged}"
    if not result.lanes:
        causes = (f"{lane_name(key)} {cause}" for key, cause in result.refused.items())
        cause = next(causes, f"there are no rows, and a lane needs {FEWEST_CYCLES} cycles")
        raise InputError(plan.input_name, f"no lane can be calibrated: {cause}", "Give more data of that kind")
    held_out = {
        key: {lanes[key].cycles[index].start_s for index in np.flatnonzero(lanes[key].held_out).tolist()}
        for key in trial
    }
    if trial:
        result.before = _score_held_out(plan, lanes, {}, held_out, truth, progress)
        result.after = _score_held_out(plan, lanes, trial, held_out, truth, progress)
        result.methods = {key: resolve(lane, _measures_in_service(lanes[key])) for key, lane in trial.items()}
    return result


def report(result: Calibration) -> str:
    """Describe the errors on the held-out cycles, as a table for a terminal."""
    text = ""
    if result.after:
        rows = [(*key, str(result.methods[key]), result.before[key], result.after[key]) for key in result.after]
        if len(rows) > 1:
            rows.append(("all", "", "", total(result.before.values()), total(result.after.values())))
        cells = [
            [
                *names,
                str(new.cycles),
                figure(old.error),
                figure(new.error),
                figure(new.bias),
                figure(new.coverage_pct, 0),
            ]
            for *names, old, new in rows
        ]
        header = ["station", "lane", "method", "cycles", "before", "after", "bias", "coverage %"]
        text = "Mean absolute error in km/h on a third of the cycles, held out of a trial fit:\n"
        text += aligned([header, *cells], left=3) + "The settings written are fitted to all the cycles.\n"
    if result.left_out:
        text += f"Left out {result.left_out} cycle{'s' * (result.left_out > 1)} flagged {FLAGGED}.\n"
    if unscored := len(result.lanes) - len(result.after):
        text += (
            f"No error is reported for {unscored} of {len(result.lanes)} lanes: no fit to reference speeds was made.\n"
        )
    return text


def _read_lanes(plan: Plan, truth: Truth, progress: Progress) -> dict[LaneKey, LaneData]:
    """Read the input into the cycles, vehicles and filter outputs that each lane's fit needs."""
    cycle_s, cycles = plan.settings.cycle.seconds, observe(plan, truth, progress)
    lanes = {}
    for station in plan.settings.station:
        for lane in station.lane:
            key = station.name, lane.name
            sound = [cycle if cycle.is_sound else _emptied(cycle) for cycle in cycles[key]]
            lanes[key] = LaneData(lane, plan.measures[key], cycle_s, sound)
    each = {key for key, data in lanes.items() if data.is_single_loop and Measures.VEHICLE_ON_TIMES in data.measures}
    columns = {key: array("d") for key in each}
    for time_s, key, reading, kmh, _, _ in entries(plan) if each else ():
        if key in each and isinstance(reading, Vehicle) and reading.on_time_s and len(columns[key]) < 3 * MOST_VEHICLES:
            measured = reading.speed_kmh if key in truth.self_referred else kmh
            columns[key].extend((time_s, reading.on_time_s, measured or np.nan))
    blends: dict[str, list[LaneData]] = defaultdict(list)
    for key, data in lanes.items():
        if key in each:
            data.vehicles = Vehicles(*np.array(columns[key]).reshape(-1, 3).T)
        if data.is_single_loop:
            data.filtered = run_filters(data.cycles, cycle_s)
            if resolve(data.lane, _measures_in_service(data)) == "blend":
                blends[key[0]].append(data)
    for group in blends.values():
        for data in group:
            data.beside = {other.lane.name: other.filtered for other in group if other is not data and other.filtered}
    for station in plan.settings.station:
        _learn_lengths(station, [lanes[station.name, lane.name] for lane in station.lane])
    return lanes


def _learn_lengths(station: Station, lanes: list[LaneData]) -> None:
    """Let a station's single loops learn their lengths side by side, as they would in service."""
    learning = []
    for data in lanes:
        if data.filtered and light_traffic_kmh(on_road := with_road(station, data.lane)):
            data.lengths = EffectiveLengths(on_road, data.cycle_s)
            learning.append((data.lengths, data.cycles, data.filtered.inputs))
    EffectiveLengths.join([lengths for lengths, _, _ in learning])
    for index in range(len(lanes[0].cycles) if learning else 0):
        for lengths, cycles, inputs in learning:
            cycle, found = cycles[index], inputs[index]
            lengths.learn(cycle.count, cycle.on_time_s, 3.6 / found.robust if found else None, cycle.occupancy)


def _emptied(cycle: Observation) -> Observation:
    """Make a flagged cycle look unobserved, so that no fit learns from it."""
    return replace(cycle, count=0, on_time_s=0.0, occupancy=None, speeds=SpeedSums(), true_kmh=None)


def _measures_in_service(data: LaneData) -> Measures:
    """Leave out the speeds of a meter beside a single loop, since the service will not have them."""
    return data.measures & ~Measures.EACH_SPEED if data.is_single_loop else data.measures


def _score_held_out(
    plan: Plan,
    lanes: dict[LaneKey, LaneData],
    fitted: dict[LaneKey, Lane],
    held_out: dict[LaneKey, set[int]],
    truth: Truth,
    progress: Progress,
) -> dict[LaneKey, Score]:
    """Score the held-out cycles by replaying the input, so that what is measured is what would run."""

    def change(key: LaneKey, lane: Lane) -> Lane:
        lane = fitted.get(key, lane)
        return replace(lane, method=resolve(lane, _measures_in_service(lanes[key])) or lane.method)

    scores = {key: Score() for key in held_out}
    for summary in replay(with_lanes(plan, change), progress, "checking the fit"):
        for row in summary.rows:
            if summary.start_s in held_out.get(key := (row.station, row.lane), ()):
                scores[key].add(truth.loops[key][summary.start_s], row.speed)
    return scores
