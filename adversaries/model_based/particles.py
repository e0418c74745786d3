"""A particle filter over the plant's state and the mapping's memory.

A particle is one guess at the unquantized readings so far. Given them the plant is Gaussian, so
the particle needs only a Kalman mean, and the mapping's memory. Each step weighs the particles by
the chance of the released level, resamples them, and draws each one's next reading given that
level, so no particle is wasted on a reading that the release rules out.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from math import prod

import numpy as np

from adversaries.model_based.smoothing import Sensor, private_cells, stages
from adversaries.protocol import Target
from testbed.arrays import Floats, Indices
from testbed.mappings.deployment import memory_laws
from testbed.mappings.mapping import Channel
from testbed.model.gaussian import output_moments
from testbed.numerics.compiled import compiled
from testbed.numerics.normal import normal_cdf, normal_quantile
from testbed.numerics.recursion import add_product

_CHUNK = 2**14
"""Trials × particles filtered at once, to stay in the processor's cache."""
_FLOOR = 1e-12
"""A release that every particle rules out is passed over, rather than ending the filter."""


@dataclass(frozen=True, eq=False)
class _Table:
    """One sensor's share of a channel. A tag is a memory with the cells of the earlier sensors."""

    likelihood: Floats  # [released, tag, cell]
    next_tag: Indices  # [released, tag, cell]


class ParticleFilter:
    """Posteriors of a target's private sequence, after any of the steps in `stops`."""

    def __init__(self, target: Target, particles: int, stops: Collection[int]) -> None:
        system, mapping = target.model(), target.mapping
        self._target, self._particles = target, int(particles)
        self._edges = [axis.edges for axis in system.sensor_quantizer.axes]
        # Steps before the view matter only back to where the memory is independent of the plant.
        known = zip(range(1, target.seen.start + 1), memory_laws(mapping), strict=False)
        self._first, self._memory_law = [(k, law) for k, law in known if law is not None][-1]
        sensors = system.plant.sensors
        readings = output_moments(system.plant, max(stops))[0][:, -sensors:]
        observed = [
            Sensor(mean, np.eye(sensors), np.zeros((sensors, 0))) if step >= self._first else None
            for step, mean in enumerate(readings, start=1)
        ]
        self._stages = dict(enumerate(stages(system, target.window, observed), start=1))
        self._cells = {k: private_cells(system, target.window, self._stages[k]) for k in stops}
        self._tables = {
            step: _tables(mapping.channel(step), mapping.quantizer.shape, step in target.seen)
            for step in range(self._first, max(stops) + 1)
        }

    def posteriors(self, observations: Indices, random: np.random.Generator) -> Floats:
        """[stop, trial, private sequence], from `observations[trial, step seen]`."""
        size = max(_CHUNK // self._particles, 1)
        chunks = (observations[first : first + size] for first in range(0, len(observations), size))
        return np.concatenate([list(self._filter(chunk, random)) for chunk in chunks], axis=1)

    def _filter(self, observations: Indices, random: np.random.Generator) -> Iterator[Floats]:
        trials, particles, seen = len(observations), self._particles, self._target.seen
        states, spare = np.zeros((2, trials, len(self._stages[1].transition), particles))
        memories = random.choice(len(self._memory_law), (trials, particles), p=self._memory_law)
        tags = memories.astype(np.int32)
        for step, tables in self._tables.items():
            stage = self._stages[step]
            released = observations[:, seen.index(step)] if step in seen else np.zeros(trials)
            states, spare = np.matmul(stage.transition, states, out=spare), states
            for update, edges, table in zip(stage.updates, self._edges, tables, strict=True):
                _resample(
                    states,
                    tags,
                    released.astype(np.int32),
                    update.row,
                    update.deviation,
                    update.gain,
                    edges - update.offset,
                    table.likelihood,
                    table.next_tag,
                    random.permutation(particles) / particles,
                    random.random((trials, 2)),
                )
            if step not in seen:
                memory, quantized = np.divmod(tags.ravel(), self._target.mapping.quantizer.size)
                channel = self._target.mapping.channel(step)
                tags[:] = channel.release(memory, quantized, random.random(tags.size))[1].reshape(
                    tags.shape
                )
            if step in self._cells:
                yield self._cells[step].probabilities(states, random)


def _tables(channel: Channel, shape: tuple[int, ...], seen: bool) -> list[_Table]:
    """Split a channel by sensor. Each looks ahead to the mean likelihood over the later sensors.

    At a step that is not seen every cell is as likely, and the last tag keeps the cell.
    """
    memories, levels, _ = channel.probability.shape
    joint = (
        channel.probability.transpose(2, 0, 1) + _FLOOR if seen else np.ones((1, memories, levels))
    )
    tables, before = [], np.ones((len(joint), memories, 1))
    for sensor, cells in enumerate(shape):
        mean = joint.reshape(len(joint), -1, cells, prod(shape[sensor + 1 :])).mean(axis=-1)
        following = np.broadcast_to(np.arange(mean[0].size).reshape(-1, cells), mean.shape)
        if seen and sensor == len(shape) - 1:
            following = channel.next_memory.transpose(2, 0, 1).reshape(mean.shape)
        likelihood = np.ascontiguousarray(mean / before)
        tables.append(_Table(likelihood, np.array(following, np.int32, order="C")))
        before = mean.reshape(len(joint), -1, 1)
    return tables


@compiled
def _resample(
    states: Floats,  # [trial, state, particle], updated in place
    tags: Indices,  # [trial, particle], updated in place
    released: Indices,  # [trial]
    row: Floats,
    deviation: float,
    gain: Floats,
    edges: Floats,
    likelihood: Floats,
    next_tag: Indices,
    strata: Floats,  # [particle]: evenly spread over [0, 1), in random order
    uniforms: Floats,  # [trial, 2]
) -> None:
    """Take in one sensor's reading: weigh, resample systematically, and draw the reading."""
    trials, size, particles = states.shape
    cells = len(edges) + 1
    cdf, cumulative = np.zeros((cells + 1, particles)), np.zeros((cells + 1, particles))
    cdf[cells] = 1.0
    forecast, errors, moved = np.empty(particles), np.empty(particles), np.empty(particles)
    parents = np.empty(particles + 1, np.uint32)  # The last is for parents with no child.
    points, chosen, old_tags = np.empty(particles), parents[1:].copy(), parents[1:].copy()
    scale = 1 / max(deviation, 1e-300)
    tie = 9.0 if deviation == 0 else 0.0  # A certain reading on an edge is in the cell below it.
    for trial in range(trials):
        state, tag, weights = states[trial], tags[trial], likelihood[released[trial]]
        following = next_tag[released[trial]]
        forecast[:] = 0.0
        add_product(forecast, row, state)
        for cell in range(cells - 1):
            edge, below_edge = edges[cell], cdf[cell + 1]
            for i in range(particles):
                below_edge[i] = normal_cdf((edge - forecast[i]) * scale + tie)
        for cell in range(cells):
            for i in range(particles):
                mass = (cdf[cell + 1, i] - cdf[cell, i]) * weights[np.uint32(tag[i]), cell]
                cumulative[cell + 1, i] = cumulative[cell, i] + mass

        _systematic(cumulative[cells], uniforms[trial, 0], parents)
        for i in range(particles):
            # One draw picks the cell and the place within it, by inverting their joint CDF.
            share = strata[i] + uniforms[trial, 1]
            points[i] = (share - (share >= 1)) * cumulative[cells, parents[i]]
            chosen[i], old_tags[i] = 0, tag[parents[i]]
        for below in range(1, cells):
            for i in range(particles):
                chosen[i] += cumulative[below, parents[i]] <= points[i]
        for i in range(particles):
            parent, pick, old_tag = parents[i], chosen[i], old_tags[i]
            within = (points[i] - cumulative[pick, parent]) / weights[old_tag, pick]
            errors[i], tag[i] = cdf[pick, parent] + within, following[old_tag, pick]
        for i in range(particles):
            errors[i] = normal_quantile(errors[i])
        for entry in range(size):
            values, pull = state[entry], gain[entry]
            for i in range(particles):
                moved[i] = values[parents[i]]
            for i in range(particles):
                values[i] = moved[i] + pull * errors[i]


@compiled
def _systematic(weights: Floats, offset: float, parents: Indices) -> None:
    """Each particle's parent, at even steps through the summed weights. No branch is taken."""
    particles = len(weights)
    scale, reached = particles / weights.sum(), 0.0
    parents[:] = 0
    for i in range(particles):
        parents[np.uint32(min(reached * scale + offset, particles))] = i
        reached += weights[i]
    latest = parents[0]
    for i in range(particles):
        parents[i] = latest = max(latest, parents[i])
