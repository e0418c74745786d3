"""A loop with two wells as one would write it in NumPy: its certificate, and its exact leakage.

x ← x / 2 + 0.8 tanh 2x − 0.3 z + noise. The sensor reads x, and the secret is its sign.
"""

from itertools import product

import numpy as np
from scipy.special import ndtr, rel_entr

from testbed.arrays import Floats, Indices

EDGES, LEVELS = np.array([-1.5, 0, 1.5]), np.array([-2.2, -0.75, 0.75, 2.2])
_CHUNK = 2**15


def _moved(x: Floats, level: Floats | float) -> Floats:
    return 0.5 * x + 0.8 * np.tanh(2 * x) - 0.3 * level


class PlainLoop:
    """A free and a pinned sweep through a mapping with no memory, `matrix[cell, release]`.

    Weights are summed over the reading's cells, as ours are. No reading need then be drawn.
    """

    def __init__(self, matrix: Floats, particles: int, seed: int) -> None:
        self.matrix, self.particles, self.random = matrix, particles, np.random.default_rng(seed)

    def bounds(self, priors: Floats, states: Floats, released: Indices) -> tuple[float, float]:
        """The mean floor and the mean ceiling, from runs [step, trial]."""
        p, hedge, size, found = priors[:, None], 0.5 / self.particles, _CHUNK // self.particles, []
        for first in range(0, released.shape[1], size):
            part = np.s_[:, first : first + size]
            q, g = self.sweep(released[part], None), self.sweep(released[part], states[part])
            floor = g * np.log2((1 - hedge) * q / p + hedge)
            found.append(np.array([floor, rel_entr(g, p) / np.log(2)]).sum(axis=-1))
        floor, ceiling = np.concatenate(found, axis=2).mean(axis=(1, 2))
        return float(floor), float(ceiling)

    def sweep(self, released: Indices, truth: Floats | None) -> Floats:
        """[step, trial, secret]. Resampling is multinomial, and particle 0 is the pinned one."""
        shape, history = (released.shape[1], self.particles), []
        x, weights = self.random.standard_normal(shape), np.ones(shape)
        for k, z in enumerate(released):
            if truth is not None:
                x[:, 0] = truth[k]
            chances = self.matrix[:, z, None]
            likelihood = chances[-1] + 1e-12
            for edge, drop in zip(EDGES, -np.diff(chances, axis=0), strict=True):
                likelihood = likelihood + drop * ndtr(edge - x)
            weights *= likelihood
            weights /= weights.sum(axis=1, keepdims=True)
            parents = np.arange(x.size).reshape(shape)
            if (worn := np.flatnonzero((weights**2).sum(axis=1) * shape[1] > 2)).size:
                drawn = self.drawn(weights[worn])
                drawn[:, 0] *= truth is None
                parents[worn], weights[worn] = worn[:, None] * shape[1] + drawn, 1 / shape[1]
            x = x.take(parents)
            history.append((parents, x > 0))
            x = _moved(x, LEVELS[z, None]) + 0.6 * self.random.standard_normal(shape)
        paths, shares = np.arange(x.size).reshape(shape), []
        for parents, above in reversed(history):
            shares.append((weights * above.take(paths)).sum(axis=1).clip(0, 1))
            paths = parents.take(paths)
        return np.stack([1 - np.array(shares[::-1]), shares[::-1]], axis=-1)

    def drawn(self, weights: Floats) -> Indices:
        """Each child's parent within its trial, in one search of sorted points."""
        trial, points = np.arange(len(weights))[:, None], self.random.random(weights.shape)
        points[:, 1:].sort()  # The first may give way to the pinned particle, so it stays apart.
        places = np.searchsorted((weights.cumsum(axis=1) + trial).ravel(), points + trial)
        return (places - trial * self.particles).clip(0, self.particles - 1)


def exact_bits(matrix: Floats, steps: int, start: int) -> float:
    """What the whole stream says of the secret at `start`, by a sum over all streams on a grid."""
    grid = (np.arange(600) - 299.5) * 0.025
    seen = np.diff(ndtr(EDGES - grid[:, None]), prepend=0, append=1) @ matrix
    moves = np.exp(-((grid - _moved(grid[:, None], LEVELS[:, None, None])) ** 2) / 0.72)
    moves /= moves.sum(axis=-1, keepdims=True)
    streams = []
    for stream in product(range(len(LEVELS)), repeat=steps):
        law = np.exp(-(grid**2) / 2)
        for k, z in enumerate(stream, start=1):
            law = law * np.array([grid < 0, grid > 0]) if k == start else law
            law = (law * seen[:, z]) @ moves[z]
        streams.append(law.sum(axis=1))
    joint = np.array(streams) / np.sum(streams)
    return float(rel_entr(joint, np.outer(joint.sum(axis=1), joint.sum(axis=0))).sum() / np.log(2))
