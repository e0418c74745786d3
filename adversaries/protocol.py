"""What an adversary needs, what it is told, and what it must return."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, suggestion
from testbed.laws.window_law import WindowLaw
from testbed.mappings.mapping import Mapping
from testbed.model.system import ModelSystem, System
from testbed.simulation.views import VIEWS, View

Predictor: TypeAlias = Callable[[NDArray[Any]], Floats]
"""From observations [trial, ·] to probabilities [trial, private sequence]."""


class Knowledge(Flag):
    """What a source of readings can give an adversary."""

    EXAMPLES = auto()  # releases, each with its secret
    WINDOW_LAW = auto()  # the exact law of the secret and of all that the adversary sees
    MODEL = auto()
    MATRICES = auto()  # of a linear plant in an open loop
    LOG = auto()  # true readings to fit a model to

    @property
    def lack(self) -> str:
        """Why an adversary that needs this cannot attack, in words that follow its name."""
        if Knowledge.LOG in self:
            return "fits its chain to a training log, and a plant has none. Use 'bayes' on a plant."
        if Knowledge.MATRICES in self:
            return "needs a plant's model that is linear and in an open loop."
        return "needs a plant's model, and a log has none."


@dataclass(frozen=True)
class Needs:
    """What an adversary declares in its attribute `needs`, if examples are not all it wants."""

    one_of: Knowledge = Knowledge.EXAMPLES
    whole_releases: bool = False  # on a log: a `LogTarget`, in place of arrays of fixed width
    latent_chains: bool = False  # on a log: that target's `chains`, which are fitted once for all

    @classmethod
    def of(cls, adversary: object) -> "Needs":
        declared = getattr(adversary, "needs", None)
        return declared if isinstance(declared, Needs) else cls()

    def met_by(self, offered: Knowledge) -> bool:
        return bool(self.one_of & offered)


@dataclass(frozen=True, eq=False)
class Examples:
    """Observations, each with the secret behind it, for an adversary to learn from.

    `len` gives the number of trials, and indexing with a slice or an array selects some of them.

    Attributes:
        observations: An array with a row for each trial. For a stream, a row holds the released
            cell at each step in `Target.seen`.
        secrets: The number of each trial's private sequence, as in `WindowLaw`.
    """

    observations: NDArray[Any]  # [trial, ·]; of a stream, the released cell at each step seen
    secrets: Indices  # [trial]: the index of the window's private sequence

    def __len__(self) -> int:
        return len(self.secrets)

    def __getitem__(self, rows: slice | Indices) -> Self:
        return type(self)(self.observations[rows], self.secrets[rows])

    def shuffled(self, random: np.random.Generator) -> Self:
        """Make a control, from which nothing can be learned.

        Args:
            random: The NumPy generator that shuffles.

        Returns:
            The same observations, with the secrets in a random order.
        """
        return type(self)(self.observations, random.permutation(self.secrets))


@dataclass(frozen=True, eq=False)
class Target:
    """The window under attack, and all that an adversary may know about it.

    Attributes:
        system: The `System`, or None for a recorded log, which has no model.
        mapping: The `Mapping`. The adversary knows its probabilities, but not its random draws.
        law: The `WindowLaw` of the window.
        start: The window's first step, counted from 1.
        steps: The length of the whole run.
        view: Which releases the adversary sees. `window` is the window alone, `past` is every step
            up to its end, and `whole` is the whole run.

    Raises:
        InputError: The view is unknown, or the window does not lie within the run.
    """

    system: System | ModelSystem | None  # None for a recorded log, which has no model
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
        """The steps that the adversary observes, one for each column of its observations."""
        if self.view == "window":
            return self.window
        return range(1, self.window.stop if self.view == "past" else self.steps + 1)

    def model(self) -> System | ModelSystem:
        """Give the model to an adversary that cannot do without it.

        Returns:
            The `System`. That of a nonlinear model or a loop has no `plant`.

        Raises:
            InputError: The target is a log, which has no model.
        """
        if self.system is None:
            raise InputError(f"this adversary {Knowledge.MODEL.lack}")
        return self.system


class Adversary(Protocol):
    """The protocol of an eavesdropper: any object with a `prepare` method will do.

    Pass one to `attack_stream` or to `Scenario.with_adversary`. One that does not learn from
    `training` may say so with an attribute `learns = False`, and then gets no shuffled control and
    no learning curve.
    """

    def prepare(
        self, target: Target, training: Examples, tuning: Examples, random: np.random.Generator
    ) -> Predictor:
        """Turn what is known, and examples, into a function that guesses the secret.

        It may be called several times in one attack, with different examples.

        Args:
            target: The `Target`, which says what is attacked and which steps are seen.
            training: `Examples` to learn from. They may be empty if `learns` is False.
            tuning: Other `Examples`, on which to choose settings or correct overconfidence.
            random: The NumPy generator to use, so that the attack can be reproduced.

        Returns:
            A function from observations `[trial, step seen]` to probabilities `[trial, private
            sequence]`, each row of which sums to 1.
        """
        ...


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
