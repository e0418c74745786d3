"""E[X(k) | all readings] = m(k) + P(k) λ(k): the modified Bryson–Frazier smoother.

Here m and P are the Kalman filter's mean and covariance. The adjoint λ is the gradient in m of the
later readings' log-likelihood, and is found backwards from their innovations ε. The information Λ
is that log-likelihood's curvature. Like P, it does not depend on the readings.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from adversaries.model_based.kalman_filter import (
    ROUNDING,
    Stage,
    exact_sensors,
    kalman_filter,
    private_tree,
)
from testbed.arrays import Floats
from testbed.laws.cell_tree import CellTree
from testbed.model.gaussian import narrowed, output_laws
from testbed.model.plant import Plant
from testbed.model.precision import Scales
from testbed.model.system import System
from testbed.numerics.compiled import compiled
from testbed.numerics.recursion import add_product

_CERTAIN = 1e-7
"""A certain reading rules out a path that misses it by this share of its usual spread."""


class Backward(NamedTuple):
    """The adjoint's recursion. Row 0 of each array is step 1."""

    transitions: Floats  # [step, state, state], transposed
    slopes: Floats  # [step, sensor, state]: an update's row over its deviation; 0 if certain
    gains: Floats  # [step, sensor, state]
    covariances: Floats  # [step, private output, state]: D P


@dataclass(frozen=True, eq=False)
class Smoother:
    """Everything about a run that is the same for all paths. Row 0 of each list is step 1."""

    stages: list[Stage]
    private: Floats  # [step, private output, state]: D
    private_means: Floats  # [step, private output]
    backward: Backward
    information: Floats  # [step, state, state]: Λ
    constraints: Floats  # the same for the later readings that are certain
    trees: list[CellTree]  # [window]: its private cells, under what the readings leave unknown

    @classmethod
    def of(cls, system: System, steps: int, horizon: int, windows: int) -> Self:
        plant, laws = system.plant, output_laws(system.plant, steps)
        run = kalman_filter(plant, laws, exact_sensors(laws.reading_means))
        private = np.pad(laws.private, ((0, 0), (0, 0), (0, plant.sensors)))
        rows, deviations = _of_updates(run, "row"), _of_updates(run, "deviation")
        backward = Backward(
            transitions=np.array([stage.transition.T for stage in run]),
            slopes=_scaled(rows, deviations),
            gains=_of_updates(run, "gain"),
            covariances=np.array(
                [D @ stage.root @ stage.root.T for D, stage in zip(private, run, strict=True)]
            ),
        )
        information = _curvatures(backward, backward.slopes)
        certain = _scaled(rows, _CERTAIN * laws.reading_deviations * (deviations == 0))
        roots = (
            _window_root(run[k:][:horizon], private[k:][:horizon], information[k + horizon - 1])
            for k in range(windows)
        )
        trees = [private_tree(system.private_quantizer, root) for root in roots]
        constraints = _curvatures(backward, certain)
        return cls(run, private, laws.private_means, backward, information, constraints, trees)

    def adjoints(self, innovations: Floats) -> Floats:
        """[step, state, trial], from `innovations[step, sensor, trial]`. Row k is λ(k)."""
        steps, _, trials = innovations.shape
        adjoints = np.zeros((steps + 1, len(self.information[0]), trials))
        for k in reversed(range(steps)):
            _step_back(self.backward, k, innovations[k], adjoints[k + 1].copy(), adjoints[k])
        return adjoints


@compiled
def smooth(
    backward: Backward, first: int, innovations: Floats, adjoints: Floats, private: Floats
) -> None:
    """Add D P λ to the filtered `private[trial, step, output, path]`, whose steps begin at `first`.

    `innovations` is [trial, step, sensor, path], and `adjoints[trial, state, path]` is the last λ.
    """
    for trial in range(len(private)):
        adjoint, earlier = adjoints[trial].copy(), np.empty_like(adjoints[trial])
        for lag in range(private.shape[1] - 1, -1, -1):
            row = first - 1 + lag
            for output, mean in enumerate(private[trial, lag]):
                add_product(mean, backward.covariances[row, output], adjoint)
            _step_back(backward, row, innovations[trial, lag], adjoint, earlier)
            adjoint, earlier = earlier, adjoint


@compiled
def _step_back(
    backward: Backward, row: int, innovations: Floats, adjoint: Floats, earlier: Floats
) -> None:
    """λ += slope (ε − gain · λ) for each sensor from the last, in place; then earlier = Aᵀ λ."""
    residual = earlier[0]
    for sensor in range(len(innovations) - 1, -1, -1):
        for i in range(len(residual)):
            residual[i] = -innovations[sensor, i]
        add_product(residual, backward.gains[row, sensor], adjoint)
        for entry, slope in enumerate(backward.slopes[row, sensor]):
            for i in range(len(residual)):
                adjoint[entry, i] -= slope * residual[i]
    earlier[:] = 0.0
    for entry in range(len(earlier)):
        add_product(earlier[entry], backward.transitions[row, entry], adjoint)


def traceable(plant: Plant, steps: int) -> bool:
    """Whether a true path can be pinned: rounding must not drown any output or innovation."""
    with np.errstate(all="ignore"):
        scales = Scales.of(plant, steps)
        if not (np.isfinite(scales.terms).all() and scales.traceable()):
            return False
    laws = output_laws(plant, steps)
    run = kalman_filter(plant, laws, exact_sensors(laws.reading_means))
    deviations, sizes = _of_updates(run, "deviation"), scales.terms[:, len(plant.private) :]
    return bool(((deviations == 0) | (deviations > np.maximum(ROUNDING * sizes, 1e-140))).all())


def _of_updates(stages: list[Stage], field: str) -> Floats:
    """[step, sensor, ...]"""
    return np.array([[getattr(update, field) for update in stage.updates] for stage in stages])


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
