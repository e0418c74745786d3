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
from testbed.model.system import ModelSystem
from testbed.numerics.compiled import compiled
from testbed.simulation.engine import Runs

_FEW_SECRETS = 8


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
        # The last sensor's reading moves nothing but the mapping's memory, if it has one.
        for readings in self.readings.values():
            readings[-1] = readings[-1]._replace(needed=bool(readings[-1].next_tag.any()))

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
        for output, axis in enumerate(self._system.private_quantizer.axes):
            _add_digit(states, self.sensors + output, axis.edges, output == 0, out)

    def posteriors(self, paths: int, random: np.random.Generator) -> Posteriors:
        levels = self._system.private_quantizer.size

        def read(found: Paths, segment: Segment) -> Iterator[Floats]:
            for lag, start in enumerate(segment.starts):
                shares = _shares(found.private, lag, self.horizon, levels)
                if found.ancestors is not None:  # A few are too sure, so the prior counts as half.
                    doubt = 0.5 / (found.ancestors[:, [lag]] + 0.5)
                    shares += doubt * (self._priors[start - 1] - shares)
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


@compiled
def _add_digit(states: Floats, entry: int, edges: Floats, first: bool, out: Floats) -> None:
    """One output's part of `Quantizer.encode`, in `out[trial, 0, particle]`."""
    for trial in range(len(states)):
        values, cells = states[trial, entry], out[trial, 0]
        for i in range(len(cells)):
            cells[i] = 0 if first else cells[i] * (len(edges) + 1)
        for edge in edges:
            for i in range(len(cells)):
                cells[i] += edge < values[i]


@compiled
def _shares(cells: Floats, first: int, horizon: int, levels: int) -> Floats:
    """[trial, secret]: of the paths `cells[trial, step, 0, path]`, in the window from `first`."""
    trials, _, _, paths = cells.shape
    shares, secrets = np.zeros((trials, levels**horizon)), np.empty(paths, np.uint32)
    for trial in range(trials):
        secrets[:] = 0
        for step in range(first, first + horizon):
            row = cells[trial, step, 0]
            for i in range(paths):
                secrets[i] = secrets[i] * levels + row[i]
        if levels**horizon > _FEW_SECRETS:
            for i in range(paths):
                shares[trial, secrets[i]] += 1
            continue
        for secret in range(levels**horizon):  # This vectorises, and counting in place does not.
            wanted, count = np.uint32(secret), 0
            for i in range(paths):
                count += secrets[i] == wanted
            shares[trial, secret] = count
    shares /= paths
    return shares
