"""Space-mean speed from the time mean and what is known of the spread about it.

Equation numbers are those of Martínez-Díaz and Pérez (2015). Each method gives None where it has no answer.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from statistics import NormalDist

from agent.estimation.tally import SpeedSums

_NORMAL = NormalDist()


def harmonic(speeds: SpeedSums) -> float:
    return speeds.count / speeds.paces


def time_mean(speeds: SpeedSums) -> float:
    return speeds.time_mean_kmh


def garber(speeds: SpeedSums) -> float | None:
    """Equation 5, vt = 0.966 vs + 3.541."""
    return _positive((speeds.time_mean_kmh - 3.541) / 0.966)


def rakha(speeds: SpeedSums) -> float | None:
    return _by_rakha(speeds, measured_cv(speeds))


def normal(speeds: SpeedSums) -> float | None:
    return _by_rakha(speeds, normal_cv(speeds))


def lognormal(speeds: SpeedSums) -> float | None:
    return _by_rakha(speeds, lognormal_cv(speeds))


METHODS: dict[str, Callable[[SpeedSums], float | None]] = {
    method.__name__: method for method in (harmonic, time_mean, garber, rakha, normal, lognormal)
}


def measured_cv(speeds: SpeedSums) -> float:
    """Equation 20: the coefficient of variation."""
    return math.sqrt(speeds.variance) / speeds.time_mean_kmh


def normal_cv(speeds: SpeedSums) -> float | None:
    """Equation 7. Of several references, the one with the narrowest confidence interval is used."""
    vt = speeds.time_mean_kmh
    candidates = [((va - vt) / z, z_error / abs(z)) for va, z, z_error in _scores(speeds) if z]
    deviation = _narrowest(candidates)
    return deviation / vt if deviation else None


def lognormal_cv(speeds: SpeedSums) -> float | None:
    """Equations 15 and 11. Of up to two roots for each reference, the narrowest confidence interval wins."""
    candidates = []
    for va, z, z_error in _scores(speeds):
        discriminant = z * z - 2 * math.log(va / speeds.time_mean_kmh)
        if discriminant > 0:
            root = math.sqrt(discriminant)
            candidates += [(z - root, z_error / root), (z + root, z_error / root)]
    sigma = _narrowest(candidates)
    return math.sqrt(math.expm1(sigma * sigma)) if sigma else None


def combined(parts: Iterable[tuple[float, float]]) -> float:
    """Equation 19: the weighted harmonic mean of (vehicles, speed) pairs."""
    parts = list(parts)
    return sum(weight for weight, _ in parts) / sum(weight / kmh for weight, kmh in parts)


def _scores(speeds: SpeedSums) -> Iterator[tuple[float, float, float]]:
    """Each usable reference speed, with the normal score of the share below it and that score's standard error."""
    for reference_kmh, slower in speeds.below.items():
        if 0 < slower < speeds.count:
            p = slower / speeds.count
            z = _NORMAL.inv_cdf(p)
            yield reference_kmh, z, math.sqrt(p * (1 - p) / speeds.count) / _NORMAL.pdf(z)


def _narrowest(candidates: list[tuple[float, float]]) -> float | None:
    """From (value, relative error) pairs, the positive value with the smallest absolute error."""
    widths = [(value * relative_error, value) for value, relative_error in candidates if value > 0]
    return min(widths)[1] if widths else None


def _by_rakha(speeds: SpeedSums, cv: float | None) -> float | None:
    """Equation 6, vs = vt - var/vt."""
    return None if cv is None else _positive(speeds.time_mean_kmh * (1 - cv * cv))


def _positive(kmh: float) -> float | None:
    return kmh if kmh > 0 else None
