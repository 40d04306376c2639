"""This writes flat rows, version 1, as CSV. Columns are only ever added, at the end."""

import csv
import io
import re
import time
from functools import lru_cache

from agent.summary.model import Flag, Row, Speed, Summary

COLUMNS = (
    *("start", "seconds", "station", "lane", "count", "occupancy_pct", "flow_vph", "time_mean_kmh"),
    *("speed_kmh", "speed_low_kmh", "speed_high_kmh", "method", "density_vpkm"),
    *("section_speed_kmh", "section_flow_vph", "section_density_vpkm", "travel_time_s", "flags"),
    *("count_short", "count_medium", "count_long", "forecast_kmh", "forecast_low_kmh", "forecast_high_kmh"),
    *("section_forecast_kmh", "arrivals_forecast"),
)
FIGURES = COLUMNS[4:]
"""These columns follow the cycle and the names."""
HEADER = ",".join(COLUMNS) + "\n"

_FORMULA = re.compile(r"[=@]|[+-](?![0-9]+$)")


def start_text(start_s: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(start_s))


def csv_lines(summary: Summary) -> str:
    """Return the summary's rows, with no header."""
    cycle = f"{start_text(summary.start_s)},{summary.seconds},"
    return "".join([cycle + _line(row) for row in summary.rows])


def figure_cells(row: Row) -> tuple[str, ...]:
    """Return the cells that follow the names. None of them can hold a comma."""
    return tuple(_line(row)[:-1].rsplit(",", len(FIGURES))[1:])


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return "'" + name if _FORMULA.match(name) else name


def joined(cells: list[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(cells)
    return text.getvalue()


@lru_cache(maxsize=2048)
def names_text(station: str, lane: str) -> str:
    """Return the cells of the station and the lane."""
    return joined([as_text(station), as_text(lane)])


@lru_cache(maxsize=256)
def flags_text(flags: frozenset[Flag]) -> str:
    return " ".join(flag for flag in Flag if flag in flags)


def _line(row: Row) -> str:
    """Return a row's line from its names on. Only names can need quotes, so the rest is joined directly, for speed."""
    count, occupancy, flow, mean, speed = row.count, row.occupancy_pct, row.flow_vph, row.time_mean_kmh, row.speed
    section, outlook, classes = ",,,", ",", ",,"
    if figures := row.section:
        section = f"{_two(figures.speed_kmh)},{figures.flow_vph:.1f},{figures.density_vpkm:.2f},"
        section += _two(figures.travel_time_s)
        arrivals = row.arrivals_forecast
        outlook = f"{_two(row.section_forecast_kmh)},{'' if arrivals is None else f'{arrivals:.1f}'}"
    if lengths := row.length_classes:
        classes = f"{lengths[0]},{lengths[1]},{lengths[2]}"
    return (
        f"{names_text(row.station, row.lane)},{'' if count is None else count},"
        f"{'' if occupancy is None else f'{occupancy:.2f}'},{'' if flow is None else f'{flow:.1f}'},"
        f"{'' if mean is None else f'{mean:.2f}'},{_speed(speed) if speed else ',,'},{row.method},"
        f"{_two(row.density_vpkm)},{section},{flags_text(row.flags) if row.flags else ''},{classes},"
        f"{_speed(row.forecast) if row.forecast else ',,'},{outlook}\n"
    )


def _speed(speed: Speed) -> str:
    if speed.low_kmh is None or speed.high_kmh is None:
        return f"{speed.kmh:.2f},,"
    return "%.2f,%.2f,%.2f" % (speed.kmh, speed.low_kmh, speed.high_kmh)  # noqa: UP031 (a third quicker)


def _two(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}"
