"""Which speed methods suit which detectors."""

from agent.config.schema import Lane, Method
from drivers.readings import Measures

_VEHICLES = Measures.VEHICLE_SPEEDS, "each vehicle's speed"
_CLASSES = Measures.MEAN_SPEED | Measures.SPEED_CLASSES, "a mean speed and counts below reference speeds"
_MEAN = Measures.MEAN_SPEED, "a mean speed"
_OCCUPANCY = Measures.OCCUPANCY, "occupancy or on-times"

NEEDS: dict[Method, tuple[Measures, str]] = {  # `auto` takes the first that applies.
    "harmonic": _VEHICLES,
    "rakha": _VEHICLES,
    "spread": _MEAN,
    "lognormal": _CLASSES,
    "normal": _CLASSES,
    "garber": _MEAN,
    "time_mean": _MEAN,
    "length_filter": (Measures.EACH_ON_TIME, "each vehicle's on-time"),
    "blend": _OCCUPANCY,
    "recursive": _OCCUPANCY,
    "moments": _OCCUPANCY,
}
SINGLE_LOOP_METHODS = ("length_filter", "blend", "recursive", "moments")


def applicable(measures: Measures) -> list[Method]:
    return [method for method, (needed, _) in NEEDS.items() if needed in measures]


def resolve(lane: Lane, measures: Measures) -> Method | None:
    """The method to run, or None if the detector gives too little for it."""
    method = next((usable for usable in applicable(measures) if lane.method in ("auto", usable)), None)
    if lane.method == "auto" and method == "length_filter" and lane.blend and not lane.vehicle_mix:
        return "blend"  # Calibrated on intervals, so that is the method with a fit behind it.
    return method


def misfit(method: Method, measures: Measures) -> tuple[str, str] | None:
    """The cause and the fix, if a method was chosen that the detector cannot feed."""
    if method == "auto" or method in applicable(measures):
        return None
    cause = f"method {method!r} needs {NEEDS[method][1]}, which this lane does not report"
    return cause, f"Set method to one of: {', '.join(['auto', *applicable(measures)])}"
