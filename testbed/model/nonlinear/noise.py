"""The Gaussian start and noises of a model that is no matrices."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Floats
from testbed.errors import InputError, counted
from testbed.model.plant import checked_covariance, checked_numbers, covariance_root
from testbed.numerics.compiled import compiled
from testbed.numerics.draws import normals
from testbed.numerics.recursion import add_product


@dataclass(frozen=True, eq=False)
class Noise:
    """Its arrays of states are [state, run]."""

    initial_mean: Floats
    initial_root: Floats  # [state, source]
    process_root: Floats  # [state, source]

    @classmethod
    def of(
        cls, table: str, states: int, mean: ArrayLike, initial: ArrayLike, process: ArrayLike
    ) -> Self:
        """Errors name each key after `table`."""
        if (centre := checked_numbers("initial_mean", mean, table)).shape not in {(), (states,)}:
            raise InputError(
                f"{table}initial_mean has {counted(centre.size, 'value')}, but the plant has "
                f"{counted(states, 'state')}."
            )
        roots = (
            covariance_root(checked_covariance(f"{name}_covariance", value, states, "state", table))
            for name, value in (("initial", initial), ("process", process))
        )
        return cls(centre + np.zeros(states), *map(np.ascontiguousarray, roots))

    @property
    def deviations(self) -> Floats:
        """[state]: of the process noise."""
        deviations: Floats = np.linalg.norm(self.process_root, axis=1)
        return deviations

    @property
    def has_density(self) -> bool:
        return len(self.process_root.T) == len(self.process_root)

    def start(self, random: np.random.Generator, count: int) -> Floats:
        states = np.repeat(self.initial_mean[:, None], count, axis=1)
        _add(states, self.initial_root, normals(random, self.initial_root.shape[1], count))
        return states

    def disturb(self, random: np.random.Generator, states: Floats) -> None:
        sources = normals(random, self.process_root.shape[1], states.shape[1])
        _add(states, self.process_root, sources)

    def log_density(self, noise: Floats) -> Floats:
        """[run], but for a constant."""
        logs: Floats = -0.5 * ((np.linalg.inv(self.process_root) @ noise) ** 2).sum(axis=0)
        return logs


@compiled
def _add(states: Floats, root: Floats, sources: Floats) -> None:
    for state in range(len(states)):
        add_product(states[state], root[state], sources)
