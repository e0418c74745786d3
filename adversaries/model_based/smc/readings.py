"""p(z | particle) and p(y | particle, z), for a particle whose reading y is Gaussian.

Each reading is drawn given the release z, so no particle is wasted on one that z rules out: the
filter is fully adapted. A reading with no spread is a case of this, and weighs p(z | memory, cell).

Sensors are taken one at a time. Meanwhile a particle's *tag* holds the mapping's memory and the
cells of the earlier sensors. The kernels work on one trial: `states` is [state, particle], and
`tags` is [particle].
"""

from math import prod
from typing import Any, NamedTuple, Self

import numpy as np

from adversaries.model_based.kalman_filter import Update
from testbed.arrays import Floats, Indices
from testbed.mappings.flat import Outcomes
from testbed.model.quantizer import Quantizer
from testbed.numerics.compiled import compiled
from testbed.numerics.normal import normal_cdf, normal_quantile
from testbed.numerics.recursion import add_product

LEAST_LIKELIHOOD = 1e-12
"""A release that every particle rules out is passed over, rather than ending the filter."""


class Reading(NamedTuple):
    """One sensor at one step: y = row · state + deviation · ε, for a standard normal ε.

    A state may have more entries than `row` and `gain`. Those are only handed on to its children.
    """

    row: Floats  # [state]
    deviation: float
    gain: Floats  # [state]: the correction for an ε of 1
    edges: Floats  # less the reading's offset
    likelihood: Floats  # [released, tag, cell]: this sensor's share of p(z | memory, ỹ)
    next_tag: Indices  # [released, tag, cell]
    needed: bool = True  # whether anything later depends on y, so that it must be drawn


class Likelihood(NamedTuple):
    """p(z | memory, ỹ) at one step, split by sensor. A step that is not seen has the one z, 0."""

    quantizer: Quantizer  # of all that the mapping reads
    tables: list[tuple[Floats, Indices]]  # [sensor]: a `Reading`'s likelihood and next tag
    hidden: Outcomes | None  # rows are (z, memory); None if z, memory and ỹ fix the next memory
    memories: int

    @classmethod
    def of(cls, outcomes: Outcomes, quantizer: Quantizer, seen: bool) -> Self:
        """Each sensor looks ahead to the mean likelihood over the later ones."""
        chance, following = outcomes.by_release()
        chance, following = chance.transpose(2, 0, 1, 3), following.transpose(2, 0, 1, 3)
        memories, shape = len(outcomes.chance), (-1, outcomes.inputs, 1, outcomes.branches)
        joint, hidden = chance.sum(axis=-1) + LEAST_LIKELIHOOD, None
        if not seen:
            joint, hidden = np.ones_like(joint[:1]), outcomes
        elif outcomes.branches > 1:
            hidden = Outcomes.of(chance.reshape(shape) + LEAST_LIKELIHOOD, following.reshape(shape))
        tables: list[tuple[Floats, Indices]] = []
        before = np.ones((len(joint), memories, 1))
        for sensor, cells in enumerate(quantizer.shape):
            later = quantizer.shape[sensor + 1 :]
            mean = joint.reshape(len(joint), -1, cells, prod(later)).mean(axis=-1)
            tags = np.broadcast_to(np.arange(mean[0].size).reshape(-1, cells), mean.shape)
            if hidden is None and not later:
                tags = following.reshape(mean.shape)
            tables.append(
                (np.ascontiguousarray(mean / before), np.array(tags, np.int32, order="C"))
            )
            before = mean.reshape(len(joint), -1, 1)
        return cls(quantizer, tables, hidden, memories)

    def readings(self, updates: list[Update]) -> list[Reading]:
        return [
            Reading(update.row, update.deviation, update.gain, axis.edges - update.offset, *tables)
            for update, axis, tables in zip(updates, self.quantizer.axes, self.tables, strict=True)
        ]

    def outcomes(
        self, tags: Indices, released: Indices, random: np.random.Generator
    ) -> tuple[Indices, Indices]:
        """Each particle's release and next memory, drawn among the outcomes that fit what was seen.

        `tags` is [trial, particle] after the last sensor, and `released` is [trial].
        """
        if self.hidden is None:
            return released[:, None], tags
        uniforms = random.random(tags.shape)
        return _hidden_outcomes(tuple(self.hidden), self.memories, tags, released, uniforms)


@compiled
def _hidden_outcomes(
    fields: tuple[Any, ...], memories: int, tags: Indices, released: Indices, uniforms: Floats
) -> tuple[Indices, Indices]:
    """A tag is memory × inputs + cell, and so a row of the tables once they are flattened."""
    hidden, sent, following = Outcomes(*fields), np.empty_like(tags), np.empty_like(tags)
    rows, inputs, outcomes = hidden.cumulative.shape
    cumulative = hidden.cumulative.reshape(rows * inputs, outcomes)
    next_memory = hidden.next_memory.reshape(rows * inputs, outcomes)
    # The release was either seen or is drawn, and the other term is 0.
    drawn = np.arange(outcomes) // hidden.branches
    for trial in range(len(tags)):
        first = released[trial] * memories * inputs
        for i in range(tags.shape[1]):
            row, outcome = np.uint32(first + tags[trial, i]), np.uint32(0)
            for below in range(outcomes - 1):
                outcome += np.uint32(cumulative[row, below] <= uniforms[trial, i])
            sent[trial, i] = released[trial] + drawn[outcome]
            following[trial, i] = next_memory[row, outcome]
    return sent, following


class Workspace(NamedTuple):
    """What `weigh` and the resampling hand on to `propose`. The last axis is the particle."""

    cdf: Floats  # [edge, ·]: P(y ≤ edge), from −∞ to ∞
    joint: Floats  # [edge, ·]: P(y ≤ edge, z)
    parents: Indices  # with a spare place at the end
    cells: Indices
    innovations: Floats
    spare: Floats
    spare_tags: Indices


@compiled
def workspace(reading: Reading, count: int) -> Workspace:
    cdf = np.zeros((len(reading.edges) + 2, count))
    joint = np.zeros_like(cdf)
    cdf[-1] = 1.0
    parents, cells = np.empty(count + 1, np.uint32), np.empty(count, np.uint32)
    return Workspace(cdf, joint, parents, cells, np.empty(count), np.empty(count), cells.copy())


@compiled
def weigh(
    states: Floats, tags: Indices, reading: Reading, released: int, work: Workspace
) -> Floats:
    """[particle]: p(z | particle) = Σ_cell P(y in cell | state) · p(z | tag, cell)."""
    likelihood = reading.likelihood[released]
    cdf, joint, forecast = work.cdf, work.joint, work.spare
    scale = 1 / max(reading.deviation, 1e-300)
    tie = 9.0 if reading.deviation == 0 else 0.0  # A certain reading on an edge is below it.
    forecast[:] = 0.0
    add_product(forecast, reading.row, states)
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
def propose(
    states: Floats,
    tags: Indices,
    reading: Reading,
    released: int,
    strata: Floats,
    shift: float,
    work: Workspace,
) -> None:
    """Draw each child's reading from p(y | parent, z), and move it: state + gain · ε.

    Child i inverts that law's CDF at `strata[i] + shift`, modulo 1.
    """
    likelihood = reading.likelihood[released]
    cdf, joint, parents, cells, innovations, points, old_tags = work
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
        innovations[i], tags[i] = cdf[cell, parent] + within, following[tag, cell]
    for i in range(len(tags)):
        innovations[i] = normal_quantile(innovations[i])
    inherited = work.spare
    for entry in range(len(states)):
        values, gain = states[entry], reading.gain[entry] if entry < len(reading.gain) else 0.0
        for i in range(len(tags)):
            inherited[i] = values[parents[i]]
        for i in range(len(tags)):
            values[i] = inherited[i] + gain * innovations[i]


@compiled
def inherit(states: Floats, work: Workspace) -> None:
    """In place of `propose`, where no reading is needed: each child is a copy of its parent."""
    parents, inherited = work.parents, work.spare
    for entry in range(len(states)):
        values = states[entry]
        for i in range(len(values)):
            inherited[i] = values[parents[i]]
        for i in range(len(values)):
            values[i] = inherited[i]


@compiled
def conditional_propose(
    states: Floats,
    tags: Indices,
    reading: Reading,
    slot: int,
    truth: tuple[int, int, float],
    strata: Floats,
    work: Workspace,
) -> None:
    """`propose`, with the one shift that gives the child in `slot` the true z, cell and ε."""
    released, cell, innovation = truth
    parent = work.parents[slot]
    tag, low, high = tags[parent], work.cdf[cell, parent], work.cdf[cell + 1, parent]
    within = min(max(normal_cdf(innovation), low), high) - low
    below = work.joint[cell, parent] + within * reading.likelihood[released, tag, cell]
    shift = (below / work.joint[-1, parent] - strata[slot]) % 1.0
    propose(states, tags, reading, released, strata, shift, work)
    # Inverting the CDF has rounded the true reading, and far in a tail it may have lost it.
    for entry in range(len(reading.gain)):
        states[entry, slot] += reading.gain[entry] * (innovation - work.innovations[slot])
    tags[slot], work.innovations[slot] = reading.next_tag[released, tag, cell], innovation
