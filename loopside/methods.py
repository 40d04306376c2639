"""The papers' methods, each for one lane. Every cycle's figures depend only on that cycle and those before it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from loopside._requirements import need
from loopside.results import SectionSpeeds, Speeds, TimedSpeeds

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def section_speed(
    time_s: ArrayLike,
    speed_kmh: ArrayLike,
    section_m: float,
    cycle_s: float,
    *,
    downstream: tuple[ArrayLike, ArrayLike] | None = None,
) -> SectionSpeeds:
    """Estimate Edie's speed, flow and density over the stretch of road that begins at a station.

    A vehicle that is detected at time t with speed v is taken to keep that speed, so it is inside a section of length
    L from t to t + L/v. To each cycle of length T that this span overlaps by x seconds, it adds x to the time spent,
    S, and v x to the distance travelled, D. Then::

        speed = D / S        flow = D / (L T)        density = S / (L T)

    That fails when a queue stands inside the section. With `downstream`, the vehicles are projected over the first
    half only, each downstream vehicle stands for one crossing of the second half, and a Kalman filter corrects S by
    the numbers counted in and out. This two-ended method is Loopside's own.

    Args:
        time_s: When each vehicle reached the station, in seconds or as datetimes, in any order.
        speed_kmh: Each vehicle's speed. One whose speed is NaN is counted, and moves with the others of its cycle.
        section_m: The section's length, L.
        cycle_s: The cycle's length, T, as a whole number of seconds.
        downstream: The pair `(time_s, speed_kmh)` for the station at the section's other end.

    Returns:
        The figures of each cycle from the first vehicle's to the last one's, without the cycles inside a silence of
        over an hour. Cycles are flagged `warm_up` until the section has filled. The method gives no interval.

    Raises:
        ValueError: An argument is impossible. The message names it.

    Reference:
        A. Jamshidnejad and B. De Schutter, "An iterative procedure for estimating the generalized average speed using
        microscopic point measurements", MT-ITS 2015, pp. 38-44, equations 14 to 16.

    Example:
        In the first cycle, the two cars travel 200 m in 10 s and 100 m in 10 s, which makes 15 m/s.

        >>> import loopside
        >>> section = loopside.section_speed([0, 20, 40], [72, 36, 36], section_m=200, cycle_s=30)
        >>> section.start_s, section.speed_kmh
        (array([ 0., 30.]), array([54., 36.]))
    """
    need("section_speed", "numpy")
    from loopside import _one_lane

    return _one_lane.over_section(time_s, speed_kmh, section_m, cycle_s, downstream)


def speed_from_classes(
    count: ArrayLike, time_mean_kmh: ArrayLike, below: Mapping[float, ArrayLike], method: str = "auto"
) -> Speeds:
    """Estimate space-mean speed from each cycle's count, mean speed and counts below reference speeds.

    If speeds are log-normal, and k of n vehicles with the time mean vt are slower than va, then the deviation s of
    their logarithms and the space-mean speed vs follow from::

        z = inverse_normal_cdf(k / n)        s**2 - 2 z s + 2 ln(va / vt) = 0        vs = vt (2 - exp(s**2))

    `"lognormal"` is that method, and takes the root with the narrowest confidence interval. Where there is no root it
    gives the time mean, flagged `fallback`. `"auto"`, which is `"spread"`, is Loopside's own: it keeps a posterior
    over s, allows for a few very slow vehicles, always answers, and gives an interval.

    Args:
        count: The number of vehicles in each cycle, with the cycles in order.
        time_mean_kmh: The arithmetic mean of their speeds. It is ignored where the count is 0.
        below: For each reference speed in km/h, how many of each cycle's vehicles were slower. It may be empty.
        method: `"auto"`, `"spread"`, `"lognormal"`, or one of the paper's comparators: `"normal"`, `"garber"` and
            `"time_mean"`.

    Returns:
        One item for each cycle given. The speed is NaN where the count is 0, or the count or the mean is NaN.

    Raises:
        ValueError: An argument is impossible. The message names it.

    Reference:
        Martínez-Díaz and Pérez (2015), on space-mean speeds from double-loop data, equations 11 and 15.

    Example:
        >>> import loopside
        >>> speeds = loopside.speed_from_classes([28, 25], [123.56, 111.1], {101: [0, 3], 110: [4, 12]}, "lognormal")
        >>> speeds.speed_kmh.round(1)
        array([122.2, 110.4])
    """
    need("speed_from_classes", "numpy")
    from loopside import _one_lane

    return _one_lane.from_classes(count, time_mean_kmh, below, method)


def speed_from_occupancy(
    count: ArrayLike,
    occupancy_pct: ArrayLike,
    cycle_s: float,
    method: str = "auto",
    effective_length_m: float = 6.5,
    forgetting: float = 0.5,
    *,
    diffusion: float = 15.0,
) -> Speeds:
    """Estimate space-mean speed from a single loop's count and occupancy in each cycle.

    With m vehicles of effective length L, and the occupancy O as a fraction of the cycle T, the classical estimate
    (`"moments"`) is s = m L / (T O). Li's filter (`"recursive"`) keeps a gamma posterior of the speed, with the mean
    mu and the shape a. With `forgetting` d and `diffusion` g, each cycle does::

        a = d a        w = a / (a + m g)        mu = 1 / (w / mu + (1 - w) / s)        a = a + m g

    `"auto"`, which is `"blend"`, is Loopside's own: it blends several filters by weights that depend on the
    occupancy. To fit those weights and L to a lane, use `calibrate` and `replay`.

    Args:
        count: The number of vehicles in each cycle, with the cycles in order and none left out.
        occupancy_pct: The percentage of each cycle for which the loop was covered.
        cycle_s: The cycle's length, T, as a whole number of seconds.
        method: `"auto"`, `"blend"`, `"recursive"` or `"moments"`.
        effective_length_m: The mean vehicle's length plus the loop's. An error in it is the same error in every speed.
        forgetting: The share of the past that Li's filter keeps in each cycle, between 0 and 1.
        diffusion: How much one vehicle says of the stream's speed. It is the shape of the on-times' gamma distribution.

    Returns:
        One item for each cycle given. The speed is NaN where the count is 0 or NaN. Where only the occupancy is NaN,
        a filter carries its last speed over, flagged `fallback`.

    Raises:
        ValueError: An argument is impossible. The message names it.

    Reference:
        B. Li, "On the recursive estimation of vehicular speed using data from a single inductance loop detector:
        a Bayesian approach", section 3.

    Example:
        The first cycle gives 10 x 6.5 m / 3 s, which is 78 km/h. The second alone would give 39 km/h.

        >>> import loopside
        >>> speeds = loopside.speed_from_occupancy([10, 10], [10, 20], cycle_s=30, method="recursive")
        >>> speeds.speed_kmh.round(1), speeds.low_kmh.round(1), speeds.high_kmh.round(1)
        (array([78. , 46.8]), array([66. , 40.9]), array([91. , 53.1]))
    """
    need("speed_from_occupancy", "numpy")
    from loopside import _one_lane

    lane = {"effective_length_m": effective_length_m, "forgetting": forgetting, "diffusion": diffusion}
    return _one_lane.from_occupancy(count, occupancy_pct, cycle_s, method, lane)


def speed_from_on_times(
    time_s: ArrayLike, on_time_s: ArrayLike, cycle_s: float, effective_length_m: float = 6.5
) -> TimedSpeeds:
    """Estimate space-mean speed from the time for which each vehicle covered a single loop.

    An on-time is an effective length over a speed. Lengths cluster around a car's, with a long tail of lorries, while
    speed changes little from one vehicle to the next. So a Kalman filter can follow the time c that an ordinary car
    would take to pass. For a cycle's vehicles::

        speed = a car's effective length / mean(c)

    In a cycle in which a vehicle crawls or stands on the loop, the speed is Edie's: the distance that vehicles moved
    while over the loop, divided by the time for which they covered it.

    Args:
        time_s: When each vehicle reached the loop, in seconds or as datetimes, in any order.
        on_time_s: For how long each one covered it. A vehicle whose on-time is NaN is still counted.
        cycle_s: The cycle's length, as a whole number of seconds.
        effective_length_m: The mean vehicle's length plus the loop's, lorries included.

    Returns:
        The figures of each cycle from the first vehicle's to the last one's, without the cycles inside a silence of
        over an hour.

    Raises:
        ValueError: An argument is impossible. The message names it.

    Reference:
        The filter is Loopside's own, `length_filter`. It refines, and falls back on, B. Li, "On the recursive
        estimation of vehicular speed using data from a single inductance loop detector: a Bayesian approach".

    Example:
        The lorry in the last cycle would take a fifth off the classical estimate. Here it changes little.

        >>> import loopside
        >>> on_time_s = [0.25] * 395 + [0.85] + [0.25] * 4
        >>> speeds = loopside.speed_from_on_times(range(0, 1200, 3), on_time_s, cycle_s=30)
        >>> speeds.speed_kmh[-2:].round()
        array([94., 93.])
    """
    need("speed_from_on_times", "numpy")
    from loopside import _one_lane

    return _one_lane.from_on_times(time_s, on_time_s, cycle_s, effective_length_m)
