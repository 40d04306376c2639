"""Messages in JSON, version 1. docs/wire-format.md is the specification."""

import re
from typing import Any

import msgspec

from agent.summary.flat import cells_of
from agent.summary.message import VERSION, Message

TEXT_COLUMNS = frozenset({"start", "station", "lane", "method", "flags"})
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def encode(message: Message) -> bytes:
    """Numbers keep the digits that they have in the flat rows."""
    ids, rows, ends = [], [], []
    for summary in message.summaries:
        name = f"{summary.run.hex()}-{summary.number}"
        ends += [{"id": name} | msgspec.structs.asdict(end) for end in summary.ends]
        for cells in cells_of(summary):
            ids.append(name)
            rows.append({key: cell if key in TEXT_COLUMNS else _number(cell) for key, cell in cells.items()})
    body: dict[str, object] = {"version": VERSION, "site": message.site, "rows": rows, "ids": ids}
    if ends:
        body["ends"] = ends
    if message.clock_steps:
        body["clock_steps"] = _with_hex(message.clock_steps)
    if message.heartbeat:
        body["heartbeat"] = message.heartbeat
    if message.online is not None:
        body["online"] = message.online
    return msgspec.json.encode(body)


def _number(cell: str) -> msgspec.Raw | None:
    return msgspec.Raw(cell.encode()) if _NUMBER.fullmatch(cell) else None


def _with_hex(value: Any) -> object:
    if isinstance(value, msgspec.Struct):
        return {name: _with_hex(item) for name, item in msgspec.structs.asdict(value).items()}
    if isinstance(value, tuple):
        return list(map(_with_hex, value))
    return value.hex() if isinstance(value, bytes) else value
