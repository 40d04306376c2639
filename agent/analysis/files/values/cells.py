"""Turns the text of cells into numbers. An impossible value is skipped and counted; nonsense is an error."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from agent.analysis.files.context import ReadContext
from agent.errors import InputError, shown

MOST_IN_INTERVAL = 100_000
MOST_REMEMBERED = 256
LIMITS = {
    "speed_kmh": (0.01, 400.0),
    "reference_kmh": (0.01, 400.0),
    "harmonic_mean_kmh": (0.01, 400.0),
    "length_m": (0.01, 200.0),
    "on_time_s": (0.0, 3600.0),
    "occupancy_pct": (0.0, 100.0),
    "count": (0.0, MOST_IN_INTERVAL),
    "seconds": (1.0, 3600.0),
}
NO_VALUE = frozenset(
    ("na", "n/a", "#n/a", "null", "none", "-", "--", "\u2013", "\u2014", "?", "\\n", "#div/0!", "#value!", "#num!")
)
"""These are how programs and people write that there is no value."""

_SPACES = re.compile(r"(?<=\d)[ '\u00a0\u2009\u202f\u2019](?=\d{3})")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_DURATION = re.compile(r"(\d\d?):(\d\d):(\d\d)")
_COULD_BE_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}")
_POINT_FOR_THOUSANDS = re.compile(r"[1-9]\d?\.\d{3}")
_COULD_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]000")


def lenient(text: str) -> float | None:
    """Return a number as people write one, NaN for a word that means there is none, and None for anything else."""
    text = _SPACES.sub("", text.strip()).replace("\u2212", "-")
    if (grouped := _GROUPED.fullmatch(text)) and text.count(".") + text.count(",") > 1:
        text = text.replace(grouped[1], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan if text.lower() in NO_VALUE else None


class Cells:
    """Reads the numbers of one column."""

    def __init__(
        self, context: ReadContext, name: str, written: str, factor: float = 1.0, *, rounds: bool = False
    ) -> None:
        """`rounds` allows a fraction where a whole number belongs, as in counts that an agency has filled in."""
        self._rounds = rounds
        self.rounded = 0
        self._known: dict[str, Any] = {"": None}
        """This holds what recent texts meant. Detectors write few different ones, and a look-up is the quickest."""
        self._context, self._written, self._factor = context, written, factor
        self._least, self._most = LIMITS[name]
        self._is_duration = name == "seconds" and factor == 1
        self._suffix = "%" if name == "occupancy_pct" else ""

    def numbers(self, texts: Sequence[str], lines: Sequence[int]) -> Sequence[float | None]:
        try:
            values = list(map(float, texts)) if self._factor == 1 else [float(text) * self._factor for text in texts]
            if self._least <= min(values) and max(values) <= self._most and not math.isnan(sum(values)):
                return values
        except ValueError:
            pass
        return self._each(self.number, texts, lines)

    def wholes(self, texts: Sequence[str], lines: Sequence[int]) -> Sequence[int | None]:
        try:
            values = list(map(int, texts))
            if self._factor == 1 and self._least <= min(values) and max(values) <= self._most:
                return values
        except ValueError:
            pass
        rounded, wholes = self.rounded, self._each(self.whole, texts, lines)
        if self.rounded > rounded:
            self._refuse_thousands(texts, lines)
        return wholes

    def _refuse_thousands(self, texts: Sequence[str], lines: Sequence[int]) -> None:
        """Among whole counts in the hundreds, 1.200 is no filled-in count with a fraction."""
        most = max((int(text) for text in texts if text.isdecimal() and len(text) < 7), default=0)
        pointed = [(text, line) for text, line in zip(texts, lines, strict=True) if "." in text]
        if most >= 100 and pointed and all(_POINT_FOR_THOUSANDS.fullmatch(text.strip()) for text, _ in pointed):
            text, line = pointed[0]
            cause = f"{self._written} {shown(text)} could mean {float(text):g} or {1000 * float(text):.0f}"
            raise InputError(self._context.at(line), cause, "Write digits only")

    def _each(self, read: Callable[[str, int], Any], texts: Sequence[str], lines: Sequence[int]) -> list[Any]:
        known, values = self._known, []
        for text, line in zip(texts, lines, strict=True):
            if text in known:
                values.append(known[text])
                continue
            rounded = self.rounded
            values.append(value := read(text, line))
            if value is not None and rounded == self.rounded and len(known) < MOST_REMEMBERED:
                known[text] = value
        return values

    def number(self, text: str, line: int) -> float | None:
        if not text:
            return None
        try:
            value = float(text) * self._factor
        except ValueError:
            if text.isspace():
                return None
            if self._is_duration and (clock := _DURATION.fullmatch(text.strip())):
                return self.number(str(3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])), line)
            bare = text.strip().removesuffix(self._suffix)
            if (written := lenient(bare)) is None:
                cause = f"{self._written} {shown(text)} is not a number"
                raise InputError(self._context.at(line), cause, "Correct it, or leave it empty if unknown") from None
            value = written * self._factor if bare == text.strip() else written
        if self._least <= value <= self._most:
            return value
        self.skip(text, line)
        return None

    def whole(self, text: str, line: int) -> int | None:
        value = self.number(text, line)
        if value is None:
            return None
        if self._rounds and not value.is_integer() and not _COULD_BE_GROUPED.fullmatch(text.strip()):
            self.rounded += 1
            return round(value)
        if not value.is_integer():
            cause = f"{self._written} {shown(text)} is not a whole number"
            raise InputError(self._context.at(line), cause, "Correct it, and write no thousands separator")
        if _COULD_BE_THOUSANDS.fullmatch(text.strip()):
            cause = f"{self._written} {shown(text)} could mean {value:g} or {value * 1000:g}"
            raise InputError(self._context.at(line), cause, "Write digits only")
        return int(value)

    def skip(self, text: str, line: int) -> None:
        self._context.skip(self._written, text, f"at {self._context.line_word} {line}")
