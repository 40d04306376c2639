"""Reads the high-resolution event logs of signal controllers, in the Indiana enumeration."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from agent.analysis.files.containers.table import Block
from agent.analysis.files.context import Contents, ReadContext, in_batches
from agent.analysis.files.layouts.hints import Unused
from agent.analysis.files.layouts.recognition import Recognised
from agent.analysis.files.layouts.row_kind import switch_code
from agent.analysis.files.outages import Silence, find_silences, note_outages
from agent.analysis.files.readers.row_keys import RowKeys
from agent.analysis.files.spool import Spool
from agent.analysis.files.values.cells import LIMITS, Cells
from agent.errors import InputError, shown

OFF, ON, RESTORED = 81, 82, 83
FAULTS = range(84, 89)
NO_LANE = -1
STATES = "state"
"""A column of codes with this unit holds 1 for on and 0 for off."""
_STATE_CODES: dict[int | None, int] = {0: OFF, 1: ON}
ENOUGH_EVENTS = 20

_Event = tuple[float, str, int, int, int]
"""Holds an event's time, its signal, its lane's number or NO_LANE, its line and its code."""


def read_events(found: Recognised, context: ReadContext, spool: Spool) -> Contents:
    """Return the log's vehicles. Times are to 0.1 s, a third of a car's on-time, so only their sum says much."""
    reader = _Events(found, context)
    events = spool.in_order(in_batches(reader.rows()))
    column = found.matched.columns["event_code"]
    context.understanding.kind = "a controller's event log"
    if found.table.header_line and column.source != "layout":
        context.understanding.kind += f" with its codes in {shown(column.written)}"
    if reader.has_rows and not reader.codes & {ON, OFF}:
        cause = "this is read as a controller's event log, but it has no detector events (codes 81 and 82)"
        raise InputError(context.name, cause, "Export those too. If it is no event log, give it a header")
    if reader.finest_s and reader.detections >= ENOUGH_EVENTS:
        if reader.finest_s > 1:
            cause = "every event is on a whole minute, as when a spreadsheet has saved the log without its seconds"
            raise InputError(context.name, cause, "Use the original log, or save it as .xlsx")
        context.warnings.append("the times have no tenths of a second, so occupancy and speed are rough")
    counted = ON if ON in reader.codes else OFF
    context.understanding.units = [
        f"a vehicle for each {'on' if counted == ON else 'off'}"
        if reader.has_no_codes
        else f"a vehicle for each code {counted}"
    ]
    if missing := reader.has_rows and {ON, OFF} - reader.codes:
        context.warnings.append(f"the log has no code {missing.pop()}, so occupancy and speed are unknown")
    silences = find_silences(spool.batches(events))
    note_outages(context, silences)
    vehicles = _vehicles(spool.rows(events), context, counted, silences)
    return Contents(False, in_batches(vehicles), exact_on_times=False)


class _Events:
    def __init__(self, found: Recognised, context: ReadContext) -> None:
        self._context, self._columns = context, found.matched.columns
        table, code = found.table, self._columns["event_code"]
        table.required_position = code.position
        if "lane" not in self._columns and not context.options.lane:
            channel = Unused(table.header, next(table.blocks(), None), found.matched.positions()).channel()
            cause = "this is read as a controller's event log, but the column of channels is missing"
            raise InputError(context.at(table.header_line), cause, f"Name it, as in --column lane={channel}")
        self._keys = RowKeys(found, context, is_export=True)
        first = self._keys.first_block
        self._in_words = first is not None and any(map(switch_code, first.columns[code.position]))
        if first and code.source == "usual":  # The words for on and off may begin further down.
            self._in_words = not any(cell.strip()[:1].isdigit() for cell in first.columns[code.position])
        self.has_no_codes = self._in_words or code.unit_from == STATES
        if first and not (self._keys.names_station or context.options.station):
            self._warn_of_signals(table.header, first, found.matched.positions())
        self.finest_s = 60.0
        """This is 60 while every detection has been on a whole minute, and 1 while on a whole second."""
        self.detections = 0
        settings = context.options.settings
        self._stations = {station.name: station for station in settings.station} if settings else {}
        self.codes: set[int] = set()
        self.has_rows = False

    def _warn_of_signals(self, header: Sequence[str], first: Block, used: set[int]) -> None:
        if unused := [shown(cell) for n, cell in enumerate(header) if n not in used and any(first.columns[n])]:
            self._context.warnings.append(
                f"ignoring column {', '.join(unused[:12])}. If the log has several signals, give --column station=NAME"
            )

    def _codes(self, block: Block, codes: Cells) -> Sequence[int | None]:
        """Words other than those for on and off stand for events of no lane."""
        column = self._columns["event_code"]
        cells = block.columns[column.position]
        if self._in_words:
            return [switch_code(cell) or 0 for cell in cells]
        numbers = codes.wholes(cells, block.lines)
        return [_STATE_CODES.get(number, 0) for number in numbers] if column.unit_from == STATES else numbers

    def rows(self) -> Iterator[_Event]:
        """Yield every event. Those of no lane still show that the controller was logging."""
        context, left_out = self._context, 0
        codes, channels = Cells(context, "count", "event code"), Cells(context, "count", "parameter")
        for block in self._keys.blocks():
            if not block.lines:
                continue
            self.has_rows = True
            signals = {name: context.station_name(name) for name in set(self._keys.stations(block))}
            numbers = self._codes(block, codes)
            columns = self._keys.times(block), self._keys.stations(block), numbers, self._keys.lane_names(block)
            for line, time_s, written, code, parameter in zip(block.lines, *columns, strict=True):
                if time_s is None or code is None:
                    continue
                signal, lane = signals[written], NO_LANE
                if OFF <= code < FAULTS.stop and (channel := self._channel(channels, parameter, line)) is not None:
                    self.codes.add(code)
                    if self.finest_s:
                        self.detections += 1
                        self.finest_s = 0.0 if time_s % 1 else 1.0 if time_s % 60 else self.finest_s
                    if (name := self._lane_name(signal, channel)) is None:
                        left_out += 1
                    else:
                        lane = context.lane(signal, name, line)
                yield time_s, signal, lane, line, code
        if left_out:
            context.warnings.append(f"left out {left_out} events of channels that the settings do not list")

    def _channel(self, channels: Cells, parameter: str, line: int) -> int | str | None:
        """A controller numbers its channels, but a log of ons and offs from elsewhere may name them."""
        if (self.has_no_codes or "lane" not in self._columns) and not parameter[:1].isdigit():
            return parameter.strip()
        return channels.whole(parameter or "?", line)

    def _lane_name(self, signal: str, channel: int | str) -> str | None:
        """Settings pick channels out of a log: a lane has the channel as its first loop, or else as its name."""
        station = self._stations.get(signal)
        if station is None or not station.lane:
            return None if station is None and self._stations else str(channel)
        wanted = (
            lane for lane in station.lane if str(lane.channels[0] if lane.channels else lane.name) == str(channel)
        )
        return next((lane.name for lane in wanted), None)


def _vehicles(
    events: Iterable[_Event], context: ReadContext, counted: int, silences: list[Silence]
) -> Iterator[tuple[object, ...]]:
    """Yield a vehicle for each `counted` code. It has no on-time unless an `off` follows its `on`, with no outage."""
    coming, resumed_s = deque(sorted(silences, key=lambda silence: silence.end_s)), dict[str, float]()
    on: dict[int, tuple[float, int]] = {}
    faults: dict[int, float] = {}
    now_s, seen = -math.inf, set[tuple[int, int]]()
    for time_s, signal, lane, line, code in events:
        if lane == NO_LANE:
            continue
        while coming and coming[0].end_s <= time_s:
            silence = coming.popleft()
            resumed_s[silence.station] = silence.end_s
        if time_s != now_s:
            now_s, seen = time_s, set()
        if (lane, code) in seen:  # Logs that are fetched in overlapping pieces repeat rows.
            context.skipped_rows["that repeat another"] += 1
            continue
        seen.add((lane, code))
        if lane in on:
            arrival_s, its_line = on.pop(lane)
            is_timed = code == OFF != counted and arrival_s >= resumed_s.get(signal, arrival_s)
            on_time_s = round(time_s - arrival_s, 3) if is_timed else None
            if on_time_s and on_time_s > LIMITS["on_time_s"][1]:
                context.skip("on-time", on_time_s, f"at line {its_line}")
                context.outage(lane, arrival_s, time_s)
                on_time_s = None
            yield arrival_s, lane, its_line, None, None, None, on_time_s
        if code in FAULTS:
            faults.setdefault(lane, time_s)
        elif code == RESTORED and lane in faults:
            context.outage(lane, faults.pop(lane), time_s)
        elif code == counted and lane not in faults:  # A controller holds a failed detector on. That is no vehicle.
            on[lane] = time_s, line
    for lane, (arrival_s, line) in on.items():
        yield arrival_s, lane, line, None, None, None, None
    for lane, start_s in faults.items():
        context.outage(lane, start_s, math.inf)
