"""Central 95 % intervals of the gamma and F distributions, without the 50 MiB that importing scipy costs.

The logarithm of a gamma variable is nearly normal and its cumulants are polygamma functions, so a Cornish-Fisher
expansion gives its quantiles. The logarithm of an F variable is the difference of two such.
"""

import math
from functools import lru_cache
from typing import Any

Real = Any
"""A float, or an array of them. A function of these is plain arithmetic, so that replay can give it arrays."""
Cumulants = tuple[Real, Real, Real, Real, Real]

SMALLEST_SHAPE = 2.0
"""Below this the expansion loses accuracy, and the interval would be too wide to be of use anyway."""

Z = 1.959963984540054
_OF_G1 = (Z**2 - 1) / 6
_OF_G2 = (Z**3 - 3 * Z) / 24
_OF_G1_SQUARED = -(2 * Z**3 - 5 * Z) / 36
_OF_G3 = (Z**4 - 6 * Z**2 + 3) / 120
_OF_G1_G2 = -(Z**4 - 5 * Z**2 + 2) / 24
_OF_G1_CUBED = (12 * Z**4 - 53 * Z**2 + 17) / 324
ASYMPTOTIC_FROM = 8.0


def gamma_interval(shape: float) -> tuple[float, float]:
    """Of a gamma variable with mean 1."""
    return interval_from(*log_cumulants(shape))


def f_interval(shape_1: float, shape_2: float) -> tuple[float, float]:
    """Of an F variable with twice these degrees of freedom."""
    a1, a2, a3, a4, a5 = log_cumulants(shape_1)
    b1, b2, b3, b4, b5 = _recurring_log_cumulants(shape_2)
    return interval_from(a1 - b1, a2 + b2, a3 - b3, a4 + b4, a5 - b5)


def log_cumulants(shape: float) -> Cumulants:
    """Return the first five cumulants of the logarithm of a gamma variable with mean 1."""
    steps = math.ceil(ASYMPTOTIC_FROM - shape)
    if steps <= 0:
        return asymptotic_cumulants(shape)
    return stepped_cumulants(shape, steps, math.log1p(steps / shape))


_recurring_log_cumulants = lru_cache(maxsize=64)(log_cumulants)
"""For the shapes that come from a count."""


def stepped_cumulants(shape: Real, steps: int, log_growth: Real) -> Cumulants:
    """Return `log_cumulants` from those of a shape that is `steps` larger, and the logarithm of their ratio."""
    k1, k2, k3, k4, k5 = asymptotic_cumulants(shape + steps)
    for step in range(steps):  # The recurrence of the polygamma functions.
        r = 1.0 / (shape + step)
        r2 = r * r
        k1, k2, k3, k4, k5 = k1 - r, k2 + r2, k3 - 2.0 * r2 * r, k4 + 6.0 * r2 * r2, k5 - 24.0 * r2 * r2 * r
    return k1 + log_growth, k2, k3, k4, k5


def asymptotic_cumulants(shape: Real) -> Cumulants:
    """Return `log_cumulants` for a shape of at least ASYMPTOTIC_FROM."""
    r = 1.0 / shape
    r2 = r * r
    return (
        -0.5 * r - r2 / 12.0,
        r + r2 * (0.5 + r / 6.0),
        -r2 * (1.0 + r + r2 / 2.0),
        r2 * r * (2.0 + 3.0 * r + 2.0 * r2),
        -r2 * r2 * (6.0 + 12.0 * r + 10.0 * r2),
    )


def interval_from(k1: Real, k2: Real, k3: Real, k4: Real, k5: Real) -> tuple[Real, Real]:
    """Return the interval of a variable whose logarithm has these cumulants."""
    sd = k2**0.5
    g1, g2, g3 = k3 / (k2 * sd), k4 / (k2 * k2), k5 / (k2 * k2 * sd)
    odd = Z + g2 * _OF_G2 + g1 * g1 * _OF_G1_SQUARED
    even = g1 * (_OF_G1 + g2 * _OF_G1_G2 + g1 * g1 * _OF_G1_CUBED) + g3 * _OF_G3
    return math.e ** (k1 + sd * (even - odd)), math.e ** (k1 + sd * (even + odd))
