"""The particle filter, run freely or as conditional SMC (Andrieu, Doucet and Holenstein, 2010).

At each step the particles are predicted. Then for each sensor they are weighed by the release,
resampled, and given a reading. The free sweep sees only the release, so its posterior q is a guess
that a real adversary could make.

The pinned sweep is the free one *conditioned* on one particle's having taken the true path: each
random number is drawn from its law given that event. So nothing marks the pinned particle, and
someone who is shown all the particles believes each in proportion to its weight. Its posterior g is
exact for that adversary, who knows more than the release.

On a long run all paths merge into the pinned one, and g gives the secret away. So the run may be
cut into overlapping segments. Each is then told the true past, enough of the true future, and the
mapping's memory at both its ends. The releases outside it add nothing to that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import cycle
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from adversaries.model_based.smc.ancestry import (
    FREE,
    History,
    conditional_resample,
    distinct_ancestors,
    gathered,
    thinned,
    traced,
)
from adversaries.model_based.smc.proposal import PathProposal, Paths, Proposal, Reference, Segment
from adversaries.model_based.smc.readings import (
    LEAST_LIKELIHOOD,
    Reading,
    conditional_propose,
    inherit,
    propose,
    weigh,
    workspace,
)
from testbed.arrays import Floats, Indices
from testbed.numerics.compiled import compiled

AnyProposal = TypeVar("AnyProposal", bound=Proposal, covariant=True)

_CHUNK = 2**15
"""Trials × particles swept at once, to stay in the processor's cache."""
_MOST_HISTORY = 2**24
"""The most numbers that a sweep keeps about its past."""
_ORDERS = 64
"""The strata take so many random orders in turn. One taken twice would line up the particles."""


@dataclass(eq=False)
class Particles:
    """The weighted particles of several trials."""

    states: Floats  # [trial, ·, particle]: the proposal's
    memories: Indices  # [trial, particle]: the mapping's; within a step, their tags
    weights: Floats  # [trial, particle]
    slots: Indices  # [trial]: where the pinned particle is, or FREE
    released: Indices  # [trial, particle or 1]: at the latest step
    died: NDArray[np.bool_]  # [trial]: whether, at some step, none could give the release
    adjoints: Floats | None = None  # [trial, ·, particle]: set by a cut

    @classmethod
    def alike(cls, states: Floats, memories: Indices, slots: Indices, released: Indices) -> Self:
        """Of equal weight, at each trial's `states[·, trial]`."""
        copies = np.repeat(states.T[..., None], memories.shape[1], axis=-1)
        tags, died = np.array(memories, np.int32, order="C"), np.zeros(len(slots), bool)
        return cls(copies, tags, np.ones(tags.shape), slots, released[:, None], died)

    def predict(self, proposal: Proposal, k: int, random: np.random.Generator) -> None:
        self.states = proposal.predict(self.states, k, self.released, random)

    def cut(self, proposal: PathProposal, reference: Reference, k: int) -> None:
        """Weigh them by what a cut after step k tells."""
        true = np.take_along_axis(self.states, self.slots[:, None, None], axis=2)
        log_likelihood, self.adjoints = proposal.beyond(self.states, true, reference, k)
        log_weights = log_likelihood + np.log(self.weights + 1e-300)
        log_weights[~same_memory(self, reference, k)] = -np.inf
        self.weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))


class Sweep(Generic[AnyProposal]):
    """Posteriors [trial, secret] of the segments' windows in turn. Give `chunk` trials at a time.

    Resampling costs ancestors, so it waits until the effective sample size falls below `threshold`
    times the number of particles. It has one history, so finish a pass before starting another.
    """

    def __init__(
        self,
        proposal: AnyProposal,
        segments: Sequence[Segment],
        count: int,
        random: np.random.Generator,
        threshold: float = 0.5,
    ) -> None:
        self._proposal, self._segments, self._count = proposal, segments, count
        self._random, self._threshold = random, threshold
        # Kept from chunk to chunk, since memory is slow when it is first touched.
        shape = _history_shape(proposal, segments)
        self._history = lru_cache(1)(partial(History.empty, proposal.draws, *shape))
        self._posteriors = proposal.posteriors(proposal.paths(count), random)
        strata = np.tile(np.arange(count) / count, (_ORDERS, 1))
        self.deaths = 0  # trials, so far, in which at some step no free particle fitted
        self._strata = cycle(random.permuted(strata, axis=1))
        self.chunk = max(min(_CHUNK, room(proposal, segments)) // max(count, proposal.secrets), 1)

    def free(self, released: Indices) -> Iterator[Floats]:
        """q, from `released[step, trial]` up to each segment's end. It is 0 at a step not seen."""
        proposal, trials = self._proposal, released.shape[1]
        law, memories = proposal.memory_law, np.zeros((trials, self._count), np.int32)
        if law[0] < 1:
            memories[:] = self._random.choice(len(law), memories.shape, p=law)
        start, slots = np.zeros((proposal.size, trials)), np.full(trials, FREE)
        particles = Particles.alike(start, memories, slots, released[0])
        history, done = self._history(*memories.shape), proposal.steps[0] - 1
        for segment in self._segments:
            for k in range(done + 1, segment.steps.stop):
                particles.predict(proposal, k, self._random)
                evidence = self._update(particles, history, k, released[k - 1])
                particles.died |= evidence < 100 * LEAST_LIKELIHOOD
            done = segment.steps[-1]
            self.deaths += int(particles.died.sum()) * (segment is self._segments[-1])
            yield from self._read(particles, history, segment)

    def pinned(self: "Sweep[PathProposal]", reference: Reference) -> Iterator[Floats]:
        """g. Each segment starts afresh, from the true state and memory."""
        proposal, trials = self._proposal, np.arange(reference.trials)
        history = self._history(len(trials), self._count)
        for segment in self._segments:
            slots = self._random.integers(self._count, size=len(trials))
            before, last = segment.steps[0] - 1, segment.steps[-1]
            memories = np.repeat(reference.memories[before][:, None], self._count, axis=1)
            particles = Particles.alike(
                reference.states[before], memories, slots, reference.released[before - 1]
            )
            for k in segment.steps:
                particles.predict(proposal, k, self._random)
                if proposal.draws:
                    particles.states[trials, :, particles.slots] = reference.states[k].T
                truth = (reference.cells[k - 1], reference.innovations[k - 1])
                self._update(particles, history, k, reference.released[k - 1], truth)
                particles.memories[trials, particles.slots] = reference.memories[k]
            if last < proposal.steps[-1]:
                particles.cut(proposal, reference, last)
            yield from self._read(particles, history, segment)

    def _update(
        self,
        particles: Particles,
        history: History,
        k: int,
        released: Indices,
        truth: tuple[Indices, Floats] | None = None,
    ) -> Floats:
        """Take in step k's release, and return its estimated chance in each trial.

        `truth` is the pinned particle's cells and innovations, each [sensor, trial].
        """
        proposal, row, trials = self._proposal, (k - 1) % len(history.parents), len(released)
        shape, evidence = (proposal.sensors, trials), np.ones(trials)
        cells, innovations = truth or (np.zeros(shape, np.intp), np.zeros(shape))
        weighted = (particles.states, particles.memories, particles.weights, particles.slots)
        for sensor, reading in enumerate(proposal.readings[k]):
            observed = Observed(released, cells[sensor], innovations[sensor])
            draws = (next(self._strata), self._random.random((trials, 2)))
            records = (history.parents[row, sensor], history.innovations[row, sensor])
            evidence *= _assimilate(weighted, reading, observed, draws, self._threshold, records)
        particles.released, particles.memories = proposal.likelihoods[k].outcomes(
            particles.memories, released, self._random
        )
        if isinstance(proposal, PathProposal):
            proposal.private(particles.states, k, history.private[row])
        return evidence

    def _read(self, particles: Particles, history: History, segment: Segment) -> Iterator[Floats]:
        """Thinning the paths is unbiased, so g stays a posterior."""
        proposal, last = self._proposal, segment.steps[-1]
        steps = last - segment.starts[0] + 1 if isinstance(proposal, PathProposal) else 0
        offsets = self._random.random(len(particles.weights))
        chosen = thinned(particles.weights, proposal.paths(self._count), offsets)
        guesses = proposal.draws and particles.slots[0] == FREE
        paths = Paths(
            gathered(particles.states, chosen),
            None if particles.adjoints is None else gathered(particles.adjoints, chosen),
            *traced(history, chosen, last, steps),
            np.flatnonzero(particles.died),
            distinct_ancestors(history, chosen, last, steps) if guesses else None,
        )
        return self._posteriors(paths, segment)


class Observed(NamedTuple):
    """For each trial, a step's release and, in a pinned sweep, what one sensor truly read."""

    released: Indices
    cells: Indices
    innovations: Floats


@compiled
def _assimilate(
    particles: tuple[Floats, Indices, Floats, Indices],
    reading: Reading,
    observed: Observed,
    draws: tuple[Floats, Floats],
    threshold: float,
    records: tuple[Indices, Floats],
) -> Floats:
    """Weigh, resample and propose, for one sensor. Returns each trial's mean likelihood.

    Trials are taken one by one, so that the three moves share their sums in the nearest cache.
    """
    (all_states, all_tags, all_weights, slots), (strata, uniforms) = particles, draws
    work, evidence = workspace(reading, len(strata)), np.empty(len(slots))
    for trial, slot in enumerate(slots):
        states, tags, weights = all_states[trial], all_tags[trial], all_weights[trial]
        released, (offset, shift) = observed.released[trial], uniforms[trial]
        evidence[trial], size = _reweigh(weights, weigh(states, tags, reading, released, work))
        if size < threshold:
            slots[trial] = slot = conditional_resample(weights, slot, offset, work.parents)
            weights[:] = 1.0
        else:
            for i in range(len(weights)):
                work.parents[i] = i
        if not reading.needed:
            tags[:] = 0
            if size < threshold:
                inherit(states, work)
        elif slot == FREE:
            propose(states, tags, reading, released, strata, shift, work)
        else:
            truth = (released, observed.cells[trial], observed.innovations[trial])
            conditional_propose(states, tags, reading, slot, truth, strata, work)
        parents, innovations = records[0][trial], records[1][trial]
        for i in range(len(weights)):
            parents[i] = work.parents[i]
        for i in range(len(innovations)):
            innovations[i] = work.innovations[i]
    return evidence


@compiled
def _reweigh(weights: Floats, likelihoods: Floats) -> tuple[float, float]:
    """Multiply the weights in place. Returns the mean likelihood, and the effective share."""
    before = total = squares = 0.0
    for i in range(len(weights)):
        before += weights[i]
        weights[i] *= likelihoods[i]
        total += weights[i]
    for i in range(len(weights)):
        weights[i] *= 1 / total
        squares += weights[i] ** 2
    return total / before, 1 / (squares * len(weights))


def same_memory(particles: Particles, reference: Reference, k: int) -> NDArray[np.bool_]:
    """[trial, particle]: whether its memory after step k is the true one."""
    same: NDArray[np.bool_] = particles.memories == reference.memories[k][:, None]
    return same


def room(proposal: Proposal, segments: Sequence[Segment]) -> int:
    """The most particles whose past a sweep can keep."""
    rows, sensors, outputs = _history_shape(proposal, segments)
    return max(_MOST_HISTORY // (rows * (2 * sensors + outputs)), 2)


def _history_shape(proposal: Proposal, segments: Sequence[Segment]) -> tuple[int, int, int]:
    rows = max(len(segment.steps) for segment in segments)
    return rows if isinstance(proposal, PathProposal) else 1, proposal.sensors, proposal.outputs
