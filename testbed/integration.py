"""Integration of a Gaussian over every cell of a grid, to a tolerance."""

from math import log2, prod

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from testbed.arrays import Floats, Indices
from testbed.cell_tree import POINT_BITS, CellTree, walk

_REPLICATES = 4
_FIRST_EFFORT = 1024.0
_MOST_POINTS = 2**18
_MOST_WORK = 4e9
"""The most CDFs that one round may evaluate on a small grid: about half a minute."""
_MOST_WORK_PER_CELL = 4e3
"""A large grid may take this many for each cell instead."""


def cell_masses(
    mean: Floats, tree: CellTree, tolerance: float, random: np.random.Generator
) -> tuple[Floats, float]:
    """The mass of each cell, as a flat array, and an estimate of the L1 error.

    The error is the sum over cells of the standard error among independently randomised
    replicates. Effort grows until it is within `tolerance`, or the limit on work is reached.
    """
    most_work = max(_MOST_WORK, _MOST_WORK_PER_CELL * prod(tree.sizes.tolist()))
    most_points = min(_MOST_POINTS, 2 ** int(log2(2**24 / (len(mean) * tree.sizes.max()) + 4)))
    effort = _FIRST_EFFORT
    while True:
        count = min(most_points, 2 ** int(np.ceil(log2(effort / 4))))
        masses, error, work = _replicated(tree, mean, count, effort, random)
        headroom = min(most_work / work, 1024 * most_points / effort)
        if error <= tolerance or headroom < 2:
            return masses, error
        # The error falls about as 1 / effort, and more slowly on a grid that needs many rounds.
        growth = 1.2 * (error / tolerance) ** (1 if effort == _FIRST_EFFORT else 1.15)
        effort *= min(max(growth, 1.5), 64, headroom)


def mixture_masses(means: Floats, tree: CellTree, random: np.random.Generator) -> Floats:
    """[mixture, cell]: cell masses of even mixtures of Gaussians that share a covariance.

    `means` is [mixture, output, component]. Each component gets one quasi-random point.
    """
    mixtures, _, components = means.shape
    points, loose = _points(tree, 2 ** int(np.ceil(log2(components))), random)
    centres = tree.signs[:, None] * means[:, tree.order]
    centres = np.ascontiguousarray(centres + loose[:, :components])
    masses = np.zeros((mixtures, prod(tree.sizes.tolist())))
    seeds = np.asarray(random.integers(2**31, size=mixtures))
    for mixture, seed in enumerate(seeds):
        walk(tree, centres[mixture], points, 16.0 * components, int(seed), masses[mixture])
    return masses


def _replicated(
    tree: CellTree, mean: Floats, count: int, effort: float, random: np.random.Generator
) -> tuple[Floats, float, int]:
    replicates = np.zeros((_REPLICATES, prod(tree.sizes.tolist())))
    work = 0
    for replicate in replicates:
        points, loose = _points(tree, count, random)
        centres = (tree.signs * mean[tree.order])[:, None] + loose
        work += walk(tree, centres, points, effort, int(random.integers(2**31)), replicate)
    masses = replicates.mean(axis=0)
    replicates -= masses
    variances = np.einsum("rc,rc->c", replicates, replicates) / (_REPLICATES - 1)
    dropped = abs(1 - masses.sum())
    return masses / masses.sum(), float(np.sqrt(variances / _REPLICATES).sum() + dropped), work


def _points(tree: CellTree, count: int, random: np.random.Generator) -> tuple[Indices, Floats]:
    """Scrambled Sobol points for the latents, and [level, point] draws of the loose noise."""
    latents = int(tree.latent[-1])
    dimensions = max(latents + tree.loose.shape[1], 1)
    uniform = qmc.Sobol(dimensions, bits=POINT_BITS, rng=random).random(count).T
    points = np.ascontiguousarray(uniform[:latents] * 2**POINT_BITS, dtype=np.int32)
    sources = uniform[latents : latents + tree.loose.shape[1]]
    return points, tree.loose @ ndtri(sources + 0.5 / 2**POINT_BITS)
