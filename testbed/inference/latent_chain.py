"""p(s′, h′ | s, h) p(y | s′, h′): a Markov chain on (secret, hidden state) that emits the readings.

The hidden state h stands for whatever else the readings depend on, such as the stage of an
appliance's programme or the other loads in a house.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from testbed.arrays import Floats

_STAY = 0.9
"""The chance that a first guess keeps its state, since the states of a real source last."""


@dataclass(frozen=True, eq=False)
class LatentChain:
    """Its parameters. `fit_latent_chains` makes them from a log."""

    initial: Floats  # [secret, hidden]: the share of the time in each state
    moves: Floats  # [secret, hidden, next secret, next hidden]
    emissions: Floats  # [secret, hidden, quantized reading]

    @property
    def secrets(self) -> int:
        return int(self.initial.shape[0])

    @property
    def hidden(self) -> int:
        return int(self.initial.shape[1])

    @classmethod
    def guessed(cls, secrets: int, hidden: int, levels: int, random: np.random.Generator) -> Self:
        """A random start for Baum–Welch, in which each state favours a few readings."""
        states = secrets * hidden
        moves = _STAY * np.eye(states) + (1 - _STAY) * random.dirichlet(np.ones(states), states)
        return cls(
            np.full((secrets, hidden), 1 / states),
            moves.reshape(secrets, hidden, secrets, hidden),
            random.dirichlet(np.full(levels, 0.5), (secrets, hidden)),
        )
