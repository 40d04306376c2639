"""From parsed TOML to typed settings, one key at a time so that each error can name its key."""

from functools import cache
from typing import Any, Literal, TypeVar, get_args, get_origin

import msgspec

from agent.config.keys import Key, SettingError
from agent.config.schema import Table
from agent.errors import shown, suggest
from agent.units import spellings, to_metric

T = TypeVar("T", bound=Table)


def convert_table(data: object, shape: type[T], key: Key = ()) -> T:
    if not isinstance(data, dict):
        raise SettingError(key, "this must be a table", f"Write it as [{_header(key)}], with its keys below")
    fields = _fields(shape)
    values: dict[str, object] = {}
    for written, value in data.items():
        name, factor = to_metric(written)
        here = (*key, written)
        if name not in fields:
            raise SettingError(here, "unknown key", suggest(written, (s for f in fields for s in spellings(f))))
        if name in values:
            raise SettingError(here, f"both {' and '.join(spellings(name))} are set", "Keep one of them")
        values[name] = _convert_value(value, fields[name].type, factor, here)
    for name, field in fields.items():
        if field.required and name not in values:
            if inner := _table_in(field.type):
                convert_table({}, inner, (*key, name))
            raise SettingError((*key, name), "missing", f'Add {name} = "..." to the {_header(key)} table')
    return shape(**values)


@cache
def _fields(shape: type[Table]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.name: field for field in msgspec.structs.fields(shape)}


def _convert_value(value: object, annotation: Any, factor: float, key: Key) -> object:
    if shape := _table_in(annotation):
        if get_origin(annotation) is not tuple:
            return convert_table(value, shape, key)
        if not isinstance(value, list):
            raise SettingError(key, "this must be a list of tables", f"Write it as [[{_header(key)}]]")
        return tuple(convert_table(item, shape, (*key, index)) for index, item in enumerate(value))
    try:
        converted = msgspec.convert(_scaled(value, factor), annotation)
    except (msgspec.ValidationError, OverflowError):
        if get_origin(annotation) is Literal:
            fix = suggest(str(value), get_args(annotation))
        else:
            fix = f"Use {_description(annotation)}"
        raise SettingError(key, f"{shown(value)} is not allowed", fix) from None
    if isinstance(converted, str) and (not converted.isprintable() or converted != converted.strip()):
        raise SettingError(key, f"{shown(value)} has control characters, or spaces at an end", "Remove them")
    return converted


def _scaled(value: object, factor: float) -> object:
    if factor == 1 or isinstance(value, bool):
        return value
    if isinstance(value, list):
        return [_scaled(item, factor) for item in value]
    return value * factor if isinstance(value, int | float) else value


def _table_in(annotation: Any) -> type[Table] | None:
    candidates = (annotation, *get_args(annotation))
    return next((c for c in candidates if isinstance(c, type) and issubclass(c, Table)), None)


def _description(annotation: Any) -> str:
    last_first = reversed(get_args(annotation))
    described = (a.description if isinstance(a, msgspec.Meta) else _description(a) for a in last_first)
    return next(filter(None, described), "")


def _header(key: Key) -> str:
    return ".".join(part for part in key if isinstance(part, str))
