"""How soon the law of a mapping's memory settles, and how soon it forgets where it began.

The memory is first taken as a Markov chain, driven by readings that are independent but have each
step's own law. That is exact if it pays no heed to them. Otherwise a pattern of readings may be far
rarer or commoner than in the chain, so the memory must also forget its past on true runs.
"""

from collections.abc import Iterator
from functools import cache, reduce
from itertools import accumulate, count, islice
from math import lcm
from operator import matmul

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from testbed.arrays import Floats, Indices
from testbed.mappings.mapping import Channel, Mapping
from testbed.mappings.settling import channel_numbers, cycle
from testbed.model.fitting import cell_shares
from testbed.model.gaussian import output_moments
from testbed.model.system import System

_SETTLED = 2e-3
"""The total variation that may be left."""
_LONG_RUN = 1e10
"""The limit is the mean law over about so many cycles."""
_MOST_SOLVED, _MOST_DECOMPOSED = 2048, 512
_FAR = 4096
"""A memory of more values than are solved for is followed for so many steps instead."""


def settling_time(system: System, mapping: Mapping, runs: Indices) -> int | None:
    """The steps after which the memory's law repeats with the cycle.

    `runs` is [step, run]: the plant's quantized readings. None if their steps are too few.
    """
    readings, lead = _reading_laws(system), (mapping.repeat_from or 1) - 1
    length = lcm(len(readings), cycle(mapping))
    moves = [_move(mapping, k, readings[k % len(readings)]) for k in range(lead + length)]

    def laws(first: int, law: Floats) -> Iterator[Floats]:
        """From the law after `first` steps, that and each later one."""
        later = (moves[k if k < lead else lead + (k - lead) % length] for k in count(first))
        return accumulate(later, matmul, initial=law)

    start = np.eye(1, moves[0].shape[0])[0]
    # The chain is smallest where the mapping remembers least, which for blocks is nothing.
    at = min(range(lead, lead + length), key=lambda k: moves[k].shape[0])
    law, turn = next(islice(laws(0, start), at, None)), [*moves[at:], *moves[lead:at]]
    if len(law) <= _MOST_SOLVED:
        limit = _limit(law, turn)
    else:
        limit = next(islice(laws(at, law), -(-_FAR // length) * length, None))
    limits = islice(laws(at, limit), lead + length - at, None)
    pairs = zip(
        range(lead, len(runs) + 1), islice(laws(0, start), lead, None), limits, strict=False
    )
    settled = next((k for k, now, then in pairs if _distance(now, then) <= _SETTLED), None)
    if settled is None or len(law) == 1 or all(map(_ignores_readings, mapping.channels)):
        return settled
    forgotten = _forgetting_time(mapping, runs, at, np.array([limit, _lasting(law, turn)]))
    return None if forgotten is None else max(settled, forgotten)


def relaxation_time(mapping: Mapping, readings: Floats) -> float:
    """The steps for which chance may hold the memory on one course, if `readings` is their law.

    What never fades, such as a counter, is left out. It is 0 for a memory too large to work out.
    """
    lead = (mapping.repeat_from or 1) - 1
    if max(len(each.probability) for each in mapping.channels) > _MOST_DECOMPOSED:
        return 0.0
    turn = reduce(matmul, (_move(mapping, k, readings) for k in range(lead, len(mapping.channels))))
    sizes = np.abs(np.linalg.eigvals(turn.toarray()))
    return float(cycle(mapping) / -np.log(sizes[sizes < 1 - 1e-9].max(initial=1e-300)))


def _forgetting_time(mapping: Mapping, runs: Indices, at: int, others: Floats) -> int | None:
    """The step by which the memory's law on these runs is as if it had been `others` at `at`."""
    numbers, levels = channel_numbers(mapping, len(runs)), np.eye(mapping.quantizer.size)
    move = cache(lambda number, cell: _move(mapping, number, levels[cell]))
    laws = np.tile(np.eye(1, len(mapping.channel(1).probability)), (runs.shape[1], 1, 1))
    for step, cells in enumerate(runs):
        if step == at:
            laws = np.concatenate([laws, np.tile(others, (len(laws), 1, 1))], axis=1)
        if step >= at and _distance(laws[:, 1:], laws[:, :1]).mean(axis=0).max() <= _SETTLED:
            return step
        later = np.empty((*laws.shape[:2], len(mapping.channel(step + 2).probability)))
        for cell in np.unique(cells):
            rows = laws[cells == cell].reshape(-1, laws.shape[2])
            later[cells == cell] = (rows @ move(numbers[step], cell)).reshape(-1, *later.shape[1:])
        laws = later
    return None


def _lasting(law: Floats, turn: list[csr_array]) -> Floats:
    """An even law on the memories that can follow `law`, in groups that are never left again."""
    links = reduce(lambda first, second: first @ second > 0, (each > 0 for each in turn))
    groups, reached = connected_components(links, connection="strong")[1], np.zeros(len(law), bool)
    for memory in np.flatnonzero(law):
        if not reached[memory]:
            reached[breadth_first_order(links, memory, return_predecessors=False)] = True
    origins, targets = (groups[each] for each in links.nonzero())
    lasts = reached & ~np.isin(groups, origins[origins != targets])
    even: Floats = lasts / lasts.sum()
    return even


def _ignores_readings(channel: Channel) -> bool:
    """Whether every reading gives the next memory the same law, as with additive noise."""
    order = np.lexsort((channel.probability, channel.next_memory * (channel.probability > 0)))
    chances = np.take_along_axis(channel.probability, order, axis=2)
    following = np.take_along_axis(channel.next_memory, order, axis=2) * (chances > 0)
    return bool((chances == chances[:, :1]).all() and (following == following[:, :1]).all())


def _distance(first: Floats, second: Floats) -> Floats:
    """The total variation between laws along the last axis."""
    distances: Floats = np.abs(first - second).sum(axis=-1) / 2
    return distances


def _reading_laws(system: System) -> Floats:
    """[step, cell] over one period, as if the sensors were independent too."""
    plant, axes = system.plant, system.sensor_quantizer.axes
    means, deviations = (e[:, -len(axes) :].T for e in output_moments(plant, plant.period or 1))
    shares = map(cell_shares, means, deviations, (axis.edges for axis in axes))
    return np.array([reduce(np.kron, step) for step in zip(*shares, strict=True)])


def _move(mapping: Mapping, taken: int, readings: Floats) -> csr_array:
    """[memory, next memory], at the step after so many were `taken`."""
    channel, following = mapping.channel(taken + 1), mapping.channel(taken + 2)
    chances = channel.probability * readings[:, None]
    chances = chances / chances.sum(axis=(1, 2), keepdims=True)
    rows = np.repeat(np.arange(len(chances)), chances[0].size)
    shape = (len(chances), len(following.probability))
    used = np.flatnonzero(chances)
    places = (rows[used], channel.next_memory.ravel()[used])
    return csr_array((chances.ravel()[used], places), shape=shape)


def _limit(law: Floats, moves: list[csr_array]) -> Floats:
    """The mean of `law` after a geometric number of cycles of `moves`."""
    stop, same = 1 / _LONG_RUN, np.eye(len(law))
    once: Floats = reduce(matmul, moves, same)
    limit: Floats = np.linalg.solve((same - (1 - stop) * once).T, stop * law)
    limit /= limit.sum()
    return limit
