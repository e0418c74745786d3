"""Which columns hold written dates or times of day, and whether a date has its day first."""

from dataclasses import replace

import numpy as np

from testbed.arrays import Floats
from testbed.io.tables import Column, Table
from testbed.io.tables.dates import DAY, moment
from testbed.io.tables.formulas import UNSAVED
from testbed.io.tables.limits import HEAD_ROWS
from testbed.io.tables.numbers import NO_NUMBER, quoted
from testbed.io.tables.times import DUMMY_DATE, Form, TimeColumns


def written_kind(table: Table, column: Column) -> str | None:
    """'date' or 'clock' if most of a column's first cells are such."""
    cells = table.cells[:, table.index(column)]
    filled = cells[cells != ""][:HEAD_ROWS].tolist()
    head = [c for c in filled if c.lower() not in NO_NUMBER and not c.startswith(UNSAVED)]
    found = list(filter(None, map(moment, head)))
    if 2 * len(found) < len(head) or not found:
        return None
    return "date" if any(each.dated for each in found) else "clock"


def written_form(table: Table, position: int) -> Form | None:
    """The form of such a column. Its date is a dummy if another column has far later ones."""
    if (kind := written_kind(table, position)) != "date":
        return Form(kind) if kind else None
    others = [each for each in table.others([position]) if written_kind(table, each) == "date"]
    if not others:
        return Form(kind)
    dates = (with_order(table, TimeColumns(((each, Form(kind)),))) for each in (position, *others))
    own, *real = (time.read(table, strict=False) for time in dates)
    day = np.nanmin(own) // DAY
    later = any(at_midnight(times) and np.nanmin(times) > (day + 365) * DAY for times in real)
    is_dummy = later and not at_midnight(own) and day == np.nanmax(own) // DAY
    return DUMMY_DATE if is_dummy else Form(kind)


def at_midnight(times: Floats) -> bool:
    """Whether all are at one time of day, as dates alone are. A single one must be at 0:00."""
    clocks = np.unique(times[~np.isnan(times)] % DAY)
    return len(clocks) <= 1 and (len(times) > 1 or not clocks.any())


def with_order(table: Table, time: TimeColumns) -> TimeColumns:
    """The time, with the order of a date's parts in which these rows run best."""
    if time.form.kind != "date":
        return time
    day_first, month_first, _, year_first = table.moments(time.positions[0])
    by_day, by_month, (unread, span) = map(_roughness, (day_first, month_first, year_first))
    # Read with the year last, each day of 24/05/14 and 24/05/15 would be a year.
    if unread < len(table) and (unread, 2 * span) < min(by_day, by_month):
        return replace(time, order="year_first", ambiguity="")
    return replace(
        time,
        order="month_first" if by_month < by_day else "day_first",
        ambiguity=_ambiguity(table, time.positions[0], day_first, month_first),
    )


def _roughness(days: Floats) -> tuple[int, float]:
    """How many cells a reading of dates leaves unread, and how far it moves in all."""
    return int(np.isnan(days).sum()), float(np.abs(np.diff(days[~np.isnan(days)])).sum())


def _ambiguity(table: Table, position: int, day_first: Floats, month_first: Floats) -> str:
    """Empty if just one reading of the dates fits them all, or if both do and run alike."""
    present = ~(np.isnan(day_first) & np.isnan(month_first))
    not_day, not_month = np.isnan(day_first) & present, np.isnan(month_first) & present
    changes = np.flatnonzero(np.diff((day_first - month_first)[present]))
    if not_day.any() and not_month.any():
        other, row = sorted((int(not_day.argmax()), int(not_month.argmax())))
        cause = f"has day and month the other way round from {table.row_name(table.rows[other])}"
    elif not_day.any() or not_month.any() or not changes.size:
        return ""
    else:
        row = int(np.flatnonzero(present)[changes[0] + 1])
        cause = (
            "may have the day or the month first. No date in the file settles which, and the "
            "two readings give different intervals between rows"
        )
    return (
        f"{table.place(row, position)}: {quoted(table.cells[row, position - 1])} {cause}. Write "
        'the dates as year-month-day, or set time = "" in the scenario\'s [log] to do without.'
    )
