"""Tells from a table's first rows whether each is a vehicle, an interval or an event, whatever the headings say."""

import re
import statistics
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import pairwise

SHORTEST_INTERVAL_S = 10
ENOUGH_STEPS = 8
ENOUGH_ROUGH_STEPS = 16
"""Random arrivals put nine in ten of so many gaps within half of their median less than once in 10,000 times."""
_STATE_HEADING = re.compile(r"(detector_|loop_)?(state|status|event|edge|value|presence|on(_off)?|occupied)")
_ON_OR_OFF = re.compile(r"(?:(?:vehicle|veh|detector|det)[ _.-]*)*(on|off)", re.IGNORECASE)


class Spacing:
    """Describes how the rows of each lane follow one another."""

    def __init__(self, times: Sequence[float | None], lanes: Sequence[Hashable]) -> None:
        by_lane: dict[Hashable, list[float]] = {}
        for time_s, lane in zip(times, lanes, strict=True):
            if time_s is not None:
                by_lane.setdefault(lane, []).append(time_s)
        steps = Counter(round(b - a, 1) for each in by_lane.values() for a, b in pairwise(sorted(each)))
        repeats = steps.pop(0, 0)
        usual_s, usual = min(steps.items(), key=lambda item: (-item[1], item[0]), default=(0, 0))
        total = steps.total()
        on_grid = usual_s >= 1 and all(time_s % usual_s == 0 for each in by_lane.values() for time_s in each)
        near = sum(number for step_s, number in steps.items() if abs(step_s - usual_s) <= 0.1 * usual_s)
        is_steady = near >= 0.8 * total and usual >= 0.3 * total or (on_grid and 2 * usual >= total)  # noqa: RUF021
        self.is_irregular = total >= 2 and not is_steady
        """The rows cannot be intervals."""
        is_clear = total >= (2 if on_grid else ENOUGH_STEPS) and 10 * repeats <= total
        self.interval_s = usual_s if is_steady and is_clear and usual_s >= SHORTEST_INTERVAL_S else None
        """This is set if the rows come at a fixed step, as vehicles never do."""
        self.steady_s = usual_s if is_steady and is_clear else None
        """This is the same, however short the step is."""
        self.shortest_s = min(steps, default=0)
        self.rough_s = self.interval_s or _rough_step(by_lane, steps, repeats)
        """This is also set for intervals that are polled unevenly, are often missing, or come several at a time."""


def _rough_step(by_lane: dict[Hashable, list[float]], steps: Counter[float], repeats: int) -> float | None:
    if not steps:
        return None
    median_s, total = statistics.median_low(steps.elements()), steps.total()
    near = sum(number for step_s, number in steps.items() if 0.5 * median_s <= step_s <= 1.5 * median_s)
    if median_s >= SHORTEST_INTERVAL_S and total >= ENOUGH_ROUGH_STEPS and near >= 0.9 * (total + repeats):
        return round(median_s)
    rows = Counter((lane, time_s) for lane, times in by_lane.items() for time_s in times)
    if any(time_s % 60 for _, time_s in rows) or (total < 3 and min(steps) < 300):
        return None
    return min(steps) if len(set(rows.values())) == 1 else None


def switch_code(cell: str) -> int | None:
    """Return the code for a word such as `Detector On`."""
    match = _ON_OR_OFF.fullmatch(cell.strip())
    return None if match is None else 82 if match[1].lower() == "on" else 81


def are_switch_words(cells: Sequence[str]) -> bool:
    return {81, 82} <= set(map(switch_code, set(cells)))


def are_switch_states(name: str, cells: Sequence[str], lanes: Sequence[Hashable]) -> bool:
    """Tell whether a column of ones and zeros takes turns in each lane, as a detector's state does."""
    if not _STATE_HEADING.fullmatch(name) or {cell.strip() for cell in cells} != {"0", "1"}:
        return False
    latest: dict[Hashable, str] = {}
    turns = 0
    for lane, cell in zip(lanes, cells, strict=True):
        turns += latest.get(lane, cell) != cell
        latest[lane] = cell
    return turns >= max(0.9 * (len(cells) - len(latest)), 3)


def are_event_codes(cells: Sequence[str]) -> bool:
    """Tell whether the codes for a detector's on and off stand out. Among speeds, their neighbours would be common."""
    codes = Counter(cell.strip().removesuffix(".0") for cell in cells)
    detections, neighbours = codes["81"] + codes["82"], sum(codes[str(code)] for code in range(76, 81))
    return all(map(str.isdecimal, filter(None, codes))) and detections >= max(3, len(cells) / 10, 10 * neighbours)
