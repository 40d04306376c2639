"""From the text of one cell to its value."""

from datetime import datetime, tzinfo

from agent.errors import shown

LATEST_S = 4_102_444_800
"""The year 2100. Anything later is probably in milliseconds."""


class CellError(Exception):
    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(cause)
        self.cause, self.fix = cause, fix


def number(text: str, column: str, least: float, most: float, factor: float = 1.0) -> float | None:
    """None for an empty cell. The limits apply after `factor` has made the value metric."""
    if not text:
        return None
    try:
        value = float(text) * factor
    except ValueError:
        if text.isspace():
            return None
        raise CellError(f"{column} {shown(text)} is not a number", "Correct it, or leave it empty if unknown") from None
    if not least <= value <= most:
        cause = f"{column} {shown(text)} is outside {least / factor:.6g} to {most / factor:.6g}"
        raise CellError(cause, "Correct it, or leave it empty if unknown")
    return value


def whole(text: str, column: str, least: int, most: int) -> int | None:
    value = number(text, column, least, most)
    if value is not None and not value.is_integer():
        raise CellError(f"{column} {shown(text)} is not a whole number", "Correct it")
    if value and text.rstrip().endswith(".000"):
        raise CellError(f"{column} {shown(text)} could mean {value:g} or {value * 1000:g}", "Write digits only")
    return None if value is None else int(value)


def unix_time(text: str, zone: tzinfo) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = _date_and_time(text.strip(), zone)
    if not 0 <= seconds < LATEST_S:
        raise CellError(f"time {shown(text)} is not between 1970 and 2100", "Write Unix seconds, not milliseconds")
    return seconds


def _date_and_time(text: str, zone: tzinfo) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        fix = "Write Unix seconds, or a date and time such as 2024-05-17 08:00:30"
        raise CellError(f"time {shown(text)} is not understood", fix) from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            cause = f"time {shown(text)} is repeated or skipped when the clocks change in {zone}"
            raise CellError(cause, "Add its UTC offset, such as -05:00, or write Unix seconds")
    return moment.timestamp()
