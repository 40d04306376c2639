"""Runs the speed method that a lane has been given, and flags what is doubtful in its answer."""

from msgspec.structs import replace

from agent.config.methods import resolve
from agent.config.schema import Lane
from agent.estimation.speed.effective_length import TIMED_DOUBT
from agent.estimation.speed.harmonic import Harmonic
from agent.estimation.speed.length_filter import LengthFilter
from agent.estimation.speed.lognormal import lognormal_cv
from agent.estimation.speed.method import Beside, Estimate, SpeedMethod, method_class
from agent.estimation.speed.rakha import measured_cv
from agent.estimation.speed.single_loop import SingleLoopMethod
from agent.estimation.standstill.edie import SHORTEST_M, SLOW_S, Passage, unmeasured
from agent.estimation.state import SpeedState
from agent.estimation.tally import SpeedSums, Tally
from agent.summary.model import Flag
from drivers.readings import Measures, Vehicle

TRANSIENT_CV = 0.25
TRANSIENT_BELOW_KMH = 60.0
IMPLAUSIBLE_KMH = 250.0
REFERENCE_SHARES = (0.90, 0.98)
"""Reference speeds are these shares of the usual mean speed, as Martínez-Díaz and Pérez advise."""
USUAL_MEAN_VEHICLES = 200
"""Roughly this many of the latest vehicles make up the usual mean."""
TEACHING_ABOVE_KMH = 20.0
TAUGHT_VEHICLES = 30
STOPPED_NEARBY_KMH = 15.0
"""A vehicle that is this slow, yet too quick off the loop for its speed, stopped between the loops of a pair."""


class LaneSpeed:
    def __init__(self, lane: Lane, measures: Measures, cycle_s: float, *, feeds_a_blend: bool) -> None:
        self._lane = lane
        self._each_speed = Measures.VEHICLE_SPEEDS in measures
        name = resolve(lane, measures)
        self.method = method = method_class(name)(lane, cycle_s, feeds_a_blend=feeds_a_blend) if name else None
        self._standby: LengthFilter | None = None
        """This carries on if one loop of a pair fails."""
        if not isinstance(method, SingleLoopMethod) and Measures.DEVICE_TIMES in measures:
            self._standby = LengthFilter(Lane(name=lane.name, effective_length_m=lane.effective_length_m), cycle_s)
        self._single_loop = method if isinstance(method, SingleLoopMethod) else self._standby
        self._uses_speeds = not isinstance(method, SingleLoopMethod)
        self.sensitivity = method.sensitivity if isinstance(method, SingleLoopMethod) else None
        self.lengths = method.lengths if isinstance(method, SingleLoopMethod) else None
        self.classifier = method if isinstance(method, LengthFilter) and Measures.LENGTHS not in measures else None
        """This estimates the vehicles' lengths, on a lane that does not measure them."""
        self._follows_mean = bool(method and method.uses_classes and self._each_speed and not lane.reference_speeds_kmh)
        self._usual_kmh = 0.0
        self.references_kmh = lane.reference_speeds_kmh
        """Individual speeds are counted against these."""

    @property
    def mean_length_m(self) -> float:
        """The effective length to assume of a vehicle that was not measured."""
        return self._single_loop.lengths.mean_m if self._single_loop else self._lane.effective_length_m

    def add_on_time(self, tally: Tally, vehicle: Vehicle, on_time_s: float) -> Passage:
        """Run the length filter, if there is one. Return the best that is known of how far the vehicle moved."""
        time_s = vehicle.time_s
        filtered = self._single_loop.add_on_time(tally, time_s, on_time_s) if self._single_loop else None
        if self._uses_speeds:
            if vehicle.length_m is not None:
                return Passage(time_s, on_time_s, vehicle.length_m + self._lane.loop_length_m, 0.0)
            if vehicle.speed_kmh and on_time_s <= SLOW_S:
                moved_m = vehicle.speed_kmh / 3.6 * on_time_s
                if moved_m >= SHORTEST_M or vehicle.speed_kmh > STOPPED_NEARBY_KMH:
                    return Passage(time_s, on_time_s, moved_m, 0.0)
                return unmeasured(time_s, on_time_s, self.mean_length_m)
            if not vehicle.speed_kmh and Flag.SINGLE_LOOP not in tally.flags:
                filtered = filtered and replace(filtered, is_steady=True)
        return filtered or unmeasured(time_s, on_time_s, self.mean_length_m, is_steady=True)

    def update(self, tally: Tally) -> float | None:
        """Take every cycle, observed or not, before `close`. Return what the lanes beside may use."""
        return self.method.update(tally) if self.method else None

    def close(self, tally: Tally, speeds: SpeedSums, hour: float, beside: Beside) -> Estimate:
        """Return the method's estimate for the cycle that is closing."""
        if self._standby:
            self._standby.update(tally)
            self._teach(self._standby, tally, speeds)
        if (method := self._method_for(tally, speeds)) is None:
            return Estimate()
        if self._follows_mean and speeds.count and method is self.method:
            self._follow_usual_mean(speeds)
        return self._flagged(method, method.estimate(tally, speeds, hour, beside), speeds)

    def amend(self, tally: Tally, speeds: SpeedSums, first: Estimate) -> Estimate:
        """Return the estimate for a closed cycle that has gained vehicles."""
        method = self._method_for(tally, speeds)
        if method is None or (estimate := method.amend(tally, speeds, first)) is first:
            return first
        return self._flagged(method, estimate, speeds)

    def at_loop(self, tally: Tally, stream: Estimate) -> Estimate:
        """Return Edie's figures if a vehicle crawled or stood on the loop, and otherwise the method's own."""
        cover, occupancy = tally.cover, tally.occupancy if tally.cover.has_queue else None
        if occupancy is None or (Flag.FAILED in tally.flags and not tally.count):
            return stream
        estimate = replace(stream, density_vpkm=cover.density_vpkm(occupancy, self.mean_length_m))
        if stream.speed and self.method and not self.method.gives_way_to_edie:
            return estimate
        is_measured = self._each_speed and self._uses_speeds and Flag.SINGLE_LOOP not in tally.flags
        doubt = self._single_loop.lengths.doubt if self._single_loop else TIMED_DOUBT
        estimate.speed = cover.speed(None if is_measured else doubt)
        is_filtered = isinstance(self._single_loop, LengthFilter)
        estimate.method = Harmonic.name if is_measured else LengthFilter.name if is_filtered else "moments"
        estimate.flags = tuple(flag for flag in stream.flags if flag not in (Flag.FALLBACK, Flag.IMPLAUSIBLE))
        return estimate

    def save(self) -> SpeedState:
        state = SpeedState(usual_kmh=self._usual_kmh, references_kmh=self.references_kmh)
        if self._standby:
            self._standby.save(state)
            state.standby, state.loop = state.loop, None
        if self.method:
            self.method.save(state)
        return state

    def restore(self, state: SpeedState) -> None:
        self._usual_kmh, self.references_kmh = state.usual_kmh, state.references_kmh
        if self._standby:
            self._standby.restore(SpeedState(loop=state.standby))
        if self.method:
            self.method.restore(state)

    def _method_for(self, tally: Tally, speeds: SpeedSums) -> SpeedMethod | None:
        if not tally.flags:
            return self.method
        is_alone = self._standby and Flag.SINGLE_LOOP in tally.flags and 2 * speeds.count <= tally.count
        method = self._standby if is_alone else self.method
        return None if Flag.PULSE_MODE in tally.flags and isinstance(method, SingleLoopMethod) else method

    def _flagged(self, method: SpeedMethod, estimate: Estimate, speeds: SpeedSums) -> Estimate:
        if estimate.speed is None:
            return estimate
        if self._standby and method is self._standby and self._standby.lengths.light_vehicles < TAUGHT_VEHICLES:
            estimate.flags += (Flag.LEARNING,)
        if estimate.speed.kmh > IMPLAUSIBLE_KMH:
            estimate.flags += (Flag.IMPLAUSIBLE,)
        if speeds.count and speeds.time_mean_kmh < TRANSIENT_BELOW_KMH and self._is_widely_spread(speeds):
            estimate.flags += (Flag.TRANSIENT,)
        return estimate

    @staticmethod
    def _teach(standby: LengthFilter, tally: Tally, speeds: SpeedSums) -> None:
        """Learn the lengths from cycles in which both loops timed every vehicle, and none is likely to have stopped."""
        if not 0 < tally.count == speeds.count == tally.filtered or tally.flags & {Flag.FAILED, Flag.SINGLE_LOOP}:
            return
        if (kmh := Harmonic.speed_kmh(speeds)) > TEACHING_ABOVE_KMH:
            standby.lengths.learn_at(kmh / 3.6, tally.count, tally.on_time_s, tally.car_time_s / tally.count)

    def _follow_usual_mean(self, speeds: SpeedSums) -> None:
        weight = speeds.count / (speeds.count + USUAL_MEAN_VEHICLES) if self._usual_kmh else 1.0
        self._usual_kmh += weight * (speeds.time_mean_kmh - self._usual_kmh)
        self.references_kmh = tuple(share * self._usual_kmh for share in REFERENCE_SHARES)

    def _is_widely_spread(self, speeds: SpeedSums) -> bool:
        """In slow traffic, a wide spread means that the cycle straddles a shock wave."""
        cv = measured_cv(speeds) if self._each_speed else lognormal_cv(speeds)
        return cv is not None and cv > TRANSIENT_CV
