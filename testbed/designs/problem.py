"""What a design is given, and what it returns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import isnan, nan
from typing import TypeAlias

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.designs.runs import Finite, Periodic, Run, run_of
from testbed.designs.trials import PlantLaws, PlantSpending, PlantTrials, Sampling, UnguidedTrials
from testbed.errors import InputError, check_count
from testbed.laws.information import entropy
from testbed.laws.window_law import WindowLaw, check_size, integrate_window
from testbed.mappings.guided import reading, widened
from testbed.mappings.mapping import Channel, Mapping
from testbed.mappings.mechanisms.mechanism import Mechanism, as_mapping
from testbed.model.guides import joined, released_cells, split
from testbed.model.quantizer import Quantizer
from testbed.model.system import ModelSystem, System, period_of
from testbed.simulation.counted_laws import counted_laws, law_runs, no_mapping


@dataclass(frozen=True, eq=False)
class Problem:
    """What a mapping is designed from: the law of each window of a run, and the levels to map.

    `make_problem` builds one from a plant. A scenario builds its own, from a plant or a log.

    Attributes:
        quantizer: The released sensors' `Quantizer`, whose levels the mapping reads and releases.
        laws: A dictionary from a window's first step, counted from 1, to its `WindowLaw`.
        steps: The length of the run, or None if the mapping must be able to run for ever.
        longer_laws: A function from a longer horizon to the list of laws at every start, or None.
        trials: A function from a number of steps to runs of the true source, on which a design can
            be calibrated, or None. It may also be given the `mapping` to have in the loop.
        period: The number of steps after which a settled plant's laws repeat, or None. A log has
            neither `steps` nor a period, and its law at start 1 stands for every window.
        guides: The `Quantizer` of the sensors that a mapping may read and never releases, or None.
            A study shows them only to a kind that `reads_guides`.
        loop: If the releases move the plant, its system, which `simulate` can run. The laws are
            then those with no mapping in the loop. Otherwise it is None.
        spending: A function from a mapping or a mechanism, and whether it reads guides, to the most
            that it spends in a window, on runs that play no part in judging it. It may be None.
    """

    quantizer: Quantizer
    laws: dict[int, WindowLaw]
    steps: int | None
    longer_laws: Callable[[int], list[WindowLaw]] | None = None
    trials: Sampling | None = None
    period: int | None = None
    guides: Quantizer | None = None
    loop: ModelSystem | None = None
    spending: Callable[[Mapping | Mechanism, bool], float] | None = None

    @property
    def released_cells(self) -> Indices:
        """For each cell of all sensors, guides too, the cell of the released sensors within it."""
        return released_cells(joined(self.quantizer, self.guides))

    @property
    def horizon(self) -> int:
        """The number of steps in a window."""
        return self.laws[1].horizon

    @property
    def windows(self) -> Run:
        """The run's `steps`, `horizon` and `period` as one record, without the laws."""
        return run_of(self.steps, self.horizon, self.period)

    @property
    def starts(self) -> range:
        """The first steps of the windows within the run, or of one period if it has no end."""
        return self.windows.starts

    @property
    def step_starts(self) -> range:
        """A start at every step, including those whose windows reach past the end of the run."""
        return self.windows.step_starts

    @property
    def block_starts(self) -> range:
        """The starts of the blocks, which are windows that cover the run without overlapping."""
        return self.windows.block_starts

    def mapping(self, channels: list[Channel], repeat_from: int = 1) -> Mapping:
        """Make a mapping that fits this run from a channel for each step.

        Args:
            channels: A `Channel` for each step from 1. Any beyond the end of the run are dropped.
                If there are guides, all read the cells of all sensors, or all ignore the guides
                and read those of the released ones.
            repeat_from: If the run has no end, the step whose channel follows the last one.

        Returns:
            The `Mapping`.

        Raises:
            InputError: The channels do not make a valid mapping.
        """
        used, again = tuple(channels[: self.steps]), repeat_from if self.windows.endless else None
        shapes = (np.shape(getattr(channel, "probability", ())) for channel in used)
        if self.guides is None or all(shape[1:2] == (self.quantizer.size,) for shape in shapes):
            return widened(Mapping(self.quantizer, used, again), self.guides)
        return Mapping(self.quantizer, used, again, self.guides)


def unguided(problem: Problem) -> Problem:
    """The problem as it would be with the released sensors alone."""
    if problem.guides is None:
        return problem
    laws = {law: replace(law, guided=None) for law in problem.laws.values()}
    return replace(
        problem,
        laws={start: laws[law] for start, law in problem.laws.items()},
        trials=problem.trials and UnguidedTrials(problem.trials, problem.released_cells),
        guides=None,
    )


def make_problem(
    system: System | ModelSystem, steps: int, horizon: int, tolerance: float | None = None
) -> Problem:
    """Prepare a plant for design, by computing the law of the window at each step of a run.

    One problem serves every kind of mapping and every budget. If the plant has a period, the
    problem has no end, and the mappings that are designed from it run for ever.

    Args:
        system: The `System`, which is the plant with its quantizers, or any scenario's `system`.
        steps: The length of the run.
        horizon: The number of steps in a window, over which leakage and distortion are counted.
        tolerance: The accuracy of each law, as in `integrate_window`. The laws of a model that
            is nonlinear or in a loop are counted instead.

    Returns:
        The `Problem`.

    Raises:
        InputError: `horizon` is not from 1 to `steps`, or a window's law would be too large.

    Example:
        >>> import scenarios, testbed
        >>> problem = testbed.make_problem(scenarios.load("reactor").system, steps=4, horizon=2)
        >>> list(problem.starts)
        [1, 2, 3]
        >>> problem.laws[1].pmf.shape  # 2 × 2 private sequences, and 8 × 8 of readings
        (4, 64)
    """
    check_count("steps", steps)
    if not 1 <= horizon <= steps:
        raise InputError(f"horizon is {horizon}, but it must be from 1 to steps = {steps}.")
    period = period_of(system)
    run = Periodic(period, horizon) if period else Finite(steps, horizon)
    if isinstance(system, System):
        laws = {k: integrate_window(system, k, horizon, tolerance) for k in run.step_starts}
    else:
        check_size(system.sensor_quantizer.size, system.private_quantizer.size, horizon)
        laws = counted_laws(system, no_mapping(system), run.step_starts, horizon, law_runs(steps))
    covered = range(1, max(steps, run.cycle(horizon)) + 1)
    return plant_problem(system, {k: laws[run.same_law(k)] for k in covered}, run)


def plant_problem(system: System | ModelSystem, laws: dict[int, WindowLaw], run: Run) -> Problem:
    """The problem of a plant's `run`, whose window `laws` are known."""
    more = (PlantLaws(system, run), PlantTrials(system, run))
    quantizer, guides = split(system.sensor_quantizer)
    loop = system if isinstance(system, ModelSystem) and system.feedback else None
    return Problem(
        quantizer, laws, run.steps, *more, run.period, guides, loop, PlantSpending(system, run)
    )


@dataclass(frozen=True, eq=False)
class Promise:
    """What a design says that its mapping will give in one window.

    Attributes:
        bits: The leakage to someone who sees only this window, or NaN if none is promised.
        distortion: The expected squared error of the release, summed over the window's steps.
        gap: A proven bound, in bits, on the distance from the optimum, or NaN if there is none.
        converged: Whether the gap is within the tolerance that was asked for. For `Stream`, it says
            whether the budget was met.
        noise_law: For additive noise, the probability of each noise sequence, and otherwise None.
        surrogate_bits: An optimiser's own estimate of the leakage, which promises nothing, or NaN.
    """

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
    """A mapping, together with what its designer promises of it.

    Attributes:
        mapping: The `Mapping`.
        promises: A dictionary from a window's first step to its `Promise`. With None, the design
            promises whatever `deploy` computes for the mapping.
    """

    mapping: Mapping
    promises: dict[int, Promise] | None = None


Designer: TypeAlias = Callable[[Problem, float], Design | Mapping | Mechanism]
"""A function of the problem and the budget, such as a `Kind`."""


def reads_guides(designer: object) -> bool:
    return bool(getattr(designer, "reads_guides", False))


def shown_to(designer: Designer, problem: Problem) -> Problem:
    """The problem with its guides only if the designer `reads_guides`."""
    return problem if reads_guides(designer) else unguided(problem)


def run_designer(designer: Designer, problem: Problem, budget: float) -> Design:
    """Call `designer`, and check that what it returns fits the problem, whose weights it takes."""
    design = designer(shown_to(designer, problem), budget)
    return as_designed(design, problem, reads_guides(designer))


def as_designed(design: Design | Mapping | Mechanism, problem: Problem, guided: bool) -> Design:
    """What a designer returned, checked. A mechanism is shown the guides if it is `guided`."""
    if isinstance(inner := getattr(design, "mapping", design), Mechanism):
        return Design(as_mapping(inner, joined(problem.quantizer, problem.guides), guided))
    if isinstance(design, Mapping):
        design = Design(design)
    if not isinstance(design, Design) or not isinstance(design.mapping, Mapping):
        raise InputError(
            f"it returned {type(design).__name__}, not a Mapping, a Design or a Mechanism."
        )
    if not np.array_equal(design.mapping.quantizer.levels, problem.quantizer.levels):
        raise InputError("its levels are not those of the problem's quantizer.")
    if not (run := problem.windows).fits(design.mapping):
        needed = "has no end: set repeat_from" if run.endless else f"has {run.steps}"
        raise InputError(f"it has {len(design.mapping.channels)} steps, but the run {needed}.")
    mapping = reading(joined(problem.quantizer, problem.guides), design.mapping)
    if not np.array_equal(mapping.quantizer.weights, problem.quantizer.weights):
        mapping = replace(mapping, quantizer=problem.quantizer)
    return design if mapping is design.mapping else replace(design, mapping=mapping)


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
