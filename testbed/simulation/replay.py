"""A recorded log sent through a mapping from its first row to its last.

Every row is one step, and the mapping runs on across gaps and missing rows, though `apply` would
skip the steps of a gap. Only a window must lie within a stretch.
Rows that are held back from a log are released in one run with the rows before them. In a log of
many recordings, the mapping starts afresh in each.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from math import nan

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.laws.counting import Recording, group_ends, group_slices
from testbed.mappings.balancing import draw_together
from testbed.mappings.live import MISSING, LiveMapping
from testbed.mappings.mapping import Mapping, all_sensors, flat_form, has_tables
from testbed.mappings.mechanisms.mechanism import Mechanised
from testbed.mappings.memory import relaxation_time
from testbed.mappings.settling import phases
from testbed.numerics.intervals import replayed_error
from testbed.numerics.random_streams import random_stream
from testbed.simulation.expectation import expected_release
from testbed.simulation.measurement import Spending
from testbed.simulation.mechanism_runs import replayed_cells
from testbed.simulation.reception import Reception

FEWEST_WINDOWS = 5
"""A start with fewer windows than this is neither measured nor attacked."""
_SPENDING_REPLAYS, _MOST_REPLAYS = 8, 128
_COURSES = 200
"""All replays together should last so many times as long as chance holds a memory on one course."""
_MOST_BALANCED = 64
"""Memories. Balancing takes time in proportion to their number."""


@dataclass(frozen=True, eq=False)
class Release:
    """One replay: all that an eavesdropper on the log would have."""

    cells: Indices  # [step]: the released cell, or `MISSING`
    after_gap: NDArray[np.bool_]  # [step]: whether a gap in time comes just before it
    groups: Indices | None = None  # [step]: the number of its recording, which never falls

    def __getitem__(self, steps: slice) -> "Release":
        groups = None if self.groups is None else self.groups[steps]
        return Release(self.cells[steps], self.after_gap[steps], groups)

    @property
    def parts(self) -> list[slice]:
        """The steps of each recording."""
        return group_slices(self.groups, len(self.cells))

    def ends(self, steps: Indices) -> tuple[Indices, Indices]:
        """For each of `steps`, the first and the last step of its recording."""
        return group_ends(self.groups, len(self.cells), steps)

    def ages(self, steps: Indices) -> Indices:
        """The steps that the mapping has taken before each of these, since its recording began."""
        return steps - self.ends(steps)[0]

    @cached_property
    def held(self) -> Indices:
        """[step]: the latest cell sent in its recording, or the first if none has been yet."""
        held = np.empty(len(self.cells), np.int16)
        for part in self.parts:
            sent = self.cells[part] != MISSING
            latest = np.maximum.accumulate(np.where(sent, np.arange(len(sent)), sent.argmax()))
            held[part] = self.cells[part][latest]
        return held

    def around(self, steps: Indices, offsets: range) -> Indices:
        """[window, offset]: the `held` cells so far from each step, within its recording."""
        first, last = self.ends(steps)
        return np.column_stack([self.held[np.clip(steps + by, first, last)] for by in offsets])


@dataclass(frozen=True, eq=False)
class ReplayedSpending(Spending):
    """What the held-back log spends at each start, and how well the training log foretells it."""

    training_error: Floats  # the standard error of the distortion that a design aimed at
    # [·, sensor]: the root mean square error against the true held-back readings, of the release,
    # of the quantizer alone, and of always sending the training mean
    typical_errors: Floats
    training_distortion: Floats
    training: Reception  # as `reception` is of the held-back rows


def replay(recording: Recording, mapping: Mapping, random: np.random.Generator) -> Release:
    """Release the whole log once."""
    if isinstance(mapping, Mechanised):
        return next(replay_often(recording, mapping, random, 1))
    return _release(recording, [LiveMapping.drawing_from(mapping, random) for _ in recording.parts])


def replay_often(
    recording: Recording, mapping: Mapping, random: np.random.Generator, count: int
) -> Iterator[Release]:
    """Release the whole log so many times. A hidden memory's luck is balanced among them."""
    if isinstance(mapping, Mechanised):
        return (_sent(recording, row) for row in replayed_cells(recording, mapping, random, count))
    flat = flat_form(mapping)
    if count == 1 or flat.outcomes.branches == 1 or flat.memories.max() > _MOST_BALANCED:
        return (replay(recording, mapping, random) for _ in range(count))
    together = [_Balanced(mapping, random, count) for _ in recording.parts]
    return (_release(recording, together) for _ in range(count))


class _Balanced(LiveMapping):
    """Given one stream again and again, it gives each of its balanced releases in turn."""

    def __init__(self, mapping: Mapping, random: np.random.Generator, count: int) -> None:
        super().__init__(mapping)
        self._draw = partial(draw_together, self._flat, count=count, random=random)
        self._drawn: list[Indices] = []

    def _take(self, cells: Indices) -> None:
        self._drawn = self._drawn or list(self._draw(cells))
        cells[:] = self._drawn.pop()


def _release(recording: Recording, lives: Iterable[LiveMapping]) -> Release:
    """Each recording goes through one of the `lives`."""
    pairs = zip(lives, recording.parts, strict=True)
    cells = np.concatenate([live.release_cells(recording.stream[part]) for live, part in pairs])
    return _sent(recording, cells)


def _sent(recording: Recording, cells: Indices) -> Release:
    after_gap = np.zeros(len(cells), dtype=bool)
    after_gap[recording.gaps] = True
    return Release(cells, after_gap, recording.groups)


def enough_replays(recording: Recording, mapping: Mapping, usual: int) -> int:
    """The `usual` number, or more for a mapping whose noise changes course so seldom."""
    if isinstance(mapping, Mechanised):  # How long its noise lasts is not known.
        return max(usual, _SPENDING_REPLAYS)
    flat, cells = flat_form(mapping), recording.cells(all_sensors(mapping))
    shares = np.bincount(cells, minlength=flat.outcomes.inputs) / len(cells)
    needed = _COURSES * relaxation_time(flat, shares) / len(recording)
    return int(np.clip(needed, usual, _MOST_REPLAYS))


def windows_at(recording: Recording, mapping: Mapping, horizon: int, start: int) -> Indices:
    """The first row of each window that `start` stands for: those at that phase of a block."""
    rows = recording.window_starts(horizon)
    ages = recording.ages(recording.steps[rows])
    chosen: Indices = rows[ages % phases(mapping, horizon) == start - 1]
    return chosen


def replayed_spending(
    train: Recording, test: Recording, mapping: Mapping, horizon: int, seed: int
) -> ReplayedSpending:
    """The mean distortion of the held-back windows at each start, over several replays."""
    released = list(released_rows(test, mapping, random_stream(seed, "replay")))
    held_back = mean_costs(test, mapping, horizon, released)
    practice = list(released_rows(train, mapping, random_stream(seed, "training replay")))
    training = mean_costs(train, mapping, horizon, practice)
    # Held-back rows with few spells of a slow secret look steadier than their source is.
    foretold = np.nan_to_num(training[:, 1]) * np.sqrt(len(train) / len(test))
    quantizer = mapping.quantizer
    errors = [
        _typical_error(test, map(quantizer.decode, released)),
        _typical_error(test, [quantizer.decode(quantizer.encode(test.readings))]),
        _typical_error(test, [train.readings.mean(axis=0)]),
    ]
    spread = np.maximum(held_back[:, 1], foretold)
    training_costs, trained = _on_average(train, mapping, practice)
    in_training = _window_costs(train, mapping, horizon, [training_costs])
    return ReplayedSpending(
        distortion=held_back[:, 0],
        distortion_error=spread,
        reception=_on_average(test, mapping, released)[1],
        training_error=training[:, 1],
        typical_errors=np.array(errors),
        training_distortion=np.array(
            [spent.mean() if len(spent) else nan for spent in in_training]
        ),
        training=trained,
    )


def released_rows(
    recording: Recording, mapping: Mapping, random: np.random.Generator
) -> Iterator[Indices]:
    """For each of enough replays, [row]: the released cell."""
    count = enough_replays(recording, mapping, _SPENDING_REPLAYS)
    return (
        release.cells[recording.steps]
        for release in replay_often(recording, mapping, random, count)
    )


def _on_average(
    recording: Recording, mapping: Mapping, releases: list[Indices]
) -> tuple[Floats, Reception]:
    """Each row's distortion, and the reception: exact, or from `releases` for a large memory."""
    if has_tables(mapping) and (expected := expected_release(recording, mapping)):
        return expected
    quantizer = mapping.quantizer
    quantized = quantizer.encode(recording.readings)
    costs = np.mean([quantizer.squared_distances[quantized, sent] for sent in releases], axis=0)
    return costs, Reception.of_replays(quantizer, quantized, releases)


def _typical_error(recording: Recording, sent: Iterable[Floats]) -> Floats:
    """[sensor]: √ mean (sent − true reading)², over all rows and replays."""
    squares = [np.mean((values - recording.readings) ** 2, axis=0) for values in sent]
    error: Floats = np.sqrt(np.mean(squares, axis=0))
    return error


def mean_costs(
    recording: Recording, mapping: Mapping, horizon: int, releases: Iterable[Indices]
) -> Floats:
    """[start, ·]: the mean distortion and its error. A window's replays are one sample together."""
    quantized = mapping.quantizer.encode(recording.readings)
    costs = (mapping.quantizer.squared_distances[quantized, released] for released in releases)
    groups, found = recording.row_groups, []
    for start, spent in enumerate(_window_costs(recording, mapping, horizon, costs), start=1):
        recordings = groups[windows_at(recording, mapping, horizon, start)]
        found.append(
            (spent.mean(), replayed_error(spent, recordings)) if len(spent) else (nan, nan)
        )
    return np.array(found)


def _window_costs(
    recording: Recording, mapping: Mapping, horizon: int, row_costs: Iterable[Floats]
) -> Iterator[Floats]:
    """For each start, [window, replay]: the distortion. It is empty with too few windows."""
    by_window = [np.convolve(costs, np.ones(horizon), "valid") for costs in row_costs]
    for start in range(1, phases(mapping, horizon) + 1):
        windows = windows_at(recording, mapping, horizon, start)
        enough = windows if len(windows) >= FEWEST_WINDOWS else windows[:0]
        yield np.column_stack([costs[enough] for costs in by_window])
