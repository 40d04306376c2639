"""Holds the names that a column may have: our own, and the words that other people usually choose."""

import re
import unicodedata
from functools import lru_cache

from agent.errors import InputError, shown, suggest
from agent.units import to_metric

KNOWN = (
    *("time", "date", "station", "lane", "count", "seconds"),
    *("speed_kmh", "length_m", "on_time_s", "occupancy_pct", "reference_kmh", "harmonic_mean_kmh"),
)
"""A column with one of these headings needs no mapping."""
MAPPED_ONLY = (
    "event_code",
    "detector",
    "direction",
    "flow_vph",
    "year",
    "month",
    "day",
    "day_of_year",
    "hour",
    "minute",
    "second",
)
"""These may be mapped, but such a heading gives way to those above."""
OTHER_UNITS = {
    "time_ms": ("time", 0.001),
    "on_time_ms": ("on_time_s", 0.001),
    "occupancy_fraction": ("occupancy_pct", 100.0),
    "speed_mps": ("speed_kmh", 3.6),
    "harmonic_mean_mps": ("harmonic_mean_kmh", 3.6),
    "minutes": ("seconds", 60.0),
    "occupied_ms_per_minute": ("occupancy_pct", 1 / 600),
}
STAND_INS = {
    "timestamp": "time",
    "datetime": "time",
    "date_time": "time",
    "time_s": "time",
    "occupancy": "occupancy_pct",
}
"""The user may write these in place of our names."""
BELOW = re.compile(r"below_(\d+(?:\.\d+)?)_kmh")

_MEAN = r"((avg|ave|average|mean|veh|vehicle)_?)?"
_SPEED = rf"{_MEAN}(speed|spd|velocity|v)(_(avg|mean))?"
_OCCUPANCY = rf"{_MEAN}occ(upancy)?"
_TOTAL = r"((total|tot|sum|veh|vehicles?|traffic)_?)?"
_ID = r"(_?(id|no|nr|num|number|name|code))?"
USUAL_WORDS = {
    "time": r"timestamp|date_?time|time_s|((start|begin|sample|local|interval|unix|epoch|utc)_?)*"
    r"(time_?stamp|date_?time|time)(_(start|utc|gmt|local|unix|epoch|fix|s|ms))*"
    r"|(interval_)?(start|begin)|epoch(_ms|_s)?|ts",
    "end_time": r"((interval|period)_?)?end(ing)?_?(time_?stamp|date_?time|time)?(_(utc|gmt|local))?"
    r"|(time_?)?(period_|interval_)?end(ing)?",
    "date": r"(start|local|count|sample|report)_?date",
    **{part: part for part in ("year", "month", "day", "hour", "minute", "second")},
    "station": rf"(station|site|location|vds|junction|intersection){_ID}|(tdot_)?mile_?marker",
    "direction": r"dir|direction(_of_travel)?",
    "lane": rf"(lane|channel){_ID}",
    "detector": rf"(detector|det|sensor|loop){_ID}",
    "count": rf"{_TOTAL}(counts?|cnt|volume|vol)(_veh\w*)?(?<!_h)(?<!_hr)(?<!_hour)"
    r"|(n|num|number_of)_?veh(icles)?|vehicles|flow_veh(_(per_)?\d+_?(s|sec|seconds|min|minutes))?",
    "flow_vph": rf"{_TOTAL}(flow|volume|count|q)(_rate)?_(vph|veh_(per_)?(h|hr|hour))|vph",
    "flow": rf"{_TOTAL}flow",
    "seconds": r"(interval|period)(_length)?_(s|sec|seconds)",
    "minutes": r"(interval|period)(_length)?_(min|minutes)",
    "occupancy_pct": rf"{_OCCUPANCY}(_?pct)?",
    "occupancy_fraction": rf"{_OCCUPANCY}_(0_1|fraction)",
    "speed_kmh": rf"{_SPEED}_(kmh|km_h|kmph)|kmh",
    "speed_mph": rf"{_SPEED}_mph|{_MEAN}mph",
    "speed_mps": rf"{_SPEED}_(m_s|mps)",
    "speed": _SPEED,
    "length_m": rf"{_MEAN}length_m",
    "length_ft": rf"{_MEAN}length_(ft|feet)",
    "on_time_s": r"on_?time_(s|sec|seconds)",
    "on_time_ms": r"on_?time_ms",
}
"""These are taken only for what no other column gives. The names `flow` and `speed` leave their unit open."""

_UNIT_WORDS = re.compile(r"km/h|kph|%|percent", re.IGNORECASE)
_USUAL = {ours: re.compile(pattern) for ours, pattern in USUAL_WORDS.items()}


def words_of(cell: str) -> str:
    """Return a heading's words and numbers, joined by underscores, in their own case."""
    text = unicodedata.normalize("NFKC", cell)
    text = _UNIT_WORDS.sub(lambda unit: {"%": "_pct", "percent": "pct"}.get(unit[0].lower(), "kmh"), text)
    return "_".join(re.findall(r"(?:[^\W_]|(?<=\d)\.(?=\d))+", text))


@lru_cache(maxsize=1024)
def plain_name(cell: str) -> str:
    """Return a heading in the form of our names, so that "Speed (km/h)" is speed_kmh."""
    return words_of(cell).casefold()


def meaning(name: str) -> tuple[str, float]:
    """Return the metric column that one of our names gives, and the factor for its values."""
    return OTHER_UNITS.get(name) or to_metric(STAND_INS.get(name, name))


def is_own(name: str) -> bool:
    """Tell whether a plain name is one of ours, in any unit."""
    metric = meaning(name)[0]
    return (metric in KNOWN and name not in (*STAND_INS, "minutes")) or bool(BELOW.fullmatch(metric))


def usual_meaning(name: str) -> str | None:
    """Return our name for what this plain name usually means."""
    return next((ours for ours, pattern in _USUAL.items() if pattern.fullmatch(name)), None)


def is_known(name: str) -> bool:
    return is_own(name) or usual_meaning(name) is not None


def parse_mapping(text: str) -> tuple[str, str]:
    """Return our name and the file's from a --column option. It may be written either way round, if that is clear."""

    def is_ours(written: str) -> bool:
        name = plain_name(written)
        return is_own(name) or name in STAND_INS

    left, _, right = text.partition("=")
    before, _, after = text.rpartition("=")
    for ours, theirs, fits in (
        (left, right, is_ours(left)),
        (after, before, is_ours(after)),
        (left, right, plain_name(left) in (*MAPPED_ONLY, "minutes")),
    ):
        if fits and theirs.strip():
            return plain_name(ours), theirs.strip()
    fix = 'Write our name and then the file\'s, as in speed_mph="Avg speed". '
    raise InputError(f"--column {shown(text)}", "not understood", fix + suggest(left, (*KNOWN, *MAPPED_ONLY)))
