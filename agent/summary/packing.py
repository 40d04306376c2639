"""The figures of a summary's rows are packed a column at a time, as the manual's page on the wire format says."""

import re
from collections.abc import Iterable, Mapping, Sequence

from agent.summary.rows import FIGURES

Column = int | bytes | list[str] | None
Numbers = Sequence[int | None]

# Fixed for version 1. A word that is not listed travels as text, so a receiver need never know of a new one.
METHODS = (
    "harmonic", "time_mean", "lognormal", "normal", "rakha", "garber", "moments", "recursive", "spread", "blend",
    "length_filter", "mixed",
)  # fmt: skip
FLAGS = (
    "warm_up", "gap", "partial", "transient", "untimed", "unpaired", "late", "fallback", "implausible", "clock_step",
    "one_ended", "learning", "clock_unsynced", "failed", "single_loop", "no_hits", "locked_on", "no_change", "chatter",
    "occupancy_spike", "no_occupancy", "no_count", "pair_mismatch", "false_pulse", "device_fault", "device_clock",
    "bad_value", "repeated",
)  # fmt: skip
DECIMALS = dict.fromkeys(FIGURES, 2) | {
    **dict.fromkeys(("count", "count_short", "count_medium", "count_long"), 0),
    **dict.fromkeys(("flow_vph", "section_flow_vph", "arrivals_forecast"), 1),
}
GUESSED_FROM = {
    "flow_vph": ("count", "seconds", 36_000),
    "density_vpkm": ("flow_vph", "speed_kmh", 1000),
    "section_flow_vph": ("count", "seconds", 36_000),
    "section_density_vpkm": ("section_flow_vph", "section_speed_kmh", 1000),
}
"""These are sent as their difference from the first column times the factor, over the second column."""
LONGEST_VARINT = 7
_POSITIONS = {name: index for index, name in enumerate(FIGURES)}
_LIMITS = {"method": len(METHODS), "flags": 1 << len(FLAGS)}
_DIGITS = re.compile(r"[0-9]{1,11}")
"""These are few enough digits that every step of decoding is exact in a double."""


def pack(rows: Sequence[Sequence[str]], seconds: int) -> list[Column]:
    known: dict[str, Numbers] = {"seconds": [seconds] * len(rows)}
    columns: list[Column] = []
    for name, cells in zip(FIGURES, zip(*rows, strict=True), strict=True):
        numbers = [_number(name, cell) for cell in cells]
        if any(_text(name, number) != cell for number, cell in zip(numbers, cells, strict=True)):
            columns.append(list(cells))
            continue
        known[name] = numbers
        guesses = _guesses(name, known, len(rows))
        codes = [_code(number, guess) for number, guess in zip(numbers, guesses, strict=True)]
        columns.append(_varints(codes) if len(set(codes)) > 1 else codes[0] or None)
    while columns and columns[-1] is None:
        columns.pop()
    return columns


def unpack(
    columns: Sequence[object], rows: int, seconds: int, names: Sequence[str] = FIGURES, only: slice = slice(None)
) -> list[tuple[str, ...]]:
    """Return each row's cells, leaving out columns that a later release adds. Raises ValueError.

    Asking for fewer `names` or `only` some rows is quicker. A name must come after those that it is guessed from.
    """
    numbers, texts = _read(columns, rows, seconds, names, only)
    cells = (texts[name] if name in texts else [_text(name, each) for each in numbers[name]] for name in names)
    return list(zip(*cells, strict=True))


def unpack_figures(
    columns: Sequence[object], rows: int, seconds: int, names: Sequence[str], only: slice = slice(None)
) -> list[tuple[dict[str, float], str, str]]:
    """Return each row's known figures as numbers, its method and its flags. It is quicker than parsing `unpack`'s."""
    numbers, texts = _read(columns, rows, seconds, names, only)
    blanks = [""] * len(numbers["seconds"])
    figures: list[dict[str, float]] = [{} for _ in blanks]
    words: dict[str, Sequence[str]] = {"method": blanks, "flags": blanks}
    for name in names:
        if name in words:
            words[name] = texts[name] if name in texts else [_text(name, each) for each in numbers[name]]
        elif name in numbers:
            scale = 10 ** DECIMALS[name]
            for row, number in zip(figures, numbers[name], strict=True):
                if number is not None:
                    row[name] = number / scale
        else:
            for row, cell in zip(figures, texts[name], strict=True):
                if cell:
                    row[name] = float(cell)
    return list(zip(figures, words["method"], words["flags"], strict=True))


def check(columns: Sequence[object], rows: int, seconds: int) -> None:
    """Raises ValueError if `unpack` would, and is quicker."""
    _read(columns, rows, seconds, FIGURES, slice(None))


def _read(
    columns: Sequence[object], rows: int, seconds: int, names: Sequence[str], only: slice
) -> tuple[dict[str, Numbers], dict[str, Sequence[str]]]:
    known: dict[str, Numbers] = {"seconds": ([seconds] * rows)[only]}
    texts: dict[str, Sequence[str]] = {}
    for name in names:
        column = columns[index] if (index := _POSITIONS[name]) < len(columns) else None
        if isinstance(column, bytes):
            known[name] = _numbers_from(name, _read_varints(column), rows, only, known)
        elif column is None:
            texts[name] = ([""] * rows)[only]
        elif isinstance(column, int):
            known[name] = _numbers_from(name, [column] * rows, rows, only, known)
        elif isinstance(column, list) and len(column) == rows and all(isinstance(cell, str) for cell in column):
            texts[name] = column[only]
        else:
            raise ValueError(f"{name} is not a number, bytes or a text for each row")
    return known, texts


def _numbers_from(name: str, codes: list[int], rows: int, only: slice, known: Mapping[str, Numbers]) -> Numbers:
    if len(codes) != rows:
        raise ValueError(f"{name} has {len(codes)} cells for {rows} rows")
    codes = codes[only]
    if name in GUESSED_FROM:
        numbers = list(map(_number_from, codes, _guesses(name, known, len(codes))))
    else:
        numbers = [code - 1 if code else None for code in codes]
    limit = _LIMITS.get(name, 10**11)
    for number in numbers:
        if number and not 0 < number < limit:
            raise ValueError(f"{name} is out of range")
    return numbers


def _number(name: str, cell: str) -> int | None:
    if name == "method":
        return METHODS.index(cell) if cell in METHODS else None
    if name == "flags":
        return sum(1 << FLAGS.index(word) for word in set(cell.split()) if word in FLAGS) or None
    return int(digits) if _DIGITS.fullmatch(digits := cell.replace(".", "")) else None


def _text(name: str, number: int | None) -> str:
    if number is None:
        return ""
    if name == "method":
        return METHODS[number]
    if name == "flags":
        return " ".join(word for bit, word in enumerate(FLAGS[: number.bit_length()]) if number >> bit & 1)
    decimals = DECIMALS[name]
    return f"{number // 10**decimals}.{number % 10**decimals:0{decimals}}" if decimals else str(number)


def _guesses(name: str, known: Mapping[str, Numbers], rows: int) -> Numbers:
    if name not in GUESSED_FROM:
        return [None] * rows
    above, below, factor = GUESSED_FROM[name]
    pairs = zip(known.get(above, [0] * rows), known.get(below, [0] * rows), strict=True)
    return [min(a * factor // b, 10**11) if a and b else 0 for a, b in pairs]


def _code(number: int | None, guess: int | None) -> int:
    if number is None:
        return 0
    if guess is None:
        return number + 1
    return 2 * (number - guess) + 1 if number >= guess else 2 * (guess - number)


def _number_from(code: int, guess: int | None) -> int | None:
    if not code:
        return None
    if guess is None:
        return code - 1
    return guess + code // 2 if code % 2 else guess - code // 2


def _varints(codes: Iterable[int]) -> bytes:
    packed = bytearray()
    for code in codes:
        while code > 0x7F:
            packed.append(code & 0x7F | 0x80)
            code >>= 7
        packed.append(code)
    return bytes(packed)


def _read_varints(packed: bytes) -> list[int]:
    if packed.isascii():  # Every number is one byte.
        return list(packed)
    codes, code, shift = [], 0, 0
    for byte in packed:
        if byte < 0x80:
            codes.append(code | byte << shift)
            code = shift = 0
        else:
            code |= (byte & 0x7F) << shift
            if (shift := shift + 7) >= 7 * LONGEST_VARINT:
                raise ValueError("a number is too long")
    if shift:
        raise ValueError("a number is cut short")
    return codes
