"""Drawing a channel's release, in simulated trials and on a live stream alike."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.numerics.compiled import compiled


class Sampler(NamedTuple):
    """A channel, arranged for `draw`."""

    cumulative: Floats  # [memory, quantized, released]; each row ends at exactly 1
    next_memory: Indices  # [memory, quantized, released]


def make_sampler(probability: Floats, next_memory: Indices) -> Sampler:
    cumulative = np.cumsum(probability, axis=-1, dtype=float)
    cumulative /= cumulative[..., -1:]
    return Sampler(np.ascontiguousarray(cumulative), np.ascontiguousarray(next_memory, np.int32))


@compiled
def draw(sampler: Sampler, memory: int, quantized: int, uniform: float) -> tuple[int, int]:
    """The released level and the next memory, for a draw from [0, 1). No branch is taken."""
    row, reading, level = np.uint32(memory), np.uint32(quantized), 0
    for below in range(sampler.cumulative.shape[2] - 1):
        level += sampler.cumulative[row, reading, below] <= uniform
    return level, sampler.next_memory[row, reading, np.uint32(level)]
