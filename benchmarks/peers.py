"""What a researcher would write today. CVXPY's program is the product's own cross-check."""

from itertools import product

import numpy as np
from scipy.stats import multivariate_normal

from testbed import Mapping, System
from testbed.arrays import Floats
from testbed.model.gaussian import lifted_outputs


def scipy_law(system: System, start: int, horizon: int, accuracy: float) -> Floats:
    """The window law, flat, by one call of SciPy's CDF for each cell."""
    outputs = lifted_outputs(system.plant, [start], horizon)[start]
    normal = multivariate_normal(outputs.mean, outputs.covariance, seed=0, abseps=accuracy)
    axes = system.private_quantizer.axes * horizon + system.sensor_quantizer.axes * horizon
    cells = [list(zip([-np.inf, *a.edges], [*a.edges, np.inf], strict=True)) for a in axes]
    boxes = (np.array(box).T for box in product(*cells))
    return np.array([normal.cdf(upper, lower_limit=lower) for lower, upper in boxes])


def numpy_simulation(
    system: System, mapping: Mapping, gain: Floats, steps: int, horizon: int, trials: int
) -> Floats:
    """[window, ·]: the distortion, mean and RMS shift, and both errors, with all trials at once."""
    plant, quantizer, random = system.plant, system.sensor_quantizer, np.random.default_rng(0)
    process, sensor = map(np.linalg.cholesky, (plant.process_covariance, plant.sensor_covariance))
    closed_loop = plant.A - gain @ plant.C
    state = random.multivariate_normal(plant.initial_mean, plant.initial_covariance, trials)
    estimates = [np.tile(plant.initial_mean, (trials, 1)) for _ in range(2)]
    memory, changes, errors = np.zeros(trials, dtype=int), [], []
    for step in range(1, steps + 1):
        readings = state @ plant.C.T + random.standard_normal((trials, plant.sensors)) @ sensor.T
        cells = [
            np.searchsorted(a.edges, y) for a, y in zip(quantizer.axes, readings.T, strict=True)
        ]
        quantized, channel = np.ravel_multi_index(cells, quantizer.shape), mapping.channel(step)
        cumulative = channel.probability.cumsum(axis=-1)[memory, quantized, :-1]
        released = (cumulative <= random.random((trials, 1))).sum(axis=1)
        memory = channel.next_memory[memory, quantized, released]
        levels = quantizer.levels[quantized], quantizer.levels[released]
        changes.append(levels[1] - levels[0])
        errors.append([((each - state) ** 2).sum() / trials for each in estimates])
        estimates = [
            each @ closed_loop.T + level @ gain.T + plant.drive(step)
            for each, level in zip(estimates, levels, strict=True)
        ]
        noise = random.standard_normal((trials, plant.states)) @ process.T
        state = state @ plant.A.T + plant.drive(step) + noise

    rows = []
    for first in range(steps - horizon + 1):
        window, shifts = changes[first : first + horizon], [np.zeros_like(state)]
        for change in window:
            shifts.append(shifts[-1] @ closed_loop.T + change @ gain.T)
        stack = np.hstack(shifts[1:])
        spent = sum((change**2).sum() for change in window) / trials
        sizes = np.linalg.norm(stack.mean(axis=0)), np.sqrt((stack**2).sum() / trials)
        rows.append([spent, *sizes, *np.sqrt(np.mean(errors[first : first + horizon], axis=0))])
    return np.array(rows)
