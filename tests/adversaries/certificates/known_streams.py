"""Mappings with memory, streams whose leakage is known, and what a certificate owes them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import plain
from examples import scalar_system

from adversaries.certificates.certifying import certificate_at, make_experiment
from adversaries.certificates.estimates import ACCURACY, CEILING, FLOOR
from adversaries.certificates.experiment import Experiment
from adversaries.model_based.smc.sweep import Sweep
from testbed import Channel, Mapping
from testbed.model.quantizer import sequence_index

ERRORS = 4.5
"""Chance passes so many standard errors about once in 150,000 comparisons."""


def memoryless(quantizer, matrix):
    return Mapping(quantizer, [Channel.memoryless(matrix)], 1)


def noisy(quantizer, chance):
    """With this chance, sends a uniformly random level."""
    return memoryless(quantizer, (1 - chance) * np.eye(quantizer.size) + chance / quantizer.size)


def sticky(quantizer, chance=0.3):
    """With this chance, sends the reading before. So the release does not show the memory."""
    eye = np.eye(quantizer.size)
    probability = (1 - chance) * eye[None] + chance * eye[:, None]
    return Mapping(quantizer, [Channel(probability, np.indices(probability.shape)[1])], 1)


def differences(quantizer):
    """Sends each reading less the one before, so a release means nothing without the memory."""
    memory, reading, released = np.indices((quantizer.size,) * 3)
    probability = (released == (reading - memory) % quantizer.size) * 1.0
    return Mapping(quantizer, [Channel(probability, reading)], 1)


def delay(quantizer):
    """Sends each reading unchanged, two steps late."""
    size = quantizer.size
    memory, reading, _ = np.indices((size**2, size, size))
    probability = np.eye(size)[memory[..., 0] // size]
    return Mapping(quantizer, [Channel(probability, memory % size * size + reading)], 1)


def hoarder(quantizer, taken, sent):
    """Sends level 0, except that the reading of step `taken` goes out at step `sent`."""
    size = quantizer.size
    memory, reading, released = np.indices((size,) * 3)
    quiet = (released == 0) * 1.0
    channels = [Channel(quiet, memory)] * (sent + 1)
    channels[taken - 1] = Channel(quiet, reading)
    channels[sent - 1] = Channel((released == memory) * 1.0, 0 * memory)
    return Mapping(quantizer, channels, sent + 1)


@dataclass(frozen=True)
class Known:
    experiment: Experiment
    joints: dict  # by start: [secret, released sequence]
    error: float = 1e-3  # of the bits and accuracies that follow from them


def known(system, mapping, steps, horizon, laws, error=1e-3):
    joints = {start: plain.released_law(law, mapping, steps) for start, law in laws.items()}
    return Known(make_experiment(system, mapping, steps, horizon), joints, error)


@cache
def on_a_grid(design, *arguments, steps=8, horizon=2):
    """A slow scalar plant with a one-bit sensor, so that far readings matter."""
    system = scalar_system([0.2], A=0.9, process_covariance=0.19)
    laws = {
        start: plain.grid_law(system, range(start, start + horizon), steps)
        for start in range(1, steps - horizon + 2)
    }
    return known(system, design(system.sensor_quantizer, *arguments), steps, horizon, laws)


def assert_brackets(stream, effort, trials=4000, seed=0):
    """floor ≤ truth ≤ ceiling in every window, and no guess is better than its ceiling."""
    bounds = certificate_at(stream.experiment, effort, trials, seed).bounds(ERRORS)
    for start, joint in stream.joints.items():
        low, high, bits = bounds.low[:, start - 1], bounds.high[:, start - 1], plain.bits(joint)
        assert low[FLOOR] <= bits + stream.error, f"false floor in window {start}"
        assert high[CEILING] >= bits - stream.error, f"false ceiling in window {start}"
        assert high[ACCURACY] >= joint.max(axis=0).sum() - stream.error, "false ceiling on a guess"
    return bounds


class Twice(Sweep):
    """Integrates each posterior twice, so that its noise is not correlated with itself."""

    def _read(self, *found):
        return zip(super()._read(*found), super()._read(*found), strict=True)


def assert_exact_posterior(stream, effort, trials=20_000):
    """The pinned sweep's g is a posterior: equalities, which show faults that a bound can hide.

    If g is the law of S given the release and more, then Σ g(s) f(s) and f(S) have the same mean,
    for any f made from those. Here f is g itself, and then the exact posterior given the release.
    """
    experiment, horizon = stream.experiment, stream.experiment.horizon
    system, mapping = experiment.system, experiment.mapping
    proposal, segments = experiment.proposal(), experiment.segments(effort.reach)
    sweep, misses = Twice(proposal, segments, effort.particles, np.random.default_rng(0)), []
    for runs in experiment.runs(trials, 0, "trials"):
        batch, posteriors = runs.trials, list(sweep.pinned(proposal.reference(runs)))
        released, found = sequence_index(batch.released.T, mapping.quantizer.size), []
        for start, joint in stream.joints.items():
            (g, again), exact = posteriors[start - 1], joint.T[released]
            private = batch.private[start - 1 :][:horizon].T
            miss = g - np.eye(len(joint))[sequence_index(private, system.private_quantizer.size)]
            exact = exact / exact.sum(axis=1, keepdims=True)
            found.append([(miss * f).sum(axis=1) for f in (again, exact)])
        misses.append(np.concatenate([found, np.mean(found, axis=0, keepdims=True)]))
    misses = np.concatenate(misses, axis=-1)
    scores = misses.mean(axis=-1) / (misses.std(axis=-1) / trials**0.5 + 1e-9)
    assert np.abs(scores).max() < ERRORS, f"not a posterior: {scores.round(1).tolist()}"
