"""How soon the law of a mapping's memory settles on a plant that has a period.

The memory is taken as a Markov chain, driven by readings that are independent but have each step's
own law. Its limit is solved for, so even a change that comes once in a million steps is noticed.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import accumulate, count, islice
from math import lcm
from operator import matmul

import numpy as np
from scipy.sparse import csr_array

from testbed.arrays import Floats
from testbed.mappings.mapping import Channel, Mapping
from testbed.mappings.settling import cycle
from testbed.model.fitting import cell_shares
from testbed.model.gaussian import output_moments
from testbed.model.system import System

_SETTLED = 2e-3
"""The total variation that may be left."""
_LONG_RUN = 1e10
"""The limit is the mean law over about so many cycles."""
_MOST_SOLVED = 2048
_FAR = 4096
"""A memory of more values than are solved for is followed for so many steps instead."""


def settling_time(system: System, mapping: Mapping, most: int) -> int | None:
    """The steps after which the memory's law repeats with the cycle; None if `most` are too few."""
    readings, lead = _reading_laws(system), (mapping.repeat_from or 1) - 1
    length = lcm(len(readings), cycle(mapping))
    moves = [
        _move(mapping.channel(k + 1), readings[k % len(readings)], mapping.channel(k + 2))
        for k in range(lead + length)
    ]

    def laws(first: int, law: Floats) -> Iterator[Floats]:
        """From the law after `first` steps, that and each later one."""
        later = (moves[k if k < lead else lead + (k - lead) % length] for k in count(first))
        return accumulate(later, matmul, initial=law)

    start = np.eye(1, moves[0].shape[0])[0]
    # The chain is smallest where the mapping remembers least, which for blocks is nothing.
    at = min(range(lead, lead + length), key=lambda k: moves[k].shape[0])
    law = next(islice(laws(0, start), at, None))
    if len(law) <= _MOST_SOLVED:
        limit = _limit(law, [*moves[at:], *moves[lead:at]])
    else:
        limit = next(islice(laws(at, law), -(-_FAR // length) * length, None))
    limits = islice(laws(at, limit), lead + length - at, None)
    pairs = zip(range(lead, most + 1), islice(laws(0, start), lead, None), limits, strict=False)
    return next((k for k, now, then in pairs if np.abs(now - then).sum() / 2 <= _SETTLED), None)


def _reading_laws(system: System) -> Floats:
    """[step, cell] over one period, as if the sensors were independent too."""
    plant, axes = system.plant, system.sensor_quantizer.axes
    means, deviations = (e[:, -len(axes) :].T for e in output_moments(plant, plant.period or 1))
    shares = map(cell_shares, means, deviations, (axis.edges for axis in axes))
    return np.array([reduce(np.kron, step) for step in zip(*shares, strict=True)])


def _move(channel: Channel, readings: Floats, following: Channel) -> csr_array:
    """[memory, next memory]."""
    chances = channel.probability * readings[:, None]
    chances = chances / chances.sum(axis=(1, 2), keepdims=True)
    rows = np.repeat(np.arange(len(chances)), chances[0].size)
    shape = (len(chances), len(following.probability))
    return csr_array((chances.ravel(), (rows, channel.next_memory.ravel())), shape=shape)


def _limit(law: Floats, moves: list[csr_array]) -> Floats:
    """The mean of `law` after a geometric number of cycles of `moves`."""
    stop, same = 1 / _LONG_RUN, np.eye(len(law))
    once: Floats = reduce(matmul, moves, same)
    limit: Floats = np.linalg.solve((same - (1 - stop) * once).T, stop * law)
    limit /= limit.sum()
    return limit
