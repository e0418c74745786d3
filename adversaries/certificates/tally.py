"""Trials of a certificate: what each says about each window, and their running totals."""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Self

import numpy as np
from scipy.special import entr, rel_entr

from adversaries.certificates.endless import Endless, endless_run
from adversaries.certificates.smoother import traceable
from adversaries.certificates.sweeps import Effort, Sweeps, Track
from adversaries.certificates.truth import Truth, true_paths
from testbed.arrays import Floats
from testbed.laws.window_law import integrate_outputs
from testbed.mappings.mapping import Mapping
from testbed.model.gaussian import Gaussian, lifted_outputs
from testbed.model.quantizer import Quantizer, make_axis
from testbed.model.system import System
from testbed.numerics.intervals import Moments
from testbed.numerics.random_streams import random_stream
from testbed.simulation.engine import simulate

FLOOR, CEILING, ACCURACY = range(3)
USUAL_TRIALS = 2000
_BATCH = 500
_MOST_STATE_STEPS = 2**22
"""Over the trials of a batch, which are held together."""
_LEAST_PRIOR = 1e-15
_PRIOR_ERROR = 1.01
"""The integrated prior's entropy is well within 1% of the true one."""


@dataclass(frozen=True, eq=False)
class Subject:
    """What is certified: a mapping on a system, for the windows of one run."""

    system: System
    mapping: Mapping
    horizon: int
    priors: Floats  # [window, secret]
    endless: Endless | None = None  # if the run stands for a stream with no end

    @classmethod
    def of(cls, system: System, mapping: Mapping, horizon: int, priors: Floats) -> Self:
        """For the windows of `priors`, or for ever if both the plant and the mapping repeat."""
        if endless := endless_run(system, mapping):
            phases = np.arange(endless.start_up + endless.settled) % (system.plant.period or 1)
            priors = priors[phases]
        return cls(system, mapping, horizon, priors, endless)

    @property
    def steps(self) -> int:
        """The length of a run, which goes on past the last window if the stream has no end."""
        beyond = 2 * self.endless.margin if self.endless else 0
        return len(self.priors) + self.horizon - 1 + beyond

    @property
    def start_up(self) -> int:
        """The first windows, which are left out of the mean."""
        return self.endless.start_up if self.endless else 0

    def place(self, start: int) -> int:
        """Where, among its windows, the one at this start is certified."""
        return (self.endless.like(start) if self.endless else start) - 1

    def track(self) -> Track:
        parts = (range(1, self.start_up + 1), range(self.start_up + 1, len(self.priors) + 1))
        return Track.of(self.system, self.mapping, self.steps, self.horizon, parts)

    @property
    def silent(self) -> bool:
        """Whether the mapping never looks at a reading, so that it is known to leak nothing."""
        tables = (t for each in self.mapping.channels for t in (each.probability, each.next_memory))
        return all((table == table[:, :1]).all() for table in tables)

    @cached_property
    def traceable(self) -> bool:
        """Whether floats can follow the plant closely enough for anything to be certified."""
        return traceable(self.system.plant, self.steps)

    @property
    def most_bits(self) -> Floats:
        """[window]: what cannot be passed, which is the secret's entropy where that is known."""
        most = np.full(len(self.priors), np.log2(self.priors.shape[1]))
        return np.minimum(_PRIOR_ERROR * entropies(self.priors), most) if self.traceable else most

    def batches(self, trials: int) -> list[int]:
        """The sizes of the batches that make up so many trials."""
        plant = self.system.plant
        size = min(_BATCH, _MOST_STATE_STEPS // (self.steps * (plant.states + plant.sensors)) + 1)
        return [min(size, trials - first) for first in range(0, trials, size)]


@dataclass(frozen=True, eq=False)
class Tally:
    """Arrays are [quantity, window], and their last window is the mean, after any start-up."""

    moments: Moments
    lowest: Floats
    highest: Floats
    mean_ceilings: Floats  # [trial]: kept, so that mappings can be compared trial by trial
    gap: Moments  # of the mean ceiling less the mean floor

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
        )


def private_priors(system: System, steps: int, horizon: int) -> Floats:
    """[window, secret]: the law of each window's private sequence, over a period at least."""
    private, blind = system.private_quantizer, Quantizer((make_axis([], [0]),))
    size, priors = horizon * len(private.axes), []
    windows = max(steps - horizon + 1, system.plant.period or 0)
    starts = range(1, (system.plant.period or windows) + 1)
    for outputs in lifted_outputs(system.plant, starts, horizon).values():
        # A constant in place of each step's sensors leaves just the secrets to integrate.
        mean = np.pad(outputs.mean[:size], (0, horizon))
        secrets = Gaussian(mean, np.pad(outputs.root[:size], ((0, horizon), (0, 0))))
        priors.append(integrate_outputs(secrets, blind, private, horizon, 5e-4).prior)
    return np.array(priors)[np.arange(windows) % len(priors)]


def entropies(priors: Floats) -> Floats:
    """[window]: the most bits that can leak."""
    bits: Floats = entr(priors).sum(axis=1) / np.log(2)
    return bits


def tally_batch(subject: Subject, effort: Effort, trials: int, seed: int, batch: int) -> Tally:
    """One batch of the trials that are reported. Every mapping faces the same trajectories."""
    if subject.silent:
        values = np.zeros((3, len(subject.priors), trials))
        values[ACCURACY] = subject.priors.max(axis=1)[:, None]
        return Tally.of(values, subject.start_up)
    if not subject.traceable:  # Not even the priors can be trusted, so claim what always holds.
        values = np.zeros((3, len(subject.priors), trials))
        values[CEILING], values[ACCURACY] = np.log2(subject.priors.shape[1]), 1
        return Tally.of(values, subject.start_up)
    purpose, track = f"certificate {batch}", subject.track()
    truth = draw_truth(subject, track, trials, seed, purpose)
    return tally_trials(subject, track, truth, effort, random_stream(seed, purpose, "particles"))


def draw_truth(subject: Subject, track: Track, trials: int, seed: int, purpose: str) -> Truth:
    (batch,) = simulate(subject.system, subject.mapping, subject.steps, trials, seed, purpose)
    return true_paths(batch, track.smoother, subject.mapping)


def tally_trials(
    subject: Subject, track: Track, truth: Truth, effort: Effort, random: np.random.Generator
) -> Tally:
    sweeps, priors = Sweeps(track, effort, random), np.maximum(subject.priors, _LEAST_PRIOR)
    # Some of the prior goes into q, or one secret that no particle holds would cost infinity.
    hedge = 0.5 / effort.particles

    def chunk(part: Truth) -> Tally:
        values = np.empty((3, len(priors), part.trials))
        for window, (p, q, g) in enumerate(
            zip(priors, sweeps.free(part), sweeps.pinned(part), strict=True)
        ):
            values[FLOOR, window] = (g * np.log2((1 - hedge) * q / p + hedge)).sum(axis=1)
            values[CEILING, window] = rel_entr(g, p).sum(axis=1) / np.log(2)
            values[ACCURACY, window] = g.max(axis=1)
        return Tally.of(values, subject.start_up)

    firsts = range(0, truth.trials, sweeps.chunk)
    return reduce(add, (chunk(truth[first : first + sweeps.chunk]) for first in firsts))
