"""Writes a block's rows as `csv_lines` would. Each column is an array of byte strings, padded with zero bytes."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import groupby

import numpy as np

from agent.analysis.blocks.figures import FLAG_BITS, METHOD_BITS, Rows
from agent.analysis.blocks.grid import Array, Block
from agent.summary.rows import COLUMNS, flags_text

LARGEST_WHOLE = 99_999
NEARLY_HALF = 0.499_999


def csv_bytes(block: Block, names: Sequence[str], rows: Rows) -> bytes:
    """`names` holds the cells of the station and the lane, for each of a cycle's rows."""
    starts = np.array(block.starts_s).astype("datetime64[s]").astype(bytes)[:, None]
    cells: dict[str, list[Array | bytes]] = {
        "start": [starts.astype("S19"), b"Z"],
        "seconds": [b"%d" % block.cycle_s],
        "station": [np.array([name.encode() for name in names])],
        "count": _decimals(rows.count, 0),
        "occupancy_pct": _decimals(rows.occupancy_pct, 2),
        "flow_vph": _decimals(rows.flow_vph, 1),
        "time_mean_kmh": _decimals(rows.time_mean_kmh, 2),
        "method": [_looked_up(rows.method, _method_text)],
        "density_vpkm": _decimals(rows.density_vpkm, 2),
        "flags": [_looked_up(rows.flags, _flags_text)],
    }
    for name, speed in (("speed", rows.speed), ("forecast", rows.forecast)):
        for ending, kmh in zip(("kmh", "low_kmh", "high_kmh"), speed, strict=True):
            cells[f"{name}_{ending}"] = _decimals(kmh, 2)
    parts = [part for name in COLUMNS if name != "lane" for part in (*cells.get(name, ()), b",")]
    runs = groupby((*parts[:-1], b"\n"), key=lambda part: isinstance(part, bytes))
    arrays = [np.asarray(part) for is_fixed, run in runs for part in ([b"".join(run)] if is_fixed else run)]
    lines = np.empty(rows.flags.shape, [(str(place), array.dtype) for place, array in enumerate(arrays)])
    for place, array in enumerate(arrays):
        lines[str(place)] = array
    return lines.tobytes().translate(None, b"\0")


def _decimals(values: Array, places: int) -> list[Array | bytes]:
    """Return the text of the whole numbers and that of their fractions. Both are empty for NaN."""
    is_known = ~np.isnan(values)
    if not is_known.any():
        return []
    if np.nanmax(values) >= LARGEST_WHOLE or np.signbit(values[is_known]).any():
        texts = [b"%.*f" % (places, value) for value in values.ravel().tolist()]
        return [np.where(is_known, np.reshape(texts, values.shape), b"")]
    scaled = np.where(is_known, values, 0.0) * 10**places
    rounded = np.rint(scaled)
    is_close = abs(scaled - rounded) > NEARLY_HALF  # Scaling has rounded these, and may have tipped them.
    rounded[is_close] = [round(round(value, places) * 10**places) for value in values[is_close].tolist()]
    units = rounded.astype(np.int32)
    wholes = units // 10**places
    wholes, fractions = np.where(is_known, wholes, -1), np.where(is_known, units - wholes * 10**places, -1)
    return [_whole_texts(len(str(wholes.max())))[wholes], _fraction_texts(places)[fractions]]


@cache
def _whole_texts(digits: int) -> Array:
    """The last item is empty, for the index -1."""
    return np.array([*(b"%d" % whole for whole in range(10**digits)), b""])


@cache
def _fraction_texts(places: int) -> Array:
    return np.array([*(b".%0*d" % (places, fraction) if places else b"" for fraction in range(10**places)), b""])


def _looked_up(keys: Array, text_of: Callable[[int], str]) -> Array:
    distinct, places = np.unique(keys.ravel(), return_inverse=True)
    return np.array([text_of(key).encode() for key in distinct.tolist()])[places.reshape(keys.shape)]


def _method_text(bits: int) -> str:
    names = [name for name, bit in METHOD_BITS.items() if bits & bit]
    return "mixed" if len(names) > 1 else "".join(names)


def _flags_text(bits: int) -> str:
    return flags_text(frozenset(flag for flag, bit in FLAG_BITS.items() if bits & bit))
