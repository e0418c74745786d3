"""A model whose runs cannot overflow, and which may start from runs that have settled."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats
from testbed.model.protocol import DenseModel, Model, dense
from testbed.numerics.compiled import compiled

NEAR_OVERFLOW = 1e30


@dataclass(frozen=True, eq=False)
class Bounded:
    """A run whose next state would pass the `bound` has *diverged*, and keeps its last state.

    It stays among the runs, and the last entry of its row is then 1.
    """

    model: Model
    bound: float = NEAR_OVERFLOW
    settled: Floats | None = None  # [run, ·]: the rows among which it starts, if it has a period

    @property
    def sensor_covariance(self) -> Floats | None:
        return self.model.sensor_covariance

    @property
    def has_density(self) -> bool:
        return dense(self.model) is not None

    def initial(self, random: np.random.Generator, count: int) -> Floats:
        if self.settled is not None:
            return self.settled.T.take(random.integers(len(self.settled), size=count), axis=1).T
        return np.vstack([self.model.initial(random, count).T, np.zeros(count)]).T

    def step(self, random: np.random.Generator, states: Floats, k: int, released: Floats) -> Floats:
        rows = np.ascontiguousarray(states.T)
        if rows[-1].max(initial=0) == 0:
            moved = np.ascontiguousarray(self.model.step(random, rows[:-1].T, k, released).T)
        else:
            moved, live = rows[:-1].copy(), rows[-1] == 0
            if live.any():
                moved[:, live] = self.model.step(random, rows[:-1, live].T, k, released[live]).T
        return _within(rows, moved, self.bound).T

    def outputs(self, random: np.random.Generator, states: Floats, k: int) -> tuple[Floats, Floats]:
        return self.model.outputs(random, states[:, :-1], k)

    def log_density(self, states: Floats, k: int, released: Floats, following: Floats) -> Floats:
        """A run that has diverged has none, and can have come only from its own state."""
        model = cast(DenseModel, self.model)
        logs = model.log_density(states[:, :-1], k, released, following[:, :-1])
        same = (states[:, :-1] == following[:, :-1]).all(axis=1)
        logs = np.where(diverged(states), -np.inf, logs)
        return np.where(diverged(following), np.where(same, 0, -np.inf), logs)


def diverged(states: Floats) -> NDArray[np.bool_]:
    """[run], from the rows of a `Bounded` model."""
    gone: NDArray[np.bool_] = states[:, -1] > 0
    return gone


def own_states(states: Floats, k: int) -> Floats:
    """Those rows without the mark of divergence."""
    return states[:, :-1]


@compiled
def _within(rows: Floats, moved: Floats, bound: float) -> Floats:
    following = np.empty_like(rows)
    gone = following[-1]
    for i in range(len(gone)):
        gone[i] = rows[-1, i]
    for entry in range(len(moved)):
        for i in range(len(gone)):
            gone[i] = gone[i] if abs(moved[entry, i]) <= bound else 1.0
    for entry in range(len(moved)):
        for i in range(len(gone)):
            following[entry, i] = rows[entry, i] if gone[i] else moved[entry, i]
    return following
