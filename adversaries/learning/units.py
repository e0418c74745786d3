"""Features freed of their units, so that no learner can depend on how a column was measured."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from testbed.arrays import Floats

_EPSILON = float(np.finfo(float).eps)
_ONE_VALUE = 4 * _EPSILON
"""A column whose range is within this share of its size is constant, unless it is exact."""
_ROUNDING = 16 * _EPSILON
"""Distances within this share of the centre say nothing of the spread, if there are larger ones."""
_LINEAR_SPREADS = 8
_DECIMALS = 10
"""Rounding to these removes the last bits, in which one unit differs from another."""


@dataclass(frozen=True)
class Bulk:
    """Where most of a column's values lie. It holds halves, whose differences cannot overflow."""

    half_centre: float
    half_spread: float

    @classmethod
    def of(cls, column: Floats) -> Self | None:
        """The median and the median distance from it, or None if the column is constant.

        A value that occurs n times counts √n times, so that neither a stray value nor one that
        is stuck for most of the rows can hide the rest.
        """
        values, counts = np.unique(column, return_counts=True)
        halves = np.repeat(values.astype(float) / 2, np.sqrt(counts).astype(int))
        centre = float(np.median(halves))
        distances = np.abs(halves - centre)
        exact = _exact(values)
        if not exact and np.ptp(halves) <= _ONE_VALUE * abs(centre):
            return None
        clear = distances > _ROUNDING * abs(centre)
        distances = distances[clear if clear.any() and not exact else distances > 0]
        return cls(centre, float(np.quantile(distances, 0.5, method="lower")))

    def spreads(self, column: Floats) -> Floats:
        """Each value's signed distance from the centre, in spreads. It is always finite."""
        with np.errstate(over="ignore"):
            return np.clip((column / 2 - self.half_centre) / self.half_spread, -1e300, 1e300)

    def tamed(self, column: Floats) -> Floats:
        """`spreads`, with far values drawn in to at most 15 and kept in their order."""
        spreads = self.spreads(column)
        far = np.flatnonzero(np.abs(spreads) > _LINEAR_SPREADS)
        beyond = np.log1p(np.log1p(np.abs(spreads[far]) - _LINEAR_SPREADS))
        spreads[far] = np.copysign(_LINEAR_SPREADS + beyond, spreads[far])
        return spreads


def _exact(values: Floats) -> bool:
    """Whether sorted, distinct values are whole numbers that differ by more than one rounding."""
    size = float(np.abs(values.astype(float)).max())
    if size > 2**53 or (values % 1).any():
        return False
    return len(values) > 2 or float(values[-1]) - float(values[0]) > 1.5 * _EPSILON * size


@dataclass(frozen=True)
class _Scale:
    bulk: Bulk
    least: float
    most: float
    mean: float
    deviation: float  # signed, so that a column and its negative come out alike

    @classmethod
    def of(cls, column: Floats, bulk: Bulk) -> Self:
        tamed = bulk.tamed(column)
        mean, deviation = tamed.mean(), tamed.std()
        first_clear = np.argmax(np.abs(tamed - mean) > deviation / np.pi)
        deviation = np.copysign(deviation, tamed[first_clear] - mean)
        return cls(bulk, column.min(), column.max(), mean, deviation)

    def __call__(self, column: Floats) -> Floats:
        tamed = self.bulk.tamed(np.clip(column, self.least, self.most))
        return np.round((tamed - self.mean) / self.deviation, _DECIMALS)


@dataclass(frozen=True, eq=False)
class Standardiser:
    """Gives each column mean 0 and variance 1 in training, and drops those constant there.

    A value beyond the range of the training examples counts as the end of that range.
    """

    scales: dict[int, _Scale]  # by the position of each column that varies

    @classmethod
    def of(cls, training: Floats) -> Self:
        columns = enumerate(np.array(training.T, dtype=float, order="C"))
        return cls({i: _Scale.of(each, bulk) for i, each in columns if (bulk := Bulk.of(each))})

    def __call__(self, features: Floats) -> Floats:
        columns = np.array(features.T, dtype=float, order="C")
        standard = np.array([scale(columns[i]) for i, scale in self.scales.items()])
        return np.ascontiguousarray(standard.T)
