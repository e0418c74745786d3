"""The standard normal CDF and its inverse for compiled loops, both fitted to SciPy's.

They are several times as fast as the special functions. The CDF is within 2e-8 of the true one,
and within 0.6% of it in tails down to 1e-12. The quantile is within 3e-6.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from testbed.numerics.compiled import compiled

CDF_ERROR = 2e-8
_REACH = 8.0


def _tail_polynomial() -> tuple[float, ...]:
    """Coefficients, highest first, of a p with Φ(−x) ≈ (1 + x p(x))⁻¹⁶ / 2.

    That form needs no exponential and no table, so a loop over it vectorises.
    """
    x = np.linspace(0, _REACH, 2001)
    tails = 2 * ndtr(-x)
    roots = tails ** (-1 / 16)
    weights = tails**0.75 / roots + 1e-7
    powers = np.vander(x, 9)[:, :-1] * weights[:, None]
    return tuple(np.linalg.lstsq(powers, (roots - 1) * weights)[0].tolist())


_TAIL = _tail_polynomial()

# The quantile's knots are the doubles with eight mantissa bits, so a probability's own bit
# pattern is its index, and the knots crowd into the tail where they are needed.
_DROPPED_BITS = 44
_SMALLEST = 2.0**-52
_FIRST_KNOT = int(np.float64(_SMALLEST).view(np.int64)) >> _DROPPED_BITS
_QUANTILE = ndtri(((_FIRST_KNOT + np.arange(51 * 256 + 2)) << _DROPPED_BITS).view(np.float64))


@compiled
def normal_cdf(x: float) -> float:
    """Φ(x), exactly 0 or 1 beyond eight standard deviations."""
    distance, power = min(abs(x), _REACH), 0.0
    for coefficient in _TAIL:
        power = (power + coefficient) * distance
    power += 1
    for _ in range(4):
        power *= power
    tail = 0.5 / power if distance < _REACH else 0.0
    return tail if x < 0 else 1 - tail


@compiled
def normal_quantile(probability: float) -> float:
    """Φ⁻¹(probability), finite even at 0 and 1."""
    bits = np.float64(max(min(probability, 1.0 - probability), _SMALLEST)).view(np.int64)
    knot = np.uint32((bits >> _DROPPED_BITS) - _FIRST_KNOT)
    fraction = (bits & (2**_DROPPED_BITS - 1)) * 2.0**-_DROPPED_BITS
    lower: float = _QUANTILE[knot] + fraction * (_QUANTILE[knot + np.uint32(1)] - _QUANTILE[knot])
    return lower if probability <= 0.5 else -lower
