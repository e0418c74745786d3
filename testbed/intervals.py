"""Means with their errors, 95% intervals, and the margins that verdicts use."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from testbed.arrays import Floats

RISK = 0.05


@dataclass(frozen=True, eq=False)
class Moments:
    """The mean and spread of independent samples, accumulated batch by batch."""

    count: int
    mean: Floats
    squares: Floats  # the summed squares of the distances from the mean

    @classmethod
    def of(cls, samples: Floats) -> Self:
        """The moments over the last axis."""
        mean = samples.mean(axis=-1)
        centred = samples - mean[..., None]
        return cls(samples.shape[-1], mean, np.einsum("...t,...t->...", centred, centred))

    def __add__(self, other: Self) -> Self:
        count, difference = self.count + other.count, other.mean - self.mean
        between = difference**2 * (self.count * other.count / count)
        mean = self.mean + difference * (other.count / count)
        return type(self)(count, mean, self.squares + other.squares + between)

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.squares / (self.count * max(self.count - 1, 1)))


def margin(verdicts: int = 1) -> float:
    """The standard errors that noise exceeds, in any of so many tests, 5% of the time at most.

    This is Bonferroni's correction, which holds however the tests depend on each other. For one
    test it is the half-width of a 95% interval.
    """
    return float(-ndtri(RISK / 2 / max(verdicts, 1)))


def standard_error(samples: Floats, block: int = 1) -> float:
    """The standard error of the mean of a series in which runs of `block` samples may be alike.

    This is the circular block bootstrap, whose variance has a closed form and needs no draws.
    It is widened for the few independent blocks that it rests on, so that `margin` applies.
    """
    if block <= 1:
        return float(Moments.of(samples).standard_error)
    block = max(min(block, len(samples) // 2), 1)
    centred = samples - samples.mean()
    sums = np.cumsum(np.concatenate([[0], centred, centred[: block - 1]]))
    variance = np.mean((sums[block:] - sums[:-block]) ** 2) / block / max(len(samples) - block, 1)
    freedom = max(1.5 * (len(samples) / block - 1), 1)
    return float(np.sqrt(variance) * stdtrit(freedom, 1 - RISK / 2) / margin())
