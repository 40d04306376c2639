"""Reads the figures of a vehicle or an interval from the columns that one lane has."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise, repeat
from operator import le
from typing import Any

from agent.analysis.files.context import ReadContext
from agent.analysis.files.layouts.column_names import BELOW
from agent.analysis.files.layouts.layout import Layout
from agent.analysis.files.layouts.matching import COUNTS, Columns
from agent.analysis.files.values.cells import Cells
from agent.errors import InputError, shown

VEHICLE_COLUMNS = ("speed_kmh", "length_m", "on_time_s")
INTERVAL_COLUMNS = ("count", "occupancy_pct", "speed_kmh", "harmonic_mean_kmh", "seconds")
MOST_CLASSES = 32

Below = tuple[tuple[float, int], ...]
Texts = Sequence[Sequence[str]] | Mapping[int, Sequence[str]]
"""Holds the cells of some rows, by the position of their column."""

_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}(?!\d))")
_NOUNS = {"occupancy_pct": "occupancy", "speed_kmh": "speeds", "length_m": "lengths", "on_time_s": "on-times"}
_UNITS = {
    "pct": "percent",
    "fraction": "fractions of 1",
    "kmh": "km/h",
    "mps": "m/s",
    "occupancy": "percent",
    "minute": "ms",
}


def counts_name(columns: Columns) -> str | None:
    """Return the name of the column that gives the intervals' counts, if there is one."""
    return next((name for name in COUNTS if name in columns), None)


class Figures:
    def __init__(self, given: Columns, layout: Layout, context: ReadContext, where: str, *, is_export: bool) -> None:
        self._context, self._layout = context, layout
        self._columns = columns = dict(given)
        counts = counts_name(columns)
        self._has_intervals, self.counts_are_hourly = counts is not None, counts == "flow_vph"
        self.unitless_speed, self.counts_warning = columns.get("speed"), None
        if counts:
            columns["count"] = columns[counts]
        if counts == "flow":
            written = shown(columns["count"].written)
            self.counts_warning = f"{written} is read as a count. If it is per hour, give --column flow_vph={written}"
        occupancy = columns.get("occupancy_pct")
        if occupancy and context.options.occupancy == "fraction":
            columns["occupancy_pct"] = occupancy._replace(factor=100.0, unit_from="occupancy_fraction")
        self.occupancy_unit_is_open = bool(occupancy and occupancy.factor == 1 and occupancy.source != "layout")
        references = {name: float(match[1]) for name in columns if (match := BELOW.fullmatch(name))}
        self._below = sorted((kmh * columns[name].factor, name) for name, kmh in references.items() if kmh)
        if len(self._below) > MOST_CLASSES:
            raise InputError(where, f"more than {MOST_CLASSES} speed classes", "Remove some")
        # A vehicle's plain "occupancy" is its passengers.
        if not counts and (self._below or (occupancy and occupancy.source != "usual")):
            raise InputError(where, "the column count is missing", "An interval file needs it: add it, or map it")
        used = (*(INTERVAL_COLUMNS if counts else VEHICLE_COLUMNS), *["reference_kmh"] * context.options.references)
        rounds = is_export or self.counts_are_hourly
        self._cells = {
            name: Cells(context, name, columns[name].written, columns[name].factor, rounds=rounds and name == "count")
            for name in used
            if name in columns
        }
        self._cells |= {name: Cells(context, "count", columns[name].written) for _, name in self._below}
        self.figure_positions = [columns[name].position for name in self._cells if name != "seconds"]

    @property
    def rounded(self) -> int:
        return self._cells["count"].rounded if self._has_intervals else 0

    def positions(self) -> set[int]:
        names = (*self._cells, "reference_kmh")
        return {self._columns[name].position for name in names if name in self._columns}

    def units(self) -> list[str]:
        """Say what is read, and in which units."""
        words = []
        if self._has_intervals:
            count = self._columns["count"]
            noun = "flows per hour" if self.counts_are_hourly else "counts"
            words.append(f"{noun} from {shown(count.written)}" if count.source == "usual" else noun)
        for name, noun in _NOUNS.items():
            if name in self._cells:
                unit = self._columns[name].unit_from.rpartition("_")[2]
                words.append(f"{noun} in {_UNITS.get(unit, unit)}")
        return words + ["speed classes"] * bool(self._below)

    def read(self, texts: Texts, lines: Sequence[int]) -> list[Sequence[object]]:
        """Return the columns of a batch, from the reference speed on."""
        if not self._has_intervals:
            return [self._values(texts, lines, name) for name in ("reference_kmh", *VEHICLE_COLUMNS)]
        counts = self._values(texts, lines, "count")
        percents = self._values(texts, lines, "occupancy_pct")
        harmonic = ["harmonic_mean_kmh"] if "harmonic_mean_kmh" in self._cells else []
        return [
            self._values(texts, lines, "reference_kmh", counts),
            self._values(texts, lines, "seconds") if "seconds" in self._cells else [self._layout.seconds] * len(lines),
            counts,
            [percent and percent / 100 for percent in percents],
            self._values(texts, lines, "speed_kmh", counts),  # Detectors write 0 or -1 as the speed of no vehicles.
            self._classes(texts, lines, counts),
            *(self._values(texts, lines, name, counts) for name in harmonic),
        ]

    def _values(self, texts: Texts, lines: Sequence[int], name: str, only: Sequence[object] = ()) -> Sequence[Any]:
        """Return one column's numbers. Cells are not looked at in rows where `only` is false."""
        if name not in self._cells:
            return [None] * len(lines)
        own, cells, missing = texts[self._columns[name].position], self._cells[name], self._layout.missing
        if not all(only):
            own = [text if wanted else "" for text, wanted in zip(own, only, strict=True)]
        if missing and name != "seconds":
            own = ["" if text in missing else text for text in own]
        if self._layout.thousands_comma and name == "count":
            own = [_THOUSANDS.sub("", text) for text in own]
        is_whole = name in ("count", "seconds") or name.startswith("below")
        return cells.wholes(own, lines) if is_whole else cells.numbers(own, lines)

    def _classes(self, texts: Texts, lines: Sequence[int], counts: Sequence[Any]) -> list[Below]:
        if not self._below:
            return [()] * len(counts)
        columns = [self._values(texts, lines, name, counts) for _, name in self._below]
        rising = [*columns, counts]
        if not any(None in column for column in rising) and all(all(map(le, *pair)) for pair in pairwise(rising)):
            pairs = (zip(repeat(kmh), slower) for (kmh, _), slower in zip(self._below, columns, strict=True))
            return list(zip(*pairs, strict=True))
        return list(map(self._checked, zip(*columns, strict=True), counts, lines))

    def _checked(self, slower: Sequence[float | None], count: float | None, line: int) -> Below:
        below: list[tuple[float, int]] = []
        for (kmh, name), number in zip(self._below, slower, strict=True):
            if number is None or not count:
                continue
            if number > count:
                self._cells[name].skip(f"{number} of {count}", line)
            elif below and number < below[-1][1]:
                cause = f"{self._columns[name].written} is less than the count below a lower speed"
                fix = "Each such column must count all the slower vehicles, not one class"
                raise InputError(self._context.at(line), cause, fix)
            else:
                below.append((kmh, int(number)))
        return tuple(below)
