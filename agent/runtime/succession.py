"""The estimators through a change of settings. No I/O.

Until the edge, a site under the new settings runs beside the old one on the same readings, and its rows are dropped.
So the first cycle that counts is whole, and is made under the new settings alone.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from agent.config.devices import lane_measures
from agent.config.rules import local_hours
from agent.config.schema import Settings
from agent.estimation.live import LiveSite
from agent.estimation.snapshot import Snapshot
from agent.runtime.shift import Duty, Heard, Orders, Shift, duties_of
from agent.summary.model import Summary

LEAD_S = 0.2
OVERHEAR_S = 2.5
"""Two of the slowest polls, which a new driver needs before it can count."""
TOO_NEAR_S = 1.0
"""A change that is this near cannot be called off, since a port's thread may already have made it."""


class Stage(NamedTuple):
    settings: Settings
    site: LiveSite
    shifts: dict[Duty, Shift]
    """In the order of the settings' lines."""


class Change(NamedTuple):
    stage: Stage
    edge_s: int
    due_s: float
    """When the last cycle before the edge closes."""


class Succession:
    def __init__(self, settings: Settings, now_s: float, earlier: Snapshot | None = None) -> None:
        shifts = {duty: Shift(duty) for duty in duties_of(settings)}
        self.stage = Stage(settings, _site(settings, now_s, earlier), shifts)
        self.change: Change | None = None

    @property
    def due_s(self) -> float:
        return min(self.stage.site.closes_at_s, self.change.due_s if self.change else math.inf)

    def can_schedule(self, now_s: float) -> bool:
        return self.change is None or now_s < self.change.due_s - TOO_NEAR_S

    def schedule(self, settings: Settings, now_s: float, patience_s: float) -> None:
        """It replaces any change that is waiting. `patience_s` is how long to wait for an edge of both cycles."""
        old, shifts, lead_s = self.stage, {}, LEAD_S
        free = {duty.wire: duty for duty in old.shifts}
        for duty in duties_of(settings):
            if (before := free.pop(duty.wire, None)) is None:
                shifts[duty] = Shift(duty)
            elif before.terms == duty.terms:
                shifts[before] = old.shifts[before]
            else:
                shifts[duty] = old.shifts[before]
                # Another master may poll just once a cycle.
                lead_s = max(lead_s, OVERHEAR_S + old.settings.cycle.seconds * _only_listens(before))
        edge_s, due_s = _edge(old.settings, settings, now_s + lead_s, patience_s)
        self.change = Change(Stage(settings, _site(settings, now_s), shifts), edge_s, due_s)
        self.change.stage.site.shadow(old.site)
        coming = {shift: duty for duty, shift in shifts.items()}
        for duty, shift in old.shifts.items():
            shift.orders = Orders(duty, coming.get(shift), due_s)

    def advance(self, now_s: float) -> Iterator[list[Summary]]:
        """Each is given as soon as `stage` holds the state after it."""
        if change := self.change:
            until_s = min(now_s, change.due_s - 0.0005)
            for _ in change.stage.site.advance(until_s):
                pass
            yield from ([summary] for summary in self.stage.site.advance(until_s))
            if now_s < change.due_s:
                return
            summaries = change.stage.site.take_over(self.stage.site, change.edge_s, now_s)
            self.stage, self.change = change.stage, None
            yield summaries
        yield from ([summary] for summary in self.stage.site.advance(now_s))

    def add(self, heard: Heard, now_s: float) -> None:
        """Advance to `now_s` first."""
        for stage in (self.stage, self.change.stage) if self.change else (self.stage,):
            for duty, reports in heard.items():
                for device, readings in reports if duty in stage.shifts else ():
                    stage.site.add(device, readings, now_s)


def _site(settings: Settings, now_s: float, earlier: Snapshot | None = None) -> LiveSite:
    return LiveSite(settings, lane_measures(settings), local_hours(settings), now_s, earlier)


def _only_listens(duty: Duty) -> bool:
    return any(driver.setup.listen_only for driver in duty.plan.drivers.values())


def _edge(old: Settings, new: Settings, earliest_s: float, patience_s: float) -> tuple[int, float]:
    """With no common edge in reach, the old cycle is cut short at an edge of the new."""
    common_s, cycle_s = math.lcm(old.cycle.seconds, new.cycle.seconds), new.cycle.seconds
    edge_s = math.ceil(earliest_s / common_s) * common_s
    if edge_s > earliest_s + patience_s:
        edge_s = math.ceil(earliest_s / cycle_s) * cycle_s
    return edge_s, edge_s + min(old.cycle.wait_seconds, new.cycle.wait_seconds) * (edge_s % common_s == 0)
