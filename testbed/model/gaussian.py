"""The joint Gaussian of a window's outputs: Lemmas 3 and 4 of the paper, in square-root form."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from testbed.arrays import Floats
from testbed.model.plant import Plant, covariance_root


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The law of mean + root · ξ, where ξ is standard normal. It may be degenerate."""

    mean: Floats  # [size]
    root: Floats  # [size, sources of noise]

    @property
    def covariance(self) -> Floats:
        return self.root @ self.root.T

    @property
    def deviations(self) -> Floats:
        deviations: Floats = np.linalg.norm(self.root, axis=1)
        return deviations


def state_laws(plant: Plant) -> Iterator[Gaussian]:
    """The laws of X(1), X(2), and so on."""
    process = covariance_root(plant.process_covariance)
    state = Gaussian(plant.initial_mean, covariance_root(plant.initial_covariance))
    for step in count(1):
        yield state
        root = narrowed(np.hstack([plant.A @ state.root, process]))
        state = Gaussian(plant.A @ state.mean + plant.drive(step), root)


def narrowed(root: Floats) -> Floats:
    """A root of the same covariance with no more columns than rows."""
    return np.asarray(np.linalg.qr(root.T, mode="r")).T


def lifted_outputs(plant: Plant, starts: Collection[int], horizon: int) -> dict[int, Gaussian]:
    """For each start, the law of the window's private outputs, step by step, then its sensors."""
    states = enumerate(islice(state_laws(plant), max(starts)), start=1)
    return {step: _lifted(plant, state, step, horizon) for step, state in states if step in starts}


def _lifted(plant: Plant, state: Gaussian, start: int, horizon: int) -> Gaussian:
    process = covariance_root(plant.process_covariance)
    means, roots = [state.mean], [state.root]
    for step in range(start, start + horizon - 1):
        means.append(plant.A @ means[-1] + plant.drive(step))
        roots.append(np.hstack([plant.A @ roots[-1], process]))
    sources = roots[-1].shape[1]
    states = np.vstack([np.pad(root, ((0, 0), (0, sources - root.shape[1]))) for root in roots])

    outputs = np.vstack([np.kron(np.eye(horizon), rows) for rows in (plant.private, plant.C)])
    sensor_noise = np.kron(np.eye(horizon), covariance_root(plant.sensor_covariance))
    noise = np.pad(sensor_noise, ((horizon * len(plant.private), 0), (0, 0)))
    mean = np.concatenate([rows @ mean for rows in (plant.private, plant.C) for mean in means])
    return Gaussian(mean, np.hstack([exact_product(outputs, states), noise]))


def exact_product(outputs: Floats, root: Floats) -> Floats:
    """outputs · root, with exact zeros in the rows where only rounding error is left."""
    product = outputs @ root
    scale = np.abs(outputs) @ np.linalg.norm(root, axis=1)
    product[np.linalg.norm(product, axis=1) <= 1e-14 * scale] = 0
    return product


def output_moments(plant: Plant, steps: int) -> tuple[Floats, Floats]:
    """Means and standard deviations [step, output]: the private outputs, then the sensors."""
    outputs = np.vstack([plant.private, plant.C])
    noise = np.pad(np.diag(plant.sensor_covariance), (len(plant.private), 0))
    states = list(islice(state_laws(plant), steps))
    means = [np.concatenate([plant.private @ x.mean, plant.C @ x.mean]) for x in states]
    variances = [(exact_product(outputs, x.root) ** 2).sum(axis=1) + noise for x in states]
    return np.array(means), np.sqrt(variances)


def varying_outputs(plant: Plant, steps: int) -> tuple[Floats, Floats]:
    """`private` and `C` as [step, output, state], with zero rows where an output has no noise.

    Rounding error could otherwise carry such an output over an edge.
    """
    varies = output_moments(plant, steps)[1][..., None] > 0
    rows = np.vstack([plant.private, plant.C]) * varies
    return rows[:, : len(plant.private)], rows[:, len(plant.private) :]
