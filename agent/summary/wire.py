"""This encodes and decodes messages in CBOR, version 1, as the manual's page on the wire format says."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, TypeVar

import cbor2
import msgspec
from msgspec import Meta, Struct

from agent.summary.flat import FlatSummary
from agent.summary.message import (
    VERSION,
    ClockStep,
    ConfigChange,
    Correction,
    DiskSpace,
    Fault,
    Heartbeat,
    Location,
    Message,
    NumberSpan,
    ResendAnswer,
    RunLink,
    Upgrade,
)
from agent.summary.model import SectionEnd

S = TypeVar("S", bound=Struct)

LAST_START_S = 253_402_300_799
"""This is the end of the year 9999."""
LARGEST_INFLATED = 2**20
MOST_AMENDMENTS = 2**31 - 1
_SUMMARIES, _AMENDMENTS = 2, 6
"""These items of a message may be deflated."""
FIRST_HEARTBEAT_FIELDS = 13
END_SCALES = (100, 10, 10, 100)
_EndItems = Annotated[list[Annotated[int, Meta(ge=-(10**12), le=10**12)] | None], Meta(min_length=2)]
_NESTED: dict[str, type[Struct]] = {"corrections": Correction, "faults": Fault, "gone": NumberSpan, "links": RunLink}
_OPTIONAL: dict[str, type[Struct]] = {"config_change": ConfigChange, "upgrade": Upgrade, "disk": DiskSpace}


class _Summary(Struct, array_like=True):
    run: bytes | None
    number: Annotated[int, Meta(ge=0)]
    start_s: Annotated[int, Meta(ge=-LAST_START_S, le=LAST_START_S)]
    seconds: Annotated[int, Meta(ge=1)]
    layout: list[Annotated[list[str], Meta(min_length=2)]] | None
    columns: list[Any]
    supersedes: bool = False
    ends: list[list[Any]] = []
    amendment: Annotated[int, Meta(ge=0, le=MOST_AMENDMENTS)] = 0


class _Message(Struct, array_like=True):
    version: int
    site: str
    summaries: list[_Summary]
    clock_steps: list[list[Any]] = []
    heartbeat: list[Any] | None = None
    online: bool | None = None
    amendments: list[_Summary] = []
    resend_answer: list[Any] | None = None
    locations: list[list[Any]] | None = None


def encode(message: Message) -> bytes:
    optional = [_by_position(message.clock_steps), _packed_heartbeat(message.heartbeat), message.online]
    optional += [_deflated(message.amendments), _by_position(message.resend_answer)]
    if message.locations is not None:
        optional.append(_by_position(message.locations))
    while message.locations is None and optional and optional[-1] in (None, []):
        optional.pop()
    return cbor2.dumps([VERSION, message.site, _deflated(message.summaries), *optional])


def _packed_heartbeat(heartbeat: Heartbeat | None) -> object:
    """Fields that were added since the first release are left off the end while they are null."""
    if heartbeat is None:
        return None
    values = list(msgspec.structs.astuple(heartbeat))
    while len(values) > FIRST_HEARTBEAT_FIELDS and values[-1] is None:
        values.pop()
    return _by_position(tuple(values))


def _deflated(summaries: Sequence[FlatSummary]) -> object:
    """Pack the summaries, and deflate them if that pays, as it may for several or for a column of text."""
    packed = list(_packed(summaries))
    may_pay = len(summaries) > 1 or any(isinstance(column, list) for each in summaries for column in each.columns)
    if may_pay and len(plain := cbor2.dumps(packed)) <= LARGEST_INFLATED:
        return deflated if len(deflated := zlib.compress(plain)) < len(plain) else packed
    return packed


class TooLargeError(ValueError):
    pass


def decode(data: bytes, loads: Callable[[bytes], Any] = cbor2.loads) -> Message:
    """Decode a message, or raise ValueError. A stricter CBOR parser can be given as `loads`."""
    try:
        items = loads(data)
        if not isinstance(items, list) or items[:1] != [VERSION]:
            raise ValueError(f"not a message of version {VERSION}")
        for index in (_SUMMARIES, _AMENDMENTS):
            if len(items) > index and isinstance(items[index], bytes):
                items[index] = loads(_inflated(items[index]))
        found = msgspec.convert(items, _Message)
        steps = tuple(_from_position(step, ClockStep) for step in found.clock_steps)
        heartbeat = _from_position(found.heartbeat, Heartbeat) if found.heartbeat else None
        summaries, amendments = tuple(_unpacked(found.summaries)), tuple(_unpacked(found.amendments))
        answer = _from_position(found.resend_answer, ResendAnswer) if found.resend_answer else None
        places = None if found.locations is None else tuple(_from_position(each, Location) for each in found.locations)
        return Message(found.site, summaries, steps, heartbeat, found.online, amendments, answer, places)
    except (cbor2.CBORError, msgspec.ValidationError, zlib.error, TypeError) as error:
        raise ValueError(str(error)) from None


def _inflated(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    plain = inflater.decompress(data, LARGEST_INFLATED + 1)
    if len(plain) > LARGEST_INFLATED:
        raise TooLargeError("the summaries inflate to over 1 MiB")
    if not inflater.eof:
        raise ValueError("the summaries are cut short")
    return plain


def _packed(summaries: Sequence[FlatSummary]) -> Iterator[list[object]]:
    """Yield each summary's items. A run or a layout is left out where it is that of the summary before."""
    last = None
    for summary in summaries:
        optional = [summary.supersedes, _packed_ends(summary), summary.amendment]
        while optional and not optional[-1]:
            optional.pop()
        yield [
            None if last and summary.run == last.run else summary.run,
            summary.number,
            summary.start_s,
            summary.seconds,
            None if last and summary.layout == last.layout else summary.layout,
            summary.columns,
            *optional,
        ]
        last = summary


def _unpacked(summaries: Sequence[_Summary]) -> Iterator[FlatSummary]:
    run, layout = None, None
    for each in summaries:
        run, layout = each.run or run, each.layout or layout
        if run is None or layout is None:
            raise ValueError("the first summary lacks its run or its layout")
        ends = tuple(_unpacked_end(end, layout) for end in each.ends)
        cycle = each.start_s, each.seconds
        yield FlatSummary(run, each.number, *cycle, layout, each.columns, each.supersedes, ends, each.amendment)


def _packed_ends(summary: FlatSummary) -> list[list[int | None]]:
    names, packed = [station[0] for station in summary.layout], []
    for end in summary.ends:
        values = zip(msgspec.structs.astuple(end)[1:], END_SCALES, strict=True)
        numbers = [None if value is None else round(value * scale) for value, scale in values]
        packed.append([names.index(end.station), *(numbers[:1] if end.section_m is None else numbers)])
    return packed


def _unpacked_end(items: list[Any], layout: list[list[str]]) -> SectionEnd:
    index, *numbers = msgspec.convert(items[: 1 + len(END_SCALES)], _EndItems)
    if index is None or not 0 <= index < len(layout):
        raise ValueError("a section's end names no station")
    values = [None if number is None else number / scale for number, scale in zip(numbers, END_SCALES, strict=False)]
    return SectionEnd(layout[index][0], *values)


def _by_position(value: object) -> object:
    if isinstance(value, Struct):
        value = msgspec.structs.astuple(value)
    return list(map(_by_position, value)) if isinstance(value, tuple) else value


def _from_position(items: Sequence[Any], shape: type[S]) -> S:
    fields = dict(zip(shape.__struct_fields__, items, strict=False))
    for name in fields.keys() & _NESTED.keys():
        fields[name] = [_from_position(item, _NESTED[name]) for item in fields[name]]
    for name in fields.keys() & _OPTIONAL.keys():
        if isinstance(fields[name], list):
            fields[name] = _from_position(fields[name], _OPTIONAL[name])
    return msgspec.convert(fields, shape)
