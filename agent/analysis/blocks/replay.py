"""Replays a plan that `fits_blocks`, and gives its rows as CSV."""

from collections.abc import Iterator

import numpy as np

from agent.analysis.blocks.blend import Blends
from agent.analysis.blocks.figures import Estimates, Rows, Stations
from agent.analysis.blocks.grid import Block, blocks
from agent.analysis.blocks.health import examine
from agent.analysis.blocks.rows import flag_doubts, lane_rows, put_edie, station_rows
from agent.analysis.blocks.spread import estimate_spreads
from agent.analysis.blocks.text import csv_bytes
from agent.analysis.plan import Plan
from agent.analysis.progress import Progress
from agent.analysis.pulse_survey import pulse_mode_lanes
from agent.analysis.replay import new_site
from agent.estimation.site import SiteEstimator
from agent.estimation.speed.blend import OccupancyBlend
from agent.estimation.speed.spread import SpreadPosterior
from agent.summary.model import WHOLE_STATION
from agent.summary.rows import names_text


def csv_blocks(plan: Plan, progress: Progress) -> Iterator[bytes]:
    """Yield the lines of each block in turn, with no header."""
    tables, in_pulse_mode = plan.settings.station, pulse_mode_lanes(plan)
    stations = Stations([len(station.lane) for station in tables])
    lane_names = {station.name: [*(lane.name for lane in station.lane), WHOLE_STATION] for station in tables}
    names = [names_text(station, lane) for station, lanes in lane_names.items() for lane in lanes]
    done, rows = 0, sum(recording.survey.rows for recording in plan.recordings)
    for block in blocks(plan):
        progress.show("replaying", done / rows)
        if block.follows_break:
            site = _BlockEstimator(new_site(plan, in_pulse_mode, block.start_s), stations)
        with np.errstate(all="ignore"):  # A figure that is unknown comes out as NaN, often from 0 / 0.
            lines = csv_bytes(block, names, site.rows(block))
        yield lines
        done += block.rows_read


class _BlockEstimator:
    """Takes the place of a site's `close`, and uses the site's own tests and what its lanes learn."""

    def __init__(self, site: SiteEstimator, stations: Stations) -> None:
        self._lanes, self._stations = list(site.lanes.values()), stations
        methods = {key: lane.speed.method for key, lane in site.lanes.items()}
        blends = {key: method for key, method in methods.items() if isinstance(method, OccupancyBlend)}
        self._blends = Blends(blends, site.cycle_s, site.local_hours)
        self._blend_lanes = [number for number, key in enumerate(methods) if key in blends]
        self._spreads = {n: each.spread for n, each in enumerate(methods.values()) if isinstance(each, SpreadPosterior)}

    def rows(self, block: Block) -> Rows:
        """Return the rows of each station's lanes, followed by that of the station."""
        health, found = examine(block, self._lanes, self._stations), Estimates.unknown(block.count.shape)
        if lanes := self._blend_lanes:
            found.put(lanes, self._blends.estimate(block.of_lanes(lanes), health.of_lanes(lanes)))
        if lanes := list(self._spreads):
            found.put(lanes, estimate_spreads(block.of_lanes(lanes), list(self._spreads.values())))
        flag_doubts(block, found)
        put_edie(block, self._lanes, health, found)
        own, is_shared = lane_rows(block, self._lanes, health, found)
        pairs = zip(vars(own).values(), vars(station_rows(own, is_shared, self._stations)).values(), strict=True)
        return Rows(*(np.insert(lanes, self._stations.ends, whole, axis=-1) for lanes, whole in pairs))
