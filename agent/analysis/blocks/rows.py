"""Makes a block's rows from its estimates, as `LaneSpeed`, `RowMaker` and `station_row` do for one cycle."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import astuple

from agent.analysis.blocks.figures import FLAG_BITS, METHOD_BITS, Estimates, Rows, Stations, bits_of, has_flag
from agent.analysis.blocks.grid import Array, Block
from agent.analysis.blocks.health import Findings
from agent.estimation.lane import LaneEstimator
from agent.estimation.speed.effective_length import TIMED_DOUBT, Doubt
from agent.estimation.speed.lane_speed import IMPLAUSIBLE_KMH, TRANSIENT_BELOW_KMH, TRANSIENT_CV
from agent.estimation.speed.lognormal import lognormal_cv
from agent.estimation.standstill.edie import JAM_VPKM
from agent.estimation.tally import SpeedSums, Tally
from agent.summary.model import Flag


def flag_doubts(block: Block, found: Estimates) -> None:
    """Flag the speeds that are too high, and the slow cycles whose speeds are widely spread."""
    found.flags[found.speed[0] > IMPLAUSIBLE_KMH] |= FLAG_BITS[Flag.IMPLAUSIBLE]
    is_slow = (block.time_mean_kmh < TRANSIENT_BELOW_KMH) & ~np.isnan(found.speed[0])
    cvs = [
        lognormal_cv(SpeedSums(each.count, each.count * each.time_mean_kmh, below=dict(each.below)))
        if each.below
        else 0
        for each in block.intervals[is_slow].tolist()
    ]
    found.flags[is_slow] |= np.where(np.array(cvs, float) > TRANSIENT_CV, FLAG_BITS[Flag.TRANSIENT], 0)


def put_edie(block: Block, lanes: Sequence[LaneEstimator], health: Findings, found: Estimates) -> None:
    """Give Edie's figures where something stood on the loop."""
    is_dead = health.has_failed & (block.count == 0)
    for cycle, lane in np.argwhere(health.is_held & ~is_dead).tolist():
        speed = lanes[lane].speed
        mean_m, *doubt = (
            found.lengths[:, cycle, lane].tolist() if speed.lengths else (speed.mean_length_m, *TIMED_DOUBT)
        )
        tally = Tally(count=block.count.item(cycle, lane), occupied_s=health.occupied_s.item(cycle, lane))
        tally.cover_by_totals(mean_m)
        found.density_vpkm[cycle, lane] = tally.cover.density_vpkm(health.occupancy.item(cycle, lane), mean_m)
        if not found.method[cycle, lane] or (speed.method and speed.method.gives_way_to_edie):
            found.speed[:, cycle, lane] = astuple(tally.cover.speed(Doubt(*doubt)))
            found.method[cycle, lane] = METHOD_BITS["moments"]
            found.flags[cycle, lane] &= ~bits_of((Flag.FALLBACK, Flag.IMPLAUSIBLE))


def lane_rows(block: Block, lanes: Sequence[LaneEstimator], health: Findings, found: Estimates) -> tuple[Rows, Array]:
    """Return the rows, and where their density is not the flow over the speed."""
    flags = health.flags | found.flags
    flags[~block.is_counted] |= FLAG_BITS[Flag.GAP]
    measures_speed, measures_occupancy = np.array([(x.rows.measures_speed, x.rows.measures_occupancy) for x in lanes]).T
    lacks_occupancy = measures_occupancy & np.isnan(block.occupancy) & ~has_flag(flags, Flag.PULSE_MODE)
    is_untimed = np.where(measures_speed, np.isnan(block.time_mean_kmh), lacks_occupancy) & (block.count > 0)
    flags[is_untimed] |= FLAG_BITS[Flag.UNTIMED]
    count = np.where(block.is_counted, block.count, np.nan)
    flow_vph = 3600 * count / block.cycle_s
    own_vpkm, is_edie = flow_vph / found.speed[0], ~np.isnan(found.density_vpkm)
    rows = Rows(
        flags=flags,
        count=count,
        occupancy_pct=100 * health.occupancy,
        flow_vph=flow_vph,
        time_mean_kmh=block.time_mean_kmh,
        speed=found.speed,
        method=found.method,
        forecast=found.forecast,
        density_vpkm=np.where(is_edie, found.density_vpkm, np.minimum(own_vpkm, JAM_VPKM)),
    )
    return rows, is_edie | (own_vpkm > JAM_VPKM)


def station_rows(lanes: Rows, is_shared: Array, stations: Stations) -> Rows:
    total, number = stations.total, stations.number
    is_working = ~has_flag(lanes.flags, Flag.FAILED)
    is_seen, has_occupancy = is_working & ~np.isnan(lanes.count), is_working & ~np.isnan(lanes.occupancy_pct)
    has_speed, has_mean = is_seen & ~np.isnan(lanes.speed[0]), is_seen & ~np.isnan(lanes.time_mean_kmh)
    seen, speeds, weight = number(is_seen), number(has_speed), lanes.flow_vph

    flags = stations.union(lanes.flags)
    lacks_speeds = (speeds > 0) & (speeds < number(is_seen & (lanes.count > 0)))
    is_partial = has_flag(flags, Flag.FAILED) | ((seen > 0) & (seen < stations.sizes)) | lacks_speeds
    flags[is_partial] |= FLAG_BITS[Flag.PARTIAL]

    by_flow = [total(weight, has_speed) / total(weight / kmh, has_speed) for kmh in lanes.speed]
    density_vpkm, is_by_density = total(lanes.density_vpkm, has_speed), number(has_speed & is_shared) > 0
    by_density = [total(lanes.density_vpkm * kmh, has_speed) / density_vpkm for kmh in lanes.speed]
    flow_vph = np.where(seen, total(weight, is_seen), np.nan)
    time_mean_kmh = total(weight * lanes.time_mean_kmh, has_mean) / total(weight, has_mean)
    return Rows(
        flags=flags,
        count=np.where(seen, total(lanes.count, is_seen), np.nan),
        occupancy_pct=total(lanes.occupancy_pct, has_occupancy) / number(has_occupancy),
        flow_vph=flow_vph,
        time_mean_kmh=np.where(number(has_mean) >= speeds, time_mean_kmh, np.nan),
        speed=np.where(is_by_density, by_density, by_flow),
        method=stations.union(lanes.method * has_speed),
        forecast=np.full((3, *flags.shape), np.nan),
        density_vpkm=np.where(is_by_density, density_vpkm, flow_vph / by_flow[0]),
    )
