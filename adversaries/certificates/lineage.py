"""From the particles at the end of a sweep back to their smoothed private outputs."""

from typing import NamedTuple

import numpy as np

from adversaries.certificates.smoother import Backward
from adversaries.model_based.particles import resample
from testbed.arrays import Floats, Indices
from testbed.numerics.compiled import compiled
from testbed.numerics.recursion import add_product


class History(NamedTuple):
    """The latest steps of a sweep. Step k + 1 is in row k modulo their number."""

    parents: Indices  # [row, sensor, trial, particle]
    errors: Floats  # [row, sensor, trial, particle]
    private: Floats  # [row, trial, private output, particle]: as filtered, less their means


def empty_history(rows: int, sensors: int, secrets: int, trials: int, particles: int) -> History:
    shape = (rows, sensors, trials, particles)
    return History(
        np.empty(shape, np.uint32), np.empty(shape), np.empty((rows, trials, secrets, particles))
    )


@compiled
def thinned(weights: Floats, count: int, offsets: Floats) -> Indices:
    """[trial, path]: so many particles, each drawn in proportion to its weight."""
    chosen = np.empty((len(weights), count + 1), np.uint32)
    for trial in range(len(weights)):
        resample(weights[trial], offsets[trial], chosen[trial])
    return chosen[:, :count].copy()


@compiled
def smoothed(
    history: History, backward: Backward, first: int, last: int, paths: Indices, pulls: Floats
) -> Floats:
    """[trial, step, private output, path]: the means for steps `first` to `last`, given each path.

    `paths[trial, path]` are particles after step `last`, and `pulls[trial, state, path]` what later
    readings say about them.
    """
    trials, size, count = pulls.shape
    means = np.empty((trials, last - first + 1, backward.leverage.shape[1], count))
    surprise, spare = np.empty(count), np.empty((size, count))
    for trial in range(trials):
        places, pull = paths[trial].copy(), pulls[trial].copy()
        for k in range(last - 1, first - 2, -1):
            row = k % len(history.errors)
            for output, mean in enumerate(means[trial, k - first + 1]):
                filtered = history.private[row, trial, output]
                for i in range(count):
                    mean[i] = filtered[places[i]]
                add_product(mean, backward.leverage[k, output], pull)
            for sensor in range(backward.slopes.shape[1] - 1, -1, -1):
                errors, parents = (
                    history.errors[row, sensor, trial],
                    history.parents[row, sensor, trial],
                )
                for i in range(count):
                    surprise[i], places[i] = -errors[places[i]], parents[places[i]]
                add_product(surprise, backward.gains[k, sensor], pull)
                for entry in range(size):
                    slope = backward.slopes[k, sensor, entry]
                    for i in range(count):
                        pull[entry, i] -= slope * surprise[i]
            spare[:] = 0.0
            for entry in range(size):
                add_product(spare[entry], backward.transitions[k, entry], pull)
            pull, spare = spare, pull
    return means
