"""Means with their errors, 95% intervals, and the margins that verdicts use."""

from dataclasses import dataclass
from math import inf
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


def interval_columns(
    name: str, value: float, standard_error: float, least: float = -inf
) -> dict[str, float]:
    """A measurement with the two ends of its 95% interval."""
    half = margin() * standard_error
    return {
        name: value,
        f"{name}_low": max(value - half, least),
        f"{name}_high": value + half,
        "standard_error": standard_error,
    }


def standard_error(samples: Floats, dependent: bool = False) -> float:
    """The standard error of a mean, of independent samples or of a `dependent` series.

    For a series it is the largest that the block bootstrap gives, over block lengths that double
    up to a sixth of the series. So no length has to be guessed, at the price of a wider interval.
    """
    error = float(Moments.of(samples).standard_error)
    blocks = (len(samples) // 6) >> np.arange(len(samples).bit_length())
    return max([error, *(_bootstrapped(samples, int(b)) for b in blocks if dependent and b > 1)])


def _bootstrapped(samples: Floats, block: int) -> float:
    """The circular block bootstrap's standard error, which has a closed form and needs no draws.

    It is widened from Student's t to the normal, for the few blocks that it rests on.
    """
    centred = samples - samples.mean()
    sums = np.cumsum(np.concatenate([[0], centred, centred[: block - 1]]))
    variance = np.mean((sums[block:] - sums[:-block]) ** 2) / block / (len(samples) - block)
    freedom = 1.5 * (len(samples) / block - 1)
    return float(np.sqrt(variance) * stdtrit(freedom, 1 - RISK / 2) / margin())
