"""The lengths that turn a single loop's times into speeds: set, by time of day, or learnt as traffic passes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from agent.config.roads import DEFAULT_LENGTH_M, light_traffic_kmh
from agent.config.schema import Lane
from agent.estimation.speed.curves import daily_place
from agent.estimation.speed.light_speed import ON_A_KIND_OF_ROAD, UNDER_A_LIMIT, Evidence, light_speed
from agent.estimation.state import LengthsState, LightSpeedState, MeanState


class Doubt(NamedTuple):
    """Holds the deviations of the logarithm of the true length, below and above the length in use."""

    below: float
    above: float


FITTED_DOUBT = 0.02
TIMED_DOUBT = Doubt(0.045, 0.045)
"""This is for a length that was fitted, or learnt from a pair's speeds, and is used outside its own model."""
FREE_FLOW_DOUBT, LIMIT_DOUBT, ROAD_DOUBT = Doubt(0.065, 0.065), Doubt(0.09, 0.09), Doubt(0.1, 0.11)
TYPED_DOUBT, ODDNESS_DOUBT = 0.07, 0.75
"""The second is a share of the distance to the usual car's length, so that the interval takes that in with room."""
UNKNOWN_DOUBT = Doubt(0.09, 0.21)
"""No loop sees much less than a car, but lorries and a sensitive card can make the mean length far greater."""

CAR_BODY_M, SHORTEST_CAR_BODY_M = 4.1, 3.8
"""With the loop's own length, these are the usual and the least effective length of a lane's ordinary car."""
VEHICLE_PER_CAR = 1.06
"""The mean effective length is usually this many times a car's."""

LIGHT_BEFORE, LIGHT_NOW = 0.10, 0.20
"""Traffic is light when occupancy has lately been under the first, and is now under the second. Judging by the cycle
itself would leave out those with a lorry in them, and so learn too short a length."""
FLOWING_BEFORE, FLOWING_NOW = 0.16, 0.25
LATELY_S = 120
SETTLED_VEHICLES = 100
MEMORY_VEHICLES = 20_000
"""This is days of light traffic, so that one night of snow does not become the new length."""
SLOWEST_LESSON = 1.3
"""A cycle teaches a car time of at most this many times the usual one. Beyond it, traffic was not flowing freely."""
REVIEW_VEHICLES = 2000
"""The speed of light traffic is worked out again when its vehicles have doubled, or have grown by this many."""
LANES_COMPARED = 3
"""The evidence of this many lanes on each side of a lane counts towards its speed."""


class RunningMean:
    """A mean weighted by vehicles, over about the latest MEMORY_VEHICLES. One wild cycle moves it little."""

    __slots__ = ("value", "vehicles")

    def __init__(self, guess: float) -> None:
        self.value, self.vehicles = guess, 0

    def add(self, value: float, vehicles: int) -> None:
        mean, total = self.value, self.vehicles + vehicles
        if not 0.5 * mean < value < 2.0 * mean and self.vehicles >= SETTLED_VEHICLES:
            value = min(max(value, 0.5 * mean), 2.0 * mean)
        self.value = mean + (value - mean) * vehicles / total
        self.vehicles = total if total < MEMORY_VEHICLES else MEMORY_VEHICLES

    def save(self) -> MeanState:
        return MeanState(value=self.value, vehicles=self.vehicles)

    def restore(self, state: MeanState) -> None:
        self.value = state.value
        self.vehicles = state.vehicles


class EffectiveLengths:
    """Keeps one lane's lengths, and knows how far they can be trusted."""

    def __init__(self, lane: Lane, cycle_s: float) -> None:
        self._lane = lane
        self._is_fitted = lane.has_fitted_length
        kmh = None if self._is_fitted else light_traffic_kmh(lane)
        self._free_mps = kmh / 3.6 if kmh else None
        self._least_doubt = _doubt_of_setting(lane) if kmh else TIMED_DOUBT
        self._learnt_doubt = self._least_doubt
        is_guess = kmh and not lane.free_flow_kmh
        self._causes = (UNDER_A_LIMIT if lane.speed_limit_kmh else ON_A_KIND_OF_ROAD) if is_guess else None
        self._beside: Sequence[EffectiveLengths] = ()
        self._usual_car_m = CAR_BODY_M + lane.loop_length_m
        self._least_car_m = min(SHORTEST_CAR_BODY_M + lane.loop_length_m, lane.effective_length_m / VEHICLE_PER_CAR)
        self._lately_weight = cycle_s / (cycle_s + LATELY_S)
        self._light_m = RunningMean(lane.effective_length_m)
        self._light_car_m = RunningMean(lane.effective_length_m)
        self._cars_per_vehicle = RunningMean(1.0)
        self._scale, self._scale_deviation = 1.0, 0.0
        """Light traffic is taken to move at this multiple of the speed that the settings give."""
        self._review_in = 0
        """The scale is worked out again after this many more vehicles in light traffic."""
        self.light_kmh: float | None = None
        """This is the speed that light traffic is taken to keep, once a length has been learnt from any."""
        self.lately: float | None = None
        """This is the occupancy over about the last LATELY_S."""
        self.is_light = self.is_flowing = False
        """These say whether the latest cycle given to `learn` was of light traffic, and of traffic with no queue."""
        self.mean_m = self.car_m = lane.effective_length_m
        """These are the effective lengths of the day's mean vehicle and of an ordinary car."""

    @staticmethod
    def join(station: Sequence["EffectiveLengths"]) -> None:
        """Let each of a station's lanes see the lanes near it that have the same speed limit or kind of road."""
        guessing = [lengths for lengths in station if lengths._causes]
        for lengths in guessing:
            alike = [other for other in guessing if other._free_mps == lengths._free_mps]
            index = alike.index(lengths)
            lengths._beside = alike[max(index - LANES_COMPARED, 0) : index] + alike[index + 1 :][:LANES_COMPARED]

    @property
    def light_vehicles(self) -> int:
        return self._light_m.vehicles

    @property
    def is_learning(self) -> bool:
        return self._free_mps is not None and self._light_m.vehicles < SETTLED_VEHICLES

    @property
    def doubt(self) -> Doubt:
        """How far the true length may be from the one in use, which depends on where that came from."""
        if self._is_fitted:
            return TIMED_DOUBT
        if self._light_m.vehicles >= SETTLED_VEHICLES:
            return self._learnt_doubt
        if self._lane.effective_length_m == DEFAULT_LENGTH_M:
            return UNKNOWN_DOUBT
        # A typed length is more doubtful the odder the car that it implies, and errs away from the usual car.
        oddness = ODDNESS_DOUBT * math.log(self._usual_car_m * self._cars_per_vehicle.value / self.mean_m)
        wider = math.hypot(TYPED_DOUBT, oddness)
        return Doubt(TYPED_DOUBT, wider) if oddness > 0 else Doubt(wider, TYPED_DOUBT)

    def learn(self, count: int, on_time_s: float, car_time_s: float | None, occupancy: float | None) -> None:
        """Take one cycle: its vehicles' total on-time, and their mean car time if a length filter gave one."""
        self.is_light = self.is_flowing = False
        if occupancy is not None:
            lately = occupancy if self.lately is None else self.lately
            self.lately = lately + self._lately_weight * (occupancy - lately)
            self.is_light = lately < LIGHT_BEFORE and occupancy < LIGHT_NOW
            self.is_flowing = lately < FLOWING_BEFORE and occupancy < FLOWING_NOW
        if not (count and on_time_s):
            return
        if car_time_s:
            self._cars_per_vehicle.add(on_time_s / count / car_time_s, count)
        if self.is_light and self._free_mps:
            cars = count
            if car_time_s and self._light_car_m.vehicles >= SETTLED_VEHICLES:
                if car_time_s > (slowest_s := SLOWEST_LESSON * self._light_car_m.value / self._free_mps):
                    car_time_s = slowest_s
                if occupancy and occupancy >= LIGHT_BEFORE:  # A platoon keeps its leader's speed, so it counts as one.
                    cars = 1
            self.learn_at(self._free_mps, count, on_time_s, car_time_s, cars)
        else:
            self._settle()

    def learn_at(self, mps: float, count: int, on_time_s: float, car_time_s: float | None, cars: int = 0) -> None:
        """Take a cycle whose speed is known. `cars` is the weight of its car time, if that is not its count."""
        self._light_m.add(mps * on_time_s / count, count)
        if car_time_s:
            self._light_car_m.add(mps * car_time_s, cars or count)
        if self._causes:
            self._review_in -= count
            if self._review_in <= 0:
                self._review()
        self._settle()

    def effective_m(self, hour: float) -> float:
        """Return the mean effective length of the vehicles at this local hour."""
        if daily := self._lane.daily_length:
            before, after, share = daily_place(hour, daily.hours, linear=daily.shape == "linear")
            return (1 - share) * daily.effective_length_m[before] + share * daily.effective_length_m[after]
        return self.mean_m

    def save(self) -> LengthsState:
        means = self._light_m.save(), self._light_car_m.save(), self._cars_per_vehicle.save()
        speed = LightSpeedState(self._scale, self._scale_deviation, self._review_in) if self._causes else None
        return LengthsState(*means, self.lately, speed)

    def restore(self, state: LengthsState) -> None:
        self._light_m.restore(state.light_m)
        self._light_car_m.restore(state.light_car_m)
        self._cars_per_vehicle.restore(state.cars_per_vehicle)
        self.lately = state.lately
        if self._causes and (speed := state.light_speed):
            self._set_scale(speed.scale, speed.deviation)
            self._review_in = speed.review_in
        elif self._causes and self._light_m.vehicles:  # An earlier release saved it. The lanes beside may come later.
            self._review()
            self._review_in = 0
        self._settle()

    def _settle(self) -> None:
        """Work out the lengths in use from all that has been learnt."""
        mean_m, cars = self._light_m.value, self._cars_per_vehicle.value
        car_m = self._light_car_m.value if self._light_car_m.vehicles else mean_m / cars
        if not self._light_m.vehicles:
            if car_m < self._least_car_m and not self._is_fitted:  # There are more lorries than the length allows for.
                car_m = self._least_car_m
        elif self._free_mps:
            mean_m, car_m = self._scale * mean_m, self._scale * car_m
            self.light_kmh = 3.6 * self._scale * self._free_mps
        self.mean_m, self.car_m = mean_m, car_m

    def _review(self) -> None:
        """Work out the speed of light traffic from what this lane and those beside it have seen so far."""
        beside = [other._evidence() for other in self._beside if other.light_vehicles]
        mean, deviation = light_speed(self._evidence(), beside, self._causes or ())
        self._set_scale(math.exp(mean), deviation)
        self._review_in = min(self._light_m.vehicles, REVIEW_VEHICLES)

    def _evidence(self) -> Evidence:
        mean_m = self._light_m.value
        car_m = self._light_car_m.value if self._light_car_m.vehicles else mean_m / VEHICLE_PER_CAR
        return Evidence(math.log(self._usual_car_m / car_m), math.log(mean_m / car_m), self._light_m.vehicles)

    def _set_scale(self, scale: float, deviation: float) -> None:
        self._scale, self._scale_deviation = scale, deviation
        doubt = math.hypot(deviation, FREE_FLOW_DOUBT.below)
        self._learnt_doubt = Doubt(max(self._least_doubt.below, doubt), max(self._least_doubt.above, doubt))


def _doubt_of_setting(lane: Lane) -> Doubt:
    """Return the least doubt about a length that is learnt from the lane's most exact setting."""
    return FREE_FLOW_DOUBT if lane.free_flow_kmh else LIMIT_DOUBT if lane.speed_limit_kmh else ROAD_DOUBT
