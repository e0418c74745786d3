"""What the unquantized readings of a whole run say about each window's private outputs.

Given the readings everything is Gaussian. A path of readings is known by its errors: the standard
normal surprises of the Kalman filter. Running backwards over them gives the pull, the gradient of
the later readings' log-likelihood in the filter's state, and the smoothed state is the filtered
one plus its covariance times the pull. Covariances do not depend on the path, so they are worked
out once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from adversaries.model_based.smoothing import Stage, Update, private_tree
from testbed.arrays import Floats
from testbed.laws.cell_tree import CellTree
from testbed.model.gaussian import narrowed, output_moments, varying_outputs
from testbed.model.plant import Plant, covariance_root
from testbed.model.precision import Scales
from testbed.model.system import System

_CERTAIN = 1e-7
"""A certain reading rules out a path that misses it by this share of its usual spread."""
_ROUNDING = 1e-12
"""What is left of a number, below this share of it, may be only rounding error."""


class Backward(NamedTuple):
    """The backward recursion. Row 0 of each array is step 1."""

    transitions: Floats  # [step, state, state], transposed
    slopes: Floats  # [step, sensor, state]: the forecast, in units of its error; 0 if certain
    gains: Floats  # [step, sensor, state]
    leverage: Floats  # [step, private output, state]: how the pull moves the private outputs


@dataclass(frozen=True, eq=False)
class Smoother:
    """Everything about a run that is the same for all paths. Row 0 of each list is step 1."""

    stages: list[Stage]
    private: Floats  # [step, private output, state]
    private_means: Floats  # [step, private output]
    backward: Backward
    information: Floats  # [step, state, state]: the curvature of that log-likelihood
    constraints: Floats  # the same for the later readings that are certain
    trees: list[CellTree]  # [window]: its private cells, under what the readings leave unknown


def traceable(plant: Plant, steps: int) -> bool:
    """Whether a true path can be pinned: rounding must not drown any output, or any error."""
    with np.errstate(all="ignore"):
        scales = Scales.of(plant, steps)
        if not (np.isfinite(scales.terms).all() and scales.traceable()):
            return False
    run = _filter(plant, np.zeros((steps, plant.sensors)))
    errors = np.array([[update.deviation for update in stage.updates] for stage in run])
    sizes = scales.terms[:, len(plant.private) :]
    return bool(((errors == 0) | (errors > np.maximum(_ROUNDING * sizes, 1e-140))).all())


def make_smoother(system: System, steps: int, horizon: int, windows: int) -> Smoother:
    plant, secrets = system.plant, len(system.plant.private)
    means, deviations = output_moments(plant, steps)
    run = list(_filter(plant, means[:, secrets:]))
    private = np.pad(varying_outputs(plant, steps)[0], ((0, 0), (0, 0), (0, plant.sensors)))
    rows = np.array([[update.row for update in stage.updates] for stage in run])
    errors = np.array([[update.deviation for update in stage.updates] for stage in run])
    backward = Backward(
        transitions=np.array([stage.transition.T for stage in run]),
        slopes=_scaled(rows, errors),
        gains=np.array([[update.gain for update in stage.updates] for stage in run]),
        leverage=np.array([d @ s.root @ s.root.T for d, s in zip(private, run, strict=True)]),
    )
    information = _curvatures(backward, backward.slopes)
    certain = _scaled(rows, _CERTAIN * deviations[:, secrets:] * (errors == 0))
    trees = [
        private_tree(
            system,
            _window_root(
                run[k : k + horizon], private[k : k + horizon], information[k + horizon - 1]
            ),
        )
        for k in range(windows)
    ]
    constraints = _curvatures(backward, certain)
    return Smoother(run, private, means[:, :secrets], backward, information, constraints, trees)


def _filter(plant: Plant, means: Floats) -> Iterator[Stage]:
    """The Kalman filter of the plant's state and the sensors' noise, given the readings.

    What becomes certain gets a variance of exactly 0. The adversaries' filter can leave rounding
    error there, since it only draws errors. Here a true reading is divided by their deviation.
    """
    transition = np.pad(plant.A, (0, plant.sensors))
    sensor_root = covariance_root(plant.sensor_covariance)
    first, later = (
        block_diag(covariance_root(each), sensor_root)
        for each in (plant.initial_covariance, plant.process_covariance)
    )
    root: Floats = np.zeros((len(transition), 0))
    for k, C in enumerate(varying_outputs(plant, len(means))[1]):
        noise, updates = later if k else first, []
        root = narrowed(np.hstack([_product(transition, root), noise]))
        for mean, row in zip(means[k], np.hstack([C, np.eye(plant.sensors)]), strict=True):
            seen = _product(row[None], root)[0]
            deviation = float(np.linalg.norm(seen))
            seen /= deviation or 1
            updates.append(Update(float(mean), row, deviation, root @ seen))
            root = _cleaned(root - np.outer(root @ seen, seen), np.linalg.norm(root, axis=1))
        yield Stage(transition, updates, noise, root)


def _product(rows: Floats, root: Floats) -> Floats:
    return _cleaned(rows @ root, np.abs(rows) @ np.linalg.norm(root, axis=1))


def _cleaned(root: Floats, sizes: Floats) -> Floats:
    """With zeros in the rows that are only the rounding error of numbers of these sizes."""
    return np.where((np.linalg.norm(root, axis=1) > _ROUNDING * sizes)[:, None], root, 0.0)


def _scaled(rows: Floats, scales: Floats) -> Floats:
    """rows / scales, and zero where the scale is."""
    divisors = scales[..., None]
    scaled: Floats = np.divide(rows, divisors, out=np.zeros_like(rows), where=divisors > 0)
    return scaled


def _curvatures(backward: Backward, rows: Floats) -> Floats:
    """[step, state, state]: N, such that moving the state by δ moves the later `rows` by δᵀ N δ.

    That is their summed squares, with the later readings held fixed.
    """
    curvatures = np.zeros_like(backward.transitions)
    for step in range(len(rows) - 1, 0, -1):
        N = curvatures[step]
        for sensor in reversed(range(rows.shape[1])):
            kept = np.eye(len(N)) - np.outer(
                backward.gains[step, sensor], backward.slopes[step, sensor]
            )
            N = kept.T @ N @ kept + np.outer(rows[step, sensor], rows[step, sensor])
        curvatures[step - 1] = backward.transitions[step] @ N @ backward.transitions[step].T
    return curvatures


def _window_root(window: list[Stage], private: Floats, information: Floats) -> Floats:
    """A root of the covariance of a window's private outputs, given every reading of the run."""
    size = len(information)
    root = np.vstack([window[0].root, private[0] @ window[0].root])
    for stage, rows in zip(window[1:], private[1:], strict=True):
        state = np.hstack([stage.transition @ root[:size], stage.noise])
        earlier = np.pad(root[size:], ((0, 0), (0, stage.noise.shape[1])))
        root = narrowed(np.vstack([state, earlier, rows @ state]))
        for update in stage.updates:
            if update.deviation > 0:
                seen = update.row @ root[:size] / update.deviation
                root = root - np.outer(root @ seen, seen)
    explained, directions = np.linalg.eigh(root[:size].T @ information @ root[:size])
    left: Floats = root[size:] @ directions * np.sqrt(np.clip(1 - explained, 0, 1))
    return left
