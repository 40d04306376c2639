"""Turns received bytes into a message that is safe to store, export and show."""

import math
import re

import msgspec

from agent.config.schema import LONGEST_CYCLE_S, MOST_LANES
from agent.summary import packing, wire
from agent.summary.flat import FlatSummary
from agent.summary.message import RUN_BYTES, WHOLE_SITE, ClockStep, Heartbeat, Location, Message, ResendAnswer
from agent.summary.resend import MOST_ANSWERS
from agent.summary.rows import FIGURES
from agent.summary.wire import TooLargeError
from agent.summary.wire_json import TEXT_COLUMNS
from central.intake import bounded_cbor, json_messages
from central.store.sites import is_name

LARGEST = 4 * 2**20
"""A summary of the most lanes that a site may have takes 1.5 MB in JSON."""
LARGEST_HEARTBEAT = 32_768
MOST_COLUMNS = 64
MOST_CORRECTIONS = 4096
LARGEST_NUMBER = 2**62
LAST_START_S = 2**36
"""About the year 4147. Any start within this of 1970, with any correction of that size, is still a date."""
_WORDS = re.compile(r"[a-z0-9_ ]{0,1024}")
_NUMBER = re.compile(r"(-?(0|[1-9][0-9]{0,30})(\.[0-9]{1,6})?)?")
_CERTIFICATE_ID = re.compile(r"[0-9a-f]{0,64}")
_Columns = list[int | bytes | list[str] | None]


def decode(data: bytes) -> Message:
    """Decode and check a message in JSON or CBOR. Raise ValueError, or TooLargeError if a smaller batch might pass."""
    if len(data) > LARGEST:
        raise TooLargeError("it is over 4 MiB")
    data = data.removeprefix(b"\xef\xbb\xbf")
    message = json_messages.decode(data) if data[:64].lstrip()[:1] == b"{" else wire.decode(data, bounded_cbor.loads)
    if not is_name(message.site):
        raise ValueError("its site is not a name")
    summaries = (*message.summaries, *message.amendments)
    if sum(map(_row_count, summaries)) > json_messages.MOST_ROWS:
        raise TooLargeError(f"it has over {json_messages.MOST_ROWS} rows")
    if sum(len(step.corrections) for step in message.clock_steps) > MOST_CORRECTIONS:
        raise TooLargeError(f"it has over {MOST_CORRECTIONS} corrections")
    if not all(1 <= each.amendment <= wire.MOST_AMENDMENTS for each in message.amendments):
        raise ValueError("an amendment's number is missing or out of range")
    for summary in summaries:
        _check_summary(summary)
    for step in message.clock_steps:
        _check_step(step)
    if message.heartbeat:
        _check_heartbeat(message.heartbeat)
    if message.resend_answer:
        _check_answer(message.resend_answer)
    _check_locations(message.locations or ())
    return message


def _row_count(summary: FlatSummary) -> int:
    if (
        len(summary.layout) > MOST_LANES
        or (count := sum(map(len, summary.layout)) - len(summary.layout)) > 2 * MOST_LANES
    ):
        raise ValueError(f"a summary has over {MOST_LANES} lanes")
    return count


def _check_summary(summary: FlatSummary) -> None:
    if len(summary.run) != RUN_BYTES or summary.number > LARGEST_NUMBER:
        raise ValueError("a summary's identity is out of range")
    if not (0 <= summary.start_s < LAST_START_S and summary.seconds <= LONGEST_CYCLE_S):
        raise ValueError("a summary's start or length is out of range")
    if not all(is_name(name) for station in summary.layout for name in station):
        raise ValueError("a station or a lane has a name that settings would not allow")
    if len(summary.columns) > MOST_COLUMNS:
        raise ValueError(f"a summary has over {MOST_COLUMNS} columns")
    for name, column in zip(FIGURES, msgspec.convert(summary.columns, _Columns), strict=False):
        if isinstance(column, list) and not all(map((_WORDS if name in TEXT_COLUMNS else _NUMBER).fullmatch, column)):
            raise ValueError(f"{name} holds text that is no figure")
    packing.check(summary.columns, _row_count(summary), summary.seconds)
    stations = {station[0] for station in summary.layout}
    for name, *numbers in map(msgspec.structs.astuple, summary.ends):
        earliness, *sums = (number or 0 for number in numbers)
        if (
            name not in stations
            or len(summary.ends) > len(stations)
            or not all(0 <= n < 1e9 for n in (abs(earliness), *sums))
        ):
            raise ValueError("a section's end is out of range")


def _check_step(step: ClockStep) -> None:
    for each in step.corrections:
        is_in_range = 0 <= each.first <= each.last <= LARGEST_NUMBER and abs(each.seconds) < LAST_START_S / 2
        if not (is_in_range and len(each.run) == RUN_BYTES and math.isfinite(step.uptime_s)):
            raise ValueError("a correction is out of range")


def _check_heartbeat(heartbeat: Heartbeat) -> None:
    numbers = [value for value in msgspec.structs.astuple(heartbeat) if isinstance(value, int)]
    numbers += msgspec.structs.astuple(heartbeat.disk) if heartbeat.disk else ()
    if len(msgspec.json.encode(heartbeat)) > LARGEST_HEARTBEAT or any(abs(n) > LARGEST_NUMBER for n in numbers):
        raise ValueError("its heartbeat is too large")
    if not _CERTIFICATE_ID.fullmatch(heartbeat.certificate_id or ""):
        raise ValueError("its certificate's id is not a short hash")


def _check_answer(answer: ResendAnswer) -> None:
    runs = [span.run for span in answer.gone]
    runs += (run for link in answer.links for run in (link.run, link.previous) if run is not None)
    if (
        max(len(answer.gone), len(answer.links)) > MOST_ANSWERS
        or any(len(run) != RUN_BYTES for run in runs)
        or not all(0 <= span.first <= span.last <= LARGEST_NUMBER for span in answer.gone)
        or not all(0 <= link.last <= LARGEST_NUMBER for link in answer.links)
    ):
        raise ValueError("its answer to a request is out of range")


def _check_locations(locations: tuple[Location, ...]) -> None:
    if len(locations) > MOST_LANES + 1 or not all(
        (each.station == WHOLE_SITE or is_name(each.station))
        and abs(each.latitude) <= 90
        and abs(each.longitude) <= 180
        for each in locations
    ):
        raise ValueError("a location is out of range")
