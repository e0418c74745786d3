"""Where a mapping's memory is after a long time with no readings, without taking each step."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from testbed.arrays import Floats
from testbed.mappings.mapping import Channel

_MOST_DENSE = 2048


def memory_after(cycle: Sequence[Channel], cell: int, memory: int, cycles: int) -> Floats:
    """[memory]: its law after so many turns of `cycle` from `memory`, if every step sees `cell`.

    One turn is a Markov matrix, whose power is found by repeated squaring.
    """
    sizes = [len(channel.probability) for channel in cycle]
    steps = [
        _transitions(channel, cell, following)
        for channel, following in zip(cycle, [*sizes[1:], sizes[0]], strict=True)
    ]
    reached = _reachable(steps, memory)
    turn = eye_array(sizes[0], format="csr")[reached]
    for step in steps:
        turn = turn @ step
    turn = turn[:, reached].toarray() if len(reached) <= _MOST_DENSE else turn[:, reached]
    law = (reached == memory).astype(float)
    while cycles:
        turn = diags_array(1 / turn.sum(axis=1)) @ turn  # Squaring would amplify the rounding.
        if cycles % 2:
            law = law @ turn
        turn, cycles = turn @ turn, cycles // 2
    return np.bincount(reached, weights=law, minlength=sizes[0]).astype(float)


def _transitions(channel: Channel, cell: int, following: int) -> csr_array:
    """[memory, next memory]: one step that sees `cell`."""
    probability = channel.probability[:, cell].astype(float)
    memory, released = np.nonzero(probability)
    places = memory, channel.next_memory[memory, cell, released].astype(np.int64)
    return csr_array((probability[memory, released], places), shape=(len(probability), following))


def _reachable(steps: list[csr_array], memory: int) -> np.typing.NDArray[np.intp]:
    """The memories that can occur after whole turns. With one fixed reading, they are few."""
    seen = new = np.arange(steps[0].shape[0]) == memory
    while new.any():
        for step in steps:
            new = new @ step > 0
        new = new & ~seen
        seen = seen | new
    return np.flatnonzero(seen)
