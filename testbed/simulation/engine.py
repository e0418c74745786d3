"""The Monte Carlo engine: plant → sensor → quantizer → mapping, many trials at a time.

It draws its own noise and never looks at a window law. That is what makes it a check on one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.errors import check_count
from testbed.mappings.mapping import Mapping
from testbed.model.gaussian import varying_outputs
from testbed.model.plant import Plant, covariance_root
from testbed.model.system import System
from testbed.numerics.compiled import compiled
from testbed.numerics.random_streams import random_stream
from testbed.numerics.recursion import recur

BATCH = 2048
"""Trials simulated at once. It is fixed, because the random streams depend on it."""


@dataclass(frozen=True, eq=False)
class Trials:
    """A batch of independent simulated runs, from `simulate`. Row 0 of each array is step 1.

    Attributes:
        states: The plant's state X, `[step, state, trial]`.
        readings: The noisy readings Y before quantization, `[step, sensor, trial]`.
        private_outputs: The private outputs S before quantization, `[step, private output, trial]`.
        quantized: The cell of each reading, `[step, trial]`.
        private: The cell of the private outputs, `[step, trial]`.
        released: The cell that the mapping released, `[step, trial]`.
    """

    states: Floats  # [step, state, trial]
    readings: Floats  # [step, sensor, trial]: Y
    private_outputs: Floats  # [step, private output, trial]: S
    quantized: Indices  # [step, trial]: the cell of Ỹ
    private: Indices  # [step, trial]: the cell of S̃
    released: Indices  # [step, trial]: the cell of Z


def simulate(
    system: System, mapping: Mapping, steps: int, trials: int, seed: int, purpose: str = "trials"
) -> Iterator[Trials]:
    """Simulate the plant, its quantizers and a mapping over many independent runs.

    The runs come in batches, so that memory does not grow with their number. Every mapping faces
    the same plant trajectories for one `seed` and `purpose`.

    Args:
        system: The `System`, which is the plant with its quantizers.
        mapping: The `Mapping` that releases the readings.
        steps: The length of each run.
        trials: The number of runs.
        seed: A whole number that fixes all the noise.
        purpose: A label. Another one gives independent runs from the same seed.

    Yields:
        A `Trials` record for each batch of up to 2,048 runs.

    Raises:
        InputError: The mapping ends before `steps`, or has no cell for a reading. Or `steps` or
            `trials` is not a whole number from 1.

    Example:
        >>> import scenarios, testbed
        >>> system = scenarios.load("reactor").system
        >>> mapping = testbed.identity(testbed.make_problem(system, steps=1, horizon=1)).mapping
        >>> batches = testbed.simulate(system, mapping, steps=5, trials=3000, seed=1)
        >>> [batch.released.shape for batch in batches]
        [(5, 2048), (5, 952)]
    """
    check_count("steps", steps)
    check_count("trials", trials)
    plant = system.plant
    means = _mean_states(plant, steps)
    # Means are kept apart from noise, and an output without noise gets no rounding error either.
    # So it falls in the same cell as in the window law even when it lies on an edge.
    mean_readings = np.array([plant.C @ mean for mean in means])[..., None]
    mean_private = np.array([plant.private @ mean for mean in means])[..., None]
    D, C = varying_outputs(plant, steps)
    initial, process, sensor = (
        np.ascontiguousarray(covariance_root(each))
        for each in (plant.initial_covariance, plant.process_covariance, plant.sensor_covariance)
    )
    for batch, first in enumerate(range(0, trials, BATCH)):
        size, random = min(BATCH, trials - first), random_stream(seed, purpose, "plant", batch)
        states = np.empty((steps, plant.states, size))
        states[0] = initial @ random.standard_normal((initial.shape[1], size))
        # One draw for each step in turn, so that a longer run begins like a shorter one.
        noise = np.empty((steps, process.shape[1] + sensor.shape[1], size))
        _fill_normal(random, noise.ravel())
        recur(states, np.ascontiguousarray(plant.A), process, noise, np.zeros_like(means))
        readings = C @ states + mean_readings
        readings += np.einsum("ij,kjt->kit", sensor, noise[:, process.shape[1] :])
        private_outputs = D @ states + mean_private
        states += means[..., None]
        quantized = system.sensor_quantizer.encode(readings.swapaxes(1, 2))
        private = system.private_quantizer.encode(private_outputs.swapaxes(1, 2))
        released = mapping.release(quantized, random_stream(seed, purpose, "mapping", batch))
        yield Trials(states, readings, private_outputs, quantized, private, released)


def _mean_states(plant: Plant, steps: int) -> Floats:
    means = [plant.initial_mean]
    for step in range(1, steps):
        means.append(plant.A @ means[-1] + plant.drive(step))
    return np.array(means)


@compiled
def _fill_normal(random: np.random.Generator, values: Floats) -> None:
    """The same draws as `random.standard_normal`, in a third of the time."""
    for index in range(len(values)):
        values[index] = random.standard_normal()
