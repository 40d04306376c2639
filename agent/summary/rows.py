"""Flat rows, version 1. Columns are only ever added, at the end."""

import csv
import io
import re
from collections.abc import Sequence
from datetime import UTC, datetime

from agent.summary.model import Flag, Row, Speed, Summary

COLUMNS = (
    *("start", "seconds", "station", "lane", "count", "occupancy_pct", "flow_vph", "time_mean_kmh"),
    *("speed_kmh", "speed_low_kmh", "speed_high_kmh", "method", "density_vpkm"),
    *("section_speed_kmh", "section_flow_vph", "section_density_vpkm", "travel_time_s", "flags"),
    *("count_short", "count_medium", "count_long", "forecast_kmh", "forecast_low_kmh", "forecast_high_kmh"),
)
HEADER = ",".join(COLUMNS) + "\n"

_FORMULA = re.compile(r"[=@]|[+-](?!\d+$)")


def start_text(start_s: float) -> str:
    return datetime.fromtimestamp(start_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def csv_lines(summary: Summary, columns: Sequence[str] = COLUMNS) -> str:
    """The summary's rows, with no header. Other `columns` suit a file that another release began."""
    cycle = [start_text(summary.start_s), str(summary.seconds)]
    table = [cycle + _cells(row) for row in summary.rows]
    if tuple(columns) != COLUMNS:
        by_name = [dict(zip(COLUMNS, cells, strict=True)) for cells in table]
        table = [[cells.get(column, "") for column in columns] for cells in by_name]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(table)
    return text.getvalue()


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return "'" + name if _FORMULA.match(name) else name


def _cells(row: Row) -> list[str]:
    section = row.section
    return [
        as_text(row.station),
        as_text(row.lane),
        _number(row.count, 0),
        _number(row.occupancy_pct, 2),
        _number(row.flow_vph, 1),
        _number(row.time_mean_kmh, 2),
        *_speed(row.speed),
        row.method,
        _number(row.density_vpkm, 2),
        _number(section.speed_kmh if section else None, 2),
        _number(section.flow_vph if section else None, 1),
        _number(section.density_vpkm if section else None, 2),
        _number(section.travel_time_s if section else None, 2),
        " ".join(flag for flag in Flag if flag in row.flags) if row.flags else "",
        *(map(str, row.length_classes) if row.length_classes else ("", "", "")),
        *_speed(row.forecast),
    ]


def _speed(speed: Speed | None) -> list[str]:
    return [_number(kmh, 2) for kmh in (speed.kmh, speed.low_kmh, speed.high_kmh)] if speed else ["", "", ""]


def _number(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:.{decimals}f}"
