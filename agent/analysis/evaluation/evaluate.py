"""Replays the input once for each method, and scores it."""

from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec

from msgspec.structs import replace

from agent.analysis.evaluation.g_factor import best_g_factor_speeds
from agent.analysis.evaluation.median import car_m_as_set, fitted_car_m, median_on_times, median_speeds
from agent.analysis.evaluation.wardrop import wardrop
from agent.analysis.observations import Observation, observe
from agent.analysis.plan import Plan, with_method, with_stations
from agent.analysis.progress import Progress
from agent.analysis.replay import entries, replay
from agent.analysis.scores import Score
from agent.analysis.truth import Truth
from agent.config.method_table import METHODS
from agent.config.methods import applicable, resolve
from agent.config.roads import light_traffic_kmh, with_road
from agent.config.schema import Lane, Method
from agent.estimation.site import LaneKey
from agent.estimation.tally import merged
from agent.summary.model import WHOLE_STATION, Flag, Row, Speed
from drivers.readings import Measures, Vehicle

LOOP, SECTION, NEXT_SPEED, ARRIVALS = "loop", "section", "next_section_speed", "next_arrivals"
BAND_EDGES_KMH = (30, 60, 90)
"""Errors are also given for the cycles whose true speed is in each band between these."""

Rows = dict[LaneKey, dict[int, Row]]
"""Each lane's rows are keyed by the start of their cycle."""


@dataclass
class Evaluation:
    """The scores of all the methods, and the rows that a plot is drawn from."""

    scores: dict[tuple[str, str], dict[LaneKey, Score]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(Score))
    )
    """The key is what was estimated, and the method that estimated it."""
    rows: Rows = field(default_factory=dict)
    """These are the rows under the settings as they were given."""
    bands: dict[tuple[str, str, int], dict[LaneKey, Score]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(Score))
    )
    """These are the scores of speeds, with the index of the true speed's band added to the key."""
    lacks_dailey: bool = False
    """This says that Dailey's filter would have been scored if numpy were installed."""

    def add_speed(
        self, name: tuple[str, str], key: LaneKey, true_kmh: float, speed: Speed | None, *, answered: bool = True
    ) -> None:
        """Score one estimate of a speed, both overall and in its band."""
        self.scores[name][key].add(true_kmh, speed, answered=answered)
        self.bands[*name, bisect_right(BAND_EDGES_KMH, true_kmh)][key].add(true_kmh, speed, answered=answered)


def evaluate(plan: Plan, truth: Truth, progress: Progress) -> Evaluation:
    """Score each method that applies, at the loops and over the sections, and score the forecasts."""
    result = Evaluation(rows=_replayed_rows(plan, progress, "replaying"))
    settled = {
        station: {start_s: kmh for start_s, kmh in cycles.items() if _is_warmed_up(result.rows, station, start_s)}
        for station, cycles in truth.sections.items()
    }
    for method in ("two_ended", "iterative") if settled else ():
        _score_sections(result, plan, method, settled, progress)
    methods: list[Method] = ["auto", *METHODS]
    for method in methods:
        keys = [key for key, found in plan.measures.items() if applicable(found)]
        keys = [key for key in keys if method in ("auto", *applicable(plan.measures[key]))]
        if not any(key in truth.loops or key[0] in settled for key in keys):
            continue
        rows = _rows_under(with_method(plan, method), plan, result, progress, method)
        for key in keys:
            _score_speeds(result, (LOOP, method), key, truth.loops.get(key, {}), rows[key])
        for station in settled if method in ("harmonic", "rakha", "time_mean") else ():
            key = station, WHOLE_STATION
            _score_speeds(result, (SECTION, method), key, settled[station], rows[key])
    cycles = observe(plan, truth, progress)
    _score_wardrop(result, plan, cycles, settled)
    if find_spec("numpy"):  # The cabinet's package leaves it out, and the other methods do not need it.
        _score_dailey(result, plan, cycles)
    else:
        result.lacks_dailey = any(cycle.is_timed and cycle.true_kmh for lane in cycles.values() for cycle in lane)
    _score_median(result, plan, truth, cycles)
    _score_g_factor(result, plan, cycles)
    _score_forecasts(result, plan, settled)
    return result


def _replayed_rows(plan: Plan, progress: Progress, doing: str) -> Rows:
    rows: Rows = defaultdict(dict)
    for summary in replay(plan, progress, doing):
        for row in summary.rows:
            rows[row.station, row.lane][summary.start_s] = row
    return rows


def _rows_under(changed: Plan, given: Plan, result: Evaluation, progress: Progress, method: str) -> Rows:
    """Give the rows under changed settings, replaying only if they choose other methods than the given ones."""
    return (
        result.rows
        if _chosen_methods(changed) == _chosen_methods(given)
        else _replayed_rows(changed, progress, f"trying {method}")
    )


def _chosen_methods(plan: Plan) -> list[tuple[bool, Method | None, bool]]:
    return [
        (station.is_two_ended, resolve(lane, plan.measures[station.name, lane.name]), lane.by_length_class)
        for station in plan.settings.station
        for lane in station.lane
    ]


def _is_warmed_up(rows: Rows, station: str, start_s: int) -> bool:
    row = rows[station, WHOLE_STATION].get(start_s)
    return row is not None and Flag.WARM_UP not in row.flags


def _speed(kmh: float | None) -> Speed | None:
    return None if kmh is None else Speed(kmh)


def _section_speed(row: Row) -> Speed | None:
    return _speed(row.section.speed_kmh if row.section else None)


def _score_speeds(
    result: Evaluation, name: tuple[str, str], key: LaneKey, true: dict[int, float], rows: dict[int, Row]
) -> None:
    for start_s, kmh in true.items():
        result.add_speed(name, key, kmh, rows[start_s].speed, answered=Flag.FALLBACK not in rows[start_s].flags)


def _score_sections(
    result: Evaluation, plan: Plan, method: str, true: dict[str, dict[int, float]], progress: Progress
) -> None:
    stations = tuple(
        replace(station, section_method="auto" if method == "two_ended" else method)
        for station in plan.settings.station
    )
    rows = _rows_under(with_stations(plan, stations), plan, result, progress, method)
    for station in stations:
        key = station.name, WHOLE_STATION
        for start_s, kmh in true.get(station.name, {}).items() if method == "iterative" or station.is_two_ended else ():
            row = rows[key][start_s]
            result.add_speed((SECTION, method), key, kmh, _section_speed(row), answered=Flag.ONE_ENDED not in row.flags)


def _score_wardrop(
    result: Evaluation, plan: Plan, cycles: dict[LaneKey, list[Observation]], sections: dict[str, dict[int, float]]
) -> None:
    for station in plan.settings.station:
        keys = [(station.name, lane.name) for lane in station.lane]
        each_speed = [key for key in keys if Measures.VEHICLE_SPEEDS in plan.measures[key]]
        for key in each_speed:
            for true_kmh, kmh, answered in _wardrop_estimates(
                [cycles[key]], {c.start_s: c.true_kmh for c in cycles[key]}
            ):
                result.add_speed((LOOP, "wardrop"), key, true_kmh, _speed(kmh), answered=answered)
        for true_kmh, kmh, answered in _wardrop_estimates(
            [cycles[key] for key in each_speed], sections.get(station.name, {})
        ):
            result.add_speed(
                (SECTION, "wardrop"), (station.name, WHOLE_STATION), true_kmh, _speed(kmh), answered=answered
            )


def _score_dailey(result: Evaluation, plan: Plan, cycles: dict[LaneKey, list[Observation]]) -> None:
    from agent.analysis.evaluation.dailey import fit_dailey

    for station in plan.settings.station:
        for lane in station.lane:
            key = station.name, lane.name
            if model := fit_dailey(cycles[key], lane.effective_length_m):
                for cycle, kmh in zip(cycles[key], model.run(cycles[key]), strict=True):
                    if cycle.true_kmh:
                        result.add_speed((LOOP, "dailey"), key, cycle.true_kmh, _speed(kmh))


def _score_median(result: Evaluation, plan: Plan, truth: Truth, cycles: dict[LaneKey, list[Observation]]) -> None:
    timed = {key: (array("d"), array("d")) for key in truth.loops if Measures.VEHICLE_ON_TIMES in plan.measures[key]}
    for time_s, key, reading, _, _, _ in entries(plan) if timed else ():
        if key in timed and isinstance(reading, Vehicle) and reading.on_time_s:
            timed[key][0].append(time_s)
            timed[key][1].append(reading.on_time_s)
    uncalibrated = _uncalibrated_lanes(plan)
    for key, columns in timed.items():
        true = truth.loops[key]
        if medians_s := median_on_times(*columns, true, plan.settings.cycle.seconds):
            _score_rival(result, "median", key, true, median_speeds(medians_s, fitted_car_m(medians_s, true)))
            if key in uncalibrated:
                car_m = car_m_as_set(medians_s, cycles[key], uncalibrated[key])
                _score_rival(result, "median_as_set", key, true, median_speeds(medians_s, car_m))


def _score_g_factor(result: Evaluation, plan: Plan, cycles: dict[LaneKey, list[Observation]]) -> None:
    cycle_s, uncalibrated = plan.settings.cycle.seconds, _uncalibrated_lanes(plan)
    for key, own in cycles.items():
        true = {cycle.start_s: cycle.true_kmh for cycle in own if cycle.true_kmh}
        _score_rival(result, "g_factor", key, true, best_g_factor_speeds(own, cycle_s))
        if key in uncalibrated and (free_kmh := light_traffic_kmh(uncalibrated[key])):
            _score_rival(result, "g_factor_as_set", key, true, best_g_factor_speeds(own, cycle_s, free_kmh))


def _uncalibrated_lanes(plan: Plan) -> dict[LaneKey, Lane]:
    """Give the lanes that have no fitted table, each with its station's speed limit and kind of road."""
    return {
        (station.name, lane.name): with_road(station, lane)
        for station in plan.settings.station
        for lane in station.lane
        if not lane.has_fitted_length
    }


def _score_rival(
    result: Evaluation, method: str, key: LaneKey, true: Mapping[int, float], speeds: Mapping[int, float]
) -> None:
    for start_s, true_kmh in true.items() if speeds else ():
        result.add_speed((LOOP, method), key, true_kmh, _speed(speeds.get(start_s)))


def _wardrop_estimates(
    lanes: Iterable[list[Observation]], true: Mapping[int, float | None]
) -> Iterator[tuple[float, float | None, bool]]:
    """Yield each cycle's true speed, its estimate, and whether that is Wardrop's rather than the time mean."""
    for together in zip(*lanes, strict=True):
        if true_kmh := true.get(together[0].start_s):
            speeds = merged(cycle.speeds for cycle in together)
            kmh = wardrop(speeds) if speeds.count else None
            yield true_kmh, kmh or (speeds.time_mean_kmh if speeds.count else None), kmh is not None


def _score_forecasts(result: Evaluation, plan: Plan, true: dict[str, dict[int, float]]) -> None:
    """Score each forecast and "same as last cycle" on the same cycles."""
    for station in plan.settings.station:
        key = station.name, WHOLE_STATION
        downstream = result.rows.get((station.downstream or "", WHOLE_STATION), {})
        for start_s, row in result.rows.get(key, {}).items():
            next_s = start_s + plan.settings.cycle.seconds
            if (kmh := true.get(station.name, {}).get(next_s)) and row.section_forecast_kmh:
                result.add_speed((NEXT_SPEED, "forecast"), key, kmh, Speed(row.section_forecast_kmh))
                result.add_speed((NEXT_SPEED, "same_as_last"), key, kmh, _section_speed(row))
            now, then = (downstream[s].count if s in downstream else None for s in (start_s, next_s))
            if row.arrivals_forecast is not None and now is not None and then is not None:
                result.scores[ARRIVALS, "forecast"][key].add(then, Speed(row.arrivals_forecast))
                result.scores[ARRIVALS, "same_as_last"][key].add(then, Speed(now))
