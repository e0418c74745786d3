"""A limit on spells without noise, as one linear constraint on each window's noise law.

Sliding noise is a Markov chain of order K − 1. A spell of L steps is K − 1 steps without noise, and
then L − K + 1 more. If each of those has a chance of at most ρ, with ρ^(L − K + 1) = `CHANCE`,
the spell is as rare as it must be, whatever came before it. That is q(0, …, 0) ≤ ρ Σ_v q(0, …, v).
"""

from functools import reduce
from math import ceil, expm1, inf, log

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from testbed.arrays import Floats

CHANCE = 1e-6
MOST_STEPS = 10**6

_AIMED_CHANCE = CHANCE * (1 - 1e-8)
"""A spell's chance is a product of up to `MOST_STEPS` rounded numbers."""


def spell_excess(steps: int, noise_levels: int, horizon: int) -> Floats:
    """[noise sequence]: a law q keeps the limit if `spell_excess` · q ≤ 0. None is below −1."""
    if steps < horizon:  # Such spells lie within a window, so their mean number is limited.
        quiet = np.indices([noise_levels] * horizon).reshape(horizon, -1) == 0
        spells = sliding_window_view(quiet, steps, axis=0).all(axis=-1).sum(axis=0)
        excess: Floats = spells - _AIMED_CHANCE
        return excess
    ending = -expm1(log(_AIMED_CHANCE) / (steps - horizon + 1))  # 1 − ρ
    excess = np.zeros(noise_levels**horizon)
    excess[0], excess[1:noise_levels] = ending, ending - 1
    return excess


def restless_law(steps: int, noise_levels: int, horizon: int) -> Floats:
    """[noise sequence]: independent noise that takes every value, and is well within the limit."""
    if steps < horizon:
        most_quiet = (CHANCE / horizon) ** (1 / steps)
    else:
        most_quiet = CHANCE ** (1 / (steps - horizon + 1))
    quiet = min(most_quiet / 2, 1 / noise_levels)
    step = np.append(quiet, np.full(noise_levels - 1, (1 - quiet) / (noise_levels - 1)))
    law: Floats = reduce(np.kron, [step] * horizon)
    return law


def rare_spell(staying: float, horizon: int) -> float:
    """The shortest spell that is rare enough, if one goes on with the chance `staying`."""
    if staying >= 1:
        return inf
    return horizon - 1 + ceil(log(CHANCE) / log(max(staying, CHANCE)))
