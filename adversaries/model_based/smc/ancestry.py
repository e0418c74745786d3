"""Systematic resampling, plain or conditional, and the paths that it leaves."""

from typing import NamedTuple, Self

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.numerics.compiled import compiled

FREE = -1
"""The slot of the pinned particle, where there is none."""


@compiled
def resample(weights: Floats, offset: float, parents: Indices) -> None:
    """Each child's parent, at even steps through the summed weights. No branch is taken.

    The last place in `parents` is spare: it takes those that have no child.
    """
    count = len(parents) - 1
    scale, reached = count / weights.sum(), 0.0
    parents[:] = 0
    for i in range(len(weights)):
        parents[np.uint32(min(reached * scale + offset, count))] = i
        reached += weights[i]
    latest = parents[0]
    for i in range(count):
        parents[i] = latest = max(latest, parents[i])


@compiled
def conditional_resample(weights: Floats, pinned: int, uniform: float, parents: Indices) -> int:
    """Systematic resampling, given that `pinned` has the true path's child. Returns its slot.

    That child's point is uniform within its parent's weight, which fixes its slot and the offset
    of all the other points.
    """
    if pinned == FREE:
        resample(weights, uniform, parents)
        return FREE
    point = (weights[:pinned].sum() + uniform * weights[pinned]) / weights.sum() * len(weights)
    slot = min(int(point), len(weights) - 1)
    resample(weights, min(max(slot + 1 - point, 0.0), 1 - 1e-9), parents)
    parents[slot] = pinned  # It is so already, unless by rounding.
    return slot


@compiled
def thinned(weights: Floats, count: int, offsets: Floats) -> Indices:
    """[trial, path]: so many particles, each drawn in proportion to its weight."""
    chosen = np.empty((len(weights), count + 1), np.uint32)
    for trial in range(len(weights)):
        resample(weights[trial], offsets[trial], chosen[trial])
    return chosen[:, :count].copy()


@compiled
def gathered(values: Floats, chosen: Indices) -> Floats:
    """[trial, ·, path]: `values[trial, ·, particle]` at the particles `chosen[trial, path]`."""
    found = np.empty((len(values), values.shape[1], chosen.shape[1]))
    for trial, places in enumerate(chosen):
        for entry in range(values.shape[1]):
            _gather(values[trial, entry], places, found[trial, entry])
    return found


class History(NamedTuple):
    """The latest steps of a sweep. Step k is in row k − 1, modulo their number."""

    parents: Indices  # [row, sensor, trial, particle]
    innovations: Floats  # [row, sensor, trial, particle]
    private: Floats  # [row, trial, private output, particle]

    @classmethod
    def empty(
        cls, drawn: bool, rows: int, sensors: int, outputs: int, trials: int, particles: int
    ) -> Self:
        """Of paths that are `drawn` it keeps no innovations, and one private cell a step."""
        shape = (rows, sensors, trials, particles)
        innovations = np.empty((*shape[:-1], 0 if drawn else particles))
        kind, outputs = (np.int32, 1) if drawn else (np.float64, outputs)
        private: Floats = np.empty((rows, trials, outputs, particles), kind)
        return cls(np.empty(shape, np.uint32), innovations, private)


@compiled
def traced(history: History, chosen: Indices, last: int, steps: int) -> tuple[Floats, Floats]:
    """The innovations and private outputs of the ancestors of `chosen[trial, path]`.

    Both are [trial, step, ·, path], for so many steps up to `last`.
    """
    (trials, count), (rows, sensors, _, _) = chosen.shape, history.parents.shape
    innovations = np.empty((trials, steps, sensors, count if history.innovations.size else 0))
    private = np.empty((trials, steps, history.private.shape[2], count), history.private.dtype)
    for trial in range(trials):
        places = chosen[trial].copy()
        for lag in range(steps - 1, -1, -1):
            row = (last - steps + lag) % rows
            for output in range(private.shape[2]):
                _gather(history.private[row, trial, output], places, private[trial, lag, output])
            for sensor in range(sensors - 1, -1, -1):
                found = innovations[trial, lag, sensor]
                _gather(history.innovations[row, sensor, trial], places, found)
                parents = history.parents[row, sensor, trial]
                for i in range(count):
                    places[i] = parents[places[i]]
    return innovations, private


@compiled
def distinct_ancestors(history: History, chosen: Indices, last: int, steps: int) -> Floats:
    """[trial, step]: the effective number of those ancestors, 1 / Σ share².

    Resampling keeps the particles' order, so paths that share an ancestor lie side by side.
    """
    (trials, count), (rows, sensors, _, _) = chosen.shape, history.parents.shape
    sizes = np.empty((trials, steps))
    for trial in range(trials):
        places, shares, distinct = chosen[trial].copy(), np.full(count, 1 / count), count
        for lag in range(steps - 1, -1, -1):
            merged, squares = 0, 0.0
            for i in range(1, distinct):
                new = places[i] != places[merged]
                merged += new
                shares[merged] = shares[i] + (0.0 if new else shares[merged])
                places[merged] = places[i]
            distinct = merged + 1
            for i in range(distinct):
                squares += shares[i] ** 2
            sizes[trial, lag] = 1 / squares
            for sensor in range(sensors - 1, -1, -1):
                parents = history.parents[(last - steps + lag) % rows, sensor, trial]
                for i in range(distinct):
                    places[i] = parents[places[i]]
    return sizes


@compiled
def _gather(values: Floats, places: Indices, found: Floats) -> None:
    for i in range(len(found)):
        found[i] = values[places[i]]
