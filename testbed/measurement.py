"""What simulated trials show, window by window: the distortion, and its cost to an observer."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.engine import Trials
from testbed.intervals import Moments
from testbed.observer import run_observer
from testbed.system import System


@dataclass(frozen=True, eq=False)
class Measurement:
    """Each field is [window]. An `_error` that follows a name is its standard error."""

    distortion: Floats
    distortion_error: Floats
    mean_shift: Floats  # the paper's ‖Δ‖
    mean_shift_error: Floats
    rms_shift: Floats
    error_quantized: Floats  # the RMS state error of an observer fed Ỹ since step 1
    error_released: Floats  # the same for Z


def measure(system: System, gain: Floats, horizon: int, batches: Iterable[Trials]) -> Measurement:
    """Run both observers over the trials, and gather the statistics of every window."""
    moments = reduce(add, (_moments(system, gain, horizon, batch) for batch in batches))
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


def _moments(system: System, gain: Floats, horizon: int, trials: Trials) -> Moments:
    """[window, ·]: the distortion, both observers' squared errors, and the stack of shifts."""
    plant, windows = system.plant, len(trials.states) - horizon + 1

    def levels(cells: Indices) -> Floats:
        return np.stack([each.take(cells) for each in system.sensor_quantizer.levels.T], axis=1)

    def squared(differences: Floats) -> Floats:
        by_step = np.einsum("kit,kit->kt", differences, differences)
        total: Floats = sum(by_step[lag : lag + windows] for lag in range(horizon))
        return total[:, None]

    quantized, released = levels(trials.quantized), levels(trials.released)
    on_quantized, on_released = (run_observer(plant, gain, each) for each in (quantized, released))
    columns = [
        squared(released - quantized),
        squared(on_quantized[:-1] - trials.states),
        squared(on_released[:-1] - trials.states),
    ]
    # Observers are linear: restarting both from one estimate at a window's start takes away just
    # the free decay of the difference that they had there.
    difference = on_released - on_quantized
    carried = difference[:windows]
    for lag in range(1, horizon + 1):
        carried = (plant.A - gain @ plant.C) @ carried
        columns.append(difference[lag : lag + windows] - carried)
    return Moments.of(np.concatenate(columns, axis=1))
