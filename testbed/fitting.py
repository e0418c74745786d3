"""Quantizers fitted to a plant's outputs, and the share of time spent in each cell.

An output's law, pooled over the steps of a run, is an even mixture of normals with `means[step]`
and `deviations[step]`.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from testbed.arrays import Floats
from testbed.errors import InputError


def equal_edges(means: Floats, deviations: Floats, count: int) -> Floats:
    """The edges of `count` cells in which the output spends equal time."""
    low, high = (means - 9 * deviations).min(), (means + 9 * deviations).max()
    low -= (high - low) / 100 or 1

    def excess(edge: float, share: float) -> float:
        return float(cell_shares(means, deviations, np.array([edge]))[:, 0].mean() - share)

    precision = 1e-15 * (high - low)
    shares = np.arange(1, count) / count
    edges = np.array([brentq(excess, low, high, (p,), precision, maxiter=500) for p in shares])
    if (np.diff(edges) <= 10 * precision).any():
        raise InputError(
            f"count is {count}, but the output takes too few values to fill so many cells. "
            "Give edges instead."
        )
    return edges


def centroids(means: Floats, deviations: Floats, edges: Floats) -> Floats:
    """The output's mean within each cell. A cell that it never visits gets a point inside it."""
    scores = _scores(means, deviations, edges)
    masses = cell_shares(means, deviations, edges)
    densities = np.exp(-(np.clip(scores, -40, 40) ** 2) / 2) / np.sqrt(2 * np.pi)
    moments = (means[:, None] * masses - deviations[:, None] * np.diff(densities)).sum(axis=0)
    visits = masses.sum(axis=0)
    if not len(edges):
        return np.array([means.mean()])
    width = np.diff(edges).mean() if len(edges) > 1 else deviations.max() or abs(edges[0]) or 1
    closed = np.concatenate([[edges[0] - width], edges, [edges[-1] + width]])
    middles: Floats = (closed[:-1] + closed[1:]) / 2
    np.divide(moments, visits, out=middles, where=visits > 1e-9)
    return middles


def cell_shares(means: Floats, deviations: Floats, edges: Floats) -> Floats:
    """[step, cell]: the probability of each cell at each step."""
    shares: Floats = np.diff(ndtr(_scores(means, deviations, edges)))
    return shares


def _scores(means: Floats, deviations: Floats, edges: Floats) -> Floats:
    distances = np.concatenate([[-np.inf], edges, [np.inf]]) - means[:, None]
    scores: Floats = np.where(distances >= 0, np.inf, -np.inf)
    np.divide(distances, deviations[:, None], out=scores, where=deviations[:, None] > 0)
    return scores
