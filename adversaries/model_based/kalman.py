"""The control engineer's attack: treat the release as a noisy linear measurement."""

from collections import deque
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adversaries.calibration import calibrated
from adversaries.model_based.kalman_filter import CarriedWindow, Sensor, filtered, kalman_filter
from adversaries.protocol import Examples, Knowledge, Needs, Predictor, Target
from testbed.arrays import Floats, Indices
from testbed.errors import InputError
from testbed.model.gaussian import OutputLaws, output_laws
from testbed.model.guides import split
from testbed.model.plant import covariance_root
from testbed.model.system import System
from testbed.simulation.engine import simulate

_FITTING_TRIALS = 20_000
_POINTS = 128
"""Quasi-random points for each trial's private cells."""


@dataclass(frozen=True)
class Kalman:
    """The adversary that treats the release as a noisy linear measurement, and Kalman-smooths it.

    It takes the release Z to be bias + scale · Y + white noise, where Y is the reading. Each step's
    bias, scale and variance are fitted on its own simulation of the known plant and mapping. Pass
    an instance to `attack_stream`.
    """

    learns: ClassVar[bool] = False
    needs: ClassVar[Needs] = Needs(Knowledge.MATRICES)

    def prepare(
        self, target: Target, training: Examples, tuning: Examples, random: np.random.Generator
    ) -> Predictor:
        """Fit the linear model of the release, and build the smoother for it.

        Args:
            target: The `Target`, with the model and the mapping.
            training: `Examples` that it does not use.
            tuning: `Examples` on which it corrects the confidence of its guesses.
            random: The NumPy generator for its simulation.

        Returns:
            A function from observations to probabilities, as `Adversary` describes.

        Raises:
            InputError: The target is a log, or its model is nonlinear or in a loop.
        """
        system, seen = target.model(), target.seen
        if not isinstance(system, System):
            raise InputError(f"this adversary {Knowledge.MATRICES.lack}")
        released = split(system.sensor_quantizer)[0]
        laws = output_laws(system.plant, seen[-1])
        sensors = _linearised(target, laws, int(random.integers(2**62)))
        stages = kalman_filter(system.plant, laws, sensors, target.window)[seen.start - 1 :]
        window = CarriedWindow.after(stages[-1], target.window, laws, system.private_quantizer)

        def predict(observations: Indices) -> Floats:
            levels = (released.decode(cells).T for cells in observations.T)
            state, _ = deque(filtered(stages, levels), maxlen=1).pop()
            copies = np.broadcast_to(state.T[..., None], (*state.T.shape, _POINTS))
            return window.probabilities(copies, random)

        return calibrated(predict, tuning, target.law.prior).predict


def _linearised(target: Target, laws: OutputLaws, seed: int) -> list[Sensor | None]:
    """The least-squares line from each step's readings to its release, and the error about it."""
    system, steps = target.model(), target.seen[-1]
    outputs = len(system.sensor_quantizer.axes)
    means, deviations = laws.reading_means[..., None], laws.reading_deviations[..., None]
    deviations = np.where(deviations > 0, deviations, 1)
    levels = split(system.sensor_quantizer)[0].levels
    centre = levels.mean(axis=0)
    products = np.zeros((steps, *[1 + outputs + len(centre)] * 2))
    for trials in simulate(system, target.mapping, steps, _FITTING_TRIALS, seed):
        readings = (trials.readings - means) / deviations
        released = (levels - centre)[trials.released].swapaxes(1, 2)
        columns = np.concatenate([np.ones_like(readings[:, :1]), readings, released], axis=1)
        products += columns @ columns.swapaxes(1, 2) / _FITTING_TRIALS

    sensors: list[Sensor | None] = [None] * (target.seen.start - 1)
    given, found = slice(1 + outputs), slice(1 + outputs, None)
    for step in target.seen:
        moments = products[step - 1]
        line = np.linalg.lstsq(moments[given, given], moments[given, found], rcond=1e-10)[0].T
        # The floor keeps a release that never varied in the simulation from counting as exact.
        floor = 1e-8 * np.diag(levels.var(axis=0))
        error = moments[found, found] - line @ moments[given, found] + floor
        scale = line[:, 1:] / deviations[step - 1].T
        sensors.append(Sensor(centre + line[:, 0], scale, covariance_root(error)))
    return sensors
