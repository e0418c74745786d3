"""Means with their errors, 95% intervals, and the margins that verdicts use."""

from dataclasses import dataclass
from math import inf
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, stdtrit

from testbed.arrays import Floats, Indices

RISK = 0.05
_FEWEST_TO_WIDEN = 3
"""So few replays are made only of a long log, where Student's factor would swamp the rest."""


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


def student_margin(verdicts: int, samples: float) -> float:
    """`margin`, for a standard error that is itself estimated from so many samples."""
    if samples == inf:
        return margin(verdicts)
    return float(-stdtrit(samples - 1, RISK / 2 / max(verdicts, 1)))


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


def replayed_error(samples: Floats, recordings: Indices | None = None) -> float:
    """The standard error of the mean of [row, replay]: one series, replayed with fresh noise.

    The bootstrap along the rows misses noise that lasts longer than its blocks. That shows as a
    spread among the replays' means beyond what the bootstrap accounts for, and is added. If the
    rows are of several `recordings[row]`, the error is at least that of one draw for each.
    """
    if recordings is not None and np.ptp(recordings):
        clusters = np.unique(recordings, return_inverse=True)[1]
        return max(replayed_error(samples), clustered_error(samples.mean(axis=1), clusters))
    by_row, replays = samples.mean(axis=1), samples.shape[1]
    error = standard_error(by_row, dependent=True)
    if replays == 1:
        return error
    noise = (samples - by_row[:, None]).T
    seen = np.mean([standard_error(each, dependent=True) ** 2 for each in noise]) / (replays - 1)
    widening = _student(replays - 1) if replays > _FEWEST_TO_WIDEN else 1
    lasting = max(standard_error(noise.mean(axis=1)) ** 2 - seen, 0) * widening**2
    return float(np.sqrt(error**2 + lasting))


def clustered_error(samples: Floats, clusters: Indices) -> float:
    """The standard error of a mean, where each of the `clusters[sample]` is one draw.

    They are numbered without gaps. The error is the jackknife's, widened from Student's t to the
    normal for as many equal clusters as they are worth, and is infinite for a single one.
    """
    sums, sizes = np.bincount(clusters, samples), np.bincount(clusters)
    if len(sizes) < 2:
        return inf
    without = (sums.sum() - sums) / (sizes.sum() - sizes)
    worth = sizes.sum() ** 2 / (sizes**2).sum()
    return float(np.sqrt((len(sizes) - 1) * without.var()) * _student(max(worth - 1, 1)))


def share_interval(share: float, error: float, draws: int) -> tuple[float, float]:
    """Wilson's 95% interval, for as many independent trials as would give this standard `error`.

    Where nothing varied the error says nothing, and the trials are the `draws`.
    """
    variance = share * (1 - share)
    pull = margin() ** 2 * (error**2 / variance if variance and error > 1e-12 else 1 / draws)
    if inf in (error, pull):
        return 0.0, 1.0
    centre, half = share + pull / 2, float(np.sqrt(pull * variance + pull**2 / 4))
    low, high = (centre - half) / (1 + pull), (centre + half) / (1 + pull)
    unseen = 1 / (1 + draws / margin() ** 2)  # A near miss proves no more than a perfect score.
    return float(np.clip(low, 0, 1 - unseen)), float(np.clip(high, unseen, 1))


def ratio_interval(
    top: Floats, bottom: Floats, errors: float, least_error: float
) -> tuple[float, float]:
    """Fieller's interval for mean(top) / mean(bottom): each r with |mean(top − r bottom)| ≤ z σ(r).

    Both are [row, replay], on the same rows, so what they share cancels. σ(r) is the
    `replayed_error` of that difference, but at least `least_error`, and z is `errors`. The interval
    has no ends unless `bottom` is clearly above 0.
    """
    bottom = bottom.mean(axis=1, keepdims=True)
    scale = float(bottom.mean())
    if not scale > errors * max(replayed_error(bottom), least_error):
        return -inf, inf
    ratio = float(top.mean()) / scale

    def end(side: int) -> float:
        def excess(distance: float) -> float:
            error = replayed_error(top - (ratio + side * distance) * bottom)
            return distance * scale - errors * max(error, least_error)

        far = 1.0
        while excess(far) < 0:
            far *= 2
        return ratio + side * float(brentq(excess, 0, far, xtol=1e-6))

    return end(-1), end(1)


def block_means(samples: Floats, blocks: Indices, count: int) -> Floats:
    """[block, replay]: the means of `samples[row, replay]` in each of `count` `blocks[row]`.

    A block's distance from the whole mean is weighted by its rows. So the blocks have the samples'
    own mean, however unevenly they are filled, and an empty one does no harm.
    """
    mean = samples.mean()
    sums = [np.bincount(blocks, replay - mean, count) for replay in samples.T]
    means: Floats = mean + np.column_stack(sums) * count / len(samples)
    return means


def _student(freedom: float) -> float:
    """How much wider Student's interval is than the normal one."""
    return float(stdtrit(freedom, 1 - RISK / 2) / margin())


def _bootstrapped(samples: Floats, block: int) -> float:
    """The circular block bootstrap's standard error, which has a closed form and needs no draws.

    It is widened from Student's t to the normal, for the few blocks that it rests on.
    """
    centred = samples - samples.mean()
    sums = np.cumsum(np.concatenate([[0], centred, centred[: block - 1]]))
    variance = np.mean((sums[block:] - sums[:-block]) ** 2) / block / (len(samples) - block)
    return float(np.sqrt(variance) * _student(1.5 * (len(samples) / block - 1)))
