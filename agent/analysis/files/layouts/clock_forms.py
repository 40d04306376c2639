"""Recognises times of day that are not written as a clock shows them, from the first rows of their column."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

_RANGE = re.compile(
    r"(.*?(\d\d?):(\d\d)(?::\d\d)?(?: ?[ap]m)?) *(?:-|\u2013|to) *(\d\d?):(\d\d)(?::\d\d)?(?: ?[ap]m)?", re.I
)
_ENOUGH_SECONDS = 20

Rewrite = Callable[[str], str]


def start_of_range(texts: Sequence[str]) -> Rewrite | None:
    """Recognise `08:00-08:15`. A UTC offset looks the same, but does not move on with the time before it."""
    matches = [match for text in texts if (match := _RANGE.fullmatch(text.strip()))]
    minutes = [(60 * int(match[2]) + int(match[3]), 60 * int(match[4]) + int(match[5])) for match in matches]
    if len({end for _, end in minutes}) < 2 or not all(0 < (end - start) % 720 <= 60 for start, end in minutes):
        return None
    return _start


def _start(text: str) -> str:
    match = _RANGE.fullmatch(text.strip())
    return match[1] if match else text


def clock_digits(texts: Sequence[str]) -> tuple[str, Rewrite] | None:
    """Recognise hours, HHMM and HHMMSS among bare numbers that stand beside a date. Return the form's name too."""
    texts = [text for text in map(str.strip, texts) if text]
    if not texts or not all(text.isascii() and text.isdecimal() and len(text) <= 6 for text in texts):
        return None
    values, widths = sorted(set(map(int, texts))), set(map(len, texts))
    is_padded = len(widths) == 1 and any(text.startswith("0") for text in texts)
    steps = {later - earlier for earlier, later in pairwise(values)}
    if values[-1] <= 24 and max(widths) <= 2 and len(values) > 2 and min(steps) == 1:
        return "hours", lambda text: f"{text.strip()}:00" if text.strip() else text
    if any(value % 100 >= 60 for value in values):
        return None
    # Seconds since midnight would not pass from one hundred to the next with nothing between 60 and 99.
    skips = len(values) > 4 and values[0] // 100 != values[-1] // 100
    if values[-1] <= 2400 and max(widths) <= 4 and ((is_padded and widths == {4}) or (skips and min(steps) <= 100)):
        return "HHMM", lambda text: _with_colons(text, 4)
    is_clock = all(value // 100 % 100 < 60 for value in values) and values[-1] <= 240_000
    has_seconds = skips and len({value % 100 for value in values}) >= _ENOUGH_SECONDS
    if is_clock and (widths == {6} or has_seconds):
        return "HHMMSS", lambda text: _with_colons(text, 6)
    return None


def _with_colons(text: str, width: int) -> str:
    digits = text.strip().zfill(width)
    return ":".join(digits[n : n + 2] for n in range(0, len(digits), 2)) if text.strip().isdecimal() else text
