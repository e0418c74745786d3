"""What a sweep asks of a proposal, and the records that pass between them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from adversaries.model_based.kalman_filter import Update
from adversaries.model_based.smc.readings import Likelihood
from testbed.arrays import Floats, Indices
from testbed.mappings.guided import reading
from testbed.mappings.mapping import Mapping, flat_form
from testbed.model.system import ModelSystem, System
from testbed.simulation.engine import Runs


class Segment(NamedTuple):
    """Some steps of a run, and the windows whose posteriors are given at the end of them."""

    starts: range
    steps: range


@dataclass(frozen=True, eq=False)
class Reference:
    """The paths that trials really took, as particles hold them: the reference trajectories.

    Row 0 of the first three arrays is step 1. Row k of the others holds after k steps.
    """

    released: Indices  # [step, trial]
    cells: Indices  # [step, sensor, trial]
    innovations: Floats  # [step, sensor, trial]
    memories: Indices  # [step, trial]
    states: Floats  # [step, ·, trial]
    adjoints: Floats  # [step, ·, trial]: what the later readings say, if the proposal can tell

    @property
    def trials(self) -> int:
        return int(self.released.shape[1])

    def __getitem__(self, trials: slice) -> Self:
        return type(self)(*(np.ascontiguousarray(a[..., trials]) for a in vars(self).values()))


class Paths(NamedTuple):
    """Equally likely particles at the end of a segment, and their past from its first window on."""

    states: Floats  # [trial, ·, path]
    adjoints: Floats | None  # [trial, ·, path]: from `PathProposal.beyond`, at a cut
    innovations: Floats  # [trial, step, sensor, path]
    private: Floats  # [trial, step, private output, path]: from `PathProposal.private`
    died: Indices  # the trials in which, at some step, no free particle could give the release
    ancestors: Floats | None = None  # [trial, step]: their effective number, if free and drawn


Posteriors: TypeAlias = Callable[[Paths, Segment], Iterator[Floats]]
"""Gives [trial, secret] for each of the segment's windows in turn."""


class Proposal(ABC):
    """What a particle is: how it moves, what it expects to be read, and what its secret is.

    Its numbers are a column of `states[trial, ·, particle]`. Given them a step's readings are
    Gaussian, as that step's `updates` say, and from that follows its weight.
    """

    draws: ClassVar[bool] = False
    """Whether `predict` is random.

    The pinned particle must then be put right after it, and a path is just its private cells.
    """

    def __init__(
        self,
        system: System | ModelSystem,
        mapping: Mapping,
        horizon: int,
        seen: range,
        updates: dict[int, list[Update]],
    ) -> None:
        """`updates` has every step that is swept, in order. The releases of `seen` are known."""
        self._quantizer = system.sensor_quantizer
        flat = flat_form(reading(self._quantizer, mapping))
        likelihood = cache(
            lambda channel, known: Likelihood.of(flat.at(channel), self._quantizer, known)
        )
        self.likelihoods = {k: likelihood(flat.schedule.channel(k - 1), k in seen) for k in updates}
        self.readings = {k: self.likelihoods[k].readings(updates[k]) for k in updates}
        self.steps, self.horizon = range(min(updates), max(updates) + 1), horizon
        self.size, self.sensors = len(updates[self.steps[0]][0].row), len(self._quantizer.axes)
        self.outputs = len(system.private_quantizer.axes)
        self.secrets: int = system.private_quantizer.size**horizon
        self.memory_law: Floats = np.ones(1)  # at the first step

    @abstractmethod
    def predict(
        self, states: Floats, k: int, released: Indices, random: np.random.Generator
    ) -> Floats:
        """The states at step k before its readings. `released[trial, particle]` is Z(k − 1)."""

    @abstractmethod
    def posteriors(self, paths: int, random: np.random.Generator) -> Posteriors:
        """The function that reads the secrets off so many paths."""

    def paths(self, particles: int) -> int:
        """From how many of the particles the secrets are read."""
        return particles


class PathProposal(Proposal):
    """A proposal that reads the secrets off a particle's ancestors, and can follow a true path."""

    @abstractmethod
    def private(self, states: Floats, k: int, out: Floats) -> None:
        """Write what the ancestry keeps of S(k) in `out[trial, private output, particle]`."""

    @abstractmethod
    def follow(self, runs: Runs) -> tuple[Floats, Floats, Floats]:
        """The innovations, states and adjoints of a `Reference`."""

    def reference(self, runs: Runs) -> Reference:
        innovations, states, adjoints = self.follow(runs)
        cells = np.stack(np.unravel_index(runs.trials.quantized, self._quantizer.shape), axis=1)
        return Reference(runs.trials.released, cells, innovations, runs.memories, states, adjoints)

    def beyond(
        self, states: Floats, true: Floats, reference: Reference, k: int
    ) -> tuple[Floats, Floats | None]:
        """log p(what a cut after step k tells | particle), as [trial, particle], and the adjoints.

        `true` is the pinned particle's state. A cut must tell enough that the later releases add
        nothing. The true state always is enough, though it leaves little doubt about the past.
        """
        return np.where((states != true).any(axis=1), -np.inf, 0.0), None
