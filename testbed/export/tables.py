"""A mapping's channels as small tables of whole numbers, for draws of 32 random bits.

A row belongs to one channel, memory and input. It lists only the outcomes that some draw
picks, and is padded to the width of the longest row, so that every step takes the same work.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from testbed.arrays import Indices
from testbed.mappings.flat import FlatMapping, Outcomes

DRAWS = 2**32

_MOST_SWEEPS = 64
"""Memories that take longer to tell apart, as a counter's do, are left as they are."""


class Shared(NamedTuple):
    """A table that holds equal rows once, where that saves space."""

    values: Indices  # [kept row, column]
    rows: Indices | None  # [row]: its kept row; None if every row is kept, or only one


@dataclass(frozen=True, eq=False)
class Tables:
    """The row of a step is (`starts[channel]` + memory) × inputs + input."""

    starts: Indices  # [channel + 1]: the number of memories in all earlier channels
    limits: Shared  # [row, outcome − 1]: the last draw that picks each outcome but the final one
    cells: Shared  # [row, outcome]: the released cell
    memories: Shared  # [row, outcome]: the memory at the next step
    rounding: float  # the most by which a probability changed


class _Step(NamedTuple):
    """A channel in whole numbers. Each array is [memory, input, outcome]."""

    counts: Indices  # the draws that pick each outcome
    next_memory: Indices  # 0 where no draw leads


def make_tables(flat: FlatMapping) -> Tables:
    """Tables that pick, for the draw `bits`, the outcome that `draw` does for bits / 2³²."""
    channels = [flat.at(step) for step in range(flat.schedule.channels)]
    steps = [_in_whole_numbers(channel) for channel in channels]
    successors = [*range(1, len(steps)), flat.schedule.lead if flat.schedule.endless else None]
    reached = _reached(steps, successors)
    rounding = max(
        float(np.abs(step.counts[kept] / DRAWS - channel.chance[kept]).max())
        for step, channel, kept in zip(steps, channels, reached, strict=True)
    )
    steps = _renumbered(steps, successors, [np.where(k, k.cumsum() - 1, -1) for k in reached])
    steps = _renumbered(steps, successors, _alike(steps, successors))
    counts, following = (
        np.concatenate(part).reshape(-1, flat.outcomes.chance.shape[2])
        for part in zip(*steps, strict=True)
    )
    width = np.count_nonzero(counts, axis=1).max()
    listed = np.argsort(counts == 0, axis=1, kind="stable")[:, :width]
    limits = np.take_along_axis(counts, listed, axis=1).cumsum(axis=1)[:, :-1] - 1
    return Tables(
        narrowest(np.cumsum([0, *(len(step.counts) for step in steps)])),
        _shared(limits.astype(np.uint32)),
        _shared(narrowest(listed // flat.outcomes.branches)),
        _shared(narrowest(np.take_along_axis(following, listed, axis=1))),
        rounding,
    )


def narrowest(values: Indices) -> Indices:
    """`values` in the smallest unsigned type that holds them."""
    return values.astype(np.min_scalar_type(int(values.max())))


def _in_whole_numbers(channel: Outcomes) -> _Step:
    """A draw passes an outcome when cumulative ≤ bits / 2³², that is from ⌈2³² × cumulative⌉ on."""
    counts = np.diff(np.ceil(channel.cumulative * DRAWS), prepend=0).astype(np.int64)
    return _Step(counts, np.where(counts > 0, channel.next_memory, 0))


def _reached(steps: list[_Step], successors: list[int | None]) -> list[NDArray[np.bool_]]:
    """For each channel, whether some readings and draws lead to each of its memories."""
    starts = np.cumsum([0, *(len(step.counts) for step in steps)])
    moves = [np.zeros((2, 1), dtype=np.int64)]
    for start, step, successor in zip(starts, steps, successors, strict=False):
        if successor is not None:
            drawn = np.nonzero(step.counts)
            moves.append(np.stack([start + drawn[0], starts[successor] + step.next_memory[drawn]]))
    origins, ends = np.concatenate(moves, axis=1)
    graph = coo_array((np.ones(len(ends), dtype=bool), (origins, ends)), shape=(starts[-1],) * 2)
    reached = np.zeros(starts[-1], dtype=bool)
    reached[breadth_first_order(graph.tocsr(), 0, return_predecessors=False)] = True
    return np.split(reached, starts[1:-1])


def _alike(steps: list[_Step], successors: list[int | None]) -> list[Indices]:
    """For each channel, labels that are equal for memories that no later release tells apart.

    This is Moore's minimisation of an automaton: groups are split until none splits further.
    """
    labels: list[Indices] = [np.zeros(len(step.counts), dtype=np.int64) for step in steps]
    for _ in range(_MOST_SWEEPS):
        groups = [own.max() for own in labels]
        for channel in reversed(range(len(steps))):
            counts, following = _led(steps[channel], successors[channel], labels)
            labels[channel] = _distinct(np.hstack([counts, following]).reshape(len(counts), -1))[1]
        if groups == [own.max() for own in labels]:
            return labels
    return [np.arange(len(step.counts)) for step in steps]


def _renumbered(
    steps: list[_Step], successors: list[int | None], labels: list[Indices]
) -> list[_Step]:
    """The steps with one memory for each label. The memories labelled −1 are dropped."""
    renumbered = []
    for step, successor, own in zip(steps, successors, labels, strict=True):
        found, first = np.unique(own, return_index=True)
        kept = first[found >= 0]
        renumbered.append(_Step(*(part[kept] for part in _led(step, successor, labels))))
    return renumbered


def _led(step: _Step, successor: int | None, labels: list[Indices]) -> _Step:
    """The step with labels in place of its next memories. A mapping that ends forgets all."""
    following = 0 if successor is None else labels[successor][step.next_memory]
    return _Step(step.counts, np.where(step.counts > 0, following, 0))


def _distinct(rows: Indices) -> tuple[Indices, Indices]:
    """The different rows in order of appearance, so that row 0 stays 0, and each row's place."""
    places: dict[bytes, int] = {}
    index = np.array([places.setdefault(row.tobytes(), len(places)) for row in rows])
    return rows[np.unique(index, return_index=True)[1]], index


def _shared(rows: Indices) -> Shared:
    values, index = _distinct(rows)
    if len(values) == 1:
        return Shared(values, None)
    index = narrowest(index)
    pays = values.nbytes + index.nbytes < rows.nbytes
    return Shared(values, index) if pays else Shared(rows, None)
