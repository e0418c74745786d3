"""Which columns of an attacked table the learners see, and why they do not see the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Floats
from testbed.errors import InputError
from testbed.io.logs.keys import LogKeys
from testbed.io.logs.time_columns import find_time, suggests_time
from testbed.io.tables import Column, Table
from testbed.io.tables.table import names_time

_ONE_WAY = 0.9
"""The share of its steps that a time takes in one direction. It may start again now and then."""
_SINCE_1970 = 1e9
_FEWEST_TICKS = 10
_MAY_BE_A_DURATION = (
    "is left out as the time, but may be a duration. If an adversary sees it, the scores "
    "understate the leakage: name it and the other observations with --observe."
)
_BUNCHED = 0.75
"""The middle nine tenths of a clock's values span 0.9 of their range, and a bell's about 0.55."""


@dataclass(frozen=True)
class Observed:
    """The parts that a table's columns play, by the names under which both tables have them."""

    observed: list[str]
    left_out: dict[str, str]  # with the reason for each
    in_time: bool  # whether the rows are a recording
    warnings: tuple[str, ...] = ()


def choose_columns(
    tables: list[Table], secret: Column, observe: Sequence[Column], time: list[str] | None = None
) -> Observed:
    """The columns in `observe`, or else all but the secret and the `time`, found if not given."""
    train, test = tables
    hidden = train.name(secret)
    if train.has_header != test.has_header:
        raise InputError(f"{train.path} and {test.path} must both have a header, or neither.")
    if test.index(hidden) != test.index(secret):
        raise InputError(
            f"{test.path}: column {secret} is {test.name(secret)!r}, but in {train.path} it is "
            f"{hidden!r}. Give the secret by its name."
        )
    if len(set(train.names)) < len(train.names) and not observe:
        raise InputError(f"{train.path}: two columns have one name. Give each its own.")
    doubt: tuple[str, ...] = ()
    if time is None:
        time, doubt = _time(tables, hidden)
        if not (time and doubt):
            time = _with_stamps(train, time, LogKeys(tuple(observe), (secret,)))
    observed = list(dict.fromkeys(map(train.name, observe))) or [
        name for name in train.names if name not in (hidden, *time)
    ]
    if hidden in observed or not observed:
        hint = f" {time[0]!r} is taken as the time, unless --observe names it." if time else ""
        raise InputError(
            f"{train.path}: the observations must be columns other than the secret."
            + hint * (not observed)
        )
    left_out = {
        name: "the time" if name in time else "not chosen"
        for name in train.names
        if name not in (hidden, *observed)
    }
    shared = {test.index(name) for name in (hidden, *observed)}
    for index, name in enumerate(test.names):
        if index not in shared:
            left_out.setdefault(name, "only in the test table")
    return Observed(observed, left_out, bool(time), () if observe else doubt)


def _with_stamps(table: Table, time: list[str], keys: LogKeys) -> list[str]:
    """The time with its other parts, or else dates that are written as numbers under any name."""
    found = find_time(table, keys)
    names = found.names(table) if found and found.dated else []
    return names if set(time) < set(names) else time


def _time(tables: list[Table], secret: str) -> tuple[list[str], tuple[str, ...]]:
    """The columns that say when a row was recorded, and a warning if that is in doubt.

    A duration only has the name of a time, but sorting or grouping can give it the order of one.
    """
    train = tables[0]
    name = train.time_column()
    if name is None or train.names.count(name) > 1 or name == secret:
        return [name] if name else [], ()
    if not train.is_numeric(name):
        return _written_time(train, name)
    columns = [t.numbers(name) for t in tables if t.names.count(name) == 1 and t.is_numeric(name)]
    columns = [each[~np.isnan(each)] for each in columns if not np.isnan(each).all()]
    if not columns:
        return [name], ()
    values, steps = columns[0], np.diff(columns[0] / 2)
    since_1970 = min(values) > _SINCE_1970
    if not _one_way(values) and not since_1970:
        return [], ()
    later = max(map(np.min, columns)) >= min(map(np.max, columns))
    if not steps.any() or later or _ticks(steps):
        return [name], ()
    place = f"{train.path}: column {name!r}"
    pairs = set(zip(train.text(secret), train.text(name), strict=True))
    by_secret = len(pairs) == len(set(train.text(secret))) < len(train)
    few = len(np.unique(values)) < _FEWEST_TICKS
    if not since_1970 and len(columns) > 1 and (few or by_secret or all(map(_bunched, columns))):
        return [], (
            f"{place} is in order, but looks like a duration, so it is observed. If it is the "
            "time of each row, name the other columns with --observe.",
        )
    return [name], (f"{place} {_MAY_BE_A_DURATION}",)


def _written_time(table: Table, name: str) -> tuple[list[str], tuple[str, ...]]:
    """The same for a column of dates or times of day. A duration is written like the latter."""
    dates = [name] * (table.time_kind(name) == "date")
    if dates and table.time_parts(name) == dates:
        return dates, ()
    days = table.written_times(name, strict=False) if dates else None
    clocks = [each for at, each in enumerate(table.names, 1) if table.time_kind(at) == "clock"]
    if found := [each for each in clocks if _is_time_of_day(table, each, days)]:
        clock = max(found, key=names_time)
        ordered = dates or _one_way(table.written_times(table.names.index(clock) + 1, strict=False))
        doubt = () if ordered else (f"{table.path}: column {clock!r} {_MAY_BE_A_DURATION}",)
        return sorted([*dates, clock], key=table.names.index), doubt
    return dates, (
        f"{table.path}: column {clocks[0]!r} looks like a duration, so it is observed. If it is "
        "the time of each row, name the other columns with --observe.",
    )


def _is_time_of_day(table: Table, name: str, days: Floats | None) -> bool:
    """By its name; or it puts the rows of each day in order; or, with no dates, it ticks."""
    if names_time(name) or table.names.count(name) > 1:
        return True
    seconds = table.written_times(name, strict=False)
    if days is None:
        return _one_way(seconds) and (suggests_time(name) or _ticks(np.diff(seconds)))
    within = np.diff(seconds)[np.diff(days) == 0]
    if len(within) < _FEWEST_TICKS:  # The order shows nothing.
        return suggests_time(name) or not table.has_header
    return _one_way(np.cumsum(within))


def _one_way(values: Floats) -> bool:
    steps = np.diff(values / 2)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(rises, falls) >= _ONE_WAY * (rises + falls))


def _ticks(steps: Floats) -> bool:
    """Whether nearly all steps are of about one size, as a clock's are."""
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) < abs(usual) / 2) >= _ONE_WAY)


def _bunched(values: Floats) -> bool:
    """Whether they thin out at the ends of their range, as sorted measurements do."""
    least, low, high, most = np.quantile(values / 2, [0, 0.05, 0.95, 1])
    return bool(high - low < _BUNCHED * (most - least))
