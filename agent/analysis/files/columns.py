"""What a header's cells mean."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from agent.errors import InputError, shown, suggest
from agent.units import to_metric

KNOWN = (
    *("time", "date", "station", "lane", "count", "seconds"),
    *("speed_kmh", "length_m", "on_time_s", "occupancy_pct", "reference_kmh"),
)
OTHER_UNITS = {
    "time_ms": ("time", 0.001),
    "on_time_ms": ("on_time_s", 0.001),
    "occupancy_fraction": ("occupancy_pct", 100.0),
}
STAND_INS = {
    "timestamp": "time",
    "datetime": "time",
    "date_time": "time",
    "time_s": "time",
    "occupancy": "occupancy_pct",
}
"""Taken only when the column they stand for is absent."""
BELOW = re.compile(r"below_(\d+(?:\.\d+)?)_kmh")

_UNIT_WORDS = (("km/h", "kmh"), ("kph", "kmh"), ("%", "_pct"), ("percent", "pct"))


class Column(NamedTuple):
    position: int
    written: str
    factor: float


def plain_name(cell: str) -> str:
    """So that "Speed (km/h)" is speed_kmh."""
    name = unicodedata.normalize("NFKC", cell).casefold()
    for written, ours in _UNIT_WORDS:
        name = name.replace(written, ours)
    return "_".join(re.findall(r"(?:[^\W_]|(?<=\d)\.(?=\d))+", name))


def meaning(name: str) -> tuple[str, float]:
    """The metric column that a plain name gives, and the factor for its values."""
    return OTHER_UNITS.get(name) or to_metric(name)


def is_known(name: str) -> bool:
    metric = meaning(name)[0]
    return metric in KNOWN or name in STAND_INS or bool(BELOW.fullmatch(metric))


def parse_mapping(text: str) -> tuple[str, str]:
    """From the value of a --column option. It may be written either way round, where that is clear."""
    ours, _, theirs = text.partition("=")
    if not is_known(plain_name(ours)):
        theirs, _, ours = text.rpartition("=")
    if not (is_known(plain_name(ours)) and theirs.strip()):
        fix = 'Write our name and then the file\'s, as in speed_mph="Avg speed". '
        raise InputError(f"--column {shown(text)}", "not understood", fix + suggest(text.partition("=")[0], KNOWN))
    return plain_name(ours), theirs.strip()


def columns_of(
    header: list[str], mapping: Sequence[tuple[str, str]], where: str
) -> tuple[dict[str, Column], list[str]]:
    """The columns that mean something, by their metric names, and the header's other cells."""
    mapped = {plain_name(theirs) or theirs: ours for ours, theirs in mapping}
    plain = [plain_name(cell) or cell.strip() for cell in header]
    if absent := [theirs for _, theirs in mapping if (plain_name(theirs) or theirs) not in plain]:
        raise InputError(
            where, f"--column names {shown(absent[0])}, which the header lacks", suggest(absent[0], header)
        )
    taken = {meaning(STAND_INS.get(ours, ours))[0] for ours in mapped.values()}
    names = [mapped.get(name) or ("" if meaning(name)[0] in taken else name) for name in plain]
    present = {meaning(name)[0] for name in names}
    if "count" not in present:  # A vehicle's occupancy is its passengers.
        names = ["" if name == "occupancy" else name for name in names]
    columns: dict[str, Column] = {}
    ignored = []
    for position, (cell, name) in enumerate(zip(header, names, strict=True)):
        if name in STAND_INS and STAND_INS[name] not in present:
            present.add(name := STAND_INS[name])
        metric, factor = meaning(name)
        if name in OTHER_UNITS and metric in names:
            metric = ""
        if metric in columns:
            raise InputError(
                where, f"column {shown(cell)} repeats {shown(columns[metric].written)}", "Keep one of them"
            )
        if metric in KNOWN or BELOW.fullmatch(metric):
            columns[metric] = Column(position, cell.strip(), factor)
        elif cell.strip():
            ignored.append(cell.strip())
    return columns, ignored
