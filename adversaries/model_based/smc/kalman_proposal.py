"""The Rao–Blackwellised proposal for a linear plant: a particle is a guess at the readings so far.

Given the unquantized readings the plant is Gaussian, so a particle needs only its Kalman mean, and
gives a probability to every secret. It can smooth the secrets in two ways: every window's, by a
backward pass over its ancestors, or one window's, by carrying it in the state.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from adversaries.model_based.kalman_filter import (
    CarriedWindow,
    Stage,
    exact_sensors,
    filtered,
    kalman_filter,
)
from adversaries.model_based.kalman_smoother import Smoother, smooth
from adversaries.model_based.smc.proposal import (
    PathProposal,
    Paths,
    Posteriors,
    Proposal,
    Reference,
    Segment,
)
from testbed.arrays import Floats, Indices
from testbed.laws.integration import MixtureRule
from testbed.mappings.mapping import Mapping, flat_form
from testbed.mappings.memory import memory_laws
from testbed.model.gaussian import output_laws
from testbed.model.system import System
from testbed.numerics.compiled import compiled
from testbed.numerics.recursion import add_product
from testbed.simulation.engine import Runs

_THINNING = 4
_FEWEST_PATHS = 64
_FEW_STATES = 16
"""With more, BLAS is quicker than a loop in place."""


class KalmanProposal(Proposal):
    """m ← A m at each step. The steps before the first with updates are not swept."""

    def __init__(
        self, system: System, mapping: Mapping, horizon: int, seen: range, stages: list[Stage]
    ) -> None:
        updates = {k: stage.updates for k, stage in enumerate(stages, start=1) if stage.updates}
        super().__init__(system, mapping, horizon, seen, updates)
        self._stages = stages

    def predict(
        self, states: Floats, k: int, released: Indices, random: np.random.Generator
    ) -> Floats:
        transition = self._stages[k - 1].transition
        if len(transition) > _FEW_STATES:
            return transition @ states
        _transform(transition, states)
        return states


@compiled
def _transform(transition: Floats, states: Floats) -> None:
    """states[trial] ← transition @ states[trial]. Much of a small transition is zeros."""
    before = np.empty_like(states[0])
    for trial in range(len(states)):
        for entry in range(len(before)):
            for i in range(before.shape[1]):
                before[entry, i], states[trial, entry, i] = states[trial, entry, i], 0.0
        for entry in range(len(before)):
            add_product(states[trial, entry], transition[entry], before)


class FixedPointProposal(KalmanProposal):
    """For one window, which every particle carries, so that no ancestors are kept."""

    def __init__(self, system: System, mapping: Mapping, window: range, seen: range) -> None:
        # Steps before those seen matter only back to where the memory is independent of the plant.
        known = zip(range(seen.start), memory_laws(flat_form(mapping)), strict=False)
        skipped, memory_law = [(steps, law) for steps, law in known if law is not None][-1]
        laws = output_laws(system.plant, seen[-1])
        sensors = [None] * skipped + exact_sensors(laws.reading_means[skipped:])
        stages = kalman_filter(system.plant, laws, sensors, window)
        super().__init__(system, mapping, len(window), seen, stages)
        self.memory_law = memory_law
        self._window_after = cache(
            lambda k: CarriedWindow.after(stages[k - 1], window, laws, system.private_quantizer)
        )

    def posteriors(self, paths: int, random: np.random.Generator) -> Posteriors:
        def read(found: Paths, segment: Segment) -> Iterator[Floats]:
            yield self._window_after(segment.steps[-1]).probabilities(found.states, random)

        return read


class FixedIntervalProposal(KalmanProposal, PathProposal):
    """For all the windows of a run that is seen whole. A cut tells the true later readings."""

    def __init__(
        self, system: System, mapping: Mapping, steps: int, horizon: int, windows: int
    ) -> None:
        self._smoother = Smoother.of(system, steps, horizon, windows)
        super().__init__(system, mapping, horizon, range(1, steps + 1), self._smoother.stages)

    def private(self, states: Floats, k: int, out: Floats) -> None:
        np.matmul(self._smoother.private[k - 1], states, out=out)

    def paths(self, particles: int) -> int:
        """Integrating a path's cells costs more than filtering it."""
        return max(particles // _THINNING, min(particles, _FEWEST_PATHS))

    def posteriors(self, paths: int, random: np.random.Generator) -> Posteriors:
        smoother, rule = self._smoother, MixtureRule(self.horizon * self.outputs, paths, random)

        def read(found: Paths, segment: Segment) -> Iterator[Floats]:
            first, means = segment.starts[0], found.private
            adjoints = np.zeros_like(found.states) if found.adjoints is None else found.adjoints
            smooth(smoother.backward, first, found.innovations, adjoints, means)
            means += smoother.private_means[first - 1 : segment.steps[-1], :, None]
            for start in segment.starts:
                window = means[:, start - first :][:, : self.horizon].reshape(len(means), -1, paths)
                yield rule.masses(window, smoother.trees[start - 1], random)

        return read

    def follow(self, runs: Runs) -> tuple[Floats, Floats, Floats]:
        means, found = zip(*filtered(self._stages, runs.trials.readings), strict=True)
        innovations, states = np.array(found), np.array([np.zeros_like(means[0]), *means])
        return innovations, states, self._smoother.adjoints(innovations)

    def beyond(
        self, states: Floats, true: Floats, reference: Reference, k: int
    ) -> tuple[Floats, Floats]:
        """δᵀλ − δᵀΛδ / 2, for a mean that is δ from the true one. Its own adjoint is λ − Λδ."""
        apart, adjoint = states - true, reference.adjoints[k].T[..., None]
        change = self._smoother.information[k - 1] @ apart
        log_likelihood = (apart * (adjoint - change / 2)).sum(axis=1)
        missed = (apart * (self._smoother.constraints[k - 1] @ apart)).sum(axis=1)
        return np.where(missed < 1, log_likelihood, -np.inf), adjoint - change
