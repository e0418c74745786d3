"""How soon the law of a mapping's memory settles, and how soon it forgets where it began.

The memory is first taken as a Markov chain, driven by readings that are independent but have each
step's own law. That is exact if it pays no heed to them. Otherwise a pattern of readings may be far
rarer or commoner than in the chain, so the memory must also forget its past on true runs.
"""

from collections.abc import Callable, Iterator
from functools import cache, reduce
from itertools import accumulate, count, islice
from math import lcm
from operator import matmul

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from testbed.arrays import Floats, Indices
from testbed.mappings.flat import FlatMapping, Schedule
from testbed.mappings.memory import ignores_inputs, move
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


def settling_time(
    flat: FlatMapping, input_laws: Floats, steps: int, runs: Callable[[], Indices]
) -> int | None:
    """The steps after which the memory's law repeats with the cycle. None if `steps` are too few.

    `input_laws` is [step, input] over the source's period. `runs` gives its inputs [step, run] over
    so many steps, and is called only if the memory can carry them from one cycle to the next.
    """
    lead, length = flat.schedule.lead, lcm(len(input_laws), flat.schedule.cycle)
    moves = [move(flat, k, input_laws[k % len(input_laws)]) for k in range(lead + length)]
    together = Schedule(len(moves), lead, endless=True)

    def laws(first: int, law: Floats) -> Iterator[Floats]:
        """From the law after `first` steps, that and each later one."""
        return accumulate((moves[together.channel(k)] for k in count(first)), matmul, initial=law)

    start = np.eye(1, moves[0].shape[0])[0]
    # The chain is smallest where the mapping remembers least, which for blocks is nothing.
    at = min(range(lead, lead + length), key=lambda k: moves[k].shape[0])
    law, turn = next(islice(laws(0, start), at, None)), [*moves[at:], *moves[lead:at]]
    if len(law) <= _MOST_SOLVED:
        limit = _limit(law, turn)
    else:
        limit = next(islice(laws(at, law), -(-_FAR // length) * length, None))
    limits = islice(laws(at, limit), lead + length - at, None)
    pairs = zip(range(lead, steps + 1), islice(laws(0, start), lead, None), limits, strict=False)
    settled = next((k for k, now, then in pairs if _distance(now, then) <= _SETTLED), None)
    if settled is None or len(law) == 1 or ignores_inputs(flat):
        return settled
    forgotten = _forgetting_time(flat, runs(), at, np.array([limit, _lasting(law, turn)]))
    return None if forgotten is None else max(settled, forgotten)


def _forgetting_time(flat: FlatMapping, runs: Indices, at: int, others: Floats) -> int | None:
    """The step by which the memory's law on these runs is as if it had been `others` at `at`."""
    certain = np.eye(flat.outcomes.inputs)
    given = cache(lambda channel, cell: move(flat, channel, certain[cell]))
    laws = np.tile(np.eye(1, flat.memories_at(0)), (runs.shape[1], 1, 1))
    for step, cells in enumerate(runs):
        if step == at:
            laws = np.concatenate([laws, np.tile(others, (len(laws), 1, 1))], axis=1)
        if step >= at and _distance(laws[:, 1:], laws[:, :1]).mean(axis=0).max() <= _SETTLED:
            return step
        later = np.empty((*laws.shape[:2], flat.memories_at(step + 1)))
        for cell in np.unique(cells):
            rows = laws[cells == cell].reshape(-1, laws.shape[2])
            moved = rows @ given(flat.schedule.channel(step), cell)
            later[cells == cell] = moved.reshape(-1, *later.shape[1:])
        laws = later
    return None


def _lasting(law: Floats, turn: list[csr_array]) -> Floats:
    """An even law on the memories that can follow `law`, in groups that are never left again."""
    links = reduce(lambda first, second: first @ second > 0, (matrix > 0 for matrix in turn))
    groups, reached = connected_components(links, connection="strong")[1], np.zeros(len(law), bool)
    for memory in np.flatnonzero(law):
        if not reached[memory]:
            reached[breadth_first_order(links, memory, return_predecessors=False)] = True
    origins, targets = (groups[ends] for ends in links.nonzero())
    lasts = reached & ~np.isin(groups, origins[origins != targets])
    even: Floats = lasts / lasts.sum()
    return even


def _limit(law: Floats, moves: list[csr_array]) -> Floats:
    """The mean of `law` after a geometric number of cycles of `moves`."""
    stop, same = 1 / _LONG_RUN, np.eye(len(law))
    once: Floats = reduce(matmul, moves, same)
    limit: Floats = np.linalg.solve((same - (1 - stop) * once).T, stop * law)
    limit /= limit.sum()
    return limit


def _distance(first: Floats, second: Floats) -> Floats:
    """The total variation between laws along the last axis."""
    distances: Floats = np.abs(first - second).sum(axis=-1) / 2
    return distances


def reading_laws(system: System) -> Floats:
    """[step, cell] over one period, as if the sensors were independent too."""
    plant, axes = system.plant, system.sensor_quantizer.axes
    means, deviations = (e[:, -len(axes) :].T for e in output_moments(plant, plant.period or 1))
    shares = map(cell_shares, means, deviations, (axis.edges for axis in axes))
    return np.array([reduce(np.kron, step) for step in zip(*shares, strict=True)])
