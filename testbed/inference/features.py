"""What a learner is shown of a log's release: a few dozen numbers about each window.

`span_means` suits a model that weighs evidence up. `shapes` lets trees find a pattern in time, such
as an appliance's programme. Both take time in proportion to the rows, however far they reach.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.inference.spells import mean_spells
from testbed.mappings.mapping import Mapping, schedule_of
from testbed.mappings.settling import phases
from testbed.simulation.replay import Release
from testbed.simulation.views import View

NEAR = 5
"""Steps this close to the window are seen one by one."""
_FEWEST_SPANS, _MOST_SPANS = 3, 7
_ROWS_PER_SPAN = 160
"""Means that reach further into a training log tell the date, and a learner would memorise it."""
_LEAST_REACH, _SPELLS_IN_REACH, _ROWS_PER_REACH = 32, 2, 32
_MOST_BANDS = 8


@dataclass(frozen=True, eq=False)
class Sight:
    """The windows that begin at `steps` of a release, as far as a `view` shows them."""

    mapping: Mapping
    release: Release
    steps: Indices
    horizon: int
    view: View

    def shows(self, first: int, stop: int) -> bool:
        """Whether the view holds these steps, counted from the window's first."""
        return (first >= 0 or self.view != "window") and (
            stop <= self.horizon or self.view == "whole"
        )

    def shares(self, marked: NDArray[np.bool_], spans: list[tuple[int, int]]) -> Floats:
        """[window, span]: the share of its steps that are `marked`. A recording's ends are held.

        Whole counts are summed, so that equal spans give exactly equal shares anywhere in a log.
        """
        firsts, stops = (
            np.array([span for span in spans if self.shows(*span)], int).reshape(-1, 2).T
        )
        counts, steps = np.concatenate([[0], np.cumsum(marked)]), self.steps[:, None]
        within = counts.take(steps + stops, mode="clip") - counts.take(steps + firsts, mode="clip")
        first, last = self.ends
        near = self.steps + firsts.min(initial=0) < first
        near |= self.steps + stops.max(initial=0) > last
        low, high = first[near, None], last[near, None]

        def count_to(places: Indices) -> Indices:
            before, after = np.minimum(places - low, 0), np.maximum(places - high - 1, 0)
            held = before * marked[low] + after * marked[high]
            count: Indices = held + counts.take(places - before - after)
            return count

        within[near] = count_to(steps[near] + stops) - count_to(steps[near] + firsts)
        shares: Floats = within / (stops - firsts)
        return shares

    @cached_property
    def ends(self) -> tuple[Indices, Indices]:
        """[window]: the first and the last step of its recording."""
        return self.release.ends(self.steps)

    def means(self, sensor: int, spans: list[tuple[int, int]]) -> Floats:
        """[window, span]: the mean level of one sensor."""
        levels, cells = self.mapping.quantizer.axes[sensor].levels, self.cells[sensor]
        parts = (self.shares(cells == cell, spans) * level for cell, level in enumerate(levels))
        return sum(parts, np.zeros((1, 1)))

    @cached_property
    def cells(self) -> tuple[Indices, ...]:
        """For each sensor, [step]: its released cell."""
        return np.unravel_index(self.release.held, self.mapping.quantizer.shape)

    def phase(self) -> list[Floats]:
        """The window's place in the mapping's cycle, unless that is the cycle of the blocks."""
        cycle = schedule_of(self.mapping).cycle
        shown = cycle > phases(self.mapping, self.horizon)
        return [(self.release.ages(self.steps) % cycle)[:, None].astype(float)] if shown else []


def span_means(sight: Sight, training_rows: int) -> Floats:
    """[window, feature]: the levels near the window, and their means over spans that double."""
    count = (training_rows // _ROWS_PER_SPAN).bit_length() - 1
    doubling = 2 ** np.arange(1, np.clip(count, _FEWEST_SPANS, _MOST_SPANS) + 2) - 2
    side = np.concatenate([np.arange(NEAR), NEAR + doubling])
    edges = np.concatenate([-side[:0:-1], np.arange(sight.horizon), sight.horizon + side]).tolist()
    spans = list(pairwise(edges))
    return np.hstack([*(sight.means(i, spans) for i in range(len(sight.cells))), *sight.phase()])


def reach(secrets: Indices) -> int:
    """How many rows to look to either side: a few of the longest spells, if the log has room."""
    wanted = min(_SPELLS_IN_REACH * mean_spells(secrets).max(), len(secrets) / _ROWS_PER_REACH)
    return max(int(wanted), _LEAST_REACH)


def shapes(sight: Sight, reach: int) -> Floats:
    """[window, feature]: for each sensor, its levels near the window and three sorts of summary.

    They are its mean before, after and around the window, the share of each band of levels on
    either side, and how long it has been and will stay above or below each band.
    """
    horizon, widths = sight.horizon, [2**power for power in range(1, reach.bit_length())]
    near = [(step, step + 1) for step in range(1 - NEAR, horizon + NEAR - 1)]
    sides = [[(-width, 0), (horizon, horizon + width)] for width in widths]
    around = [(-width, horizon + width) for width in widths]
    every, few = ([span for pair in pairs for span in pair] for pairs in (sides, sides[1::2]))

    (first, last), end = sight.ends, len(sight.release.cells) - 1

    def columns() -> Iterator[Floats]:
        for sensor, axis in enumerate(sight.mapping.quantizer.axes):
            yield sight.means(sensor, near + every + around)
            count = min(len(axis.levels), _MOST_BANDS)
            bands = sight.cells[sensor] * count // len(axis.levels)
            for band in range(count):
                yield sight.shares(bands == band, few)
                if band and sight.shows(-1, 0):
                    yield _run_lengths(bands >= band, sight.steps + horizon - 1, first, reach)
                if band and sight.shows(0, horizon + 1):
                    yield _run_lengths(bands[::-1] >= band, end - sight.steps, end - last, reach)
        yield from sight.phase()

    return np.hstack([column.astype(np.float32) for column in columns()])


def _run_lengths(above: NDArray[np.bool_], steps: Indices, first: Indices, most: int) -> Floats:
    """[step, 2]: the length so far of the run that it is in, signed, and that of the run before.

    A run that reaches back to the `first` step of the recording counts as the `most` that is told.
    """
    begins = np.concatenate([[-2 * most, -most], 1 + np.flatnonzero(np.diff(above))])
    run = np.searchsorted(begins, steps, side="right") - 1
    own, earlier = begins[run], begins[run - 1]
    lengths = np.where([own > first, earlier > first], [steps + 1 - own, own - earlier], most)
    so_far, before = np.minimum(lengths, most)
    return np.column_stack([np.where(above[steps], so_far, -so_far), before]).astype(float)
