"""Matches a header's cells to our names: by the user's mapping, the layout, our own names, and then the usual words."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from agent.analysis.files.layouts.column_names import is_own, meaning, plain_name, usual_meaning, words_of
from agent.analysis.files.layouts.layout import Layout
from agent.analysis.files.options import ReadOptions
from agent.errors import InputError, shown, suggest

_BOUND = r"[nsew]b|(?:north|south|east|west)(?:bound)?"
_PLACES = rf"left|right|middle|cent(?:re|er)|inner|outer|slow|fast|{_BOUND}"
_NAMED_LANE = r"(?:^|_|(?<=[a-z])(?=lane))(?:(?:lane|ln|l|channel|ch|detector|det|loop)_?(\d+)|lane_([a-z]))(?![\d.])"
_LANE_AT_PLACE = rf"(?:^|_)((?:{_BOUND})_?(?:lane|ln|l)?_?\d+|(?:lane|ln|l)_?\d+_(?:{_BOUND}))(?=_|$)"
LANE_IN_HEADING = rf"{_LANE_AT_PLACE}|(?:^\d{{5,}})?{_NAMED_LANE}|(?:^|_)({_PLACES})(?:_lane)?(?=_|$)"
LANE_IN_HEADING += r"|^(\d+)_|(?<=[a-z])_?(\d+)(?=$|_(?:kmh|mph|pct)$)"
COUNTS = ("count", "flow_vph", "flow")
LANE_FIGURES = (*COUNTS, "occupancy_pct", "speed_kmh", "speed", "harmonic_mean_kmh", "reference_kmh")


class Column(NamedTuple):
    position: int
    written: str
    factor: float
    unit_from: str
    """This is our name for the column, which says its unit."""
    source: str
    """This says what gave the column its meaning: "user", "layout", "own" or "usual"."""


Columns = dict[str, Column]
"""Holds columns by their metric names."""


@dataclass
class Matched:
    columns: Columns
    lanes: dict[str, Columns]
    """This holds each lane's own columns, if the table has a set for each."""

    def positions(self) -> set[int]:
        return {column.position for columns in (self.columns, *self.lanes.values()) for column in columns.values()}


class _Heading(NamedTuple):
    position: int
    written: str
    name: str
    """This is the plain name, without its lane if it has one."""
    unit: str


def split_lane(cell: str, pattern: str | None = None) -> tuple[str, str] | None:
    """Return the lane that a heading names, and the plain name of the rest."""
    words = words_of(cell)
    if match := re.search(pattern or LANE_IN_HEADING, words, re.IGNORECASE):
        rest = f"{words[: match.start()].strip('_')}_{words[match.end() :].strip('_')}"
        return next(filter(None, match.groups())), rest.strip("_").casefold()
    return None


def match_columns(
    header: Sequence[str], units: Sequence[str], layout: Layout, options: ReadOptions, where: str
) -> Matched:
    """Work out what each column means. `units` is the row of units under the header, if there is one."""
    units = [*map(plain_name, units), *[""] * len(header)]
    headings = [_Heading(n, cell.strip(), plain_name(cell) or cell.strip(), units[n]) for n, cell in enumerate(header)]
    mapping = {plain_name(theirs) or theirs: ours for ours, theirs in options.columns}
    columns = _match(headings, mapping, layout, options, where)
    for ours, theirs in options.columns:  # One column may name both the station and the lane.
        twin = next((c for c in columns.values() if plain_name(c.written) == plain_name(theirs)), None)
        if twin and ours in ("station", "lane"):
            columns[ours] = twin
    lanes = {} if "lane" in columns or layout.summed else _match_lanes(headings, mapping, layout, options, where)
    has_own_count = "count" in columns and columns["count"].source in ("user", "own")
    if has_own_count and not layout.marks and (options.lane or not _names_lanes(lanes)):
        lanes = {}
    present = {heading.name for heading in headings}
    if lanes:
        present |= {split[1] for cell in header if (split := split_lane(cell, layout.lane_in_heading))}
        columns = {name: column for name, column in columns.items() if name not in LANE_FIGURES}
    if absent := [theirs for _, theirs in options.columns if (plain_name(theirs) or theirs) not in present]:
        cause = f"--column names {shown(absent[0])}, which the header lacks"
        raise InputError(where, cause, suggest(absent[0], header))
    return Matched(columns, lanes)


def _names_lanes(lanes: dict[str, Columns]) -> bool:
    """Beside a column `count`, headings such as `count_1` are more likely classes of vehicle than lanes."""
    written = (words_of(column.written) for columns in lanes.values() for column in columns.values())
    return any(re.search(_NAMED_LANE, words, re.IGNORECASE) for words in written)


def _match_lanes(
    headings: list[_Heading], mapping: dict[str, str], layout: Layout, options: ReadOptions, where: str
) -> dict[str, Columns]:
    """Return the columns of each lane that has a count. Mapping one lane's column maps its like in every lane."""
    groups: dict[str, list[_Heading]] = {}
    mapping = dict(mapping)
    for heading in headings:
        if split := split_lane(heading.written, layout.lane_in_heading):
            groups.setdefault(split[0], []).append(heading._replace(name=split[1]))
            if heading.name in mapping:
                mapping[split[1]] = mapping[heading.name]
    lanes = {}
    for lane, own in groups.items():
        columns = _match(own, mapping, layout, options, where)
        if len(own) == 1 and not own[0].name and not columns:  # The heading is just "Lane 1".
            columns = {"flow": Column(own[0].position, own[0].written, 1.0, "flow", "usual")}
        if any(name in columns for name in COUNTS):
            lanes[lane] = {name: c for name, c in columns.items() if name in LANE_FIGURES or name.startswith("below")}
    return lanes


def _match(
    headings: list[_Heading], mapping: dict[str, str], layout: Layout, options: ReadOptions, where: str
) -> Columns:
    columns: Columns = {}
    left = list(headings)
    for source in ("user", "layout", "own", "usual"):
        named = [(heading, _our_name(heading, source, mapping, layout, options)) for heading in left]
        # A column in our own unit wins over its twin in another, and "timestamp" over looser words for the time.
        named.sort(key=lambda pair: (pair[1] in _SECOND_CHOICE, pair[0].name not in _FIRST_CHOICE))
        named.sort(key=lambda pair: pair[0].name.startswith(_LAST_CHOICE) and source == "usual")
        for heading, ours in named:
            if ours is None:
                continue
            metric, factor = meaning(ours)
            if (earlier := columns.get(metric)) is None:
                columns[metric] = Column(heading.position, heading.written, factor, ours, source)
                left.remove(heading)
                _check_unit(heading, columns[metric], where)
            elif earlier.source == source != "usual" and source != "layout" and ours not in _SECOND_CHOICE:
                cause = f"column {shown(heading.written)} repeats {shown(earlier.written)}"
                raise InputError(where, cause, "Keep one of them")
    if "speed_kmh" in columns:
        columns.pop("speed", None)
    if (end := columns.pop("end_time", None)) and not columns.keys() & {"time", "hour"}:
        columns["time"] = end
    return columns


_FIRST_CHOICE = ("timestamp", "datetime", "date_time", "time_s", "occupancy", "event_code", "eventcode")
_LAST_CHOICE = ("junction", "intersection", "sum")
_SECOND_CHOICE = ("time_ms", "on_time_ms", "occupancy_fraction", "speed_mps")


def _our_name(
    heading: _Heading, source: str, mapping: dict[str, str], layout: Layout, options: ReadOptions
) -> str | None:
    name = heading.name
    if source == "user":
        return mapping.get(name)
    if source == "own" and name == "count" and usual_meaning(f"count_{heading.unit}") == "flow_vph":
        return "flow_vph"
    if source == "own":
        return name if is_own(name) else None
    if source == "layout":
        ours = next((ours for ours, pattern in layout.columns.items() if re.fullmatch(pattern, name)), None)
        is_overruled = ours is not None and meaning(ours)[0] == "speed_kmh" and options.speed_unit
        return f"speed_{options.speed_unit}" if is_overruled else ours
    ours = (heading.unit and usual_meaning(f"{name}_{heading.unit}")) or usual_meaning(name)
    return f"speed_{options.speed_unit}" if ours == "speed" and options.speed_unit else ours


def _check_unit(heading: _Heading, column: Column, where: str) -> None:
    """Refuse a heading that states one unit above a row of units that states another."""
    stated = usual_meaning(f"{column.unit_from.rpartition('_')[0]}_{heading.unit}") if heading.unit else None
    if column.source == "own" and stated and stated != "time" and meaning(stated)[1] != column.factor:
        cause = f"column {shown(heading.written)} has the unit {shown(heading.unit)} below it"
        raise InputError(where, cause, "Correct one of them")
