"""The paths that simulated trials really took, in the terms in which particles guess them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from adversaries.certificates.smoother import Smoother
from testbed.arrays import Floats, Indices
from testbed.mappings.mapping import Mapping
from testbed.simulation.engine import Trials


@dataclass(frozen=True, eq=False)
class Truth:
    """Row k of the first three arrays holds after k steps. Row 0 of the others is step 1."""

    states: Floats  # [step, state, trial]: the Kalman mean
    memories: Indices  # [step, trial]
    pulls: Floats  # [step, state, trial]
    errors: Floats  # [step, sensor, trial]
    cells: Indices  # [step, sensor, trial]
    released: Indices  # [step, trial]

    @property
    def trials(self) -> int:
        return int(self.released.shape[1])

    def __getitem__(self, trials: slice) -> Self:
        return type(self)(*(np.ascontiguousarray(a[..., trials]) for a in vars(self).values()))


def true_paths(trials: Trials, smoother: Smoother, mapping: Mapping) -> Truth:
    steps, sensors, count = trials.readings.shape
    states, pulls = np.zeros((2, steps + 1, len(smoother.information[0]), count))
    errors, memories = np.zeros((steps, sensors, count)), np.zeros((steps + 1, count), np.int32)
    for k, stage in enumerate(smoother.stages):
        state = stage.transition @ states[k]
        for sensor, update in enumerate(stage.updates):
            if update.deviation > 0:
                surprise = trials.readings[k, sensor] - update.offset - update.row @ state
                errors[k, sensor] = surprise / update.deviation
                state += np.outer(update.gain, errors[k, sensor])
        states[k + 1] = state
        following = mapping.channel(k + 1).next_memory
        memories[k + 1] = following[memories[k], trials.quantized[k], trials.released[k]]
    transitions, slopes, gains, _ = smoother.backward
    for k in reversed(range(steps)):
        pull = pulls[k + 1]
        for sensor in reversed(range(sensors)):
            pull = pull + np.outer(slopes[k, sensor], errors[k, sensor] - gains[k, sensor] @ pull)
        pulls[k] = transitions[k] @ pull
    cells = np.stack(np.unravel_index(trials.quantized, mapping.quantizer.shape), axis=1)
    return Truth(states, memories, pulls, errors, cells, trials.released)
