"""Quantizers fitted to a plant's outputs or to a log's values.

A plant's output, pooled over the steps of a run, is an even mixture of normals with `means[step]`
and `deviations[step]`.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from testbed.arrays import Floats
from testbed.errors import InputError

_ROUNDING = 1e-15
_MOST_ITERATIONS = 5000
"""Enough to halve a bracket from the largest scale of a float to the smallest."""


def equal_edges(means: Floats, deviations: Floats, count: int) -> Floats:
    """The edges of `count` cells in which the output spends equal time.

    Each is found to the precision of the narrowest step, however wide the others are.
    """
    low, high = (means - 9 * deviations).min(), (means + 9 * deviations).max()
    low -= max((high - low) / 100, abs(low)) or 1
    scales = np.concatenate([deviations, np.diff(np.sort(means)), [high - low]])
    precision = max(_ROUNDING * scales[scales > 0].min(), 1e-300)
    certain = means[deviations == 0]

    def excess(edge: float, steps: float) -> float:
        """The time spent up to `edge`, less `steps`. Tails are summed apart, so none is lost."""
        scores = _scores(means, deviations, np.array([edge]))[:, 1]
        tails = ndtr(-np.abs(scores))
        return float((scores >= 0).sum() - steps + np.where(scores >= 0, -tails, tails).sum())

    def edge_after(steps: float) -> float:
        edge = brentq(excess, low, high, (steps,), precision, _ROUNDING, _MOST_ITERATIONS)
        beside = certain[np.abs(certain - edge) <= 2 * (precision + _ROUNDING * abs(edge))]
        return float(beside[0] if beside.size else edge)

    edges = np.array([edge_after(len(means) * cell / count) for cell in range(1, count)])
    if (np.diff(edges) <= 4 * (precision + _ROUNDING * np.abs(edges[1:]))).any():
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
    shifts = np.divide(-np.diff(densities), masses, out=np.zeros_like(masses), where=masses > 0)
    # For a step far wider than a cell the shift is mostly rounding, but its mean is in the cell.
    by_step = np.clip(
        means[:, None] + deviations[:, None] * shifts, [-np.inf, *edges], [*edges, np.inf]
    )
    return _levels((masses * by_step).sum(axis=0), masses.sum(axis=0), edges, deviations.max())


def sample_edges(values: Floats, count: int) -> Floats:
    """The edges of `count` cells with about as many values each, or one for each distinct value.

    Each cell takes its share of what is left, so a value that is very common takes only one.
    """
    distinct, repeats = np.unique(values, return_counts=True)
    below, ends = np.cumsum(repeats), [-1]
    for left in range(min(count, len(distinct)), 1, -1):
        taken = below[ends[-1]] if ends[-1] >= 0 else 0
        nearest = int(np.abs(below - taken - (len(values) - taken) / left).argmin())
        ends.append(min(max(nearest, ends[-1] + 1), len(distinct) - left))
    last = np.array(ends[1:], dtype=int)
    edges: Floats = (distinct[last] + distinct[last + 1]) / 2
    return edges


def sample_centroids(values: Floats, edges: Floats) -> Floats:
    """The mean of the values in each cell. An empty cell gets a point inside it."""
    cells, size = np.searchsorted(edges, values), len(edges) + 1
    sums = np.bincount(cells, values, size).astype(float)
    return _levels(sums, np.bincount(cells, minlength=size) * 1.0, edges, values.std())


def _levels(sums: Floats, visits: Floats, edges: Floats, spread: float) -> Floats:
    if not len(edges):
        return sums / visits
    width = np.diff(edges).mean() if len(edges) > 1 else spread or abs(edges[0]) or 1
    closed = np.concatenate([[edges[0] - width], edges, [edges[-1] + width]])
    levels: Floats = (closed[:-1] + closed[1:]) / 2
    np.divide(sums, visits, out=levels, where=visits > 1e-9)
    return levels


def cell_shares(means: Floats, deviations: Floats, edges: Floats) -> Floats:
    """[step, cell]: the probability of each cell at each step."""
    scores = _scores(means, deviations, edges)
    shares: Floats = np.where(scores[:, :-1] > 0, -np.diff(ndtr(-scores)), np.diff(ndtr(scores)))
    return shares


def _scores(means: Floats, deviations: Floats, edges: Floats) -> Floats:
    distances = np.concatenate([[-np.inf], edges, [np.inf]]) - means[:, None]
    scores: Floats = np.where(distances >= 0, np.inf, -np.inf)
    with np.errstate(over="ignore"):
        np.divide(distances, deviations[:, None], out=scores, where=deviations[:, None] > 0)
    return scores
