"""Finds, in a table's first rows, the column that a refusal should tell the user to map."""

import re
from collections.abc import Collection, Hashable, Sequence

from agent.analysis.files.containers.table import Block
from agent.analysis.files.values.cells import lenient
from agent.errors import shown

_MOMENT = re.compile(r"\d[ T_]+\d\d?:\d\d|^(19|20)\d{10}(\d\d)?$|^1\d{9}(\d{3})?(\.\d+)?$")
_COUNT_WORD = re.compile(r"total|flow|vol|count|veh|kfz|anzahl", re.IGNORECASE)
MOST_CHANNELS = 255


class Unused:
    """Holds the columns that have no meaning yet. Each method gives a heading as a message would show it."""

    def __init__(self, header: Sequence[str], first: Block | None, used: Collection[int]) -> None:
        columns = enumerate(first.columns if first else ())
        self._columns = [(header[n].strip(), cells) for n, cells in columns if n not in used and header[n].strip()]

    def time(self) -> str:
        return next((shown(name) for name, cells in self._columns if _MOMENT.search(cells[0].strip())), "NAME")

    def count(self) -> str | None:
        """Prefer a heading that sounds like a count, and then one whose numbers are not just the rows' own."""
        found = [
            (not _COUNT_WORD.search(name), _is_running(values), name)
            for name, cells in self._columns
            if (values := _numbers(cells)) and max(values) > 0
        ]
        return shown(min(found, key=lambda each: each[:2])[2]) if found else None

    def channel(self) -> str:
        found = [
            (len(set(values)), name)
            for name, cells in self._columns
            if (values := _numbers(cells)) and max(values) <= MOST_CHANNELS
        ]
        return shown(max(found)[1]) if found else "NAME"

    def telling_apart(self, keys: Sequence[Hashable]) -> str | None:
        """If most rows share their key with another, return a column of a few names that makes each row unique."""
        if not keys or len(set(keys)) > 0.8 * len(keys):
            return None
        found = [
            (len(set(cells)), name)
            for name, cells in self._columns
            if len(set(cells)) < len(cells) == len(set(zip(keys, cells, strict=True)))
        ]
        return shown(min(found)[1]) if found else None


def _numbers(cells: Sequence[str]) -> list[float]:
    """Return the column's numbers, or none if it holds anything else."""
    values = [lenient(cell) for cell in cells if cell.strip()]
    return [] if None in values else [value for value in values if value is not None and value == value]


def _is_running(values: list[float]) -> bool:
    return values == [values[0] + n for n in range(len(values))]
