"""One lane or station through time, for a site's page."""

from collections.abc import Iterable
from typing import NamedTuple

from agent.summary.flat import FlatSummary
from agent.summary.model import WHOLE_STATION
from agent.summary.packing import unpack

_NEEDED = ("count", "flow_vph", "time_mean_kmh", "speed_kmh", "speed_low_kmh", "speed_high_kmh", "flags")
DOUBTS = frozenset({"gap", "partial", "failed", "implausible"})


class Point(NamedTuple):
    start_s: int
    seconds: int
    vehicles: float | None
    flow_vph: float | None
    time_mean_kmh: float | None
    kmh: float | None
    low_kmh: float | None
    high_kmh: float | None
    flags: frozenset[str]


class Series(NamedTuple):
    station: str | None
    lane: str
    points: list[Point]
    """Only of cycles that were observed."""
    choices: list[tuple[str, str]]


def series_of(summaries: Iterable[FlatSummary], station: str | None, lane: str = WHOLE_STATION) -> Series:
    """With no station given, it is of the first."""
    points, choices, layout = [], dict[tuple[str, str], None](), None
    names: list[tuple[str, str]] = []
    for summary in summaries:
        if summary.layout != layout:
            layout, names = summary.layout, [(name, each) for name, *lanes in summary.layout for each in lanes]
            choices |= dict.fromkeys(names)
            station = station or names[0][0]
        if (station, lane) in names:
            at = names.index((station or "", lane))
            *cells, flags = unpack(summary.columns, len(names), summary.seconds, _NEEDED, slice(at, at + 1))[0]
            count, flow, mean, kmh, low, high = (float(cell) if cell else None for cell in cells)
            if count is not None:
                points.append(
                    Point(summary.start_s, summary.seconds, count, flow, mean, kmh, low, high, frozenset(flags.split()))
                )
    return Series(station, lane, points, list(choices))


def thinned(points: list[Point], seconds: int) -> list[Point]:
    """Neighbours within each period of this length are combined, but never across a gap or a change of doubt."""
    groups: list[list[Point]] = []
    for point in points:
        last = groups[-1][-1] if groups else None
        is_next = (
            last
            and last.start_s + last.seconds == point.start_s
            and last.start_s // seconds == point.start_s // seconds
        )
        if last and is_next and bool(last.flags & DOUBTS) == bool(point.flags & DOUBTS):
            groups[-1].append(point)
        else:
            groups.append([point])
    return [group[0] if len(group) == 1 else _combined(group) for group in groups]


def _combined(points: list[Point]) -> Point:
    def harmonic(speeds: list[float | None]) -> float | None:
        known = [(p.vehicles, kmh) for p, kmh in zip(points, speeds, strict=True) if p.vehicles and kmh and kmh > 0]
        pace = sum(count / kmh for count, kmh in known)
        return sum(count for count, _ in known) / pace if pace else None

    flows = [point.flow_vph for point in points if point.flow_vph is not None]
    means = [(point.vehicles, point.time_mean_kmh) for point in points if point.vehicles and point.time_mean_kmh]
    timed = sum(count for count, _ in means)
    is_bounded = all(point.low_kmh and point.high_kmh for point in points if point.kmh)
    return Point(
        points[0].start_s,
        sum(point.seconds for point in points),
        sum(point.vehicles or 0 for point in points),
        sum(flows) / len(flows) if flows else None,
        sum(count * kmh for count, kmh in means) / timed if timed else None,
        harmonic([point.kmh for point in points]),
        harmonic([point.low_kmh for point in points]) if is_bounded else None,
        harmonic([point.high_kmh for point in points]) if is_bounded else None,
        frozenset[str]().union(*(point.flags for point in points)),
    )
