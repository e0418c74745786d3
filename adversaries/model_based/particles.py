"""Particles over the plant's state and the mapping's memory: weigh, resample, propose.

A particle is one guess at the unquantized readings so far. Given them the plant is Gaussian, so
the particle needs only a Kalman mean, and the mapping's memory. Each reading is drawn given the
level that was released, so no particle is wasted on one that the release rules out.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from adversaries.model_based.smoothing import Stage
from testbed.arrays import Floats, Indices
from testbed.mappings.mapping import Channel
from testbed.model.quantizer import Quantizer
from testbed.numerics.compiled import compiled
from testbed.numerics.normal import normal_cdf, normal_quantile
from testbed.numerics.recursion import add_product

CHUNK = 2**14
"""Trials × particles filtered at once, to stay in the processor's cache."""
_FLOOR = 1e-12
"""A release that every particle rules out is passed over, rather than ending the filter."""


class Particles(NamedTuple):
    """The particles of one trial or, with a first axis more, of several."""

    states: Floats  # [state, particle]: the Kalman mean, less the plant's own mean
    tags: Indices  # [particle]: the mapping's memory, with the cells of this step's earlier sensors


class Reading(NamedTuple):
    """One sensor at one step: y = row · state + deviation · error, for a standard normal error."""

    row: Floats  # [state]
    deviation: float
    gain: Floats  # [state]: the correction for an error of 1
    edges: Floats  # less the reading's mean
    likelihood: Floats  # [released, tag, cell]: this sensor's share of p(z | memory, ỹ)
    next_tag: Indices  # [released, tag, cell]


class Workspace(NamedTuple):
    """What the three moves hand on to each other. The last axis is the particle."""

    cdf: Floats  # [edge, ·]: P(y ≤ edge), from −∞ to ∞
    joint: Floats  # [edge, ·]: P(y ≤ edge, z)
    parents: Indices  # with a spare place at the end
    cells: Indices
    errors: Floats
    spare: Floats
    spare_tags: Indices


def readings_of(stage: Stage, channel: Channel, quantizer: Quantizer, seen: bool) -> list[Reading]:
    """Split a step by sensor. Each looks ahead to the mean likelihood over the later sensors.

    At a step that is not seen every cell is as likely, and the last tag keeps the cell.
    """
    memories, levels, _ = channel.probability.shape
    joint = (
        channel.probability.transpose(2, 0, 1) + _FLOOR if seen else np.ones((1, memories, levels))
    )
    readings, before = [], np.ones((len(joint), memories, 1))
    for sensor, (update, axis) in enumerate(zip(stage.updates, quantizer.axes, strict=True)):
        cells, later = len(axis.levels), quantizer.shape[sensor + 1 :]
        mean = joint.reshape(len(joint), -1, cells, prod(later)).mean(axis=-1)
        following = np.broadcast_to(np.arange(mean[0].size).reshape(-1, cells), mean.shape)
        if seen and not later:
            following = channel.next_memory.transpose(2, 0, 1).reshape(mean.shape)
        forecast = (update.row, update.deviation, update.gain, axis.edges - update.offset)
        tables = (np.ascontiguousarray(mean / before), np.array(following, np.int32, order="C"))
        readings.append(Reading(*forecast, *tables))
        before = mean.reshape(len(joint), -1, 1)
    return readings


@compiled
def workspace(reading: Reading, count: int) -> Workspace:
    cdf = np.zeros((len(reading.edges) + 2, count))
    joint = np.zeros_like(cdf)
    cdf[-1] = 1.0
    parents, cells = np.empty(count + 1, np.uint32), np.empty(count, np.uint32)
    return Workspace(cdf, joint, parents, cells, np.empty(count), np.empty(count), cells.copy())


@compiled
def weigh(particles: Particles, reading: Reading, released: int, work: Workspace) -> Floats:
    """[particle]: p(z | particle) = Σ_cell P(y in cell | state) · p(z | tag, cell)."""
    tags, likelihood = particles.tags, reading.likelihood[released]
    cdf, joint, forecast = work.cdf, work.joint, work.spare
    scale = 1 / max(reading.deviation, 1e-300)
    tie = 9.0 if reading.deviation == 0 else 0.0  # A certain reading on an edge is below it.
    forecast[:] = 0.0
    add_product(forecast, reading.row, particles.states)
    for cell in range(len(reading.edges)):
        edge, below = reading.edges[cell], cdf[cell + 1]
        for i in range(len(tags)):
            below[i] = normal_cdf((edge - forecast[i]) * scale + tie)
    for cell in range(len(cdf) - 1):
        if len(likelihood) == 1:  # With no tag to look up, the loop vectorises.
            chance = likelihood[0, cell]
            for i in range(len(tags)):
                joint[cell + 1, i] = joint[cell, i] + (cdf[cell + 1, i] - cdf[cell, i]) * chance
        else:
            for i in range(len(tags)):
                chance = likelihood[np.uint32(tags[i]), cell]
                joint[cell + 1, i] = joint[cell, i] + (cdf[cell + 1, i] - cdf[cell, i]) * chance
    weights: Floats = joint[-1]
    return weights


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
def propose(
    particles: Particles,
    reading: Reading,
    released: int,
    strata: Floats,
    shift: float,
    work: Workspace,
) -> None:
    """Draw each child's reading from p(y | parent, z), and move it: state + gain · error.

    Child i inverts that law's CDF at `strata[i] + shift`, modulo 1.
    """
    tags, likelihood = particles.tags, reading.likelihood[released]
    cdf, joint, parents, cells, errors, points, old_tags = work
    totals = joint[-1]
    for i in range(len(tags)):
        share = strata[i] + shift
        points[i] = (share - (share >= 1)) * totals[parents[i]]
        cells[i], old_tags[i] = 0, tags[parents[i]]
    for edge in range(1, len(joint) - 1):
        below = joint[edge]
        for i in range(len(tags)):
            cells[i] += below[parents[i]] <= points[i]
    following = reading.next_tag[released]
    for i in range(len(tags)):
        parent, cell, tag = parents[i], cells[i], old_tags[i]
        within = (points[i] - joint[cell, parent]) / likelihood[tag, cell]
        errors[i], tags[i] = cdf[cell, parent] + within, following[tag, cell]
    for i in range(len(tags)):
        errors[i] = normal_quantile(errors[i])
    inherited = work.spare
    for entry in range(len(reading.gain)):
        values, pull = particles.states[entry], reading.gain[entry]
        for i in range(len(tags)):
            inherited[i] = values[parents[i]]
        for i in range(len(tags)):
            values[i] = inherited[i] + pull * errors[i]
