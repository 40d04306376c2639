"""A stored summary's rows as numbers, with what each says about the time observed and about standing traffic."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from agent.summary.flat import FlatSummary
from agent.summary.model import WHOLE_STATION, Flag
from agent.summary.packing import unpack_figures

COVERED_PCT, COVERED_S = 20.0, 3.0
"""A loop that no vehicle reached, and that was covered for this share and this long, had one standing on it."""
_UNOBSERVED = frozenset({Flag.GAP, Flag.PARTIAL})


class Sample(NamedTuple):
    """One row of one cycle. `figures` holds its numbers by column, and lacks those that are unknown."""

    station: str
    lane: str
    start_s: int
    seconds: int
    figures: Mapping[str, float]
    method: str
    flags: tuple[str, ...]
    lanes: tuple["Sample", ...] = ()
    """The lanes of a station's row. A lane's row has none."""
    complete_share: float | None = None
    """The share of its time that was observed, if this is a rolled-up period and not a cycle."""

    @property
    def has_failed(self) -> bool:
        """Whether this is a failed lane. A station or a rolled-up period has already left what failed out."""
        return Flag.FAILED in self.flags and self.lane != WHOLE_STATION and self.complete_share is None

    @property
    def working_lanes(self) -> list["Sample"]:
        return [lane for lane in self.lanes if not lane.has_failed]

    @property
    def observed_s(self) -> float:
        """The time that the count stands for. A row with a gap and no vehicle cannot tell it, and gives 0."""
        if self.lanes:
            return max((lane.observed_s for lane in self.working_lanes), default=0.0)
        if self.complete_share is not None:
            return self.complete_share * self.seconds
        if (count := self.figures.get("count")) is None:
            return 0.0
        is_whole = _UNOBSERVED.isdisjoint(self.flags)
        if count and (not is_whole or Flag.LATE in self.flags) and (flow_vph := self.figures.get("flow_vph")):
            return 3600 * count / flow_vph
        return self.seconds if is_whole else 0.0

    @property
    def complete_s(self) -> float:
        """The time observed, which for a station is the mean of its lanes'."""
        if self.complete_share is not None:
            return self.complete_share * self.seconds
        return sum(lane.observed_s for lane in self.working_lanes) / len(self.lanes) if self.lanes else self.observed_s


def is_covered(row: Sample) -> bool:
    """Whether a vehicle stood on a lane's loop and no speed tells of it. Older cabinets show a standstill only so."""
    if row.lanes or row.figures.get("count") != 0 or "speed_kmh" in row.figures or row.has_failed:
        return False
    pct = row.figures.get("occupancy_pct", 0.0)
    return pct >= 99.5 or (pct >= COVERED_PCT and pct / 100 * row.seconds >= COVERED_S)


def samples_of(
    summary: FlatSummary, columns: Sequence[str], station: str | None = None, complete_shares: Sequence[float] = ()
) -> Iterator[Sample]:
    """Yield the rows of one station, or of all. Those that `is_covered` finds, and their stations, gain `standstill`.

    Only `columns` are read. They must be in the rows' order, and include count, occupancy, speed and flags.
    `complete_shares` has one for each row of a rolled-up period.
    """
    names = [(name, lane) for name, *lanes in summary.layout for lane in lanes]
    if not (wanted := [at for at, (name, _) in enumerate(names) if station in (None, name)]):
        return
    only = slice(wanted[0], wanted[-1] + 1)
    lanes: dict[str, list[Sample]] = {}
    rows = unpack_figures(summary.columns, len(names), summary.seconds, columns, only)
    shares: Sequence[float | None] = complete_shares[only] or [None] * len(rows)
    for (name, lane), (figures, method, words), share in zip(names[only], rows, shares, strict=True):
        flags = tuple(words.split())
        parts = tuple(lanes.get(name, ())) if lane == WHOLE_STATION else ()
        sample = Sample(name, lane, summary.start_s, summary.seconds, figures, method, flags, parts, share)
        if share is None and Flag.STANDSTILL not in flags and any(map(is_covered, parts or (sample,))):
            sample = sample._replace(flags=(*flags, Flag.STANDSTILL.value))
        if lane != WHOLE_STATION:
            lanes.setdefault(name, []).append(sample)
        if station in (None, name):
            yield sample
