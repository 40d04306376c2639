"""A station's row, from its lanes' rows."""

from collections.abc import Iterable, Sequence

from agent.estimation.speed_classes import combined
from agent.summary.model import WHOLE_STATION, Flag, Row, SectionFigures, Speed


def station_row(name: str, lanes: Sequence[Row]) -> Row:
    """Lanes that were not observed are left out, and the row says `partial`."""
    flags = frozenset[Flag]().union(*(lane.flags for lane in lanes))
    seen = [lane for lane in lanes if lane.count is not None]
    occupancies = [lane.occupancy_pct for lane in lanes if lane.occupancy_pct is not None]
    occupancy_pct = sum(occupancies) / len(occupancies) if occupancies else None
    if not seen:
        return Row(name, WHOLE_STATION, flags, occupancy_pct=occupancy_pct)
    speeds = [(_weight(lane), lane.speed) for lane in seen if lane.speed]
    means = [(_weight(lane), lane.time_mean_kmh) for lane in seen if lane.time_mean_kmh]
    sections = [lane.section for lane in seen if lane.section]
    with_traffic = sum(bool(lane.count) for lane in seen)
    if len(seen) < len(lanes) or 0 < len(speeds) < with_traffic or 0 < len(sections) < len(seen):
        flags |= {Flag.PARTIAL}
    methods = {lane.method for lane in seen if lane.speed}
    classes = [lane.length_classes for lane in seen if lane.length_classes]
    mean_of_all = means and len(means) >= len(speeds)
    return Row(
        name,
        WHOLE_STATION,
        flags,
        count=sum(lane.count or 0 for lane in seen),
        occupancy_pct=occupancy_pct,
        flow_vph=_total(lane.flow_vph for lane in seen),
        time_mean_kmh=sum(n * kmh for n, kmh in means) / sum(n for n, _ in means) if mean_of_all else None,
        speed=_speed(speeds) if speeds else None,
        method="mixed" if len(methods) > 1 else "".join(methods),
        section=_section(sections) if sections else None,
        length_classes=tuple(map(sum, zip(*classes, strict=True))) if len(classes) == len(seen) else None,
    )


def _weight(lane: Row) -> float:
    """Flow is in proportion to count, and stays right when lanes were observed for different times."""
    return lane.flow_vph or lane.count or 0


def _total(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def _speed(lanes: list[tuple[float, Speed]]) -> Speed:
    """The interval takes the lanes' errors as fully correlated, since they share their traffic."""
    kmh = combined((weight, speed.kmh) for weight, speed in lanes)
    lows = [(weight, speed.low_kmh) for weight, speed in lanes if speed.low_kmh]
    highs = [(weight, speed.high_kmh) for weight, speed in lanes if speed.high_kmh]
    return Speed(kmh, combined(lows), combined(highs)) if len(lows) == len(highs) == len(lanes) else Speed(kmh)


def _section(lanes: list[SectionFigures]) -> SectionFigures:
    flow_vph, density_vpkm = sum(lane.flow_vph for lane in lanes), sum(lane.density_vpkm for lane in lanes)
    return SectionFigures(flow_vph, density_vpkm, lanes[0].length_m)
