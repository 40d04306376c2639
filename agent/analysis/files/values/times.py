"""Turns a column of times into Unix seconds. What one cell leaves open is settled by looking through the file."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from datetime import UTC, date, datetime, tzinfo
from functools import lru_cache
from typing import NamedTuple

from agent.analysis.files.context import ReadContext
from agent.analysis.files.values import dates
from agent.analysis.files.values.cells import lenient
from agent.errors import InputError, shown

LATEST_S = 4_102_444_800
"""This is the start of the year 2100."""
STEP_BACK_S = 600
"""A vehicle file's times may run back less than this without the clocks having changed."""

Stamps = Callable[[], Iterator[tuple[str, Hashable, int]]]
"""This reads the file again, and gives each row's time as written, its lane and its line."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC).replace(tzinfo=None)
_WHOLE_FILE = None


def candidates(wall: datetime, zone: tzinfo) -> tuple[float, ...]:
    """Return the Unix times at which the clocks show this: none in the skipped hour, and two in the repeated one."""
    seconds = (wall - _EPOCH).total_seconds()
    return tuple([seconds - offset for offset in _offsets(int(seconds // 900), zone)])


@lru_cache(maxsize=256)
def _offsets(quarter_hour: int, zone: tzinfo) -> tuple[float, ...]:
    wall = datetime.fromtimestamp(900 * quarter_hour, UTC).replace(tzinfo=zone)
    first, second = (900 * quarter_hour - wall.replace(fold=fold).timestamp() for fold in (0, 1))
    return (first,) if first == second else (first, second) if first > second else ()


class _Turns(NamedTuple):
    """Holds the first two lines at which the time steps back, and at which it steps forward."""

    back: list[int]
    forward: list[int]


class Times:
    def __init__(
        self,
        context: ReadContext,
        stamps: Stamps,
        *,
        has_intervals: bool,
        factor: float = 1.0,
        usual_order: str | None = None,
        lists_every_hour: bool = False,
    ) -> None:
        """`usual_order` is the order of day and month to take if no date shows it.

        `lists_every_hour` says that the zone is certain, so rows in spring's skipped hour only fill out the day.
        """
        self._lists_every_hour = lists_every_hour
        self._usual_order, self._per_s = usual_order, round(1 / factor)
        self._has_local = self._has_offsets = self._needed_order = False
        self._context, self._stamps, self._has_intervals, self._factor = context, stamps, has_intervals, factor
        self.order = context.options.date_order
        """This is the order of day and month, once it is known."""
        self._turns: dict[tuple[date, Hashable], _Turns] | None = None
        self._last: tuple[str, float] | None = None

    def description(self, numbers: str) -> str:
        """Say how the times so far were read. `numbers` says what a numeric time is."""
        order = {"dmy": ", day first", "mdy": ", month first"}.get(self.order or "", "") if self._needed_order else ""
        if self._has_local:
            written = f"times in the zone {self._context.options.zone}{order}"
            return f"{written}, from {numbers}" if "spreadsheet" in numbers else written
        return f"times with their own UTC offsets{order}" if self._has_offsets else f"times in {numbers}"

    def column(self, texts: Sequence[str], lanes: Iterable[Hashable], lines: Sequence[int]) -> Sequence[float | None]:
        try:
            values = list(map(float, texts)) if self._factor == 1 else [float(text) / self._per_s for text in texts]
            is_plain = self._factor == 1 or not dates.is_compact(texts[0])
            if is_plain and min(values) >= 0 and max(values) < LATEST_S and not math.isnan(sum(values)):
                return values
        except ValueError:
            pass
        return list(map(self.one, texts, lanes, lines))

    def one(self, text: str, lane: Hashable, line: int) -> float | None:
        """Return one time. If it is missing or impossible, count the row as skipped and return None."""
        if self._last and text == self._last[0]:
            return self._last[1]
        bare = text.strip()
        seconds = None if ":" in bare or dates.is_compact(bare) else lenient(bare or "nan")
        if seconds is not None:
            seconds /= self._per_s
            if not 0 <= seconds < math.inf:
                self._context.skip("time", text, f"at {self._context.line_word} {line}")
                self._context.skipped_rows["with no time"] += 1
                return None
        else:
            moment = self._parse(bare, line)
            self._has_offsets = True
            found = (moment.timestamp(),) if moment.tzinfo else self._local(moment, text, line)
            if len(found) != 1:
                if found:
                    return found[self._fold(moment.date(), text, lane, line)]
                self._context.skipped_rows["in the hour that the clocks skip"] += 1
                return None
            seconds = found[0]
        if not 0 <= seconds < LATEST_S:
            fix = "Write all the times in one unit: seconds, not milliseconds, if the first rows are in seconds"
            raise InputError(self._context.at(line), f"time {shown(text)} is not between 1970 and 2100", fix)
        self._last = text, seconds
        return seconds

    def _parse(self, text: str, line: int) -> datetime:
        try:
            moment = dates.parse(text, lambda: self._date_order(text, line))
        except (ValueError, OverflowError):
            cause = f"time {shown(text)} is not understood" + (f" in the order {self.order}" if self.order else "")
            fix = "Write Unix seconds, or a date and time such as 2024-05-17 08:00:30"
            raise InputError(self._context.at(line), cause, fix) from None
        if not 1969 <= moment.year <= 2100:
            raise InputError(self._context.at(line), f"time {shown(text)} is not between 1970 and 2100", "Correct it")
        return moment

    def _local(self, wall: datetime, text: str, line: int) -> tuple[float, ...]:
        zone, self._has_local = self._context.options.zone, True
        if (found := candidates(wall, zone)) or self._lists_every_hour:
            return found
        cause = f"time {shown(text)} is skipped when the clocks change in {zone}"
        raise InputError(self._context.at(line), cause, "If the file keeps another time, give that with --timezone")

    def _date_order(self, text: str, line: int) -> str:
        self._needed_order = True
        return self.order or self._find_order(text, line)

    def _find_order(self, text: str, line: int) -> str:
        """Nobody writes the month first with dots, or a two-digit year first except with dashes."""
        separator = text.lstrip("0123456789")[:1]
        possible = dates.orders_of(text) & {".": {"dmy"}, "-": {*dates.ORDERS}}.get(separator, {"dmy", "mdy"})
        seen = ""
        for other, _, _ in self._stamps() if len(possible) > 1 else ():
            if other[:10] != seen:
                possible, seen = possible & dates.orders_of(other.strip()) or possible, other[:10]
            if len(possible) == 1:
                break
        if not possible:
            raise ValueError(text)
        if self._usual_order in possible:
            possible = {self._usual_order}
        if len(possible) > 1:
            cause = f"no date in the file shows whether {shown(text)} has the day or the month first"
            raise InputError(self._context.at(line), cause, f"Give --date-order {' or '.join(sorted(possible))}")
        self.order = possible.pop()
        return self.order

    def _fold(self, day: date, text: str, lane: Hashable, line: int) -> int:
        """Return 0 the first time that the clocks show this, and 1 the second.

        Rows that are in order step back just once in that hour, and rows with the newest first step forward just once.
        """
        if self._turns is None:
            self._turns = self._find_turns()
        for key in (lane, _WHOLE_FILE):
            back, forward = self._turns.get((day, key), _Turns([], []))
            if len(back) == 1:
                return int(line >= back[0])
            if len(forward) == 1 and len(back) > 1 and self._has_intervals and key is not _WHOLE_FILE:
                return int(line < forward[0])
        if self._context.options.repeated_hour:
            return int(self._context.options.repeated_hour == "second")
        cause = f"time {shown(text)} comes twice when the clocks change, and the rows' order does not say which it is"
        raise InputError(self._context.at(line), cause, "Give --repeated-hour first or second, or write UTC offsets")

    def _find_turns(self) -> dict[tuple[date, Hashable], _Turns]:
        turns: dict[tuple[date, Hashable], _Turns] = {}
        latest: dict[tuple[date, Hashable], float] = {}
        for text, lane, line in self._stamps():
            if ":" not in text and lenient(text.strip() or "nan") is not None and not dates.is_compact(text.strip()):
                continue
            wall = self._parse(text.strip(), line)
            found = () if wall.tzinfo else candidates(wall, self._context.options.zone)
            for key in ((wall.date(), lane), (wall.date(), _WHOLE_FILE)) if len(found) == 2 else ():
                back_s = latest.get(key, -math.inf) - found[0]
                repeats = back_s >= 0 and self._has_intervals and key[1] is not _WHOLE_FILE
                back, forward = turns.setdefault(key, _Turns([], []))
                if (repeats or back_s >= STEP_BACK_S) and len(back) < 2:
                    back.append(line)
                elif -math.inf < back_s < 0 and len(forward) < 2:
                    forward.append(line)
                latest[key] = found[0]
        return turns
