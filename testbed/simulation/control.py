"""What a mapping does to the loop that it is in: the cost of control, and the runs that diverge."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats
from testbed.errors import InputError
from testbed.model.guides import released_places, split
from testbed.model.nonlinear.bounded import diverged
from testbed.model.protocol import noisy_outputs
from testbed.model.system import ModelSystem
from testbed.numerics.formulas import Formulas
from testbed.numerics.intervals import Moments
from testbed.numerics.random_streams import random_stream
from testbed.simulation.engine import Trials, released_trials

_VAST_COST = 1e100
"""A run that costs more has diverged too, and is counted at this, whose square is a float."""
_CONTINUED = 1000


@dataclass(frozen=True, eq=False)
class Control:
    """Of independent runs. Controls add up."""

    cost: Moments  # [1]: a run's mean over its steps; NaN if the loop has no cost
    diverged: int  # runs
    spent: Moments  # [1]: a run's mean distortion in a step

    @classmethod
    def of(cls, system: ModelSystem, trials: Trials, first: int = 0) -> Self:
        """From a `Bounded` model's whole rows. The `first` steps are left out of the means."""
        lost = lost_runs(system, trials)
        costs = np.full((1, 1, len(lost)), np.nan)
        if system.cost:
            costs = along(system.cost, system, trials)[first:]
            vast = ~(np.abs(costs) < _VAST_COST)
            costs[vast], lost = _VAST_COST, lost | vast.any(axis=(0, 1))
        quantized = released_trials(system.sensor_quantizer, trials).quantized
        spent = split(system.sensor_quantizer)[0].squared_distances[quantized, trials.released]
        cost, spending = (Moments.of(each.mean(axis=0)) for each in (costs, spent[first:, None]))
        return cls(cost, int(lost.sum()), spending)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.cost + other.cost, self.diverged + other.diverged, self.spent + other.spent
        )

    @property
    def diverged_share(self) -> float:
        return self.diverged / self.cost.count


def lost_runs(system: ModelSystem, trials: Trials) -> NDArray[np.bool_]:
    """[run]: whether it has diverged, or is past saving when it ends.

    In a short run a plant that has escaped its controller is still small. So a run that ends with a
    sensor in an outer cell goes on with no mapping, until it leaves that cell or all bounds.
    """
    states, model = trials.states[-1].T, system.model
    lost, quantizer = diverged(states), split(system.sensor_quantizer)[0]
    if not system.feedback:
        return lost
    random, k = random_stream(0, "continued"), max(len(trials.states) - 1, 1)
    runs, places = np.arange(len(lost)), released_places(system.sensor_quantizer)
    levels, ends = quantizer.decode(trials.released[-1]), quantizer.levels[[0, -1], None]
    with suppress(InputError):  # The model need not hold after its run.
        for _ in range(_CONTINUED):
            states = model.step(random, states, k, levels)
            lost[runs] |= diverged(states)
            readings = noisy_outputs(model, random, states, k)[0][:, places]
            levels = quantizer.decode(quantizer.encode(readings))
            if not (going := (levels == ends).any(axis=(0, 2)) & ~lost[runs]).any():
                break
            runs, states, levels = runs[going], states[going], levels[going]
    return lost


def along(formulas: Formulas, system: ModelSystem, trials: Trials) -> Floats:
    """[step, result, trial]: formulas in the states and the release, such as the inputs."""
    levels = split(system.sensor_quantizer)[0].levels.T
    steps = enumerate(zip(trials.states, trials.released, strict=True), start=1)
    return np.array(
        [formulas.numbers(x[:-1], levels.take(z, axis=1), k, overflow=True) for k, (x, z) in steps]
    )
