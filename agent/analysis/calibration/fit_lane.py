"""Decides what can be fitted for one lane, and fits it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from agent.analysis.calibration import fit_recursive
from agent.analysis.calibration.arrays import Mask
from agent.analysis.calibration.fit_blend import Filtered, fit_blend
from agent.analysis.calibration.fit_mix import Vehicles, fit_mix
from agent.analysis.calibration.fit_spread import fit_spread, suggested_references
from agent.analysis.observations import Observation
from agent.config.method_table import SINGLE_LOOP_METHODS
from agent.config.methods import resolve
from agent.config.schema import Lane
from agent.estimation.speed.effective_length import EffectiveLengths
from drivers.readings import Measures

FEWEST_CYCLES = 100
FEWEST_LIGHT_VEHICLES = 300
BLEND_MUST_GAIN = 0.05
"""The blend must beat the vehicle mix by this share of the error, since it has more weights to fit."""
HELD_OUT_STRETCHES = (1, 4, 7)
"""These ninths of the data are held out. Neighbouring cycles are alike, so single ones would flatter the fit."""


class CannotFitError(Exception):
    """A lane cannot be fitted. The message follows the lane's name, and says what it has and what it needs."""


@dataclass
class LaneData:
    """One lane's settings and recorded traffic. Its arrays have an item for each cycle."""

    lane: Lane
    measures: Measures
    cycle_s: int
    cycles: Sequence[Observation]
    vehicles: Vehicles | None = None
    filtered: Filtered | None = None
    beside: dict[str, Filtered] = field(default_factory=dict)
    lengths: EffectiveLengths | None = None
    """These are the lengths that the lane learns from the input, if its settings give a speed to learn them by."""

    def __post_init__(self) -> None:
        self.true_kmh = np.array([cycle.true_kmh or np.nan for cycle in self.cycles])
        method = resolve(self.lane, self.measures)
        # A lane with one channel is a single loop, even if a meter beside it put speeds in the input.
        one_loop = len(self.lane.channels) == 1 and Measures.OCCUPANCY in self.measures
        self.is_single_loop = method in SINGLE_LOOP_METHODS or one_loop
        self.fits_spread = method == "spread" and not self.is_single_loop
        busy = [cycle.is_timed if self.is_single_loop else cycle.speeds.count > 0 for cycle in self.cycles]
        self.busy = np.array(busy, dtype=bool)
        self.has_reference = self.busy & np.isfinite(self.true_kmh)

    @property
    def left_out(self) -> int:
        return sum(not cycle.is_sound for cycle in self.cycles)

    @property
    def can_be_scored(self) -> bool:
        return (self.is_single_loop or self.fits_spread) and int(self.has_reference.sum()) >= FEWEST_CYCLES

    @property
    def held_out(self) -> Mask:
        """Mark the third of the cycles with a reference speed that a trial fit does not see."""
        stretch = (np.cumsum(self.has_reference) - 1) * 9 // self.has_reference.sum()
        return np.asarray(self.has_reference & np.isin(stretch, HELD_OUT_STRETCHES))


def fit_lane(data: LaneData, used: Mask, shape: str) -> Lane:
    """Give the lane's settings, fitted to the reference speeds of the `used` cycles if there are enough."""
    if data.is_single_loop and data.can_be_scored:
        return _fit_to_references(data, used, shape)
    if data.is_single_loop:
        return _fit_to_free_flow(data)
    if Measures.MEAN_SPEED not in data.measures:
        raise CannotFitError(
            f"has neither speeds nor occupancy in the input, and needs them for {FEWEST_CYCLES} cycles"
        )
    _check_traffic(data)
    lane = replace(data.lane, reference_speeds_kmh=data.lane.reference_speeds_kmh or suggested_references(data.cycles))
    return replace(lane, spread=fit_spread(lane, data.cycles, used)) if data.can_be_scored else lane


def _fit_to_references(data: LaneData, used: Mask, shape: str) -> Lane:
    """Fit a single loop's recursive filter, and the better of the vehicle mix and the blend."""
    cycles, true = data.cycles, data.true_kmh
    forgetting = fit_recursive.forgetting(cycles, true, used)
    unit = fit_recursive.unit_speeds(cycles, forgetting)[used]
    hours = np.array([cycle.hour for cycle in cycles])
    daily = fit_recursive.daily_length(hours[used], unit, true[used], shape)
    if daily:  # With a constant length, heavy smoothing may have been standing in for the pattern.
        forgetting = fit_recursive.forgetting(cycles, true, used, daily.shape)
        unit = fit_recursive.unit_speeds(cycles, forgetting)[used]
        daily = fit_recursive.daily_length(hours[used], unit, true[used], daily.shape)
    length_m = _checked_length(fit_recursive.constant_length(unit, true[used]))
    mix, mix_error = fit_mix(data.vehicles, cycles, true, used, length_m) if data.vehicles else (None, np.inf)
    daily_m, blend = fit_recursive.lengths_at(hours, daily) if daily else None, None
    if data.filtered:
        blend, blend_error = fit_blend(data.filtered, data.beside, true, used, data.cycle_s, length_m, daily_m)
        # On-times can be too noisy to tell a car by. `auto` follows whichever table is written.
        blend_wins = mix is None or blend_error < (1 - BLEND_MUST_GAIN) * mix_error
        if data.lane.method == "blend" or (blend_wins and data.lane.method != "length_filter"):
            mix = None
        elif mix:
            blend = None
    return replace(
        data.lane,
        effective_length_m=length_m,
        forgetting=forgetting,
        diffusion=round(fit_recursive.diffusion(cycles), 1),
        daily_length=daily,
        vehicle_mix=mix,
        blend=blend,
    )


def _fit_to_free_flow(data: LaneData) -> Lane:
    """Fit a single loop that has no reference speeds, from the speed that its settings expect of light traffic."""
    lane, lengths = data.lane, data.lengths
    lack = f"has {data.has_reference.sum()} cycles with vehicles and a reference_kmh, and needs {_cycles_needed(data)}"
    if lane.has_fitted_length:
        raise CannotFitError(lack)
    if lengths is None:
        raise CannotFitError(lack + ", or else free_flow_kmh, speed_limit_kmh or road in its settings")
    _check_traffic(data)
    if lengths.light_vehicles < FEWEST_LIGHT_VEHICLES:
        raise CannotFitError(
            f"has {lengths.light_vehicles} vehicles in light traffic, and needs {FEWEST_LIGHT_VEHICLES}"
        )
    return replace(
        lane,
        effective_length_m=_checked_length(lengths.effective_m(0.0)),
        forgetting=fit_recursive.forgetting_by_forecast(data.cycles),
        diffusion=round(fit_recursive.diffusion(data.cycles), 1),
    )


def _check_traffic(data: LaneData) -> None:
    if data.busy.sum() < FEWEST_CYCLES:
        raise CannotFitError(f"has {data.busy.sum()} cycles with vehicles, and needs {_cycles_needed(data)}")


def _checked_length(length_m: float) -> float:
    if not 1 <= length_m <= 40:
        cause = f"has an effective length of {length_m:.3g} m, and needs one of 1 to 40 m"
        raise CannotFitError(f"{cause}, so a speed or the occupancy is in the wrong unit")
    return round(length_m, 3)


def _cycles_needed(data: LaneData) -> str:
    return f"{FEWEST_CYCLES} ({FEWEST_CYCLES * data.cycle_s / 60:.0f} minutes of traffic)"
