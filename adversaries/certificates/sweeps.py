"""Posteriors of every window's secret, from one free and one pinned sweep over the run.

The free sweep sees only the release, and its posterior q is a guess that a real adversary could
make. The pinned sweep's posterior g is exact for an adversary who is told more than the release.

On a long run all paths merge into the pinned one, and g gives the secret away. So the run may be
cut into overlapping segments. Each pinned segment is then told the true readings outside it, and
the mapping's memory at both its ends. The releases outside add nothing to that.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from adversaries.certificates.conditional import FREE, Draws, Observed, Swarm, advance, fresh_swarm
from adversaries.certificates.lineage import History, empty_history, smoothed, thinned
from adversaries.certificates.smoother import Smoother, make_smoother
from adversaries.certificates.truth import Truth
from adversaries.model_based.particles import Reading, readings_of
from testbed.arrays import Floats
from testbed.laws.integration import MixtureRule
from testbed.mappings.mapping import Mapping
from testbed.model.system import System

_CHUNK = 2**15
"""Trials × particles swept at once, to stay in the processor's cache."""
_MOST_HISTORY = 2**24
"""The most numbers that a sweep keeps about its past."""
_ORDERS = 64
"""The strata take so many random orders in turn. One taken twice would line up the particles."""
_THINNING = 4
_FEWEST_PATHS = 64


@dataclass(frozen=True)
class Effort:
    """How hard a certificate is worked for. Any effort gives a true one."""

    particles: int
    reach: int | None = None  # the steps from a window to a cut; None for no cuts
    capped: bool = False  # whether its pilot would have taken more particles

    @property
    def hopeless(self) -> bool:
        """Whether the plant is past a float's precision, so that no particles were tried."""
        return self.capped and not self.particles


class Segment(NamedTuple):
    starts: range  # the windows that it serves
    steps: range


@dataclass(frozen=True, eq=False)
class Track:
    """What every sweep over one mapping's run follows, whatever its effort."""

    smoother: Smoother
    readings: list[list[Reading]]  # [step][sensor]
    horizon: int
    parts: tuple[range, ...]  # the starts of its windows; no segment serves two parts

    @classmethod
    def of(
        cls, system: System, mapping: Mapping, steps: int, horizon: int, parts: tuple[range, ...]
    ) -> Self:
        smoother = make_smoother(system, steps, horizon, parts[-1][-1])
        readings = [
            readings_of(stage, mapping.channel(step), mapping.quantizer, seen=True)
            for step, stage in enumerate(smoother.stages, start=1)
        ]
        return cls(smoother, readings, horizon, parts)

    def segments(self, reach: int | None) -> list[Segment]:
        run = range(1, len(self.readings) + 1)
        if reach is None:
            return [Segment(run[: self.parts[-1][-1]], run)]
        served = (
            e[first:][: 2 * reach] for e in self.parts for first in range(0, len(e), 2 * reach)
        )
        return [
            Segment(each, run[max(each[0] - 1 - reach, 0) : each[-1] - 1 + self.horizon + reach])
            for each in served
        ]

    def history_shape(self, reach: int | None) -> tuple[int, int, int]:
        """The steps, sensors and private outputs that a sweep must remember."""
        rows = max(len(each.steps) for each in self.segments(reach))
        return rows, len(self.readings[0]), self.smoother.private.shape[1]

    def room(self, reach: int | None) -> int:
        """The most particles whose past a sweep can keep."""
        rows, sensors, secrets = self.history_shape(reach)
        return max(_MOST_HISTORY // (rows * (2 * sensors + secrets)), 2)


class Sweeps:
    """The free and the pinned sweep, at one effort. Give them `chunk` trials at a time."""

    def __init__(self, track: Track, effort: Effort, random: np.random.Generator) -> None:
        self._smoother, self._readings, self._horizon = (
            track.smoother,
            track.readings,
            track.horizon,
        )
        self._segments, self._shape = (
            track.segments(effort.reach),
            track.history_shape(effort.reach),
        )
        self._particles = count = effort.particles
        self._paths = max(count // _THINNING, min(count, _FEWEST_PATHS))
        self._random = random
        self._rule = MixtureRule(track.horizon * self._shape[2], self._paths, random)
        strata = np.tile(np.arange(count) / count, (_ORDERS, 1))
        self._strata = cycle(random.permuted(strata, axis=1))
        size = max(count, track.smoother.trees[0].grid_size)
        self.chunk = max(min(_CHUNK, track.room(effort.reach)) // size, 1)

    def free(self, truth: Truth) -> Iterator[Floats]:
        """q[trial, secret] for each window in turn, from the release up to its segment's end."""
        trials = truth.trials
        history = empty_history(*self._shape, trials, self._particles)
        slots = np.full(trials, FREE)
        swarm, done = fresh_swarm(truth.states[0], truth.memories[0], slots, self._particles), 0
        for segment in self._segments:
            swarm = self._swept(swarm, history, truth, range(done + 1, segment.steps.stop))
            done = segment.steps[-1]
            yield from self._posteriors(
                swarm.weights, np.zeros_like(swarm.states), history, segment
            )

    def pinned(self, truth: Truth) -> Iterator[Floats]:
        """g[trial, secret] for each window in turn."""
        trials = truth.trials
        history = empty_history(*self._shape, trials, self._particles)
        for segment in self._segments:
            before, slots = (
                segment.steps[0] - 1,
                self._random.integers(self._particles, size=trials),
            )
            swarm = fresh_swarm(
                truth.states[before], truth.memories[before], slots, self._particles
            )
            swarm = self._swept(swarm, history, truth, segment.steps)
            yield from self._posteriors(*self._at_cut(swarm, truth, segment), history, segment)

    def _swept(self, swarm: Swarm, history: History, truth: Truth, steps: range) -> Swarm:
        spare = np.empty_like(swarm.states)
        for k in range(steps.start - 1, steps.stop - 1):
            row = k % len(history.errors)
            np.matmul(self._smoother.stages[k].transition, swarm.states, out=spare)
            swarm, spare = swarm._replace(states=spare), swarm.states
            for sensor, reading in enumerate(self._readings[k]):
                observed = Observed(
                    truth.released[k], truth.cells[k, sensor], truth.errors[k, sensor]
                )
                draws = Draws(next(self._strata), self._random.random((len(swarm.slots), 2)))
                records = (history.parents[row, sensor], history.errors[row, sensor])
                advance(swarm, reading, observed, draws, *records)
            np.matmul(self._smoother.private[k], swarm.states, out=history.private[row])
        return swarm

    def _at_cut(self, swarm: Swarm, truth: Truth, segment: Segment) -> tuple[Floats, Floats]:
        """The weights and pulls, given the true readings after the segment and the true memory."""
        last = segment.steps[-1]
        if last == len(self._readings):
            return swarm.weights, np.zeros_like(swarm.states)
        apart = swarm.states - np.take_along_axis(swarm.states, swarm.slots[:, None, None], axis=2)
        pull, bend = truth.pulls[last].T[..., None], self._smoother.information[last - 1] @ apart
        log_likelihood = (apart * (pull - bend / 2)).sum(axis=1)
        missed = (apart * (self._smoother.constraints[last - 1] @ apart)).sum(axis=1)
        possible = (missed < 1) & same_memory(swarm, truth, last)
        log_weights = np.where(possible, log_likelihood + np.log(swarm.weights + 1e-300), -np.inf)
        return np.exp(log_weights - log_weights.max(axis=1, keepdims=True)), pull - bend

    def _posteriors(
        self, weights: Floats, pulls: Floats, history: History, segment: Segment
    ) -> Iterator[Floats]:
        """Thinning the paths and integrating the cells are unbiased, so both bounds survive."""
        smoother, first, trials = self._smoother, segment.starts[0], len(weights)
        paths = thinned(weights, self._paths, self._random.random(trials))
        pulls = np.take_along_axis(pulls, paths[:, None], axis=2)
        means = smoothed(history, smoother.backward, first, segment.steps[-1], paths, pulls)
        means += smoother.private_means[first - 1 : segment.steps[-1], :, None]
        for start in segment.starts:
            window = means[:, start - first :][:, : self._horizon].reshape(trials, -1, self._paths)
            yield self._rule.masses(window, smoother.trees[start - 1], self._random)


def same_memory(swarm: Swarm, truth: Truth, step: int) -> NDArray[np.bool_]:
    """[trial, particle]: whether its memory after `step` is the true one."""
    same: NDArray[np.bool_] = swarm.tags == truth.memories[step][:, None]
    return same
