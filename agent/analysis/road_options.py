"""Gives a recording's stations the speed limit or the kind of road that an option names, and asks for one if needed."""

from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from agent.analysis.plan import Plan, with_stations
from agent.config.method_table import SINGLE_LOOP_METHODS
from agent.config.methods import resolve
from agent.config.roads import knows_length, with_road
from agent.errors import InputError, shown
from agent.units import MPH_KMH

LOWEST_KMH, HIGHEST_KMH = 1, 250
_KMH_PER_UNIT = {"speed_limit_kmh": 1.0, "speed_limit_mph": MPH_KMH}


def speed_limit_kmh(given: Mapping[str, Any]) -> float | None:
    """Return the limit that the options give in either unit, or raise InputError if it is impossible."""
    names = [name for name in _KMH_PER_UNIT if given.get(name) is not None]
    if not names:
        return None
    option, factor = f"--{names[0].replace('_', '-')}", _KMH_PER_UNIT[names[0]]
    if len(names) > 1:
        raise InputError(option, "the limit is given in mph too", "Give it in one unit")
    try:
        kmh = factor * float(given[names[0]])
    except ValueError:
        kmh = 0.0
    if not LOWEST_KMH <= kmh <= HIGHEST_KMH:
        fix = f"Use a number from {LOWEST_KMH} to {HIGHEST_KMH / factor:.0f}"
        raise InputError(option, f"{shown(str(given[names[0]]))} is not allowed", fix)
    return kmh


def with_road_options(plan: Plan, given: Mapping[str, Any]) -> Plan:
    """Return a plan in which each station that has no limit and no kind of road has those of the options."""
    kmh, road = speed_limit_kmh(given), given.get("road")
    stations = (
        station if station.speed_limit_kmh or station.road else replace(station, speed_limit_kmh=kmh, road=road)
        for station in plan.settings.station
    )
    return with_stations(plan, stations) if kmh or road else plan


def guesses_a_length(plan: Plan) -> bool:
    """Return whether any lane's speeds come from a single loop that has nothing to tell its length by."""
    return any(
        resolve(lane, plan.measures[station.name, lane.name]) in SINGLE_LOOP_METHODS
        and not (lane.pulse_mode or knows_length(with_road(station, lane)))
        for station in plan.settings.station
        for lane in station.lane
    )
