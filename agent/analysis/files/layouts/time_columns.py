"""Puts each row's time together from the columns that hold it, and tells what kind of number a numeric time is."""

import re
import statistics
from collections.abc import Hashable, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise

from agent.analysis.files.containers.table import Block, Table
from agent.analysis.files.context import ReadContext
from agent.analysis.files.layouts.clock_forms import Rewrite, clock_digits, start_of_range
from agent.analysis.files.layouts.column_names import plain_name
from agent.analysis.files.layouts.matching import Columns
from agent.analysis.files.values.cells import lenient
from agent.analysis.files.values.dates import CLOCK, is_compact
from agent.errors import InputError, shown

PARTS = ("time", "date", "year", "month", "day", "day_of_year", "hour", "minute", "second", "hundredths")
SPREADSHEET_DAYS = (29_221, 73_051)
"""These are a spreadsheet's numbers for 1980 and 2100."""
SHORTEST_HEADWAY_S = 0.2
UNIX_UNITS = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
UNIX_S = (1e8, 4_102_444_800)

_DAY_ZERO = datetime.fromisoformat("1899-12-30")
_CLOCK_ONLY = re.compile(CLOCK, re.IGNORECASE)
_NO_DAY = re.compile(r"(1899-12-3[01]|1900-01-01)[ T]")
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00([.,]0+)?)?|12:00(:00)? ?AM)Z?$", re.IGNORECASE)
_END_OF_DAY = re.compile(r" 24:00(:00)?$")
_ENDING = re.compile(r"(?!.*(start|begin|from))(.*(_|period|interval|time))?end(ing)?(_|time|date|$)")
_ENDS_IN_CLOCK = re.compile(r"\d:\d\d.*(-|\u2013|to) *\d\d?:\d\d")
_MINUTES_ONLY = re.compile(r"\d\d:\d\d\.\d")
_HAS_CLOCK = re.compile(r"\d:\d|\d[ T_]+\d\d?\.\d\d(?!\d)|\dT\d|\d{4}[ _]\d{4}|\d{4}-\d\d-\d\d \d")


class TimeColumns:
    def __init__(self, table: Table, columns: Columns, context: ReadContext) -> None:
        self._table, self._context = table, context
        parts = {name: columns[name] for name in PARTS if name in columns}
        has_day = "year" in parts and ("day_of_year" in parts or {"month", "day"} <= parts.keys())
        if "date" in parts and (not has_day or parts["date"].source == "user" or "day_of_year" not in parts):
            day = ["date"]
        else:
            day = [name for name in ("year", "month", "day", "day_of_year") if name in parts and has_day]
        has_clock_parts = "hour" in parts and (day or context.options.day)
        clock = ["time"] if "time" in parts else [name for name in PARTS[6:] if name in parts and has_clock_parts]
        self.used = {name: parts[name] for name in (*day, *clock)} if clock or day == ["date"] else {}
        """This is empty if the table has no time."""
        self.factor = parts["time"].factor if "time" in parts else 1.0
        """This turns a numeric time into seconds."""
        self.kind = "Unix milliseconds" if self.factor != 1 else "Unix seconds"
        """This says what a numeric time is."""
        self.are_ends = "time" in parts and bool(_ENDING.match(plain_name(parts["time"].written)))
        """An interval's time says when it ends."""
        self._day_decimals: int | None = None
        self._repeats_times = False
        self._rewrite: Rewrite | None = None
        table.time_positions = [column.position for name, column in self.used.items() if name != "month"]

    @property
    def says_utc(self) -> bool:
        return "time" in self.used and bool(re.search(r"(?i)(?<![a-z])(utc|gmt)\W*$", self.used["time"].written))

    def settle(self, first: Block, lanes: Sequence[Hashable]) -> None:
        """Work out from the first rows what the times are, and refuse dates that have no time of day."""
        if "time" in self.used:
            self._settle_clock(first, lanes)
        texts = self.texts(first)
        if "date" in self.used and any(map(_END_OF_DAY.search, texts)) and not any(map(_MIDNIGHT.search, texts)):
            self.are_ends = True
        self._repeats_times = len(lanes) > 2 * len(set(lanes))
        numbers = [None if is_compact(text.strip()) else lenient(text) for text in texts]
        known = [(lane, value) for lane, value in zip(lanes, numbers, strict=True) if value is not None and value >= 0]
        if known and self.factor == 1:
            values = [value for _, value in known]
            for unit, factor in UNIX_UNITS.items():
                if all(UNIX_S[0] <= value * factor < UNIX_S[1] for value in values):
                    self.factor, self.kind = factor, f"Unix {unit}"
            if _are_spreadsheet_days(known):
                self._day_decimals, self.kind = 3, "a spreadsheet's day numbers"
        if any(map(str.strip, texts)) and not any(map(self._has_time_of_day, self._table.blocks())):
            column = next(iter(self.used.values()))
            cause = (
                f"column {shown(column.written)} holds only dates, such as {shown(first.columns[column.position][0])}"
            )
            fix = "Name the column with the time of day too, as in --column date=Day --column time=Clock"
            raise InputError(self._context.at(first.lines[0]), cause, fix)

    def _settle_clock(self, first: Block, lanes: Sequence[Hashable]) -> None:
        column = self.used["time"]
        cells, written = first.columns[column.position], shown(column.written)
        if _MINUTES_ONLY.fullmatch(cells[0].strip()):
            cause = f"{written} holds only minutes and seconds, such as {shown(cells[0])}, as a spreadsheet saves them"
            fix = "Use the original file, or save it as .xlsx"
            raise InputError(self._context.at(first.lines[0]), cause, fix)
        if _ENDS_IN_CLOCK.search(cells[0]):
            self._rewrite = start_of_range(cells)
        if len(self.used) == 1 or self.factor != 1:
            return
        if form := clock_digits(cells):
            self._context.warnings.append(f"the bare numbers in {written} are read as {form[0]}")
            self._rewrite = form[1]
            return
        known = [(lane, value) for lane, value in zip(lanes, map(lenient, cells), strict=True) if value and value > 0]
        if not known or not 1 < max(value for _, value in known) < 240_000 or _are_spreadsheet_days(known):
            return
        every = (text for block in self._table.blocks() for text in block.columns[column.position])
        if any((lenient(text) or 0) > 86_400 for text in every):
            warning = f"the date is not used, as {written} holds bare numbers. If they are times of day"
        else:
            warning = f"the bare numbers in {written} are read as seconds since midnight. If they are not"
            self._rewrite = _from_seconds
        self._context.warnings.append(f"{warning}, write 08:00:30")

    def round_to_seconds(self) -> None:
        """Intervals start on a whole second, which a day number with few decimals just misses."""
        self._day_decimals = self._day_decimals and 0

    def texts(self, block: Block) -> Sequence[str]:
        """Return each row's time as one text."""
        cells = {name: block.columns[column.position] for name, column in self.used.items()}
        if self._rewrite:
            cells["time"] = list(map(self._rewrite, cells["time"]))
        if "hour" in cells:
            zeros = ["0"] * len(block.lines)
            cells["time"] = list(map(_clock, *(cells.get(name, zeros) for name in PARTS[6:])))
        if "day_of_year" in cells:
            cells["date"] = list(map(_numbered_day, cells["year"], cells["day_of_year"]))
        elif "year" in cells:
            cells["date"] = list(map(_day, cells["year"], cells["month"], cells["day"]))
        elif "date" not in cells and (given := self._context.options.day):
            cells["date"] = [str(given)] * len(block.lines)
        if "time" not in cells:
            texts = cells["date"]
        else:
            texts = list(map(_joined, cells["date"], cells["time"])) if "date" in cells else cells["time"]
        if self._day_decimals is not None:
            return [_from_day_number(text, self._day_decimals) for text in texts]
        return texts

    def _has_time_of_day(self, block: Block) -> bool:
        """A column of dates may have been saved with midnight after each, or as whole day numbers."""
        is_date_column = self.used.keys() == {"date"}
        for text in filter(None, map(str.strip, self.texts(block))):
            if is_date_column or self._day_decimals is not None or self._repeats_times:
                text = _MIDNIGHT.sub("", text)
            if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text) or (is_date_column and re.fullmatch(r"\d{5}", text)):
                continue
            if _HAS_CLOCK.search(text) or len(re.findall(r"\d+|[^\W\d_]{3,}", text)) < 3 or lenient(text) is not None:
                return True
        return False


def _are_spreadsheet_days(times: list[tuple[Hashable, float]]) -> bool:
    """Seconds since midnight lie in the same range, but as seconds, day numbers put a lane's rows too close."""
    if not all(SPREADSHEET_DAYS[0] <= value < SPREADSHEET_DAYS[1] for _, value in times):
        return False
    by_lane: dict[Hashable, set[float]] = {}
    for lane, value in times:
        by_lane.setdefault(lane, set()).add(value)
    steps = [later - earlier for values in by_lane.values() for earlier, later in pairwise(sorted(values))]
    if steps:
        return statistics.median_low(steps) < SHORTEST_HEADWAY_S
    return len(times) >= 10 * len(by_lane) or any(round(value, 3) != value for _, value in times)


def _from_day_number(text: str, decimals: int) -> str:
    days = lenient(text)
    if days is None or not 0 <= days < SPREADSHEET_DAYS[1]:
        return text
    return str(_DAY_ZERO + timedelta(seconds=round(days * 86_400, decimals)))


def _from_seconds(text: str) -> str:
    seconds = lenient(text)
    if seconds is None or not seconds >= 0:
        return text
    hours, rest = divmod(round(seconds, 3), 3600)
    return f"{hours:.0f}:{rest // 60:02.0f}:{rest % 60:06.3f}"


def _joined(day: str, clock: str) -> str:
    """Return the date and the time of day as one text. A time that has its own date is left as it is."""
    bare = clock.strip()
    if _NO_DAY.match(bare):
        bare = bare[11:]
    if ":" not in bare and (share := lenient(bare or "nan")) is not None and 0 <= share < 1 and len(bare) != 4:
        seconds = round(share * 86_400, 0 if len(bare) < 10 else 2)  # A spreadsheet's time is a share of the day.
        bare = f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:05.2f}"
    return f"{_bare_day(day)} {bare}" if _CLOCK_ONLY.fullmatch(bare) else clock


@lru_cache(maxsize=64)
def _bare_day(text: str) -> str:
    text = _MIDNIGHT.sub("", text.strip())
    return _from_day_number(text, 0)[:10] if re.fullmatch(r"\d{5}(\.0+)?", text) else text


@lru_cache(maxsize=256)
def _whole(text: str) -> str:
    value = lenient(text)
    return str(int(value)) if value is not None and value.is_integer() else text.strip()


def _clock(hour: str, minute: str, second: str, hundredths: str) -> str:
    if ":" in hour or not hour.strip():
        return hour
    fraction = f".{_whole(hundredths):0>2}" if hundredths != "0" else ""
    return f"{_whole(hour):0>2}:{_whole(minute):0>2}:{_whole(second):0>2}{fraction}"


def _full_year(text: str) -> str:
    year = _whole(text)
    return str(int(year) + (1900 if int(year) >= 70 else 2000)) if year.isdecimal() and len(year) <= 2 else year


@lru_cache(maxsize=64)
def _day(year: str, month: str, day: str) -> str:
    return f"{_full_year(year)}-{_whole(month):0>2}-{_whole(day):0>2}"


@lru_cache(maxsize=64)
def _numbered_day(year: str, day: str) -> str:
    """Return the date, or a text that will be refused as one."""
    try:
        first = date(int(_full_year(year)), 1, 1)
        if (found := first + timedelta(days=int(_whole(day)) - 1)).year == first.year:
            return str(found)
    except (ValueError, OverflowError):
        pass
    return f"year {year} day {day}"
