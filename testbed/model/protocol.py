"""A model: anything whose runs can be drawn a step at a time."""

from typing import Protocol, cast

import numpy as np

from testbed.arrays import Floats
from testbed.model.plant import covariance_root
from testbed.numerics.draws import normals


class Model(Protocol):
    """X(1) ~ initial, X(k+1) ~ step(X(k), Z(k)), and (Y(k) − W(k), S(k)) ~ outputs(X(k)).

    Every array has a row for each run. All that a run remembers must be in its row of `states`,
    since a particle filter copies and reorders the rows. Steps are counted from 1.
    """

    @property
    def sensor_covariance(self) -> Floats | None:
        """That of a white Gaussian W, which the caller adds to the readings. None if W is 0."""

    def initial(self, random: np.random.Generator, count: int) -> Floats:
        """The states of so many runs at step 1."""

    def step(self, random: np.random.Generator, states: Floats, k: int, released: Floats) -> Floats:
        """The states at step k + 1. `released` is step k's levels, a column for each sensor."""

    def outputs(self, random: np.random.Generator, states: Floats, k: int) -> tuple[Floats, Floats]:
        """The readings and the private outputs at step k."""


class DenseModel(Model, Protocol):
    """One that can give the density of a step, if its `has_density` is true."""

    def log_density(self, states: Floats, k: int, released: Floats, following: Floats) -> Floats:
        """[run]: log p(following | states, released) at step k, but for a constant."""


def dense(model: Model) -> DenseModel | None:
    return cast(DenseModel, model) if getattr(model, "has_density", False) else None


def sensor_root(model: Model, sensors: int) -> Floats:
    """[sensor, source]: R, such that W = R ξ for a standard normal ξ."""
    covariance = model.sensor_covariance
    return np.zeros((sensors, 0)) if covariance is None else covariance_root(covariance)


def noisy_outputs(
    model: Model, random: np.random.Generator, states: Floats, k: int
) -> tuple[Floats, Floats]:
    """`Model.outputs`, with W added to the readings."""
    signals, private = model.outputs(random, states, k)
    root = sensor_root(model, signals.shape[1])
    return signals + np.dot(root, normals(random, root.shape[1], len(states))).T, private
