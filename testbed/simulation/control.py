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

_VAST_COST = 1e100
"""A run that costs more has diverged too, and is counted at this, whose square is a float."""


@dataclass(frozen=True, eq=False)
class Control:
    """Of independent runs. Controls add up."""

    cost: Moments  # [1]: a run's mean over its steps; NaN if the loop has no cost
    diverged: int  # runs

    @classmethod
    def of(cls, system: ModelSystem, trials: Trials, first: int = 0) -> Self:
        """From a `Bounded` model's whole rows. The `first` steps are left out of the cost."""
        lost = diverged(trials.states[-1].T)
        costs = np.full((1, 1, len(lost)), np.nan)
        if system.cost:
            costs = along(system.cost, system, trials)[first:]
            vast = ~(np.abs(costs) < _VAST_COST)
            costs[vast], lost = _VAST_COST, lost | vast.any(axis=(0, 1))
        return cls(Moments.of(costs.mean(axis=0)), int(lost.sum()))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.cost + other.cost, self.diverged + other.diverged)

    @property
    def diverged_share(self) -> float:
        return self.diverged / self.cost.count


def along(formulas: Formulas, system: ModelSystem, trials: Trials) -> Floats:
    """[step, result, trial]: formulas in the states and the release, such as the inputs."""
    levels = split(system.sensor_quantizer)[0].levels.T
    steps = enumerate(zip(trials.states, trials.released, strict=True), start=1)
    return np.array(
        [formulas.numbers(x[:-1], levels.take(z, axis=1), k, overflow=True) for k, (x, z) in steps]
    )
