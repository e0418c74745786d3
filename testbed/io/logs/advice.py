"""What a user is told about a log's time: how it was read, and what is doubtful."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, counted
from testbed.io.guessing.dates import written_kind
from testbed.io.guessing.time import is_guess, suggests_time
from testbed.io.log_keys import LogKeys, duration_text
from testbed.io.logs.series import first_series, likely_series, refuse_several, repeated_rows
from testbed.io.logs.timeline import gap_rows, paces, restarts, usual_interval
from testbed.io.tables import Table
from testbed.io.tables.dates import DAY, moment
from testbed.io.tables.limits import HEAD_ROWS
from testbed.io.tables.times import TimeColumns
from testbed.io.toml_file import toml_text

_UNEVEN = 0.15
"""The share of gaps among the intervals at which a log has no pace of its own."""
_FEWEST_GAPS = 5


def interval_text(seconds: float, time: TimeColumns) -> str:
    """An interval with its unit, if the time has one."""
    return duration_text(seconds) if time.has_unit else f"{seconds:.6g}"


def time_text(account: dict[str, Any]) -> str:
    """Which columns are the time and what the interval is, from the account of a log."""
    if not (names := account.get("time")):
        taken = "order of the files' names" if "files" in account else "file's order"
        return f"none, so the rows are steps in the {taken}"
    parts = [f"column{'s' * (len(names) > 1)} {', '.join(map(repr, names))}"]
    parts.append(f"interval {account['interval']}" if account.get("interval") else "no interval")
    if "files" in account:
        parts.append(f"from {counted(len(account['files']), 'file')}")
    if "resampled" in account:
        parts.append(f"resampled from {counted(account['resampled'], 'row')}")
    if order := account.get("order"):
        parts.append(f"{order} in the file, and taken in time order")
    counts = {"gap": account.get("gaps"), "clock change": account.get("clock_changes")}
    return "; ".join([*parts, *(counted(n, noun) for noun, n in counts.items() if n)])


def no_time(table: Table) -> str:
    names = enumerate(table.names, start=1)
    name = next((name for at, name in names if suggests_time(name) or written_kind(table, at)), "")
    cause = f" Column {name!r} is a sensor or secret, or does not run like one." * bool(name)
    return (
        f"{table.path}: no column was recognised as the time, so the rows are taken in the file's "
        f"order, as evenly spaced and with no gaps.{cause} Name one with time in the "
        'scenario\'s [log], or set time = "" if there is none.'
    )


def time_advice(table: Table, time: TimeColumns, times: Floats, keys: LogKeys) -> Iterator[str]:
    """About a time whose column, or whose order of day and year, is a guess."""
    name = time.names(table)[0]
    if keys.time is None and is_guess(table, time):
        yield (
            f"{table.path}: column {name!r} is taken as the time only because its numbers run like "
            f"one, as those of a meter or a count may. Set time = {toml_text(name)} in the "
            'scenario\'s [log] if that is right. If not, name another column, or set time = "".'
        )
    if time.form.kind != "date" or np.isnan(times).all():
        return
    cells = table.cells[:HEAD_ROWS, time.positions[0] - 1].tolist()
    cell, first = next(((cell, found) for cell in cells if (found := moment(cell))), ("", None))
    if first is None or first.year_first is None or first.year_first == first.day_first:
        return
    low, high = np.nanmin(times), np.nanmax(times)
    if low - 2 * DAY <= first.year_first <= high + 2 * DAY:
        if time.order != "year_first" or first.year_first == first.month_first:
            return
        cause = "with the year first, since the rows would otherwise lie years apart"
    elif keys.interval and high - low < DAY:  # Only a grid has its dates written anew.
        cause = "with the year last, though no date in the file settles that"
    else:
        return
    yield (
        f"{table.path}: dates such as {cell!r} in column {name!r} are read {cause}. To leave no "
        "doubt, write the year with four digits."
    )


def order_advice(table: Table, times: Floats) -> Iterator[str]:
    """About times that repeat or step back."""
    if (again := restarts(times)).size:
        yield (
            f"{_restart_text(table, again)}. The rows keep their order, and no window spans such "
            "a step."
        )
        return
    if (repeats := repeated_rows(times)).size:
        yield (
            f"{table.path}: times repeat in {counted(len(repeats), 'row')}, such as "
            f"{table.row_name(table.rows[repeats[0]])}, and no column tells series apart. A study "
            "takes each as a step. To average them, set interval in [log]."
        )
    if (back := np.flatnonzero(np.diff(times) < 0) + 1).size:
        yield f"{_back_text(table, back)}. The rows keep their order."


def merging_advice(table: Table, times: Floats, taken: set[int], keys: LogKeys) -> list[str]:
    """Warn of rows that belong apart but would be read as one series, or refuse them."""
    refuse_several(table, times, taken)
    if position := likely_series(table, times, taken):
        value = f" = {first_series(table, [position])}" * keys.excerpt
        return [
            f"{table.path}: column {table.name(position)!r} seems to tell several series apart, "
            f"but they are read as one. To keep one of them, set where{value} in the scenario's "
            "[log]. To study each as a recording, name that column as group."
        ]
    if keys.interval:
        return _sorting_advice(table, times, keys.interval)
    # A long table is sorted to bring its entries side by side, even with no grid.
    if keys.names is not None and (again := restarts(times)).size:
        raise InputError(
            f"{_restart_text(table, again)}, so the entries cannot be matched by their times. "
            "Keep one session with where, or in a file of its own."
        )
    return []


def _sorting_advice(table: Table, times: Floats, interval: float) -> list[str]:
    """About rows that a grid takes out of their order. It refuses to merge separate sessions."""
    rows = np.flatnonzero(~np.isnan(times))
    steps = np.diff(times[rows])
    if (again := np.intersect1d(restarts(times), rows[1:][steps < -interval])).size:
        raise InputError(
            f"{_restart_text(table, again)}, and interval would average rows of different "
            "sessions. Leave interval out, or keep one session with where or in a file of its own."
        )
    if not (back := rows[1:][steps < 0]).size:
        return []
    return [
        f"{_back_text(table, back)}, and interval puts each row in the step of its written time. "
        "If the clock was set back or started again, leave interval out."
    ]


def _back_text(table: Table, back: Indices) -> str:
    more = f" and {len(back) - 1:,} more" * (len(back) > 1)
    return f"{table.path}: the time steps back at {table.row_name(table.rows[back[0]])}{more}"


def _restart_text(table: Table, again: Indices) -> str:
    return f"{_back_text(table, again)} and runs over the same times again, as after a restart"


def even_interval(times: Floats) -> float | None:
    """The `interval` that would even out these times, or None if they need none."""
    found = [pace for _, pace in paces(times)]
    if len(gap_rows(times)) < max(_FEWEST_GAPS, _UNEVEN * len(times)):
        return max(found) if len(found) > 1 else None
    usual = max([usual_interval(times) or 1, *found])
    round_ones = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 86_400)
    return next((each for each in round_ones if usual <= each < 4 * usual), usual)


def pace_advice(table: Table, times: Floats, time: TimeColumns) -> str | None:
    """About a change of rate or uneven sampling, with the row and the remedy."""
    if (interval := even_interval(times)) is None:
        return None
    if len(found := paces(times)) > 1:
        (_, before), (row, after) = found[:2]
        cause = (
            f"at {table.row_name(table.rows[row])} the interval goes from "
            f"{interval_text(before, time)} to {interval_text(after, time)}, so windows are lost "
            "or differ in length"
        )
    else:
        gaps = gap_rows(times)
        cause = (
            f"the rows are unevenly spaced: {len(gaps):,} intervals count as gaps, the first "
            f"before {table.row_name(table.rows[gaps[0]])}, and no window spans one"
        )
    if restarts(times).size:
        return f"{table.path}: {cause}. Only a single session can be resampled onto a grid."
    return (
        f"{table.path}: {cause}. To resample onto one grid, set interval = "
        f"{toml_text(duration_text(interval))} in the scenario's [log]."
    )
