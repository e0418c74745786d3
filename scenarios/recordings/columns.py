"""Which columns of an attacked table the learners see, and why they do not see the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from testbed.errors import InputError
from testbed.io.tables import Column, Table

_ONE_WAY = 0.9
"""The share of its steps that a time takes in one direction. It may start again now and then."""
_SINCE_1970 = 1e9


@dataclass(frozen=True)
class Columns:
    """The parts that a table's columns play, by the names under which both tables have them."""

    observed: list[str]
    left_out: dict[str, str]  # with the reason for each
    in_time: bool  # whether the rows are a recording


def choose_columns(tables: list[Table], secret: Column, observe: Sequence[Column]) -> Columns:
    """The columns in `observe`, or else all but the secret and the time."""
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
    time = _time(train)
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
    return Columns(observed, left_out, bool(time))


def _time(table: Table) -> list[str]:
    """The columns that say when a row was recorded. A duration only has the name of one."""
    name = table.time_column()
    if name is None or table.names.count(name) > 1:
        return [name] if name else []
    if not table.is_numeric(name):
        return table.time_parts(name)
    values = table.numbers(name)
    values = values[~np.isnan(values)]
    rises, falls = (values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()
    runs_one_way = max(rises, falls) >= _ONE_WAY * (rises + falls)
    return [name] if runs_one_way or values.min() > _SINCE_1970 else []
