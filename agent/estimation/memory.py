"""What the estimators have learnt, as plain values that outlast a restart.

A class lists its attributes in KEPT if they hold however long the service was down, and in RECENT if they describe the
traffic of the moment. Those names are stored, less any leading underscore, so renaming one needs a migration.
"""

import hashlib
import math
from typing import Any

import msgspec

Memory = dict[str, Any]


def remembered(part: object, *, recent: bool = True) -> Memory:
    memory = {}
    for name in _names(part, recent=recent):
        if (value := getattr(part, name)) is not None:
            memory[name.lstrip("_")] = remembered(value, recent=recent) if _has_memory(value) else value
    return memory


def recall(part: object, memory: Memory, *, recent: bool) -> None:
    """A value that is missing or unfit stays as it began, so that nothing stored can stop the service for good."""
    for name in _names(part, recent=recent):
        own, value = getattr(part, name), memory.get(name.lstrip("_"))
        if _has_memory(own):
            recall(own, value if isinstance(value, dict) else {}, recent=recent)
        elif isinstance(own, tuple):
            if isinstance(value, list | tuple) and all(map(_is_number, value)):
                setattr(part, name, tuple(value))
        elif _is_number(value):
            setattr(part, name, value)
    if settle := getattr(part, "settle", None):
        settle()


def fingerprint(*settings: object) -> str:
    """Names a part by all that it depends on. Keys at their defaults are left out, so a release may add some."""
    return hashlib.sha256(msgspec.json.encode(_without_defaults(settings), order="sorted")).hexdigest()[:16]


def _without_defaults(value: object) -> object:
    if isinstance(value, msgspec.Struct):
        fields = ((field, getattr(value, field.name)) for field in msgspec.structs.fields(value))
        return {field.name: _without_defaults(item) for field, item in fields if item != field.default}
    return list(map(_without_defaults, value)) if isinstance(value, tuple) else value


def _names(part: object, *, recent: bool) -> tuple[str, ...]:
    return (*getattr(part, "KEPT", ()), *(getattr(part, "RECENT", ()) if recent else ()))


def _has_memory(value: object) -> bool:
    return hasattr(value, "KEPT") or hasattr(value, "RECENT")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)
