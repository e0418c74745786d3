"""Adam (Kingma and Ba, 2015) for a large table whose gradient is noisy."""

import numpy as np

from testbed.arrays import Floats

_MOMENTUM, _MEMORY = 0.8, 0.98


class SharedAdam:
    """A step is a sum of steps, each of which is the same along some axes and so has less noise.

    `shares` gives each set of such axes its share of the rate.
    """

    def __init__(self, table: Floats, shares: dict[tuple[int, ...], float]) -> None:
        self._table, self._shares, self._steps = table, shares, 0
        self._moments = {a: np.zeros((2, *table.sum(a, keepdims=True).shape)) for a in shares}

    def descend(self, gradient: Floats, rate: float) -> None:
        """Move the table, in place."""
        self._steps += 1
        rate *= (1 - _MEMORY**self._steps) ** 0.5 / (1 - _MOMENTUM**self._steps)
        for axes, (mean, square) in self._moments.items():
            slope = gradient.sum(axes, keepdims=True)
            mean += (1 - _MOMENTUM) * (slope - mean)
            square += (1 - _MEMORY) * (slope**2 - square)
            self._table -= rate * self._shares[axes] * mean / np.sqrt(square + 1e-14)
