"""What an adversary is told, and what it must return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, suggestion
from testbed.laws.window_law import WindowLaw
from testbed.mappings.mapping import Mapping
from testbed.model.system import System
from testbed.simulation.views import VIEWS, View

Predictor: TypeAlias = Callable[[NDArray[Any]], Floats]
"""From observations [trial, ·] to probabilities [trial, private sequence]."""


@dataclass(frozen=True, eq=False)
class Examples:
    """Observations, each with the secret behind it."""

    observations: NDArray[Any]  # [trial, ·]; of a stream, the released cell at each step seen
    secrets: Indices  # [trial]: the index of the window's private sequence

    def __len__(self) -> int:
        return len(self.secrets)

    def __getitem__(self, rows: slice | Indices) -> Self:
        return type(self)(self.observations[rows], self.secrets[rows])

    def shuffled(self, random: np.random.Generator) -> Self:
        """The same observations, with secrets that no longer belong to them."""
        return type(self)(self.observations, random.permutation(self.secrets))


@dataclass(frozen=True, eq=False)
class Target:
    """The window under attack, and all that the paper's adversary knows about it."""

    system: System | None  # None for a recorded log, which has no model
    mapping: Mapping
    law: WindowLaw  # of the window
    start: int
    steps: int  # of the whole run
    view: View

    def __post_init__(self) -> None:
        if self.view not in VIEWS:
            raise InputError(f"view {self.view!r} is unknown. {suggestion(self.view, VIEWS)}")
        last = self.steps - self.law.horizon + 1
        if not 1 <= self.start <= last:
            raise InputError(f"start is {self.start}, but windows start at steps 1 to {last}.")

    @property
    def window(self) -> range:
        """The steps whose private sequence is the secret."""
        return range(self.start, self.start + self.law.horizon)

    @property
    def seen(self) -> range:
        """The steps that the adversary observes: one for each column of its observations."""
        if self.view == "window":
            return self.window
        return range(1, self.window.stop if self.view == "past" else self.steps + 1)

    def model(self) -> System:
        """The system, for an adversary that cannot do without it."""
        if self.system is None:
            raise InputError("this adversary needs a plant's model, and a log has none.")
        return self.system


class Adversary(Protocol):
    """Anything that turns what it knows, and examples, into a predictor.

    One that does not learn from `training` may say so with an attribute `learns = False`, and
    then gets no shuffled control and no learning curve.
    """

    def prepare(
        self, target: Target, training: Examples, tuning: Examples, random: np.random.Generator
    ) -> Predictor: ...


def checked_probabilities(answer: object, trials: int, secrets: int) -> Floats:
    """`answer` as an array [trial, secret], if each row is a probability distribution."""
    try:
        probabilities = np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"it returned {type(answer).__name__}, not probabilities.") from None
    if probabilities.shape != (trials, secrets):
        raise InputError(
            f"it returned shape {probabilities.shape}, but probabilities for {trials} trials and "
            f"{secrets} secrets have shape {(trials, secrets)}."
        )
    sums = probabilities.sum(axis=1, keepdims=True)
    if not ((probabilities >= 0).all() and (np.abs(sums - 1) < 1e-4).all()):
        raise InputError("it returned rows that are not probabilities: at least 0, with sum 1.")
    normalised: Floats = probabilities / sums
    return normalised
