"""The proposal for any model: a particle is a state drawn from it, and its secret is its path's.

If the model gives its sensors' Gaussian noise, a weight is summed over the reading's cells.
Otherwise it is the chance of the release given the one reading that was drawn, which through
`identity` is 0 or 1.
"""

from collections.abc import Iterator

import numpy as np

from adversaries.model_based.kalman_filter import Update, observe, take_in
from adversaries.model_based.smc.proposal import PathProposal, Paths, Posteriors, Reference, Segment
from testbed.arrays import Floats, Indices
from testbed.mappings.mapping import Mapping
from testbed.model.protocol import dense, sensor_root
from testbed.model.quantizer import sequence_index
from testbed.model.system import ModelSystem
from testbed.simulation.engine import Runs


class SampledProposal(PathProposal):
    """A particle holds the mean of its readings, then its private outputs, then the model's state.

    `priors` is [window, secret]. They answer for a trial whose free particles have all died.
    """

    draws = True

    def __init__(
        self, system: ModelSystem, mapping: Mapping, seen: range, horizon: int, priors: Floats
    ) -> None:
        self._system, self._levels, self._priors = system, mapping.quantizer.levels, priors
        sensors = len(system.sensor_quantizer.axes)
        root = sensor_root(system.model, sensors)
        self._updates: list[Update] = observe(root, np.zeros(sensors), np.eye(sensors))[0]
        updates = dict.fromkeys(range(1, seen.stop), self._updates)
        super().__init__(system, mapping, horizon, seen, updates)

    def predict(
        self, states: Floats, k: int, released: Indices, random: np.random.Generator
    ) -> Floats:
        model, (trials, _, count) = self._system.model, states.shape
        if k == 1:
            rows = model.initial(random, trials * count)
        else:
            rows = model.step(random, self._rows(states), k - 1, self._sent(released, count))
        parts = (*model.outputs(random, rows, k), rows)
        if states.shape[1] != (size := sum(part.shape[1] for part in parts)):
            states = np.empty((trials, size, count))
        columns = [part.T.reshape(-1, trials, count) for part in parts]
        np.concatenate(columns, out=states.swapaxes(0, 1))
        return states

    def _rows(self, states: Floats) -> Floats:
        """[particle of any trial, ·]: a copy of the model's own states."""
        columns = states[:, self.sensors + self.outputs :].swapaxes(0, 1).copy()
        return columns.reshape(len(columns), -1).T

    def _sent(self, released: Indices, count: int) -> Floats:
        levels = self._levels.T.take(released.ravel(), axis=1)
        return np.repeat(levels, count // released.shape[1], axis=1).T

    def beyond(
        self, states: Floats, true: Floats, reference: Reference, k: int
    ) -> tuple[Floats, Floats | None]:
        """Where a step has a density, the cut need tell only the true state after it."""
        if (model := dense(self._system.model)) is None:
            return super().beyond(states, true, reference, k)
        trials, _, count = states.shape
        following = self._rows(np.broadcast_to(reference.states[k + 1].T[..., None], states.shape))
        sent = self._sent(reference.released[k - 1][:, None], count)
        logs = model.log_density(self._rows(states), k, sent, following)
        return logs.reshape(trials, count), None

    def private(self, states: Floats, k: int, out: Floats) -> None:
        out[:] = states[:, self.sensors :][:, : self.outputs]

    def posteriors(self, paths: int, random: np.random.Generator) -> Posteriors:
        quantizer = self._system.private_quantizer

        def read(found: Paths, segment: Segment) -> Iterator[Floats]:
            cells = quantizer.encode(found.private.transpose(0, 3, 1, 2))  # [trial, path, step]
            bins = np.arange(len(cells))[:, None] * self.secrets
            for lag, start in enumerate(segment.starts):
                secrets = sequence_index(cells[..., lag : lag + self.horizon], quantizer.size)
                counts = np.bincount((bins + secrets).ravel(), minlength=bins.size * self.secrets)
                shares = counts.reshape(-1, self.secrets) / paths
                shares[found.died] = self._priors[start - 1]
                yield shares

        return read

    def follow(self, runs: Runs) -> tuple[Floats, Floats, Floats]:
        trials = runs.trials
        innovations = [
            take_in(means.copy(), self._updates, readings)
            for means, readings in zip(runs.noiseless, trials.readings, strict=True)
        ]
        states = np.concatenate([runs.noiseless, trials.private_outputs, trials.states], axis=1)
        states = np.pad(states, ((1, 0), (0, 0), (0, 0)))
        return np.array(innovations), states, states[:, :0]
