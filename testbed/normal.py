"""The standard normal CDF and its inverse for compiled loops, interpolated from SciPy's.

A table look-up is several times as fast as the special function. The CDF is within 2e-7 of
the true one, and the quantile within 3e-6.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from testbed.compiled import compiled

_REACH = 8.0
_KNOTS_PER_UNIT = 512.0
_CDF = ndtr(np.arange(2 * _REACH * _KNOTS_PER_UNIT + 2) / _KNOTS_PER_UNIT - _REACH)
_CDF[0], _CDF[-2:] = 0.0, 1.0

# The quantile's knots are the doubles with eight mantissa bits, so a probability's own bit
# pattern is its index, and the knots crowd into the tail where they are needed.
_DROPPED_BITS = 44
_SMALLEST = 2.0**-52
_FIRST_KNOT = int(np.float64(_SMALLEST).view(np.int64)) >> _DROPPED_BITS
_QUANTILE = ndtri(((_FIRST_KNOT + np.arange(51 * 256 + 2)) << _DROPPED_BITS).view(np.float64))


@compiled
def normal_cdf(x: float) -> float:
    """Φ(x), exactly 0 or 1 beyond eight standard deviations."""
    position = (min(max(x, -_REACH), _REACH) + _REACH) * _KNOTS_PER_UNIT
    knot = np.uint32(position)
    value: float = _CDF[knot] + (position - knot) * (_CDF[knot + np.uint32(1)] - _CDF[knot])
    return value


@compiled
def normal_quantile(probability: float) -> float:
    """Φ⁻¹(probability), finite even at 0 and 1."""
    bits = np.float64(max(min(probability, 1.0 - probability), _SMALLEST)).view(np.int64)
    knot = np.uint32((bits >> _DROPPED_BITS) - _FIRST_KNOT)
    fraction = (bits & (2**_DROPPED_BITS - 1)) * 2.0**-_DROPPED_BITS
    lower: float = _QUANTILE[knot] + fraction * (_QUANTILE[knot + np.uint32(1)] - _QUANTILE[knot])
    return lower if probability <= 0.5 else -lower
