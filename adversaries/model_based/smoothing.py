"""The Kalman recursions that the model-based adversaries share.

The state is the plant's, followed by the present sensor noise and the window's private outputs,
each less its mean. Filtering that state smooths the private outputs. Covariances and gains do not
depend on the data, so they are worked out once for all trials.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Floats
from testbed.laws.cell_tree import CellTree, cell_tree
from testbed.laws.integration import mixture_masses
from testbed.laws.window_law import outwards
from testbed.model.gaussian import narrowed, output_moments, varying_outputs
from testbed.model.plant import Plant, covariance_root
from testbed.model.system import System


@dataclass(frozen=True, eq=False)
class Sensor:
    """How one step is observed: offset + scale · (Y − E Y) + noise · ξ, with ξ standard normal."""

    offset: Floats  # [sensor]
    scale: Floats  # [sensor, sensor]
    noise: Floats  # [sensor, sources]


@dataclass(frozen=True, eq=False)
class Update:
    """One scalar observation, whose forecast is offset + row · state."""

    offset: float
    row: Floats  # [state]
    deviation: float  # of the forecast's error; 0 if the forecast is certain
    gain: Floats  # [state]: the correction for an error of one deviation


@dataclass(frozen=True, eq=False)
class Stage:
    """One step of the filter."""

    transition: Floats  # [state, state]
    updates: list[Update]
    noise: Floats  # [state, sources]: what this step adds to the state
    root: Floats  # [state, sources]: the state's uncertainty after this step


def exact_sensors(plant: Plant, steps: int) -> list[Sensor | None]:
    """The readings themselves, at each step."""
    means = output_moments(plant, steps)[0][:, -plant.sensors :]
    return [Sensor(mean, np.eye(plant.sensors), np.zeros((plant.sensors, 0))) for mean in means]


def stages(system: System, window: range, sensors: list[Sensor | None]) -> Iterator[Stage]:
    """The filter for steps 1, 2, and so on. A step whose sensor is None is not observed."""
    plant = system.plant
    states, outputs, secrets = plant.states, plant.sensors, len(plant.private)
    kept = states + outputs
    size = kept + secrets * len(window)
    sensor_root = covariance_root(plant.sensor_covariance)
    process_root = covariance_root(plant.process_covariance)
    root: Floats = np.zeros((size, 0))
    outputs_by_step = zip(*varying_outputs(plant, len(sensors)), sensors, strict=True)
    for step, (private, C, sensor) in enumerate(outputs_by_step, start=1):
        into = np.eye(size, states)  # where the plant's new state is written
        if step in window:
            into[kept + secrets * window.index(step) :][:secrets] = private
        transition = np.diag((np.arange(size) >= kept) * 1.0)
        transition[:, :states] = into @ plant.A
        fresh = process_root if step > 1 else covariance_root(plant.initial_covariance)
        sources = [transition @ root, into @ fresh]
        if sensor is not None:
            noise = np.hstack([sensor.scale @ sensor_root, sensor.noise])
            sources.append(np.eye(size, outputs, -states) @ noise)
        root = narrowed(np.hstack(sources))
        updates = []
        if sensor is not None:
            rows = np.hstack([sensor.scale @ C, np.eye(outputs, size - states)])
            rounding = 1e-12 * np.abs(rows) @ np.linalg.norm(root, axis=1)
            for offset, row, least in zip(sensor.offset, rows, rounding, strict=True):
                update, root = _observe(root, float(offset), row, least)
                updates.append(update)
        yield Stage(transition, updates, np.hstack(sources[1:]), root)


def _observe(root: Floats, offset: float, row: Floats, least: float) -> tuple[Update, Floats]:
    direction = row @ root
    deviation = float(np.linalg.norm(direction))
    if deviation <= least:
        return Update(offset, row, 0.0, np.zeros(len(row))), root
    gain = root @ direction / deviation
    return Update(offset, row, deviation, gain), root - np.outer(gain, direction / deviation)


@dataclass(frozen=True, eq=False)
class PrivateCells:
    """Turns filtered states into probabilities of the window's private sequences."""

    mean: Floats  # [window's private outputs]
    tree: CellTree

    def probabilities(self, states: Floats, random: np.random.Generator) -> Floats:
        """[trial, private sequence]: the mean over the particles `states[trial, ·, particle]`."""
        means = states[:, -len(self.mean) :] + self.mean[:, None]
        masses = mixture_masses(means, self.tree, random)
        probabilities: Floats = masses / masses.sum(axis=1, keepdims=True)
        return probabilities


def private_cells(system: System, window: range, stage: Stage) -> PrivateCells:
    """The cells of the window's private outputs, under the uncertainty left after `stage`."""
    secrets = len(system.plant.private)
    means, _ = output_moments(system.plant, window.stop - 1)
    tree = private_tree(system, stage.root[-secrets * len(window) :])
    return PrivateCells(means[window.start - 1 :, :secrets].ravel(), tree)


def private_tree(system: System, root: Floats) -> CellTree:
    """The private cells of a window whose outputs, step by step, have this root."""
    axes = system.private_quantizer.axes
    horizon = len(root) // len(axes)
    order = np.arange(len(root)).reshape(horizon, -1)[outwards(horizon)]
    return cell_tree(root, [axis.edges for axis in axes * horizon], order.ravel().tolist())
