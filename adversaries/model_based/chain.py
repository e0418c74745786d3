"""The surrogate of a log: a Markov chain of secrets and readings, counted from its rows."""

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.designs.log_trials import smoothed_law
from testbed.laws.counting import Recording
from testbed.model.quantizer import Quantizer
from testbed.simulation.source_chain import make_chain

__all__ = ["count_moves", "make_chain"]


def count_moves(
    recording: Recording,
    sensors: Quantizer,
    private: Quantizer,
    rows: NDArray[np.bool_],
    order: int,
) -> Floats:
    """[context, next pair] for `make_chain`, counted from the chosen `rows` and smoothed."""
    pairs = sensors.encode(recording.readings) * private.size
    pairs += private.encode(recording.private_outputs)

    def runs(length: int) -> Indices:
        spans = recording.window_starts(length)[:, None] + np.arange(length)
        found: Indices = pairs[spans[rows[spans].all(axis=1)]]
        return found

    size = sensors.size * private.size
    joint = smoothed_law([runs(length) for length in range(1, order + 2)], size).reshape(-1, size)
    moves: Floats = joint / joint.sum(axis=1, keepdims=True)
    return moves
