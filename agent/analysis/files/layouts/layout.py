"""Declares what must be said of a layout for it to be read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class NoHeader(NamedTuple):
    """Describes a layout's rows, for files that have no header."""

    pattern: str
    """A row of data matches this, with its cells joined by bars."""
    names: str
    """These are the headings that the file would have, parted by spaces."""
    lane_names: str = ""
    """These follow for each lane, with the lane's number in place of `{}`."""
    lanes: int = 0

    def header(self, width: int) -> list[str]:
        """Return the headings for rows with up to this many cells."""
        first, each = self.names.split(), self.lane_names.split()
        lanes = max(self.lanes, (width - len(first)) // len(each)) if each else 0
        header = first + [name.format(lane) for lane in range(1, lanes + 1) for name in each]
        return header + [""] * (width - len(header))

    def short_widths(self, width: int) -> Sequence[int]:
        """Return the widths of the rows that end after a whole lane."""
        return range(len(self.names.split()), width, len(self.lane_names.split()) or width)


@dataclass(frozen=True)
class Layout:
    """Says how to recognise a layout, and whatever its headings do not say in the usual words.

    Patterns are matched against whole plain names: the heading `Speed (km/h)` is `speed_kmh`.
    """

    name: str
    marks: tuple[str, ...] = ()
    """A header has this layout if each of these patterns matches one of its headings."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """This gives the pattern for each of our names. Our name includes the unit, as in `speed_mph`."""
    lane_in_heading: str | None = None
    """This finds the lane in the heading of a column that is one lane's. `columns` is matched against the rest."""
    no_header: tuple[NoHeader, ...] = ()
    seconds: int | None = None
    """This is the intervals' length, if it is fixed."""
    missing: tuple[str, ...] = ()
    """A cell that holds one of these is unknown."""
    zone: str | None = None
    """Times are in this zone, unless the user names another."""
    date_order: str | None = None
    """Dates are in this order, unless one of them shows otherwise."""
    station_in_title: str | None = None
    """Above the header, the station's name comes after a label that matches this, or below it."""
    summed: str | None = None
    """The count is the sum of every column from the first that matches this."""
    reading_s: int | None = None
    """The column `readings` says how many readings of this length an interval was made from."""
    only_lane: str = "1"
    """This names the lane of a file that has just one for each station."""
    thousands_comma: bool = False
    is_simulated: bool = False
    """Times are seconds of a simulation, whatever else they may look like."""
    stamp_may_be_end: bool = False
    """The option --pems-time applies."""

    def fits(self, names: Sequence[str]) -> bool:
        """Tell whether a header with these plain names has this layout."""
        return bool(self.marks) and all(any(re.fullmatch(mark, name) for name in names) for mark in self.marks)
