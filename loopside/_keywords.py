"""Rewords the commands' messages for a Python caller, who has keyword arguments in place of options."""

import re

from agent.config.roads import ROAD_KMH

CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "repeated_hour": ("first", "second"),
    "occupancy": ("percent", "fraction"),
    "speed_unit": ("kmh", "mph", "mps"),
    "each_row": ("vehicle",),
    "pems_time": ("start", "end"),
    "road": tuple(ROAD_KMH),
}

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_MAPPING = re.compile(rf"--column (\w+)=({_QUOTED}|\w*)")
_OTHERS = ("station", "lane", "timezone", "encoding", "config", "speed_limit_kmh", "speed_limit_mph")
_NAMES = "|".join(name.replace("_", "-") for name in (*CHOICES, *_OTHERS))
_CHOICE = rf"(?:{'|'.join(choice for choices in CHOICES.values() for choice in choices)})\b"
_PART = re.compile(
    rf"(?<!\w)(?:{_QUOTED})|(?<!\S)(?:(?P<mappings>{_MAPPING.pattern}(?: {_MAPPING.pattern})*)"
    rf"|--(?P<name>{_NAMES}|date|column)(?![\w-])(?: (?P<values>{_CHOICE}(?: or {_CHOICE})*|NAME\b))?)"
)


def with_keywords(message: str) -> str:
    """Return the message with each option written as its keyword. Quoted text is the user's, and is left alone."""
    return _PART.sub(_reworded, message)


def _reworded(part: re.Match[str]) -> str:
    if part["mappings"]:
        pairs = (f"{ours!r}: {_as_string(theirs)}" for ours, theirs in _MAPPING.findall(part["mappings"]))
        return f"columns={{{', '.join(pairs)}}}"
    if not part["name"]:
        return part[0]
    keyword = "columns" if part["name"] == "column" else part["name"].replace("-", "_")
    return f"{keyword}={' or '.join(map(repr, part['values'].split(' or ')))}" if part["values"] else f"`{keyword}`"


def _as_string(heading: str) -> str:
    return heading if heading.startswith(("'", '"')) else repr(heading or "NAME")
