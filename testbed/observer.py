"""Luenberger observers: their gain, their recursion, and the paper's ϑ."""

import warnings

import numpy as np
from numpy.linalg import LinAlgError, matrix_power, norm
from numpy.typing import ArrayLike
from scipy.linalg import solve_discrete_are

from testbed.arrays import Floats
from testbed.errors import InputError, counted
from testbed.plant import Plant
from testbed.recursion import recur

_STABLE = 1 - 1e-9


def observer_sensitivity(plant: Plant, gain: Floats, horizon: int) -> float:
    """The paper's ϑ: the most that a unit of distortion in a window can move the estimates."""
    closed_loop = plant.A - gain @ plant.C
    blocks = (
        np.kron(np.eye(horizon, k=-lag), matrix_power(closed_loop, lag) @ gain)
        for lag in range(horizon)
    )
    return float(norm(sum(blocks), 2))


def run_observer(plant: Plant, gain: Floats, readings: Floats) -> Floats:
    """[step, state, trial]: X̂(1) to X̂(steps + 1), from `readings[step, sensor, trial]`."""
    estimates = np.empty((len(readings) + 1, plant.states, readings.shape[-1]))
    estimates[0] = plant.initial_mean[:, None]
    closed_loop, gain = map(np.ascontiguousarray, (plant.A - gain @ plant.C, gain))
    drive = np.array([plant.drive(step) for step in range(1, len(readings) + 1)])
    recur(estimates, closed_loop, gain, np.ascontiguousarray(readings), drive)
    return estimates


def kalman_gain(plant: Plant) -> Floats:
    """[state, sensor]: the steady-state Kalman predictor gain.

    With semidefinite noise the Riccati equation may have no stabilising solution. The gain is
    then that of the same plant with a trace of noise on every state and sensor.
    """
    _check_detectable(plant)
    states, sensors = _scales(plant)
    A, C = plant.A * states / states[:, None], plant.C * states / sensors[:, None]
    process = plant.process_covariance / states / states[:, None]
    sensor = plant.sensor_covariance / sensors / sensors[:, None]
    for trace in (0, 1e-9, 1e-6, 1e-3):
        Q, R = process + trace * np.eye(len(A)), sensor + trace * np.eye(len(C))
        try:
            with warnings.catch_warnings(action="ignore"):
                P = solve_discrete_are(A.T, C.T, Q, R)
            innovation = C @ P @ C.T + R
            if np.linalg.eigvalsh(innovation)[0] <= 1e-13 * np.trace(innovation):
                continue
            gain: Floats = np.linalg.solve(innovation, C @ P @ A.T).T
            if _radius(A - gain @ C) < _STABLE:
                return gain * states[:, None] / sensors
        except (LinAlgError, ValueError):
            continue
    raise InputError(
        "plant.A and plant.C give no stable observer by the Kalman equations. "
        "Give observer.gain or observer.poles."
    )


def placed_gain(plant: Plant, poles: ArrayLike) -> Floats:
    """[state, sensor]: the gain that puts the eigenvalues of A − LC at `poles`."""
    from scipy.signal import place_poles  # Slow to import, and seldom needed.

    _check_detectable(plant)
    wanted = np.atleast_1d(np.real_if_close(np.array(poles, dtype=complex)))
    if wanted.shape != (plant.states,):
        raise InputError(
            f"observer.poles has {counted(wanted.size, 'value')}, "
            f"but plant.A has {counted(plant.states, 'state')}."
        )
    if not (np.abs(wanted) < 1).all():
        raise InputError("observer.poles are not stable: each must have a magnitude below 1.")
    try:
        with warnings.catch_warnings(action="ignore"):
            gain: Floats = place_poles(plant.A.T, plant.C.T, wanted).gain_matrix.T
    except (LinAlgError, ValueError) as error:
        raise InputError(f"observer.poles cannot be placed: {error}.") from None
    if not np.allclose(np.poly(plant.A - gain @ plant.C), np.poly(wanted), atol=1e-6):
        raise InputError("observer.poles cannot be placed: the sensors do not see every state.")
    return gain


def checked_gain(plant: Plant, gain: ArrayLike) -> Floats:
    """`gain` as a matrix [state, sensor], if it makes a stable observer."""
    _check_detectable(plant)
    try:
        matrix = np.array(gain, dtype=float)
    except ValueError:
        raise InputError("observer.gain must hold numbers, in rows of equal length.") from None
    matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
    if matrix.shape != (plant.states, plant.sensors):
        raise InputError(
            f"observer.gain is {' × '.join(map(str, matrix.shape))}, but the plant has "
            f"{counted(plant.states, 'state')} and {counted(plant.sensors, 'sensor')}."
        )
    if not np.isfinite(matrix).all():
        raise InputError("observer.gain holds NaN or an infinity; every entry must be finite.")
    if (radius := _radius(plant.A - matrix @ plant.C)) >= _STABLE:
        raise InputError(
            f"observer.gain is not stable: A − LC has an eigenvalue of magnitude {radius:.4g}, "
            "and each must be below 1."
        )
    return matrix


def _radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _scales(plant: Plant) -> tuple[Floats, Floats]:
    """A typical size for each state and sensor, so that their units do not matter."""
    variances = np.diag(plant.process_covariance + plant.initial_covariance)
    for _ in range(plant.states):
        variances = np.where(variances > 0, variances, plant.A**2 @ variances)
    variances = np.where(variances > 0, variances, 1)
    readings = plant.C**2 @ variances + np.diag(plant.sensor_covariance)
    return np.sqrt(variances), np.sqrt(np.where(readings > 0, readings, 1))


def _check_detectable(plant: Plant) -> None:
    """The Popov–Belevitch–Hautus test: the sensors must see each mode that does not decay."""
    states, _ = _scales(plant)
    A, C = plant.A * states / states[:, None], plant.C * states
    C = C / np.maximum(norm(C, axis=1, keepdims=True), 1e-300)
    for pole in np.linalg.eigvals(A):
        pencil = np.vstack([A - pole * np.eye(len(A)), C])
        if abs(pole) >= _STABLE and norm(pencil, -2) < 1e-12:
            raise InputError(
                f"plant.A has an eigenvalue of magnitude {abs(pole):.4g} that plant.C does not "
                "see, so no stable observer exists: the plant is not detectable."
            )
