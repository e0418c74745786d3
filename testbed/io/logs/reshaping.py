"""One row for each step, from a long table's entries or from readings at uneven times."""

from collections.abc import Sequence

import numpy as np
from numpy.dtypes import StringDType

from testbed.arrays import Floats, Indices
from testbed.errors import InputError
from testbed.io.log_keys import duration_text
from testbed.io.logs.holding import Entries, Texts
from testbed.io.logs.timeline import grid_steps
from testbed.io.tables.numbers import NO_LABEL, depends_on_mark
from testbed.io.tables.times import TimeColumns

MOST_STEPS = 5_000_000
"""Of the grid that `interval` makes."""


def side_by_side(columns: Sequence[Entries]) -> list[Indices]:
    """For each column, [entry]: its row, among one for each time. Repeats pair off in turn."""
    times = np.concatenate([each.times for each in columns])
    turns = np.concatenate(
        [np.arange(len(each.times)) - np.searchsorted(each.times, each.times) for each in columns]
    )
    order, rows = np.lexsort((turns, times)), np.zeros(len(times), dtype=int)
    rows[order[1:]] = np.cumsum((np.diff(times[order]) != 0) | (np.diff(turns[order]) != 0))
    return np.split(rows, np.cumsum([len(each.times) for each in columns])[:-1])


def grid(times: Floats, interval: float) -> Floats:
    """The numbers of all steps from the first of these times to the last."""
    if times.max() - times.min() > MOST_STEPS * interval:
        span = duration_text(float(np.ptp(times)))
        raise InputError(
            f"an interval of {duration_text(interval)} over {span} makes more than "
            f"{MOST_STEPS:,} rows. Choose a longer one, and check the first and the last time."
        )
    first, last = grid_steps(np.array([times.min(), times.max()]), interval)
    steps: Floats = first + np.arange(int(last - first) + 1, dtype=float)
    return steps


def resampled(entries: Entries, until: Floats, steps: Floats, interval: float) -> Texts:
    """[step]: the mean of its readings, or its latest label. With neither, what still holds."""
    cells = np.full(len(steps), "", dtype=StringDType())
    if not len(entries.times):
        return cells
    places = (grid_steps(entries.times, interval) - steps[0]).astype(int)
    latest = np.searchsorted(places, np.arange(len(steps)), side="right") - 1
    holds = (latest >= 0) & (steps < grid_steps(until, interval)[latest])
    cells[holds] = entries.texts[latest[holds]]
    if entries.numbers is None:
        present = np.flatnonzero(~np.isin(np.strings.lower(entries.texts), list(NO_LABEL)))
        last = present[np.diff(places[present], append=-1) != 0]
        cells[places[last]] = entries.texts[last]
        return cells
    known = ~np.isnan(entries.numbers)
    counts = np.bincount(places[known], minlength=len(steps))
    shares = entries.numbers[known] / counts[places[known]]
    means = np.where(holds, entries.numbers[latest], np.nan)
    means[counts > 0] = np.bincount(places[known], shares, len(steps))[counts > 0]
    return number_texts(means)


def time_texts(times: Floats, time: TimeColumns, local: bool) -> list[Texts]:
    """The cells of each column of the time, for these steps of a grid."""
    if time.form.kind in {"number", "epoch"}:
        return [number_texts(np.round(times / (time.form.unit or 1), 9))]
    ticks = np.round(times * 1e6).astype(np.int64)
    moments = ticks.astype("datetime64[us]")
    stamps = np.datetime_as_string(moments, "us" if (ticks % 10**6).any() else "s").tolist()
    zone = "Z" * (time.dated and not local)
    parts = [[f"{each[:10]} {each[11:]}{zone}" for each in stamps]] * len(time.parts)
    if not time.dated or len(time.parts) == 2:
        parts = [[each[:10] for each in stamps], [each[11:] + zone for each in stamps]]
    return [np.array(each, dtype=StringDType()) for each in parts[-len(time.parts) :]]


def number_texts(values: Floats) -> Texts:
    """Cells that are read as these values, whatever a table's decimal mark."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.array(list(map(_number_text, distinct.tolist())), dtype=StringDType())[places]


def _number_text(value: float) -> str:
    """A fourth decimal shows that the point does not group thousands."""
    text = "" if value != value else repr(float(f"{value:.15g}")).removesuffix(".0")
    return f"{text}0" if depends_on_mark(text) else text
