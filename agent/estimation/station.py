"""A station's row, from its lanes' rows."""

from collections.abc import Sequence

from agent.summary.model import WHOLE_STATION, Flag, Row, SectionFigures, Speed


def station_row(name: str, lanes: Sequence[Row]) -> Row:
    """Lanes that were not observed, or that have failed, are left out, and the row says `partial`."""
    flags = frozenset[Flag]().union(*[lane.flags for lane in lanes])
    working = lanes
    if flags and Flag.FAILED in flags:
        working, flags = [lane for lane in lanes if Flag.FAILED not in lane.flags], flags | {Flag.PARTIAL}
    seen = [lane for lane in working if lane.count is not None]
    occupancy_pct = _occupancy_pct(working)
    if not seen:
        return Row(name, WHOLE_STATION, flags, occupancy_pct=occupancy_pct)
    count = with_traffic = with_mean = 0
    mean_weight = mean_total = 0.0
    flow_vph, method = None, ""
    speeds, sections, classes = [], [], []
    is_shared = False
    for lane in seen:
        # Flow is in proportion to count, and stays right when lanes were observed for different times.
        weight = lane.flow_vph or lane.count or 0
        if lane.count:
            count += lane.count
            with_traffic += 1
        if lane.flow_vph is not None:
            flow_vph = lane.flow_vph + (flow_vph or 0.0)
        if lane.speed:
            speeds.append((weight, lane.speed))
            is_shared = is_shared or lane.shared_density_vpkm is not None
            method = lane.method if method in ("", lane.method) else "mixed"
        if lane.time_mean_kmh:
            with_mean += 1
            mean_weight += weight
            mean_total += weight * lane.time_mean_kmh
        if lane.section:
            sections.append(lane.section)
        if lane.length_classes:
            classes.append(lane.length_classes)
    if len(seen) < len(lanes) or 0 < len(speeds) < with_traffic or 0 < len(sections) < len(seen):
        flags |= {Flag.PARTIAL}
    speed, density_vpkm = _speed_by_density(seen) if is_shared else (_speed(speeds) if speeds else None, None)
    if flags and Flag.STANDSTILL in flags and any(_is_unknown_standstill(lane) for lane in seen):
        occupancy_pct = None
        if speeds and any(_is_unknown_standstill(lane) and not lane.speed for lane in seen):
            flags |= {Flag.PARTIAL}
    return Row(
        name,
        WHOLE_STATION,
        flags,
        count=count,
        occupancy_pct=occupancy_pct,
        flow_vph=flow_vph,
        time_mean_kmh=mean_total / mean_weight if with_mean and with_mean >= len(speeds) else None,
        speed=speed,
        method=method,
        section=_section(sections) if sections else None,
        length_classes=tuple(map(sum, zip(*classes, strict=True))) if len(classes) == len(seen) else None,
        shared_density_vpkm=density_vpkm,
    )


def _occupancy_pct(lanes: Sequence[Row]) -> float | None:
    """The mean often lies midway between two printed values, so it avoids `sum`, whose rounding varies with Python."""
    total, known = 0.0, 0
    for lane in lanes:
        if lane.occupancy_pct is not None:
            total += lane.occupancy_pct
            known += 1
    return total / known if known else None


def _is_unknown_standstill(lane: Row) -> bool:
    return Flag.STANDSTILL in lane.flags and lane.occupancy_pct is None


def _speed_by_density(lanes: Sequence[Row]) -> tuple[Speed | None, float | None]:
    """Edie's speed is the lanes' mean weighted by density, which also holds for a lane in which nothing moves."""
    known = [(density, lane.speed) for lane in lanes if lane.speed and (density := lane.density_vpkm)]
    if not known:
        return None, None
    total = sum(density for density, _ in known)
    kmh = sum(density * speed.kmh for density, speed in known) / total
    ends = [(k * s.low_kmh, k * s.high_kmh) for k, s in known if s.low_kmh is not None and s.high_kmh is not None]
    if len(ends) < len(known):
        return Speed(kmh), total
    return Speed(kmh, sum(low for low, _ in ends) / total, sum(high for _, high in ends) / total), total


def _speed(lanes: list[tuple[float, Speed]]) -> Speed:
    """Weighted harmonic means. The lanes share their traffic, so their errors are taken as fully correlated."""
    total = pace = low_pace = high_pace = 0.0
    all_bounded = True
    for weight, speed in lanes:
        total += weight
        pace += weight / speed.kmh
        if speed.low_kmh and speed.high_kmh:
            low_pace += weight / speed.low_kmh
            high_pace += weight / speed.high_kmh
        else:
            all_bounded = False
    return Speed(total / pace, total / low_pace, total / high_pace) if all_bounded else Speed(total / pace)


def _section(lanes: list[SectionFigures]) -> SectionFigures:
    flow_vph, density_vpkm = sum(lane.flow_vph for lane in lanes), sum(lane.density_vpkm for lane in lanes)
    return SectionFigures(flow_vph, density_vpkm, lanes[0].length_m)
