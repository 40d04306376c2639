"""What a detector can tell us.

Times are seconds on whichever clock the caller passed to the driver. None means not measured.
"""

from msgspec import Struct


class Actuation(Struct, frozen=True):
    """One vehicle has been on one loop, and has left it."""

    channel: int
    time_s: float
    """Its arrival, as closely as polling can place it."""
    on_time_s: float
    device_time_s: float
    """Its arrival on the device's own clock: exact enough to time it between two loops of that device."""


class Missed(Struct, frozen=True):
    """Vehicles that the device counted between two polls, of which nothing else is known."""

    channel: int
    start_s: float
    end_s: float
    count: int


class Coverage(Struct, frozen=True):
    """Every vehicle that left the loop in this span has been reported.

    Time that no Coverage vouches for is unknown, so a driver that falls silent cannot look like an empty road.
    """

    channel: int
    start_s: float
    end_s: float


class Gap(Struct, frozen=True):
    """Contact was lost in this span. A Coverage of the same span follows if the count survived."""

    channel: int
    start_s: float
    end_s: float


class Vehicle(Struct, frozen=True):
    """One vehicle in one lane, dated by its arrival."""

    time_s: float
    speed_kmh: float | None = None
    length_m: float | None = None
    on_time_s: float | None = None


class Interval(Struct, frozen=True):
    """One lane's totals over the interval that starts at `time_s`."""

    time_s: float
    seconds: float
    count: int | None
    occupancy: float | None = None
    """A fraction, from 0 to 1."""
    time_mean_kmh: float | None = None
    below: tuple[tuple[float, int], ...] = ()
    """Pairs of a reference speed in km/h and the number of vehicles slower than it."""


LoopReading = Actuation | Missed | Coverage | Gap
