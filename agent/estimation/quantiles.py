"""Central 95 % intervals of the gamma and F distributions, without the 50 MiB that importing scipy costs.

The logarithm of a gamma variable is nearly normal and its cumulants are polygamma functions, so a Cornish-Fisher
expansion gives its quantiles. The logarithm of an F variable is the difference of two such.
"""

import math

SMALLEST_SHAPE = 2.0
"""Below this the expansion loses accuracy, and the interval would be too wide to be of use anyway."""

_Z = 1.959963984540054
_ASYMPTOTIC_FROM = 8.0


def gamma_interval(shape: float) -> tuple[float, float]:
    """Of a gamma variable with mean 1."""
    return _interval(*_log_cumulants(shape))


def f_interval(shape_1: float, shape_2: float) -> tuple[float, float]:
    """Of an F variable with twice these degrees of freedom."""
    a, b = _log_cumulants(shape_1), _log_cumulants(shape_2)
    return _interval(a[0] - b[0], a[1] + b[1], a[2] - b[2], a[3] + b[3], a[4] - b[4])


def _log_cumulants(shape: float) -> tuple[float, float, float, float, float]:
    k1 = k2 = k3 = k4 = k5 = 0.0
    x = shape
    while x < _ASYMPTOTIC_FROM:  # The recurrence of the polygamma functions.
        r = 1 / x
        k1, k2, k3, k4, k5 = k1 - r, k2 + r**2, k3 - 2 * r**3, k4 + 6 * r**4, k5 - 24 * r**5
        x += 1
    r = 1 / x
    return (
        k1 + math.log(x / shape) - r / 2 - r**2 / 12,
        k2 + r + r**2 / 2 + r**3 / 6,
        k3 - r**2 - r**3 - r**4 / 2,
        k4 + 2 * r**3 + 3 * r**4 + 2 * r**5,
        k5 - 6 * r**4 - 12 * r**5 - 10 * r**6,
    )


def _interval(k1: float, k2: float, k3: float, k4: float, k5: float) -> tuple[float, float]:
    sd = math.sqrt(k2)
    g1, g2, g3 = k3 / sd**3, k4 / sd**4, k5 / sd**5
    z, z2 = _Z, _Z * _Z
    odd = z + g2 * z * (z2 - 3) / 24 - g1**2 * z * (2 * z2 - 5) / 36
    even = (
        g1 * (z2 - 1) / 6
        + g3 * (z2 * z2 - 6 * z2 + 3) / 120
        - g1 * g2 * (z2 * z2 - 5 * z2 + 2) / 24
        + g1**3 * (12 * z2 * z2 - 53 * z2 + 17) / 324
    )
    return math.exp(k1 + sd * (even - odd)), math.exp(k1 + sd * (even + odd))
