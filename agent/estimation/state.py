"""What the estimators have learnt, as it is stored to outlast a restart.

These structs are the stored format. Add a field only with a default, and do not rename one without a migration.

Some of it holds however long the service was down. The rest describes the traffic of the moment, and `lasting` leaves
that out. Each such field's default is the value with which an estimator starts.
"""

import hashlib
from typing import Any, TypeVar

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

NEVER_S = -1e9


class MeanState(Struct):
    value: float
    vehicles: int


class LightSpeedState(Struct):
    scale: float
    deviation: float
    review_in: int


class LengthsState(Struct):
    light_m: MeanState
    light_car_m: MeanState
    cars_per_vehicle: MeanState
    lately: float | None = None
    light_speed: LightSpeedState | None = None


class BeliefState(Struct):
    mean: float
    variance: float


class VehicleFilterState(Struct):
    too_short: float
    belief: BeliefState | None = None
    latest_s: float = NEVER_S
    slow_s: float = NEVER_S
    run: int = 0


class IntervalFilterState(Struct):
    belief: BeliefState
    elapsed: float


class RecursiveState(Struct):
    alpha: float
    mu: float


class BlendState(Struct):
    robust: IntervalFilterState
    fast: RecursiveState
    slow: RecursiveState
    light_level: float = 0.0


class SensitivityState(Struct, frozen=True):
    usual: float = 0.0
    """This is the logarithm of the usual car time, and `shift` is how far the latest block was from it."""
    variance: float = 0.0
    blocks: int = 0
    shift: float = 0.0
    odd_blocks: int = 0
    flagged_blocks: int = 0
    total_s: float = 0.0
    vehicles: int = 0


class SingleLoopState(Struct):
    lengths: LengthsState
    vehicle_filter: VehicleFilterState | None = None
    blend_filters: BlendState | None = None
    recursive: RecursiveState | None = None
    sensitivity: SensitivityState | None = None

    def lasting(self) -> "SingleLoopState":
        vehicle_filter = self.vehicle_filter and VehicleFilterState(self.vehicle_filter.too_short)
        return SingleLoopState(replace(self.lengths, lately=None), vehicle_filter, sensitivity=self.sensitivity)


class SpreadState(Struct):
    log_width: float
    stragglers: float
    vehicles: float
    previous_kmh: float | None = None


class SpeedState(Struct):
    loop: SingleLoopState | None = None
    standby: SingleLoopState | None = None
    spread: SpreadState | None = None
    usual_kmh: float = 0.0
    references_kmh: tuple[float, ...] = ()

    def lasting(self) -> "SpeedState":
        loop, standby = (each and each.lasting() for each in (self.loop, self.standby))
        return replace(self, loop=loop, standby=standby, spread=self.spread and replace(self.spread, previous_kmh=None))


class DemandState(Struct):
    demand_weight: float = 1.0
    count: float = 0.0
    paces: float = 0.0


class QueueSignsState(Struct):
    left_s: float | None
    gap_s: float
    gaps: int
    last_s: float
    before_s: float
    stood_s: float | None
    passed_beside: float


class SilenceState(Struct):
    is_suspect: bool = False
    rate: float = 0.0
    own: float = 0.0
    beside: float = 0.0
    silent_s: float = 0.0
    silent_beside: float = 0.0


class PulseModeState(Struct):
    is_pulse_mode: bool
    has_varied: bool
    alike: int
    uneven: int
    mean_s: float
    headway_s: float
    latest: float
    resting: int = 0


class PulseFaultsState(Struct, frozen=True):
    """The first five are decaying counts of the pulses that were sampled."""

    pulses: float = 0.0
    broken: float = 0.0
    inside: float = 0.0
    by_chance: float = 0.0
    overlapping: float = 0.0
    breaks_up: bool = False
    is_splashed: bool = False


class LaneState(Struct):
    speed: SpeedState
    section: DemandState | None = None
    queue_signs: QueueSignsState | None = None
    silence: SilenceState = field(default_factory=SilenceState)
    pulse_mode: PulseModeState | None = None
    pulse_faults: PulseFaultsState | None = None

    def lasting(self) -> "LaneState":
        silence = SilenceState(self.silence.is_suspect)
        return LaneState(self.speed.lasting(), None, None, silence, self.pulse_mode, self.pulse_faults)


class TwoEndedState(Struct):
    leaked: float
    passed: float


class SpeedForecastState(Struct):
    products: float
    squares: float


class ArrivalsForecastState(Struct):
    projection_error: float
    usual_error: float


class SectionState(Struct):
    speed: SpeedForecastState
    arrivals: ArrivalsForecastState
    two_ended: TwoEndedState | None = None

    def lasting(self) -> "SectionState":
        return self


class TimerState(Struct):
    held_s: float
    absent_s: float
    tripped: bool


class TimersState(Struct):
    no_hits: TimerState
    no_change: TimerState
    chatter: TimerState
    locked_on: TimerState
    spike: TimerState
    no_occupancy: TimerState
    no_count: TimerState
    previous: float | None = None
    spike_timer_s: float = 0.0
    last_moving: float = 0.0
    before_that: float = 0.0
    queue_s: float = 0.0
    excused_s: float = 0.0

    def lasting(self) -> "TimersState":
        return TimersState(
            self.no_hits, self.no_change, self.chatter, self.locked_on, self.spike, self.no_occupancy, self.no_count
        )


class LoopHealthState(Struct):
    timers: TimersState = field(name="trips")

    def lasting(self) -> "LoopHealthState":
        return LoopHealthState(self.timers.lasting())


class AgreementState(Struct):
    disagrees: bool
    unpaired_share: float
    paired_in_a_row: int
    silent_loop: int | None = None


class PairHealthState(Struct):
    upstream: LoopHealthState
    downstream: LoopHealthState
    agreement: AgreementState
    has_failed: bool
    alone: int | None = None

    def lasting(self) -> "PairHealthState":
        return replace(self, upstream=self.upstream.lasting(), downstream=self.downstream.lasting())


State = TypeVar("State", LaneState, SectionState, LoopHealthState, PairHealthState)
StoredState = dict[str, Any]
"""One of those four, as plain values. Which one it is shows only when a part with its fingerprint asks for it."""


def as_stored(state: Struct) -> StoredState:
    stored: StoredState = msgspec.to_builtins(state)
    return stored


def from_stored(stored: StoredState | None, kind: type[State]) -> State | None:
    """Return None for a state that is missing or unfit, so that nothing stored can stop the service for good."""
    try:
        return msgspec.convert(stored, kind)
    except msgspec.ValidationError:
        return None


def fingerprint(*settings: object) -> str:
    """Name a part by all that it depends on. Keys at their defaults are left out, so a release may add some."""
    return hashlib.sha256(msgspec.json.encode(_without_defaults(settings), order="sorted")).hexdigest()[:16]


def _without_defaults(value: object) -> object:
    if isinstance(value, msgspec.Struct):
        fields = ((each, getattr(value, each.name)) for each in msgspec.structs.fields(value))
        return {each.name: _without_defaults(item) for each, item in fields if item != each.default}
    return list(map(_without_defaults, value)) if isinstance(value, tuple) else value
