"""A recorded log as windows of quantized rows, and the window law that is counted from them."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.io.tables.times import GAP
from testbed.laws.window_law import WindowLaw, released_law
from testbed.model.quantizer import Quantizer, sequence_index


@dataclass(frozen=True, eq=False)
class Recording:
    """The usable rows of a log, in order. No window reaches from one stretch into another.

    With `groups` it holds many recordings. Each begins a stretch, and a mapping starts afresh.
    """

    readings: Floats  # [row, released sensor]
    private_outputs: Floats  # [row, private output]
    stretch: Indices  # [row]: the number of its unbroken stretch, which never falls
    stream: Floats  # [step, sensor]: all that a replay steps through, guides too; NaN if missing
    steps: Indices  # [row]: its place in `stream`, which rises
    # The steps up to the first row that follow a gap in time.
    earlier_gaps: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    groups: Indices | None = None  # [step]: the number of its recording, which never falls
    useful: Indices | None = None  # [row, useful column]: its class
    tuning: NDArray[np.bool_] | None = None  # [row]: whether its recording is set aside to tune on

    def __len__(self) -> int:
        return len(self.stretch)

    def __getitem__(self, rows: slice) -> Self:
        """Consecutive rows. Their stream still begins where the log does, as a release would."""
        steps, gaps = self.steps[rows], self.gaps
        first, last = (steps[0], steps[-1]) if len(steps) else (0, -1)
        parts = (self.readings[rows], self.private_outputs[rows], self.stretch[rows])
        groups = None if self.groups is None else self.groups[: last + 1]
        useful = None if self.useful is None else self.useful[rows]
        return type(self)(
            *parts, self.stream[: last + 1], steps, gaps[gaps <= first], groups, useful
        )

    def of_recordings(self, rows: NDArray[np.bool_]) -> Self:
        """The whole recordings whose `rows` are marked, and no other step. They count from 0."""
        groups = np.zeros(len(self.stream), int) if self.groups is None else self.groups
        kept = np.isin(groups, self.row_groups[rows])
        return type(self)(
            self.readings[rows],
            self.private_outputs[rows],
            self.stretch[rows],
            self.stream[kept],
            (np.cumsum(kept) - 1)[self.steps[rows]],
            groups=np.unique(groups[kept], return_inverse=True)[1],
            useful=None if self.useful is None else self.useful[rows],
        )

    @property
    def row_groups(self) -> Indices:
        """[row]: the number of its recording, which is 0 throughout with no `groups`."""
        return np.zeros(len(self), int) if self.groups is None else self.groups[self.steps]

    @property
    def parts(self) -> list[slice]:
        """The steps of each recording in `stream`."""
        return group_slices(self.groups, len(self.stream))

    def ages(self, steps: Indices) -> Indices:
        """The steps that a mapping has taken before each of these, since its recording began."""
        return steps - group_ends(self.groups, len(self.stream), steps)[0]

    @property
    def gaps(self) -> Indices:
        """The steps of `stream` that follow a gap in time, or another recording."""
        later = (np.diff(self.stretch) > 0) & (np.diff(self.steps) == 1)
        gaps = np.concatenate([self.earlier_gaps, self.steps[1:][later]])
        if self.groups is None:
            return gaps
        return np.union1d(gaps, np.flatnonzero(np.diff(self.groups)) + 1)

    def in_place_of(self, other: Self) -> Self:
        """These rows, released after all that comes before the first row of `other`."""
        if self.groups is not None or not (lead := int(other.steps[0])):
            return self
        return replace(
            self,
            stream=np.concatenate([other.stream[:lead], self.stream[self.steps[0] :]]),
            steps=self.steps - self.steps[0] + lead,
            earlier_gaps=np.union1d(other.earlier_gaps, [lead]),
        )

    def cells(self, sensors: Quantizer) -> Indices:
        """[row]: its cell, in the quantizer of the released sensors or in that of all."""
        guided = len(sensors.axes) > self.readings.shape[1]
        return sensors.encode(self.stream[self.steps] if guided else self.readings)

    def window_starts(self, horizon: int) -> Indices:
        """The first row of each window that spans no gap and no missing value."""
        last = self.stretch[horizon - 1 :]
        return np.flatnonzero(self.stretch[: len(last)] == last)

    def around(self, starts: Indices, before: int, length: int) -> Indices:
        """[window, step]: rows from `before` each start on, held at the ends of its stretch."""
        first = np.searchsorted(self.stretch, self.stretch[starts], side="left")
        last = np.searchsorted(self.stretch, self.stretch[starts], side="right") - 1
        return np.clip(starts[:, None] + np.arange(length) - before, first[:, None], last[:, None])

    def secrets(self, quantizer: Quantizer, starts: Indices, horizon: int) -> Indices:
        """[window]: the index of its private sequence."""
        cells = quantizer.encode(self.private_outputs)
        return sequence_index(cells[self.around(starts, 0, horizon)], quantizer.size)


def group_slices(groups: Indices | None, length: int) -> list[slice]:
    """The steps of each recording, among so many in all."""
    cuts = [] if groups is None else (np.flatnonzero(np.diff(groups)) + 1).tolist()
    return [slice(first, stop) for first, stop in pairwise([0, *cuts, length])]


def group_ends(groups: Indices | None, length: int, steps: Indices) -> tuple[Indices, Indices]:
    """For each of `steps`, the first and the last step of its recording."""
    if groups is None:
        return np.zeros_like(steps), np.full_like(steps, length - 1)
    own = groups[steps]
    return np.searchsorted(groups, own), np.searchsorted(groups, own, side="right") - 1


def stretches(usable: Indices, times: Floats | None, groups: Indices | None = None) -> Indices:
    """Number the unbroken stretches among the `usable` rows of a log whose rows have `times`.

    A stretch ends with its recording, at a row that was left out, at a gap in time, and where time
    runs backwards.
    """
    breaks = np.diff(usable) > 1
    if groups is not None:
        breaks |= np.diff(groups[usable]) > 0
    if times is not None:
        intervals = np.diff(times[usable])
        forward = intervals[(intervals > 0) & ~breaks]
        breaks |= (intervals < 0) | (intervals > GAP * (np.median(forward) if forward.size else 0))
    return np.cumsum(np.concatenate([[0], breaks]))[: len(usable)]


def count_window_law(
    recording: Recording, sensors: Quantizer, private: Quantizer, horizon: int
) -> WindowLaw:
    """The share of the log's windows that has each pair of private and quantized sequences."""
    starts, sequences = recording.window_starts(horizon), sensors.size**horizon
    cells = recording.cells(sensors)[recording.around(starts, 0, horizon)]
    pairs = recording.secrets(private, starts, horizon) * sequences
    pairs += sequence_index(cells, sensors.size)
    counts = np.bincount(pairs, minlength=private.size**horizon * sequences)
    law = WindowLaw(counts.reshape(-1, sequences) / len(starts), horizon, sensors.size)
    return released_law(law, sensors)


def smoothed_law(windows: list[Indices], size: int) -> Floats:
    """The law of the longest `windows[length − 1][window, step]`, of values below `size`.

    Each value follows its past as it was counted to, but leans on the next shorter past by as many
    counts as that past had different sequels. This is Witten–Bell smoothing, and has no constant.
    """
    following, law = np.full((1, size), 1 / size), np.ones(1)
    for length, each in enumerate(windows, start=1):
        counts = np.bincount(sequence_index(each, size), minlength=size**length).reshape(-1, size)
        sequels = np.maximum(np.count_nonzero(counts, axis=1), 1)[:, None]
        shorter = np.tile(following, (len(counts) // len(following), 1))
        following = (counts + sequels * shorter) / (counts.sum(axis=1, keepdims=True) + sequels)
        law = (law[:, None] * following).ravel()
    return law
