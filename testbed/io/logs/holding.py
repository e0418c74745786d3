"""How long a value holds on a grid when no entry follows it, and what the user is told of that."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, counted
from testbed.io.log_keys import duration_text
from testbed.io.logs.timeline import grid_steps
from testbed.io.tables import Table
from testbed.io.tables.numbers import NO_LABEL
from testbed.io.tables.times import GAP

_POLLED = 0.8
"""The share of intervals that are like the one before, in a series that is read at a set pace."""
_NEIGHBOURS = 5
_QUIET = 5
"""A pause is far longer than the others if it lasts for more than so many of them."""
_LONG_PAUSE = 0.9
"""The quantile of uneven pauses that stands for them. It disregards a few outages."""
_FEWEST_NEAR = 10
"""A polled reading repeats half as often as it moves by one unit, so fewer moves prove nothing."""
_NEVER = 1e100

Texts = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Entries:
    """What a log says of one quantity, in time order."""

    times: Floats
    texts: Texts
    numbers: Floats | None  # of a sensor, whose readings are averaged
    only_changes: bool = False  # whether the logger seems to leave out repeats
    is_state: bool = False  # whether it is no sensor, and has entries only when it changes


class Holds(NamedTuple):
    """For each entry, what becomes of the pause that follows it."""

    until: Floats  # when its value ceases to hold, unless the next entry comes first
    long: NDArray[np.bool_]  # whether the pause may be an outage as well as a lack of changes


def holds(entries: Entries, end: float) -> Holds:
    """A value holds until the next, or the `end` of the log, but not through an outage."""
    distinct, places = np.unique(entries.times, return_inverse=True)
    steps = np.diff(distinct)
    if not steps.size:
        return Holds(np.full(len(places), _NEVER), np.zeros(len(places), dtype=bool))
    waits, pace = np.r_[steps, end - distinct[-1]], _pace(steps)
    few = len(steps) < 2 * _NEIGHBOURS
    polled = not few and np.mean(np.abs(np.diff(steps)) < steps[1:] / 4) >= _POLLED
    usual = pace if polled else np.maximum(pace, np.quantile(steps, _LONG_PAUSE, method="lower"))
    long = waits > _QUIET * usual
    if entries.is_state or (not polled and (entries.only_changes or (few and _is_label(entries)))):
        outage = np.zeros(len(waits), dtype=bool)
    elif polled and not entries.only_changes:
        outage, long = np.r_[waits[:-1] > GAP * pace[:-1], True], np.zeros(len(waits), dtype=bool)
    else:
        outage = long.copy()
        if polled:
            outage[-1] = not _is_label(entries)
    return Holds(np.where(outage, distinct + pace, _NEVER)[places], long[places])


def _is_label(entries: Entries) -> bool:
    return entries.numbers is None


def _pace(steps: Floats) -> Floats:
    """[entry]: the usual interval just before or after it, whichever is longer."""
    if len(steps) < 2 * _NEIGHBOURS:
        return np.full(len(steps) + 1, np.median(steps))
    nearby = np.median(sliding_window_view(np.pad(steps, _NEIGHBOURS, "reflect"), _NEIGHBOURS), 1)
    pace: Floats = np.maximum(nearby[: len(steps)], nearby[_NEIGHBOURS + 1 :])
    return np.append(pace, pace[-1])


def hold_advice(
    place: str, table: Table, entries: Entries, held: Holds, last_step: float, interval: float
) -> Iterator[str]:
    """About the empty steps that were filled, and those that were left empty on a guess."""
    own = grid_steps(entries.times, interval)
    following = np.append(own[1:], last_step + 1)
    known = ~np.isin(np.strings.lower(entries.texts), list(NO_LABEL))
    if entries.numbers is not None:
        known = ~np.isnan(entries.numbers)
    empty = known * np.maximum(following - own - 1, 0).astype(int)
    filled = np.clip(grid_steps(held.until, interval) - own - 1, 0, empty).astype(int)

    def longest(counts: Indices) -> str:
        row = table.row_name(table.rows[counts.argmax()])
        return f"{duration_text(counts.max() * interval)}, after {row}"

    if filled.any():
        doubt = " That is far longer than its other pauses." * bool(held.long[filled.argmax()])
        yield (
            f"{place} has no entry in {counted(int(filled.sum()), 'step')} of the grid, so the "
            f"value before is held. The longest hold is {longest(filled)}.{doubt} If a pause is an "
            "outage, begin it with a row that says NA, or set a longer interval."
        )
    if (lost := (empty - filled) * held.long).any():
        yield (
            f"{place} has {counted(int((lost > 0).sum()), 'pause')} far longer than its others, "
            f"so {counted(int(lost.sum()), 'step')} of the grid count as an outage. The longest "
            f"is {longest(lost)}. If the value only stayed the same, repeat it in the file."
        )


def records_changes(table: Table, positions: Iterable[int], repeats: float = 0) -> bool:
    """Whether no row repeats the last in these columns, though many come as near as can be.

    So many `repeats` are let pass for each of those, as a logger writes them when it restarts.
    """
    same, near = np.ones((2, max(len(table) - 1, 0)), dtype=bool)
    for position in positions:
        cells = table.cells[:, position - 1]
        same &= cells[1:] == cells[:-1]
        with suppress(InputError):  # Any two labels are near.
            halves = table.numbers(position) / 2  # Their differences cannot overflow.
            resolution = np.diff(np.unique(halves[~np.isnan(halves)])).min(initial=np.inf)
            near &= ~(np.abs(np.diff(halves)) / 1.5 > resolution)
    moves = np.count_nonzero(near & ~same)
    return bool(moves >= min(_FEWEST_NEAR, len(table) / 2) and same.sum() <= repeats * moves)
