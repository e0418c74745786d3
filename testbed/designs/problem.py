"""What a design is given, and what it returns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import isnan, nan
from typing import TypeAlias

import numpy as np

from testbed.arrays import Floats
from testbed.designs.trials import PlantLaws, PlantTrials, Sample
from testbed.errors import InputError
from testbed.laws.information import entropy
from testbed.laws.window_law import WindowLaw, integrate_window
from testbed.mappings.mapping import Channel, Mapping
from testbed.model.quantizer import Quantizer
from testbed.model.system import System


@dataclass(frozen=True)
class Windows:
    """Where the windows of a run lie. With `steps` None it has no end, and one stands for all."""

    steps: int | None
    horizon: int

    @property
    def starts(self) -> range:
        """The starts of the windows that lie within the run."""
        return range(1, 2 if self.steps is None else self.steps - self.horizon + 2)

    @property
    def step_starts(self) -> range:
        """A start at every step. The last windows reach past the end of the run."""
        return range(1, (self.steps or 1) + 1)

    @property
    def block_starts(self) -> range:
        """The starts of disjoint windows that cover the run. The last may reach past its end."""
        return self.step_starts[:: self.horizon]


@dataclass(frozen=True, eq=False)
class Problem:
    """The window laws of a run, by start, and the quantizer whose levels are to be mapped.

    With `steps` None the source is stationary: the law at start 1 is that of every window, and
    the mapping must be able to run for ever. `longer_laws` gives the laws at every start for a
    longer horizon, and `trials` gives runs of so many steps of the true source, to calibrate on.
    """

    quantizer: Quantizer
    laws: dict[int, WindowLaw]
    steps: int | None
    longer_laws: Callable[[int], list[WindowLaw]] | None = None
    trials: Callable[[int], Sample] | None = None

    @property
    def horizon(self) -> int:
        return self.laws[1].horizon

    @property
    def starts(self) -> range:
        """The starts of the windows that lie within the run."""
        return Windows(self.steps, self.horizon).starts

    @property
    def step_starts(self) -> range:
        """A start at every step."""
        return Windows(self.steps, self.horizon).step_starts

    @property
    def block_starts(self) -> range:
        """The starts of disjoint windows that cover the run."""
        return Windows(self.steps, self.horizon).block_starts

    def mapping(self, channels: list[Channel], repeat_from: int = 1) -> Mapping:
        """The mapping of these channels, cut to the run, or repeating if the run has no end."""
        if self.steps is None:
            return Mapping(self.quantizer, tuple(channels), repeat_from)
        return Mapping(self.quantizer, tuple(channels[: self.steps]))


def make_problem(
    system: System, steps: int, horizon: int, tolerance: float | None = None
) -> Problem:
    """Integrate the law of the window that starts at each of a run's steps."""
    if not 1 <= horizon <= steps:
        raise InputError(f"horizon is {horizon}, but it must be from 1 to steps = {steps}.")
    laws = {k: integrate_window(system, k, horizon, tolerance) for k in range(1, steps + 1)}
    return Problem(
        system.sensor_quantizer, laws, steps, PlantLaws(system, steps), PlantTrials(system)
    )


@dataclass(frozen=True, eq=False)
class Promise:
    """What a design promises for one window. With `bits` NaN, it promises only its distortion."""

    bits: float
    distortion: float
    gap: float = nan  # a proven bound on the distance from the optimum, if it is an optimisation
    converged: bool = True  # whether the gap is within the tolerance that was asked for
    noise_law: Floats | None = None  # [noise sequence], for additive noise
    surrogate_bits: float = nan  # an optimiser's own estimate, which promises nothing

    @property
    def budget_only(self) -> bool:
        """Whether it promises a distortion, and no leakage."""
        return isnan(self.bits) and not isnan(self.distortion)


@dataclass(frozen=True, eq=False)
class Design:
    """A mapping with its promises, by start. With none, it promises what it deploys."""

    mapping: Mapping
    promises: dict[int, Promise] | None = None


Designer: TypeAlias = Callable[[Problem, float], Design | Mapping]
"""A function of the problem and the budget, such as a `Kind`."""


def run_designer(designer: Designer, problem: Problem, budget: float) -> Design:
    """Call `designer`, and check that what it returns fits the problem."""
    design = designer(problem, budget)
    if isinstance(design, Mapping):
        design = Design(design)
    if not isinstance(design, Design) or not isinstance(design.mapping, Mapping):
        raise InputError(f"it returned {type(design).__name__}, not a Mapping or a Design.")
    if not np.array_equal(design.mapping.quantizer.levels, problem.quantizer.levels):
        raise InputError("its levels are not those of the problem's quantizer.")
    if not design.mapping.covers(problem.steps or 2**62):
        needed = "has no end: set repeat_from" if problem.steps is None else f"has {problem.steps}"
        raise InputError(f"it has {len(design.mapping.channels)} steps, but the run {needed}.")
    return design


def aimed_gap(tolerance: float, laws: Iterable[WindowLaw]) -> float:
    """The gap for a solver to aim at: `tolerance`, or less for a secret of under half a bit.

    All that a rare secret can leak may be less than the tolerance itself.
    """
    return tolerance * min(max(2 * max(entropy(law.prior) for law in laws), 1e-4), 1)


def validate_budget(budget: float) -> None:
    """Refuse a budget that is negative or NaN."""
    if not budget >= 0:
        raise InputError(f"the budget is {budget:g}, but a distortion is 0 or more.")


def buys_nothing(budget: float, quantizer: Quantizer) -> bool:
    """Whether the budget allows a wrong level so seldom that a float cannot show the gain."""
    distances = quantizer.squared_distances
    return bool(budget <= 1e-17 * distances[distances > 0].min(initial=np.inf))
