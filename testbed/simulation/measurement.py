"""What simulated trials show, window by window: the distortion, and its cost to an observer."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce
from operator import add

import numpy as np
from numpy.linalg import matrix_power

from testbed.arrays import Floats
from testbed.model.guides import split
from testbed.model.observer import error_dynamics, realised_estimates
from testbed.model.plant import realisation
from testbed.model.quantizer import Quantizer
from testbed.model.system import ModelSystem, System, released_system
from testbed.numerics.compiled import compiled
from testbed.numerics.intervals import Moments
from testbed.simulation.control import Control
from testbed.simulation.engine import Trials, released_trials
from testbed.simulation.reception import Reception


@dataclass(frozen=True, eq=False)
class Spending:
    """Each array is [window]. An `_error` that follows a name is its standard error."""

    distortion: Floats
    distortion_error: Floats
    reception: Reception | None = field(default=None, kw_only=True)
    control: Control | None = field(default=None, kw_only=True)
    # In a loop: the mean distortion of a window, and its error. With no end, once it has settled.
    average: Floats | None = field(default=None, kw_only=True)

    def with_mean(self, start_up: int = 0) -> Floats:
        """[window, ·]: each distortion and its error, then their mean and a bound on its error.

        The first `start_up` windows are left out of the mean.
        """
        windows = np.column_stack([self.distortion, self.distortion_error])
        return np.vstack([windows, windows[start_up:].mean(axis=0)])


@dataclass(frozen=True, eq=False)
class Measurement(Spending):
    """The distortion, and what it does to an observer."""

    mean_shift: Floats  # the paper's ‖Δ‖
    mean_shift_error: Floats
    rms_shift: Floats
    error_quantized: Floats  # the RMS state error of an observer fed Ỹ since step 1
    error_released: Floats  # the same for Z


def measure(system: System, gain: Floats, horizon: int, batches: Iterable[Trials]) -> Measurement:
    """Run both observers over the trials, and gather the statistics of every window.

    They see the released sensors alone, and `gain` has a column for each of those.
    """
    seen, sensors = released_system(system), system.sensor_quantizer
    parts = (_moments(seen, gain, horizon, released_trials(sensors, batch)) for batch in batches)
    moments = reduce(add, parts)
    distortion, quantized, released = moments.mean[:, :3].T
    shift, spread = moments.mean[:, 3:], moments.squares[:, 3:] / moments.count
    return Measurement(
        distortion=distortion,
        distortion_error=moments.standard_error[:, 0],
        mean_shift=np.linalg.norm(shift, axis=1),
        mean_shift_error=np.linalg.norm(moments.standard_error[:, 3:], axis=1),
        rms_shift=np.sqrt((shift**2 + spread).sum(axis=1)),
        error_quantized=np.sqrt(quantized / horizon),
        error_released=np.sqrt(released / horizon),
    )


def measure_spending(
    system: System | ModelSystem, horizon: int, batches: Iterable[Trials]
) -> Spending:
    """The distortion of every window alone, for a plant that has no observer."""
    sensors = system.sensor_quantizer
    quantizer, seen = split(sensors)[0], (released_trials(sensors, batch) for batch in batches)
    moments = reduce(add, (_distortion_moments(quantizer, horizon, batch) for batch in seen))
    return Spending(moments.mean[:, 0], moments.standard_error[:, 0])


def _levels(quantizer: Quantizer, trials: Trials) -> list[Floats]:
    """[step, sensor, trial]: the quantized readings, and the released ones."""
    return [
        np.stack([levels.take(cells) for levels in quantizer.levels.T], axis=1)
        for cells in (trials.quantized, trials.released)
    ]


def _weighted(quantizer: Quantizer, levels: list[Floats]) -> list[Floats]:
    scales = np.sqrt(quantizer.weights)[:, None]
    return levels if (scales == 1).all() else [scales * each for each in levels]


def _distortion_moments(quantizer: Quantizer, horizon: int, trials: Trials) -> Moments:
    steps, _, count = trials.states.shape
    quantized, released = _weighted(quantizer, _levels(quantizer, trials))
    mean, squares = np.empty((2, steps - horizon + 1, 1))
    _distances(released, quantized, horizon, 0, mean, squares)
    return Moments(count, mean, squares)


def _moments(system: System, gain: Floats, horizon: int, trials: Trials) -> Moments:
    """[window, ·]: the distortion, both observers' squared errors, and the stack of shifts."""
    plant, (steps, states, count) = system.plant, trials.states.shape
    levels = _levels(system.sensor_quantizer, trials)
    form, estimates = realisation(plant), [realised_estimates(plant, gain, each) for each in levels]
    on_quantized, on_released = map(form.to_plant, estimates)
    quantized, released = _weighted(system.sensor_quantizer, levels)
    mean, squares = np.empty((2, steps - horizon + 1, 3 + horizon * states))
    pairs = ((released, quantized), (on_quantized, trials.states), (on_released, trials.states))
    for column, (first, second) in enumerate(pairs):
        _distances(first, second, horizon, column, mean, squares)
    powers = [matrix_power(error_dynamics(plant, gain), lag) for lag in range(1, horizon + 1)]
    realised = np.subtract(estimates[1], estimates[0], out=estimates[1])
    _shifts(form.to_plant(realised), realised, form.to_plant(np.array(powers)), mean, squares)
    return Moments(count, mean, squares)


@compiled
def _distances(
    first: Floats, second: Floats, horizon: int, column: int, mean: Floats, squares: Floats
) -> None:
    """The squared distance between two signals [step, ·, trial], summed over each window."""
    steps, size, trials = second.shape
    recent, total = np.zeros((horizon, trials)), np.zeros(trials)
    for step in range(steps):
        latest = recent[step % horizon]
        for trial in range(trials):
            latest[trial] = total[trial] = 0.0
        for entry in range(size):
            for trial in range(trials):
                latest[trial] += (first[step, entry, trial] - second[step, entry, trial]) ** 2
        if step >= horizon - 1:
            for lag in range(horizon):
                for trial in range(trials):
                    total[trial] += recent[lag, trial]
            window = step - horizon + 1
            mean[window, column], squares[window, column] = _mean_and_squares(total)


@compiled
def _shifts(
    difference: Floats, realised: Floats, decays: Floats, mean: Floats, squares: Floats
) -> None:
    """The differences between two observers that are restarted together at each window's start.

    Observers are linear, so restarting takes away just the free decay of the `difference` that
    they had there. The `decays` act on it as it is `realised`, in the realisation's coordinates.
    """
    horizon, states, _ = decays.shape
    shift = np.empty(difference.shape[2])
    for window in range(len(mean)):
        for lag in range(horizon):
            for state in range(states):
                for trial in range(len(shift)):
                    shift[trial] = difference[window + lag + 1, state, trial]
                for source in range(states):
                    decay = decays[lag, state, source]
                    for trial in range(len(shift)):
                        shift[trial] -= decay * realised[window, source, trial]
                column = 3 + lag * states + state
                mean[window, column], squares[window, column] = _mean_and_squares(shift)


@compiled
def _mean_and_squares(samples: Floats) -> tuple[float, float]:
    total = squares = 0.0
    for trial in range(len(samples)):
        total += samples[trial]
    mean = total / len(samples)
    for trial in range(len(samples)):
        squares += (samples[trial] - mean) ** 2
    return mean, squares
