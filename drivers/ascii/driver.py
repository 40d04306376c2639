"""Reads a device that talks in lines of text, unasked or when polled."""

import math
from collections.abc import Set as AbstractSet
from functools import reduce
from operator import or_

from drivers.ascii.intervals import Intervals
from drivers.ascii.layout import Message
from drivers.ascii.line_parser import LONGEST_LINE, PADDING, LineParser
from drivers.ascii.options import MOST_CHANNELS, AsciiOptions
from drivers.ascii.vehicles import Vehicles
from drivers.contract import BadReplyError, Driver, Exchange, OptionError, Setup
from drivers.reading_builders import OUTAGE_S, lost
from drivers.readings import Coverage, Measures, Reading

USUAL_REPLY = 120
AFTER_EDGE_S = 0.4
DRAIN_S = 1.3
PAUSE_S = 1.0
"""A line with a longer pause in it may be the halves of two."""
OPENING_S = 0.2
"""A line that begins sooner than this after the port opens may have lost its start."""
TRUST_LAG_S = 1.2
"""Silence is vouched for only when it is this old, so that a device that speaks more often is never taken on trust."""
TRUST_STEP_S = 0.2


class AsciiDriver(Driver):
    OPTIONS = AsciiOptions
    BAUDS = (300, 600, *Driver.BAUDS)
    DATA_BITS = (7, 8)
    IGNORED_BEFORE_REPLY = PADDING

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._options: AsciiOptions = setup.options
        self._text = LineParser(self._options)
        layouts = self._text.layouts
        self._check({layout.kind for layout in layouts} - {"alive", "ignore"})
        self.offers = {
            channel: reduce(or_, measures)
            for channel in range(MOST_CHANNELS)
            if (measures := [layout.measures for layout in layouts if layout.feeds(channel)])
        }
        edges = [layout for layout in layouts if layout.kind in ("on", "off")]
        if len({"clock" in layout.quantities for layout in edges}) > 1:
            raise OptionError(("options", "line"), "only some events have a clock", "Give it to all, or to none")
        if any(Measures.SPEED_CLASSES in m and Measures.MEAN_SPEED not in m for m in self.offers.values()):
            self.warnings = ["speed classes have no effect in a line with no speed"]
        poll = self._options.poll
        self.allowed, self.streams, self.dialect = frozenset({poll} - {b""}), not poll, "" if poll else None
        self.consumes, self.drain_s = bool(poll), DRAIN_S
        self._vehicles = Vehicles(setup.channels, self._options.clock_wrap_seconds)
        self._intervals = None
        self._polls_at_edges = False
        if totals := [layout for layout in layouts if layout.kind == "interval"]:
            if setup.interval_s is None:
                raise OptionError(("interval_seconds",), "missing", "Add how long the device's intervals are")
            self.interval_s = setup.interval_s
            self._intervals = Intervals(setup.channels, setup.interval_s, polled=bool(poll))
            self._polls_at_edges = not all("sequence" in layout.quantities for layout in totals)
        says_it_is_alive = any(layout.kind == "alive" for layout in layouts)
        self._usual_silence_s = max(self._options.silence_seconds, OUTAGE_S) if says_it_is_alive else math.inf
        self._partial = b""
        self._partial_is_broken = False
        self._byte_s = self._opened_s = self._good_s = -math.inf
        self._covered_s: float | None = None

    def _check(self, kinds: AbstractSet[str]) -> None:
        if kinds not in ({"vehicle"}, {"on", "off"}, {"interval"}):
            fix = 'Describe lines of kind "vehicle", or "on" and "off", or "interval"'
            raise OptionError(("options", "line"), f"the kinds are: {', '.join(sorted(kinds)) or 'no traffic'}", fix)
        if not self._options.poll and (self._options.reply_end or self._options.reply_lines > 1):
            raise OptionError(("options", "poll"), "missing, though a reply is described", "Add the text to send")

    @property
    def identity(self) -> bytes:
        return self._options.poll

    def poll(self, now_s: float) -> bytes:
        if self._polls_at_edges and self.interval_s:
            periods = (now_s - AFTER_EDGE_S) // self.interval_s + 1
            self.next_poll_s = periods * self.interval_s + AFTER_EDGE_S
        return self._options.poll

    def request_size(self, data: bytes) -> int:
        poll = self._options.poll
        return len(poll) if poll.startswith(data[: len(poll)]) else 0

    def addressee(self, request: bytes) -> bytes:
        return request

    def reply_size(self, request: bytes, data: bytes) -> int:
        """A reply ends with the first byte of its last line's ending."""
        for count, (end, text) in enumerate(self._text.lines(data), 1):
            if text == request.strip(PADDING):
                raise BadReplyError("a request in place of the reply")
            if self._is_last(text) if self._options.reply_end else count == self._options.reply_lines:
                return end
        return max(len(data) + 1, USUAL_REPLY)

    def _is_last(self, line: bytes) -> bool:
        return bool(self._options.reply_end) and line.lstrip().startswith(self._options.reply_end)

    def read(self, exchange: Exchange) -> list[Reading]:
        now_s = exchange.answered_s
        lines = [self._text.messages(text) for _, text in self._text.lines(exchange.reply) if not self._is_last(text)]
        readings = [reading for messages in lines for reading in self._take(messages, now_s, exchange.may_be_anothers)]
        if self._covered_s is None:
            readings = readings if self._intervals else []  # Vehicles that it had stored up may be old.
        elif now_s - self._covered_s > (OUTAGE_S if exchange.ours else self._options.silence_seconds):
            readings += lost(self.setup.channels, self._covered_s, now_s)
        elif exchange.may_be_anothers:
            readings += lost(self.setup.channels, now_s, now_s)
        return readings + self._cover(now_s)

    def abandon(self, exchange: Exchange) -> list[Reading]:
        """Report a loss, since the lost reply may have held vehicles."""
        return self._lose(exchange.answered_s)

    def reopened(self, now_s: float) -> list[Reading]:
        self._partial, self._partial_is_broken, self._opened_s = b"", False, now_s
        return self._lose(now_s)

    def stream(self, data: bytes, now_s: float) -> tuple[list[Reading], list[str]]:
        readings: list[Reading] = []
        problems: list[str] = []
        if self._covered_s is not None and now_s - self._good_s > self._options.silence_seconds:
            readings += self._lose(now_s)
        if data and self._intervals and self._usual_silence_s < now_s - self._byte_s < math.inf:
            self._intervals.was_silent(self._byte_s, now_s)
        for line in self._whole_lines(data, now_s) if data else ():
            try:
                if line is None:
                    raise BadReplyError("a line that was broken off, or too long")
                messages = self._text.messages(line)
            except BadReplyError as error:
                problems.append(str(error))
                readings += self._flag(now_s)
            else:
                problems.append("")
                self._good_s = now_s
                readings += self._take(messages, now_s) + self._cover(now_s)
        if not data and self._covered_s is not None and now_s - TRUST_LAG_S > self._covered_s + TRUST_STEP_S:
            readings += self._cover(now_s - TRUST_LAG_S)
        return readings, problems

    def _whole_lines(self, data: bytes, now_s: float) -> list[bytes | None]:
        """Return the lines that have ended, with None for one that cannot be trusted."""
        is_mid_line = bool(self._partial.strip(PADDING + b" "))
        if (now_s < self._opened_s + OPENING_S and self._byte_s < self._opened_s) or (
            is_mid_line and now_s - self._byte_s > PAUSE_S
        ):
            self._partial_is_broken = True
        self._byte_s = now_s
        *ended, self._partial = self._text.line_end.split(self._partial + data)
        lines: list[bytes | None] = []
        for line in ended:
            if self._partial_is_broken or len(line) > 2 * LONGEST_LINE:
                lines.append(None)
            elif (text := line.strip(PADDING)).strip():
                lines.append(text)
            self._partial_is_broken = False
        if len(self._partial) > 3 * LONGEST_LINE:
            self._partial, self._partial_is_broken = self._partial[-LONGEST_LINE:], True
        return lines

    def _take(self, messages: list[Message], now_s: float, may_be_anothers: bool = False) -> list[Reading]:
        messages = [message for message in messages if message.kind != "alive"]
        if not self._intervals:
            return self._vehicles.take(messages, now_s) if messages else []
        readings = self._intervals.take(messages, now_s, may_be_anothers=may_be_anothers)
        self.advice = self._intervals.advice
        return readings

    def _cover(self, until_s: float) -> list[Reading]:
        if self._intervals:
            return []
        since_s, self._covered_s = self._covered_s, until_s
        if since_s is None or since_s == until_s:
            return []
        readings = self._vehicles.occupied(since_s, until_s)
        return [*readings, *(Coverage(channel, since_s, until_s) for channel in self.setup.channels)]

    def _flag(self, now_s: float) -> list[Reading]:
        self._vehicles.forget()
        return [] if self._covered_s is None else lost(self.setup.channels, now_s, now_s)

    def _lose(self, now_s: float) -> list[Reading]:
        since_s, self._covered_s = self._covered_s, None
        self._vehicles.forget()
        return [] if since_s is None else lost(self.setup.channels, since_s, now_s)
