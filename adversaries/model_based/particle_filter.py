"""A particle filter that gives the posterior of one window's private sequence."""

from collections.abc import Collection, Iterator

import numpy as np

from adversaries.model_based.particles import (
    CHUNK,
    Particles,
    Reading,
    propose,
    readings_of,
    resample,
    weigh,
    workspace,
)
from adversaries.model_based.smoothing import exact_sensors, private_cells, stages
from adversaries.protocol import Target
from testbed.arrays import Floats, Indices
from testbed.mappings.deployment import memory_laws
from testbed.numerics.compiled import compiled


class ParticleFilter:
    """Posteriors of a target's private sequence, after any of the steps in `stops`."""

    def __init__(self, target: Target, particles: int, stops: Collection[int]) -> None:
        system, mapping = target.model(), target.mapping
        self._target, self._particles = target, int(particles)
        # Steps before the view matter only back to where the memory is independent of the plant.
        known = zip(range(1, target.seen.start + 1), memory_laws(mapping), strict=False)
        first, self._memory_law = [(k, law) for k, law in known if law is not None][-1]
        sensors = [None] * (first - 1) + exact_sensors(system.plant, max(stops))[first - 1 :]
        self._stages = dict(enumerate(stages(system, target.window, sensors), start=1))
        self._cells = {k: private_cells(system, target.window, self._stages[k]) for k in stops}
        self._readings = {
            k: readings_of(self._stages[k], mapping.channel(k), mapping.quantizer, k in target.seen)
            for k in range(first, max(stops) + 1)
        }

    def posteriors(self, observations: Indices, random: np.random.Generator) -> Floats:
        """[stop, trial, private sequence], from `observations[trial, step seen]`."""
        size = max(CHUNK // self._particles, 1)
        chunks = (observations[first : first + size] for first in range(0, len(observations), size))
        return np.concatenate([list(self._filter(chunk, random)) for chunk in chunks], axis=1)

    def _filter(self, observations: Indices, random: np.random.Generator) -> Iterator[Floats]:
        trials, count, seen = len(observations), self._particles, self._target.seen
        states, spare = np.zeros((2, trials, len(self._stages[1].transition), count))
        memories = random.choice(len(self._memory_law), (trials, count), p=self._memory_law)
        tags: Indices = memories.astype(np.int32)
        for step, readings in self._readings.items():
            released = observations[:, seen.index(step)] if step in seen else np.zeros(trials)
            states, spare = np.matmul(self._stages[step].transition, states, out=spare), states
            for reading in readings:
                draws = (random.permutation(count) / count, random.random((trials, 2)))
                _take_in(Particles(states, tags), reading, released.astype(np.int32), *draws)
            if step not in seen:
                tags = self._released_unseen(step, tags, random)
            if step in self._cells:
                yield self._cells[step].probabilities(states, random)

    def _released_unseen(self, step: int, tags: Indices, random: np.random.Generator) -> Indices:
        """The memories after a step whose release was not seen, and so is drawn."""
        mapping = self._target.mapping
        memory, quantized = np.divmod(tags.ravel(), mapping.quantizer.size)
        _, following = mapping.channel(step).release(memory, quantized, random.random(tags.size))
        return following.reshape(tags.shape)


@compiled
def _take_in(
    trials: Particles, reading: Reading, released: Indices, strata: Floats, uniforms: Floats
) -> None:
    """One sensor's step of the filter, for the particles of each trial."""
    work = workspace(reading, len(strata))
    for trial in range(len(released)):
        particles = Particles(trials.states[trial], trials.tags[trial])
        weights = weigh(particles, reading, released[trial], work)
        resample(weights, uniforms[trial, 0], work.parents)
        propose(particles, reading, released[trial], strata, uniforms[trial, 1], work)
