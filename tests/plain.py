"""The definitions, written as plainly as possible, to hold the fast code against."""

from collections import defaultdict
from itertools import product

import numpy as np
from numpy.linalg import matrix_power
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal


def joint_gaussian(plant, steps):
    """Mean and covariance of (S(1..steps), Y(1..steps)), by the paper's F_K and T_K."""
    n, zero = plant.states, np.zeros_like(plant.A)
    lifted = np.block(
        [
            [matrix_power(plant.A, i - j) if i >= j else zero for j in range(steps)]
            for i in range(steps)
        ]
    )
    drives = [plant.B @ plant.input[min(k, len(plant.input) - 1)] for k in range(steps - 1)]
    sources = block_diag(plant.initial_covariance, *[plant.process_covariance] * (steps - 1))
    assert lifted.shape == (steps * n, steps * n)
    outputs = (
        np.vstack([np.kron(np.eye(steps), rows) for rows in (plant.private, plant.C)]) @ lifted
    )
    noise = block_diag(
        np.zeros((steps * len(plant.private),) * 2), *[plant.sensor_covariance] * steps
    )
    return outputs @ np.concatenate(
        [plant.initial_mean, *drives]
    ), outputs @ sources @ outputs.T + noise


def gaussian_of(plant, private_steps, sensor_steps):
    """The marginal of some steps' private outputs and some steps' sensors, counted from 1."""
    steps = max([*private_steps, *sensor_steps])
    mean, covariance = joint_gaussian(plant, steps)
    secrets, sensors = len(plant.private), plant.sensors
    kept = [(k - 1) * secrets + i for k in private_steps for i in range(secrets)]
    kept += [steps * secrets + (k - 1) * sensors + i for k in sensor_steps for i in range(sensors)]
    return mean[kept], covariance[np.ix_(kept, kept)]


def scipy_law(system, private_steps, sensor_steps, accuracy=1e-5):
    """[private sequence, quantized sequence], by one call of SciPy's CDF for each cell."""
    mean, covariance = gaussian_of(system.plant, private_steps, sensor_steps)
    normal = multivariate_normal(mean, covariance, seed=0, abseps=accuracy)
    axes = system.private_quantizer.axes * len(private_steps)
    axes += system.sensor_quantizer.axes * len(sensor_steps)
    cells = [list(zip([-np.inf, *a.edges], [*a.edges, np.inf], strict=True)) for a in axes]
    boxes = (np.array(box).T for box in product(*cells))
    masses = np.array([normal.cdf(upper, lower_limit=lower) for lower, upper in boxes])
    return masses.reshape(system.private_quantizer.size ** len(private_steps), -1)


def bits(joint):
    outer = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    positive = joint > 0
    return float((joint[positive] * np.log2(joint[positive] / outer[positive])).sum())


def channel_matrix(mapping, steps):
    """[quantized sequence, released sequence] from step 1, by following every path."""
    sequences = list(product(range(mapping.quantizer.size), repeat=steps))
    matrix = np.zeros((len(sequences),) * 2)
    for row, readings in enumerate(sequences):
        paths = {(0, 0): 1.0}
        for step, reading in enumerate(readings, start=1):
            channel, longer = mapping.channel(step), defaultdict(float)
            for (column, memory), mass in paths.items():
                for level in np.flatnonzero(channel.probability[memory, reading]):
                    key = (
                        column * mapping.quantizer.size + level,
                        channel.next_memory[memory, reading, level],
                    )
                    longer[key] += mass * channel.probability[memory, reading, level]
            paths = longer
        for (column, _), mass in paths.items():
            matrix[row, column] += mass
    return matrix


def noise_matrix(noise_law, levels, noise_levels, horizon):
    """[quantized sequence, released sequence] for additive noise, by Lemma 1."""
    sequences = list(product(range(levels), repeat=horizon))
    place = {sequence: index for index, sequence in enumerate(sequences)}
    matrix = np.zeros((len(sequences),) * 2)
    for mass, noise in zip(noise_law, product(range(noise_levels), repeat=horizon), strict=True):
        for row, readings in enumerate(sequences):
            matrix[
                row, place[tuple((y + v) % levels for y, v in zip(readings, noise, strict=True))]
            ] += mass
    return matrix


def distances(quantizer, horizon):
    """[sequence, sequence]: ‖z − ỹ‖²."""
    stacked = np.array([np.concatenate(each) for each in product(quantizer.levels, repeat=horizon)])
    return ((stacked[:, None] - stacked) ** 2).sum(axis=-1)


def distortion(pmf, matrix, quantizer, horizon):
    return float(pmf.sum(axis=0) @ (matrix * distances(quantizer, horizon)).sum(axis=1))
