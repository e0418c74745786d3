"""What a mapping does to the loop that it is in: the cost of control, and the runs that diverge."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from testbed.arrays import Floats
from testbed.model.guides import split
from testbed.model.nonlinear.bounded import diverged
from testbed.model.system import ModelSystem
from testbed.numerics.formulas import Formulas
from testbed.numerics.intervals import Moments
from testbed.simulation.engine import Trials


@dataclass(frozen=True, eq=False)
class Control:
    """Of independent runs. Controls add up."""

    cost: Moments  # [1]: a run's mean over its steps; NaN if the loop has no cost
    diverged: int  # runs

    @classmethod
    def of(cls, system: ModelSystem, trials: Trials, first: int = 0) -> Self:
        """From a `Bounded` model's whole rows. The `first` steps are left out of the cost."""
        costs = np.full((1, 1, trials.released.shape[1]), np.nan)
        if system.cost:
            costs = along(system.cost, system, trials)[first:]
        return cls(Moments.of(costs.mean(axis=0)), int(diverged(trials.states[-1].T).sum()))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.cost + other.cost, self.diverged + other.diverged)

    @property
    def diverged_share(self) -> float:
        return self.diverged / self.cost.count


def along(formulas: Formulas, system: ModelSystem, trials: Trials) -> Floats:
    """[step, result, trial]: formulas in the states and the release, such as the inputs."""
    levels = split(system.sensor_quantizer)[0].levels.T
    steps = enumerate(zip(trials.states, trials.released, strict=True), start=1)
    return np.array([formulas.numbers(x[:-1], levels.take(z, axis=1), k) for k, (x, z) in steps])
