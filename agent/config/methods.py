"""Which speed methods suit which detectors."""

from enum import Flag, auto

from agent.config.schema import Lane, Method


class Measures(Flag):
    """What a lane's detector reports besides a count."""

    NOTHING = 0
    VEHICLE_SPEEDS = auto()
    MEAN_SPEED = auto()
    SPEED_CLASSES = auto()
    OCCUPANCY = auto()
    LENGTHS = auto()

    EACH_SPEED = VEHICLE_SPEEDS | MEAN_SPEED | SPEED_CLASSES
    """The mean and the classes follow from each vehicle's speed."""


_VEHICLES = Measures.VEHICLE_SPEEDS, "each vehicle's speed"
_CLASSES = Measures.MEAN_SPEED | Measures.SPEED_CLASSES, "a mean speed and counts below reference speeds"
_MEAN = Measures.MEAN_SPEED, "a mean speed"
_OCCUPANCY = Measures.OCCUPANCY, "occupancy or on-times"

NEEDS: dict[Method, tuple[Measures, str]] = {  # `auto` takes the first that applies.
    "harmonic": _VEHICLES,
    "rakha": _VEHICLES,
    "lognormal": _CLASSES,
    "normal": _CLASSES,
    "garber": _MEAN,
    "time_mean": _MEAN,
    "recursive": _OCCUPANCY,
    "moments": _OCCUPANCY,
}


def applicable(measures: Measures) -> list[Method]:
    return [method for method, (needed, _) in NEEDS.items() if needed in measures]


def resolve(method: Method, measures: Measures) -> Method | None:
    """The method to run, or None if the detector gives too little for it."""
    return next((usable for usable in applicable(measures) if method in ("auto", usable)), None)


def misfit(method: Method, measures: Measures) -> tuple[str, str] | None:
    """The cause and the fix, if a method was chosen that the detector cannot feed."""
    if method == "auto" or resolve(method, measures):
        return None
    cause = f"method {method!r} needs {NEEDS[method][1]}, which this lane does not report"
    return cause, f"Set method to one of: {', '.join(['auto', *applicable(measures)])}"


def measures_of_loops(lane: Lane) -> Measures:
    if len(lane.channels) == 2:
        return Measures.OCCUPANCY | Measures.EACH_SPEED | Measures.LENGTHS
    return Measures.OCCUPANCY
