"""A plant that is given by formulas, with the modes that switch it and its controller."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.errors import InputError
from testbed.model.nonlinear.noise import Noise
from testbed.numerics.compiled import compiled
from testbed.numerics.formulas import Formulas
from testbed.numerics.runge_kutta import StiffError, integrated


@dataclass(frozen=True, eq=False)
class Mode:
    """A Markov chain on distinct `values`."""

    values: Floats
    transitions: Floats  # [value, next value]
    steady: Floats  # [value]

    def switched(self, random: np.random.Generator, values: Floats) -> Floats:
        cumulative = self.transitions.cumsum(axis=1)
        return _switched(self.values, cumulative, values, random.random(len(values)))

    def places(self, values: Floats) -> Indices:
        places: Indices = (values[:, None] == self.values).argmax(axis=1)
        return places


@dataclass(frozen=True, eq=False)
class Equations:
    """X(k+1) = f(X(k), modes, U(k)) + M(k), where the input U(k) may follow the release Z(k).

    A row of `states` is the plant's states, the modes' values and the controller's states. The
    formulas' variables are those and then the release. With a `sample_time`, f is a derivative.
    """

    dynamics: Formulas  # f
    sample_time: float | None
    measured: Formulas  # the sensors, and then the private outputs
    controller: Formulas  # its next states
    controller_start: Floats
    modes: tuple[Mode, ...]
    noise: Noise
    sensor_covariance: Floats

    @property
    def has_density(self) -> bool:
        return self.noise.has_density

    def initial(self, random: np.random.Generator, count: int) -> Floats:
        modes = (random.choice(mode.values, count, p=mode.steady) for mode in self.modes)
        controller = np.repeat(self.controller_start[:, None], count, axis=1)
        return np.vstack([self.noise.start(random, count), *modes, controller]).T

    def step(self, random: np.random.Generator, states: Floats, k: int, released: Floats) -> Floats:
        rows, sent = np.ascontiguousarray(states.T), np.ascontiguousarray(released.T)
        self.noise.disturb(random, plant := self._undisturbed(rows, sent, k))
        if len(plant) == len(rows):
            return plant.T
        modes = (mode.switched(random, rows[at]) for at, mode in enumerate(self.modes, len(plant)))
        return np.vstack([plant, *modes, self.controller.numbers(rows, sent, k, overflow=True)]).T

    def outputs(self, random: np.random.Generator, states: Floats, k: int) -> tuple[Floats, Floats]:
        values, sensors = self.measured.numbers(states.T, states.T[:0], k), self.sensor_covariance
        return values[: len(sensors)].T, values[len(sensors) :].T

    def log_density(self, states: Floats, k: int, released: Floats, following: Floats) -> Floats:
        """[run]: log p(following | states, released), but for a constant."""
        rows, sent, after = (np.ascontiguousarray(each.T) for each in (states, released, following))
        with np.errstate(all="ignore"):
            plant = self._undisturbed(rows, sent, k)
            logs = self.noise.log_density(after[: len(plant)] - plant)
            for at, mode in enumerate(self.modes, len(plant)):
                logs += np.log(mode.transitions[mode.places(rows[at]), mode.places(after[at])])
        memory = after[len(plant) + len(self.modes) :]
        fits = np.isclose(self.controller(rows, sent, k), memory, 1e-12, 0).all(axis=0)
        return np.where(fits & ~np.isnan(logs), logs, -np.inf)

    def _undisturbed(self, rows: Floats, sent: Floats, k: int) -> Floats:
        """[plant's state, run]: the next, before its noise."""
        if self.sample_time is None:
            return self.dynamics.numbers(rows, sent, k, overflow=True)
        size = len(self.noise.initial_mean)
        rates, blame = partial(self.dynamics, k=k), partial(self.dynamics.blame, k=k)
        start, held = rows[:size], np.vstack([rows[size:], sent])
        try:
            return integrated(rates, start, held, self.sample_time, self.noise.deviations, blame)
        except StiffError as error:
            raise InputError(f"equations.rates, from step {k}: {error}") from None


@compiled
def _switched(values: Floats, cumulative: Floats, present: Floats, uniforms: Floats) -> Floats:
    following = np.empty_like(present)
    for i in range(len(present)):
        place = after = 0
        for other in range(1, len(values)):
            place += other * (present[i] == values[other])
        for other in range(len(values) - 1):
            after += cumulative[place, other] <= uniforms[i]
        following[i] = values[after]
    return following
