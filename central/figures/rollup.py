"""Flat rows over longer periods. Each figure is combined as it would have been had the period been one cycle."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

from agent.summary.flat import FlatSummary, cells_of
from agent.summary.model import WHOLE_STATION
from agent.summary.packing import DECIMALS, FLAGS
from agent.summary.rows import COLUMNS, start_text

MINUTES = (5, 15, 60)
ROLLED_COLUMNS = (*COLUMNS, "complete_pct")
HARMONIC = ("speed_kmh", "speed_low_kmh", "speed_high_kmh")
CLASSES = ("count_short", "count_medium", "count_long")
Cells = Mapping[str, str]


class _Mean:
    def __init__(self) -> None:
        self.total = self.weight = 0.0

    def add(self, value: float, weight: float) -> None:
        self.total, self.weight = self.total + value * weight, self.weight + weight

    @property
    def value(self) -> float | None:
        return self.total / self.weight if self.weight else None


class _Period:
    """Of one lane or station."""

    def __init__(self) -> None:
        self._means: dict[str, _Mean] = {}
        self._sums: dict[str, float] = {}
        self._flags, self._methods = dict[str, None](), set[str]()
        self._complete_s = 0.0
        self._until_s = -math.inf

    def add(self, row: Cells, start_s: int, observed_s: float, complete_s: float) -> None:
        self._flags |= dict.fromkeys(row["flags"].split())
        if _has_failed(row):
            return
        self._methods |= {row["method"]} - {""}
        count, seconds = float(row["count"] or 0), int(row["seconds"])
        if (twice_s := min(max(self._until_s - start_s, 0), seconds)) > 0:
            self._flags["overlap"] = None
        self._complete_s += max(complete_s - twice_s, 0)
        self._until_s = max(self._until_s, start_s + seconds)
        for name in ("count", *CLASSES):
            if row[name]:
                self._sums[name] = self._sums.get(name, 0.0) + float(row[name])
        weights = {
            "flow_vph": observed_s,
            "occupancy_pct": observed_s if row["count"] else seconds,
            "time_mean_kmh": count,
        }
        for name, weight in (weights | dict.fromkeys(("section_flow_vph", "section_density_vpkm"), seconds)).items():
            if row[name]:
                self._mean(name).add(float(row[name]), weight)
        for name in HARMONIC:
            if kmh := float(row[name] or 0):
                self._mean(name).add(1 / kmh, count)
        if kmh := float(row["section_speed_kmh"] or 0):  # The weight is the distance travelled.
            distance = float(row["section_flow_vph"] or 0) * seconds
            self._mean("section_speed_kmh").add(1 / kmh, distance)
            self._mean("travel_time_s").add(float(row["travel_time_s"] or 0), distance)

    def cells(self, seconds: int) -> dict[str, str]:
        figures: dict[str, float | None] = {name: mean.value for name, mean in self._means.items()} | self._sums
        for name in (*HARMONIC, "section_speed_kmh"):
            figures[name] = 1 / pace if (pace := figures.get(name)) else None
        if any(self._mean(name).weight != self._mean("speed_kmh").weight for name in HARMONIC):
            figures["speed_low_kmh"] = figures["speed_high_kmh"] = None
        if (kmh := figures["speed_kmh"]) and (flow_vph := figures.get("flow_vph")) is not None:
            figures["density_vpkm"] = flow_vph / kmh
        complete_pct = min(round(100 * self._complete_s / seconds, 1), 100.0)
        flags = self._flags | ({"partial": None} if complete_pct < 100 else {})
        return {name: f"{value:.{DECIMALS[name]}f}" for name, value in figures.items() if value is not None} | {
            "method": "mixed" if len(self._methods) > 1 else "".join(self._methods),
            "flags": " ".join(sorted(flags, key=lambda flag: FLAGS.index(flag) if flag in FLAGS else len(FLAGS))),
            "complete_pct": f"{complete_pct:.1f}",
        }

    def _mean(self, name: str) -> _Mean:
        return self._means.get(name) or self._means.setdefault(name, _Mean())


def rolled_up(summaries: Iterable[FlatSummary], seconds: int) -> Iterator[dict[str, str]]:
    """A cycle goes to the period in which it starts. A period with no summary has no rows."""
    for start_s, some in groupby(summaries, key=lambda summary: summary.start_s // seconds * seconds):
        stations: dict[str, dict[str, _Period]] = {}
        for summary in some:
            for station, grouped in groupby(cells_of(summary), key=lambda row: row["station"]):
                periods, rows = stations.setdefault(station, {}), list(grouped)
                lanes_s = [observed_s(row) for row in rows if row["lane"] != WHOLE_STATION] or [observed_s(rows[0])]
                for row in rows:
                    times_s = lanes_s if row["lane"] == WHOLE_STATION else [observed_s(row)]
                    period = periods.get(row["lane"]) or periods.setdefault(row["lane"], _Period())
                    period.add(row, summary.start_s, max(times_s), sum(times_s) / len(times_s))
        for station, periods in stations.items():
            for lane in sorted(periods, key=lambda lane: lane == WHOLE_STATION):
                names = {"start": start_text(start_s), "seconds": str(seconds), "station": station, "lane": lane}
                yield dict.fromkeys(ROLLED_COLUMNS, "") | names | periods[lane].cells(seconds)


def observed_s(row: Cells) -> float:
    """The time that its count stands for, which its flow tells. With no vehicle, a flagged row cannot tell it."""
    count, flow_vph, flags = float(row["count"] or 0), float(row["flow_vph"] or 0), row["flags"].split()
    if not row["count"] or _has_failed(row):
        return 0.0
    if not {"gap", "partial", "late"} & set(flags):
        return int(row["seconds"])
    if count and flow_vph:
        return 3600 * count / flow_vph
    return 0.0 if {"gap", "partial"} & set(flags) else int(row["seconds"])


def _has_failed(row: Cells) -> bool:
    """A station has already left its failed lanes out."""
    return row["lane"] != WHOLE_STATION and "failed" in row["flags"].split()
