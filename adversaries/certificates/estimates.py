"""E Σ g log₂ (q / p) ≤ I[S; Z] ≤ E Σ g log₂ (g / p), with the means taken over trials.

Here p is the secret's prior, q the free sweep's posterior, and g the pinned sweep's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain, groupby
from operator import add
from typing import Self

import numpy as np
from scipy.special import rel_entr

from adversaries.certificates.experiment import Experiment
from adversaries.model_based.smc.proposal import PathProposal, Reference, Segment
from adversaries.model_based.smc.sweep import Sweep
from testbed.arrays import Floats
from testbed.numerics.intervals import Moments
from testbed.numerics.random_streams import random_stream

FLOOR, CEILING, ACCURACY = range(3)
USUAL_TRIALS = 2000
_LEAST_PRIOR = 1e-15


@dataclass(frozen=True)
class Effort:
    """How hard a certificate is worked for. Any effort gives a true one."""

    particles: int
    reach: int | None = None  # the steps from a window to a cut; None for no cuts
    capped: bool = False  # whether its pilot would have taken more particles
    fewer: int | None = None  # the particles of the floor and the start-up, if those have fewer

    @property
    def hopeless(self) -> bool:
        """Whether the plant is past a float's precision, so that no particles were tried."""
        return self.capped and not self.particles


@dataclass(frozen=True, eq=False)
class Estimates:
    """Arrays are [quantity, window], and their last window is the mean, after any start-up."""

    moments: Moments
    lowest: Floats
    highest: Floats
    mean_ceilings: Floats  # [trial]: kept, so that mappings can be compared trial by trial
    gap: Moments  # of the mean ceiling less the mean floor
    deaths: int = 0  # trials in which no free particle could give the release

    @classmethod
    def of(cls, values: Floats, start_up: int = 0) -> Self:
        """From `values[quantity, window, trial]`."""
        means = values[:, start_up:].mean(axis=1)
        both = np.concatenate([values, means[:, None]], axis=1)
        gap = Moments.of(means[[CEILING]] - means[[FLOOR]])
        return cls(Moments.of(both), both.min(axis=-1), both.max(axis=-1), means[CEILING], gap)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.moments + other.moments,
            np.minimum(self.lowest, other.lowest),
            np.maximum(self.highest, other.highest),
            np.concatenate([self.mean_ceilings, other.mean_ceilings]),
            self.gap + other.gap,
            self.deaths + other.deaths,
        )


def estimate_batch(
    experiment: Experiment, effort: Effort, trials: int, seed: int, batch: int
) -> Estimates:
    """From one batch of the trials that are reported."""
    priors = experiment.priors
    if experiment.silent or not experiment.traceable:
        values = np.zeros((3, len(priors), trials))
        if experiment.silent:
            values[ACCURACY] = priors.max(axis=1)[:, None]
        else:  # Not even the priors can be trusted, so claim what always holds.
            values[CEILING], values[ACCURACY] = np.log2(priors.shape[1]), 1
        return Estimates.of(values, experiment.start_up)
    purpose, proposal = f"certificate {batch}", experiment.proposal()
    (reference,) = map(proposal.reference, experiment.runs(trials, seed, purpose))
    random = random_stream(seed, purpose, "particles")
    return estimate(experiment, proposal, reference, effort, random)


def estimate(
    experiment: Experiment,
    proposal: PathProposal,
    reference: Reference,
    effort: Effort,
    random: np.random.Generator,
    skipped: int = 0,
) -> Estimates:
    """`skipped` is 0, or the start-up's windows if only the mean is wanted."""
    fewer, reach = effort.fewer or effort.particles, effort.reach

    def segments(reach: int | None) -> list[Segment]:
        return [part for part in experiment.segments(reach) if part.starts[0] > skipped]

    # Fewer particles keep their ancestors for less long, so the floor then reads less far.
    lag = reach // 2 if reach and effort.fewer else reach
    free, pinned = Sweep(proposal, segments(lag), fewer, random), []
    for settled, group in groupby(segments(reach), lambda s: s.starts[0] > experiment.start_up):
        pinned.append(Sweep(proposal, list(group), effort.particles if settled else fewer, random))
    priors = np.maximum(experiment.priors[skipped:], _LEAST_PRIOR)
    # Some of the prior goes into q, or one secret that no particle holds would cost infinity.
    hedge = 0.5 / fewer

    def chunk(part: Reference) -> Estimates:
        values = np.empty((3, len(priors), part.trials))
        exact = chain.from_iterable(_pinned(sweep, part) for sweep in pinned)
        laws = zip(priors, free.free(part.released), exact, strict=True)
        for window, (p, q, g) in enumerate(laws):
            values[FLOOR, window] = (g * np.log2((1 - hedge) * q / p + hedge)).sum(axis=1)
            values[CEILING, window] = rel_entr(g, p).sum(axis=1) / np.log(2)
            values[ACCURACY, window] = g.max(axis=1)
        return Estimates.of(values, experiment.start_up - skipped)

    found = reduce(add, map(chunk, _chunks(reference, min(free.chunk, pinned[0].chunk))))
    return replace(found, deaths=free.deaths)


def _pinned(sweep: Sweep[PathProposal], reference: Reference) -> Iterator[Floats]:
    """`Sweep.pinned`, for any number of trials."""
    if reference.trials <= sweep.chunk:
        return sweep.pinned(reference)
    parts = [list(sweep.pinned(part)) for part in _chunks(reference, sweep.chunk)]
    return iter(np.concatenate(parts, axis=1))


def _chunks(reference: Reference, size: int) -> Iterator[Reference]:
    return (reference[first : first + size] for first in range(0, reference.trials, size))
