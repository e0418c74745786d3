"""Mappings with no memory, for comparison: none at all, and the usual noises tuned to a budget."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from testbed.arrays import Floats
from testbed.designs.kind import Kind
from testbed.designs.problem import Design, Problem, validate_budget
from testbed.designs.runs import Run
from testbed.errors import InputError, suggestion
from testbed.mappings.guided import widened
from testbed.mappings.mapping import Channel, unchanged
from testbed.model.quantizer import Quantizer


def identity(problem: Problem, budget: float = 0) -> Design:
    """Design the mapping that releases each quantized reading unchanged, as a point of comparison.

    Args:
        problem: The `Problem`, of which only the quantizers are used.
        budget: It is ignored, and is there so that this can be called like any other kind.

    Returns:
        A `Design` whose mapping has no distortion and runs for ever.
    """
    return Design(widened(unchanged(problem.quantizer), problem.guides))


@dataclass(frozen=True)
class Identity(Kind):
    """No mapping: release the quantized reading."""

    spends: ClassVar[bool] = False

    def law_starts(self, windows: Run) -> range:
        return windows.starts

    def __call__(self, problem: Problem, budget: float) -> Design:
        return identity(problem)


@dataclass(frozen=True)
class Baseline(Kind):
    """A usual noise with no memory, as strong as the budget allows.

    - `dropout`: Now and then sends the step's best fixed level.
    - `randomized_response`: Now and then sends a uniformly random level.
    - `laplace`: Adds Laplace noise to each level, and sends the nearest.
    - `gaussian`: Adds Gaussian noise to each level, and sends the nearest.

    Each step spends `budget / horizon`, or less if that is enough to hide its reading entirely.
    Call an instance with a `Problem` and a budget to get a `Design`.

    Attributes:
        kind: One of the four names above.

    Raises:
        InputError: The name is unknown.
    """

    kind: str

    def __post_init__(self) -> None:
        if self.kind not in FAMILIES:
            raise InputError(f"kind {self.kind!r} is unknown. {suggestion(self.kind, FAMILIES)}")

    def law_starts(self, windows: Run) -> range:
        return windows.starts

    def __call__(self, problem: Problem, budget: float) -> Design:
        """Tune the noise at each step to the budget.

        Args:
            problem: The `Problem`, which holds the law of each window.
            budget: The most distortion that a window may have. It may be `inf`.

        Returns:
            A `Design` with no promises of its own. `deploy` computes what it leaks.

        Raises:
            InputError: The budget is negative or NaN.
        """
        validate_budget(budget)
        quantizer, channels = problem.quantizer, []
        for marginals in _marginals_by_step(problem):
            family = partial(FAMILIES[self.kind], quantizer, marginals.mean(axis=0))
            matrix = _strongest(family, marginals, quantizer, budget / problem.horizon)
            channels.append(Channel.memoryless(matrix))
        return Design(problem.mapping(channels))


def _marginals_by_step(problem: Problem) -> list[Floats]:
    """For each step, [window, level]: its law according to each window that holds it.

    Those differ by their integration errors, and the budget must hold under every one.
    """
    by_step: list[list[Floats]] = [[] for _ in problem.step_starts]
    for start in problem.starts:
        for lag, marginal in enumerate(problem.laws[start].step_marginals):
            by_step[(start - 1 + lag) % len(by_step)].append(marginal)
    return [np.array(marginals) for marginals in by_step]


def _strongest(
    family: Callable[[float], Floats], marginals: Floats, quantizer: Quantizer, budget: float
) -> Floats:
    """The family's strongest matrix within the budget. Strength 0 is the identity."""

    def affordable(strength: float) -> bool:
        costs = (family(strength) * quantizer.squared_distances).sum(axis=1)
        return bool((marginals @ costs).max() <= budget)

    if affordable(1):
        return family(1)
    low, high = 0.0, 1.0
    for _ in range(50 if budget > 0 else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if affordable(middle) else (low, middle)
    return family(low) if low > 0 else np.eye(quantizer.size)


def _dropout(quantizer: Quantizer, marginal: Floats, strength: float) -> Floats:
    matrix = (1 - strength) * np.eye(quantizer.size)
    matrix[:, (marginal @ quantizer.squared_distances).argmin()] += strength
    return matrix


def _randomized_response(quantizer: Quantizer, marginal: Floats, strength: float) -> Floats:
    return (1 - strength) * np.eye(quantizer.size) + strength / quantizer.size


def _rounded_noise(
    cdf: Callable[[Floats], Floats], quantizer: Quantizer, marginal: Floats, strength: float
) -> Floats:
    """Add noise of one scale to each output's weighted level, and send the nearest level."""
    all_levels = [axis.weighted_levels for axis in quantizer.axes]
    width = max(float(np.ptp(levels)) for levels in all_levels) or 1
    inverse_scale = (1 - strength) / (strength * width)
    matrices = []
    for levels in all_levels:
        distances = (levels[:-1] + levels[1:]) / 2 - levels[:, None]
        matrices.append(np.diff(cdf(distances * inverse_scale), prepend=0, append=1))
    matrix: Floats = reduce(np.kron, matrices)
    return matrix


def _laplace_cdf(x: Floats) -> Floats:
    cdf: Floats = (1 - np.sign(x) * np.expm1(-np.abs(x))) / 2
    return cdf


FAMILIES: dict[str, Callable[[Quantizer, Floats, float], Floats]] = {
    "dropout": _dropout,
    "randomized_response": _randomized_response,
    "laplace": partial(_rounded_noise, _laplace_cdf),
    "gaussian": partial(_rounded_noise, ndtr),
}
KINDS: dict[str, type[Kind]] = {"identity": Identity, **dict.fromkeys(FAMILIES, Baseline)}
