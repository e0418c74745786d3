"""The Monte Carlo engine: model → sensor → quantizer → mapping → model, many trials at a time.

It draws its own noise and never looks at a window law. That is what makes it a check on one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, check_count
from testbed.mappings.guided import reading
from testbed.mappings.mapping import Mapping, flat_form
from testbed.mappings.mechanisms.mechanism import Mechanised, Mechanism, Running, as_mapping
from testbed.model.guides import released_cells, released_places
from testbed.model.linear import LinearModel
from testbed.model.nonlinear.bounded import own_states
from testbed.model.protocol import sensor_root
from testbed.model.quantizer import Quantizer
from testbed.model.system import ModelSystem, System, as_model
from testbed.numerics.compiled import compiled
from testbed.numerics.draws import normals
from testbed.numerics.random_streams import random_stream
from testbed.numerics.recursion import add_product

BATCH = 2048
"""Trials simulated at once. It is fixed, because the random streams depend on it."""
_Step: TypeAlias = Callable[[int, Floats, Indices, Indices], tuple[Indices, Indices]]
"""From k, the readings, their cells and the memories to the releases and the next memories."""


@dataclass(frozen=True, eq=False)
class Trials:
    """A batch of independent simulated runs, from `simulate`. Row 0 of each array is step 1.

    Attributes:
        states: The plant's state X, `[step, state, trial]`.
        readings: The noisy readings Y before quantization, `[step, sensor, trial]`.
        private_outputs: The private outputs S before quantization, `[step, private output, trial]`.
        quantized: The cell of the readings of all sensors, guides too, `[step, trial]`.
        private: The cell of the private outputs, `[step, trial]`.
        released: The cell that the mapping released, `[step, trial]`.
    """

    states: Floats  # [step, state, trial]
    readings: Floats  # [step, sensor, trial]: Y
    private_outputs: Floats  # [step, private output, trial]: S
    quantized: Indices  # [step, trial]: the cell of Ỹ
    private: Indices  # [step, trial]: the cell of S̃
    released: Indices  # [step, trial]: the cell of Z


def released_trials(sensors: Quantizer, trials: Trials) -> Trials:
    """The trials with the readings and the cells of the released `sensors` alone."""
    if len(places := released_places(sensors)) == len(sensors.axes):
        return trials
    cells = released_cells(sensors)[trials.quantized]
    return replace(trials, readings=trials.readings[:, places], quantized=cells)


def simulate(
    system: System | ModelSystem,
    mapping: Mapping | Mechanism,
    steps: int,
    trials: int,
    seed: int,
    purpose: str = "trials",
) -> Iterator[Trials]:
    """Simulate the plant, its quantizers and a mapping over many independent runs.

    The runs come in batches, so that memory does not grow with their number. Every mapping faces
    the same plant trajectories for one `seed` and `purpose`.

    Args:
        system: The `System`, which is the plant with its quantizers, or any scenario's `system`.
        mapping: The `Mapping` or the `Mechanism` that releases the readings.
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
    stepped, mapping = as_model(system, steps), as_mapping(mapping, system.sensor_quantizer)
    recorded = stepped.model.plant_states if isinstance(stepped.model, LinearModel) else own_states
    for runs in run_model(stepped, mapping, steps, trials, seed, purpose, recorded):
        yield runs.trials


class Runs(NamedTuple):
    """A batch of trials, with what else a particle needs in order to follow one of them."""

    trials: Trials
    noiseless: Floats  # [step, sensor, trial]: Y − W
    memories: Indices  # [step, trial]: the mapping's. Row k holds after k steps.


def no_states(states: Floats, k: int) -> Floats:
    """For `run_model`, where the states are not wanted."""
    return states[:, :0]


def run_model(
    system: ModelSystem,
    mapping: Mapping,
    steps: int,
    trials: int,
    seed: int,
    purpose: str,
    recorded: Callable[[Floats, int], Floats] = lambda states, k: states,
) -> Iterator[Runs]:
    """`simulate` for any model. What is kept of each step's states is `recorded(states, k)`."""
    model, quantizer = system.model, system.sensor_quantizer
    sensors, secrets = len(quantizer.axes), len(system.private_quantizer.axes)
    root = np.ascontiguousarray(sensor_root(model, sensors))
    begun = _releasing(mapping, quantizer, steps)
    for batch, first in enumerate(range(0, trials, BATCH)):
        size, random = min(BATCH, trials - first), random_stream(seed, purpose, "plant", batch)
        release = begun(random_stream(seed, purpose, "mapping", batch), size)
        states = model.initial(random, size)
        widths = (recorded(states, 1).shape[1], sensors, sensors, secrets)
        # The allocator reuses one large block, where it would hand several back to the system.
        parts = np.split(np.empty((steps * sum(widths), size)), steps * np.cumsum(widths[:-1]))
        path, noiseless, readings, private = (part.reshape(steps, -1, size) for part in parts)
        quantized, released = (np.zeros((steps, size), np.int32) for _ in range(2))
        memories = np.zeros((steps + 1, size), np.int32)
        for row, k in enumerate(range(1, steps + 1)):
            path[row].T[:] = recorded(states, k)
            noiseless[row].T[:], private[row].T[:] = model.outputs(random, states, k)
            noise = normals(random, root.shape[1], size)
            for sensor, axis in enumerate(quantizer.axes):
                at = (row, sensor)
                _read(noiseless[at], root[sensor], noise, axis.edges, readings[at], quantized[row])
            released[row], memories[k] = release(k, readings[row], quantized[row], memories[row])
            if k < steps:
                levels = mapping.quantizer.levels.take(released[row], axis=0)
                states = model.step(random, states, k, levels)
        cells = system.private_quantizer.encode(private.swapaxes(1, 2))
        yield Runs(Trials(path, readings, private, quantized, cells, released), noiseless, memories)


def _releasing(
    mapping: Mapping, sensors: Quantizer, steps: int
) -> Callable[[np.random.Generator, int], _Step]:
    """Given a batch's generator and its size, this gives the function that releases each step."""
    if isinstance(mapping, Mechanised):

        def through_code(tosses: np.random.Generator, size: int) -> _Step:
            running, shown = Running(mapping, tosses, size), list(mapping.shown)
            return lambda k, readings, _, memories: (running.cells(k, readings[shown].T), memories)

        return through_code
    mapping.channel(min(steps, len(mapping.channels) + 1))  # It may end too soon.
    flat = flat_form(reading(sensors, mapping))
    channels = list(map(cache(flat.at), flat.schedule.channel(np.arange(steps)).tolist()))
    inputs = flat.outcomes.inputs
    too_few = inputs < sensors.size

    def through_tables(tosses: np.random.Generator, size: int) -> _Step:
        def step(k: int, _: Floats, cells: Indices, memories: Indices) -> tuple[Indices, Indices]:
            if too_few and cells.max() >= inputs:
                raise InputError(f"a quantized cell lies outside 0 to {inputs - 1}.")
            return channels[k - 1].sample(memories, cells, tosses.random(size))

        return step

    return through_tables


@compiled
def _read(
    signal: Floats, root: Floats, noise: Floats, edges: Floats, readings: Floats, cells: Indices
) -> None:
    """One sensor's readings, and its digit of `Quantizer.encode`, which is slow on so few."""
    for trial in range(len(cells)):
        readings[trial] = signal[trial]
        cells[trial] *= len(edges) + 1
    add_product(readings, root, noise)
    for edge in edges:
        for trial in range(len(cells)):
            cells[trial] += edge < readings[trial]
