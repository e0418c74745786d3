"""A certificate as one would write it in NumPy, for one sensor and one private output.

It does the same work as ours: a free and a pinned sweep with the same proposal, over whole arrays
of trials and particles, and each window's cells from a quarter of the final paths.
"""

from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri, rel_entr

from adversaries.certificates.experiment import Experiment
from testbed import simulate
from testbed.arrays import Floats, Indices
from testbed.model.gaussian import lifted_outputs

_CHUNK = 2**15


class PlainCertificate:
    def __init__(self, experiment: Experiment, particles: int, seed: int) -> None:
        self.experiment, self.particles, self.seed = experiment, particles, seed
        self.random = np.random.default_rng(seed)
        plant, steps = experiment.system.plant, experiment.steps
        run = lifted_outputs(plant, [1], steps)[1]
        S, Y = slice(steps), slice(steps, None)
        self.private_mean, self.reading_mean = run.mean[S], run.mean[Y]
        # Readings are root · errors, and private outputs are regression · errors and the rest.
        self.root = np.linalg.cholesky(run.covariance[Y, Y])
        self.regression = np.linalg.solve(self.root, run.covariance[Y, S]).T
        self.rest = run.covariance[S, S] - self.regression @ self.regression.T
        covariance, self.gains = plant.initial_covariance, []
        for deviation in np.diag(self.root):
            self.gains.append(gain := covariance @ plant.C[0] / deviation)
            covariance = plant.A @ (covariance - np.outer(gain, gain)) @ plant.A.T
            covariance += plant.process_covariance

    def bounds(self, trials: int) -> tuple[float, float]:
        """The mean floor and the mean ceiling."""
        experiment, hedge, size = self.experiment, 0.5 / self.particles, _CHUNK // self.particles
        p, found = experiment.priors, []
        for batch in simulate(
            experiment.system, experiment.mapping, experiment.steps, trials, self.seed
        ):
            errors = np.linalg.solve(self.root, batch.readings[:, 0] - self.reading_mean[:, None])
            for first in range(0, errors.shape[1], size):
                part = np.s_[:, first : first + size]
                q = self.sweep(batch.released[part], None)
                g = self.sweep(batch.released[part], (errors[part], batch.quantized[part]))
                floor = g * np.log2((1 - hedge) * q / p + hedge)
                found.append(np.array([floor, rel_entr(g, p) / np.log(2)]).sum(axis=-1))
        floor, ceiling = np.concatenate(found, axis=1).mean(axis=(1, 2))
        return float(floor), float(ceiling)

    def sweep(self, released: Indices, truth: tuple[Floats, Indices] | None) -> Floats:
        """[trial, window, secret]. Resampling is multinomial, and particle 0 is the pinned one."""
        system, shape = self.experiment.system, (released.shape[1], self.particles)
        plant, edges = system.plant, system.sensor_quantizer.axes[0].edges
        states = np.zeros((shape[0] * shape[1], plant.states))
        memory, history, each = np.zeros(len(states), int), [], np.arange(len(states))
        for k, levels in enumerate(released):
            channel, z = self.experiment.mapping.channel(k + 1), np.repeat(levels, shape[1])
            cdf = _cdf(edges, self.reading_mean[k] + states @ plant.C[0], self.root[k, k])
            joint = (np.diff(cdf) * (channel.probability[memory, :, z] + 1e-12)).cumsum(axis=1)
            parents = self.drawn(joint[:, -1].reshape(shape), shape[1])
            if truth:
                parents[:: shape[1]] = each[:: shape[1]]
            joint = joint[parents]
            cells = (joint < joint[:, -1:] * self.random.random((len(each), 1))).sum(axis=1)
            errors = self.between(cdf[parents, cells], cdf[parents, cells + 1])
            if truth:
                errors[:: shape[1]], cells[:: shape[1]] = truth[0][k], truth[1][k]
            states = (states[parents] + errors[:, None] * self.gains[k]) @ plant.A.T
            memory = channel.next_memory[memory[parents], cells, z]
            history.append((parents, errors))
        paths, traced = self.drawn(np.ones(shape), max(shape[1] // 4, min(shape[1], 64))), []
        for parents, errors in reversed(history):
            traced.append(errors[paths])
            paths = parents[paths]
        means = self.private_mean[:, None] + self.regression @ np.array(traced[::-1])
        windows = [self.cells(means, first) for first in range(len(self.experiment.priors))]
        return np.stack([w.reshape(len(w), shape[0], -1).mean(axis=-1).T for w in windows], axis=1)

    def drawn(self, weights: Floats, count: int) -> Indices:
        """So many particles of each trial, as flat indices, in one search of sorted points."""
        summed, trial = weights.cumsum(axis=1), np.arange(len(weights))[:, None]
        points = self.random.random((len(weights), count))
        points[:, 1:].sort()  # The first may give way to the pinned particle, so it stays apart.
        return np.searchsorted((summed / summed[:, -1:] + trial).ravel(), (points + trial).ravel())

    def between(self, low: Floats, high: Floats) -> Floats:
        return ndtri(np.clip(low + (high - low) * self.random.random(low.shape), 1e-15, 1 - 1e-15))

    def cells(self, means: Floats, first: int) -> Floats:
        """[secret, path], by Genz's conditioning with one point for each path."""
        window = slice(first, first + self.experiment.horizon)
        root = np.linalg.cholesky(self.rest[window, window])
        edges = self.experiment.system.private_quantizer.axes[0].edges
        branches = [(1.0, means[window])]
        for k in range(len(root)):
            longer = []
            for mass, centres in branches:
                cdf = _cdf(edges, centres[k], root[k, k]).T
                for low, high in pairwise(cdf):
                    moved = (
                        np.outer(root[:, k], self.between(low, high)) if k + 1 < len(root) else 0
                    )
                    longer.append((mass * (high - low), centres + moved))
            branches = longer
        return np.array([mass for mass, _ in branches])


def _cdf(edges: Floats, means: Floats, deviation: float) -> Floats:
    cdf = np.zeros((len(means), len(edges) + 2))
    cdf[:, 1:-1], cdf[:, -1] = ndtr((edges - means[:, None]) / deviation), 1
    return cdf
