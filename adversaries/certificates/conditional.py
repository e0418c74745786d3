"""One step of the particle filter, run freely or with one particle pinned to the true path.

The pinned run is the free one *conditioned* on one of its particles having taken the true path:
each random number is drawn from its law given that event. So the pinned particle is not marked by
anything in the system, and someone who is shown all the particles believes each in proportion to
its weight. This is conditional SMC (Andrieu, Doucet and Holenstein, 2010).
"""

from typing import NamedTuple

import numpy as np

from adversaries.model_based.particles import (
    Particles,
    Reading,
    Workspace,
    propose,
    resample,
    weigh,
    workspace,
)
from testbed.arrays import Floats, Indices
from testbed.numerics.compiled import compiled
from testbed.numerics.normal import normal_cdf

FREE = -1
"""The slot of a run with no pinned particle."""
_LEAST_DIVERSITY = 0.5
"""Resampling costs ancestors, so it waits until the effective share of particles is this low."""


class Swarm(NamedTuple):
    """The weighted particles of several trials."""

    states: Floats  # [trial, state, particle]
    tags: Indices  # [trial, particle]
    weights: Floats  # [trial, particle]
    slots: Indices  # [trial]: where the pinned particle is, or FREE


class Observed(NamedTuple):
    """For each trial, what one sensor's step released and, for a pinned run, what it read."""

    released: Indices
    cells: Indices
    errors: Floats


class Draws(NamedTuple):
    """The random numbers of one sensor's step."""

    strata: Floats  # [particle]: evenly spread over [0, 1), in random order
    uniforms: Floats  # [trial, 2]


@compiled
def advance(
    swarm: Swarm,
    reading: Reading,
    observed: Observed,
    draws: Draws,
    parents: Indices,
    errors: Floats,
) -> None:
    """Weigh, resample and propose. Each particle's parent and error go in [trial, particle]."""
    work = workspace(reading, len(draws.strata))
    for trial, slot in enumerate(swarm.slots):
        particles, weights = Particles(swarm.states[trial], swarm.tags[trial]), swarm.weights[trial]
        released, (offset, shift) = observed.released[trial], draws.uniforms[trial]
        pinned = slot
        if _reweighed(weights, weigh(particles, reading, released, work)) < _LEAST_DIVERSITY:
            slot = resample_around(weights, pinned, offset, work.parents)
            weights[:] = 1.0
        else:
            for i in range(len(weights)):
                work.parents[i] = i
        if slot == FREE:
            propose(particles, reading, released, draws.strata, shift, work)
        else:
            truth = (released, observed.cells[trial], observed.errors[trial])
            _propose_around(particles, reading, slot, truth, draws.strata, work)
        swarm.slots[trial] = slot
        for i in range(len(weights)):
            parents[trial, i], errors[trial, i] = work.parents[i], work.errors[i]


@compiled
def _reweighed(weights: Floats, likelihoods: Floats) -> float:
    """Multiply the weights in place. Returns the effective share of particles."""
    total = squares = 0.0
    for i in range(len(weights)):
        weights[i] *= likelihoods[i]
        total += weights[i]
    for i in range(len(weights)):
        weights[i] *= 1 / total
        squares += weights[i] ** 2
    return 1 / (squares * len(weights))


@compiled
def resample_around(weights: Floats, pinned: int, uniform: float, parents: Indices) -> int:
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
def _propose_around(
    particles: Particles,
    reading: Reading,
    slot: int,
    truth: tuple[int, int, float],
    strata: Floats,
    work: Workspace,
) -> None:
    """Propose with the one shift of the strata that gives the child in `slot` the true reading."""
    released, cell, error = truth
    parent = work.parents[slot]
    tag, low, high = particles.tags[parent], work.cdf[cell, parent], work.cdf[cell + 1, parent]
    within = (min(max(normal_cdf(error), low), high) - low) * reading.likelihood[
        released, tag, cell
    ]
    share = (work.joint[cell, parent] + within) / work.joint[-1, parent]
    propose(particles, reading, released, strata, (share - strata[slot]) % 1.0, work)
    # Inverting the CDF has rounded the true reading, and far in a tail it may have lost it.
    for entry in range(len(reading.gain)):
        particles.states[entry, slot] += reading.gain[entry] * (error - work.errors[slot])
    particles.tags[slot], work.errors[slot] = reading.next_tag[released, tag, cell], error


def fresh_swarm(states: Floats, memories: Indices, slots: Indices, particles: int) -> Swarm:
    """Equal particles, from each trial's `states[state, trial]` and memory."""
    return Swarm(
        np.repeat(states.T[..., None], particles, axis=-1),
        np.repeat(memories[:, None], particles, axis=-1).astype(np.int32),
        np.ones((len(slots), particles)),
        slots,
    )
