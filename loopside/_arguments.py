"""Checks the library's arguments. Each error is a ValueError whose message begins with the argument's name."""

import contextlib
import math
from collections.abc import Collection, Iterator
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from agent.config.convert import convert_table
from agent.config.key_paths import SettingError
from agent.errors import InputError, shown
from loopside._keywords import with_keywords

Floats = NDArray[np.float64]
T = TypeVar("T", bound=msgspec.Struct)


@contextlib.contextmanager
def blaming(argument: str) -> Iterator[None]:
    """Turn the error that a command would print into a ValueError that names this argument."""
    try:
        yield
    except InputError as error:
        message = with_keywords(str(error)).removeprefix(f"`{argument}`: ")
        is_named = message.startswith((f"{argument}:", f"{argument},"))
        raise ValueError(message if is_named else f"{argument}: {message}") from None


def as_array(name: str, values: Any) -> NDArray[Any]:
    """Return the values as an array. Masked values become unknown, and datetimes with a zone become Unix seconds."""
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        return as_seconds(np.asarray(values, dtype="datetime64[us]"))
    if hasattr(values, "mask") and isinstance(values, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(values.astype(float if values.dtype.kind in "iuf" else object), np.nan))
    try:
        return np.asarray(values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: this is not an array ({error})") from None


def as_seconds(values: NDArray[Any]) -> Floats:
    """Return datetimes as Unix seconds, and durations as seconds."""
    durations = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
    return np.asarray(durations / np.timedelta64(1, "s"), dtype=np.float64)


def is_missing(value: object) -> bool:
    """Tell whether an item is one of the ways in which Python, numpy and pandas say that there is no value."""
    return value is None or type(value).__name__ == "NAType" or (not isinstance(value, np.ndarray) and value != value)


def floats(name: str, values: Any, like: tuple[str, Floats] | None = None) -> Floats:
    """Return a one-dimensional array of floats. `like` is the name and value of an argument that must be as long."""
    array = as_array(name, values)
    if array.ndim != 1:
        raise ValueError(f"{name}: this has {array.ndim} dimensions. Give a one-dimensional array")
    if like and len(array) != len(like[1]):
        raise ValueError(f"{name}: this has {len(array)} items, and {like[0]} has {len(like[1])}")
    if array.dtype.kind in "mM" and name.endswith("time_s"):
        return as_seconds(array)
    if array.dtype.kind in "mMcV":
        raise ValueError(f"{name}: this holds {array.dtype}. Give real numbers")
    try:
        if array.dtype.kind == "O":
            array = np.array([math.nan if is_missing(item) else float(item) for item in array])
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name}: this must hold numbers ({error})") from None


def known(values: Floats) -> list[float | None]:
    """Return the values as the estimators take them, with None in place of NaN."""
    return [None if value != value else value for value in values.tolist()]


def refuse(name: str, values: Floats, wrong: NDArray[np.bool_], cause: str) -> None:
    """Raise an error that shows the first of the values that are wrong, if any is."""
    if wrong.any():
        index = int(wrong.argmax())
        raise ValueError(f"{name}: item {index} is {values[index]:g}, which {cause}. Use NaN for what is unknown")


def within(name: str, values: Floats, limits: tuple[float, float], *, whole: bool = False) -> Floats:
    """Return the values, once each is known to be NaN or within the limits."""
    least, most = limits
    refuse(name, values, (values < least) | (values > most), f"is not between {least:g} and {most:g}")
    if whole:
        refuse(name, values, values % 1 > 0, "is not a whole number")
    return values


def number(name: str, value: Any) -> float:
    """Return one finite number, as an int if it is whole."""
    array = as_array(name, value)
    if array.ndim or array.dtype.kind not in "iuf" or not np.isfinite(array):
        raise ValueError(f"{name}: {shown(value)} is not a finite number")
    return int(array) if float(array).is_integer() else float(array)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}: {shown(value)} is not allowed. Use one of: {', '.join(choices)}")
    return value


def settings_table(shape: type[T], values: dict[str, Any], argument: str | None = None) -> T:
    """Check values by the rules of the settings file. An error names `argument`, or else the value's own key."""
    try:
        return convert_table(values, shape)
    except SettingError as error:
        raise ValueError(f"{argument or error.key[0]}: {error.cause}. {error.fix}") from None
