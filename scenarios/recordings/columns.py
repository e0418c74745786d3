"""Which columns of an attacked table the learners see, and why they do not see the others."""

from collections.abc import Sequence
from dataclasses import dataclass

from testbed.errors import InputError
from testbed.io.tables import Column, Table


@dataclass(frozen=True)
class Observed:
    """The parts that a table's columns play, by the names under which both tables have them."""

    observed: list[str]
    left_out: dict[str, str]  # with the reason for each
    in_time: bool  # whether the rows are a recording


def choose_columns(
    tables: list[Table], secret: Column, observe: Sequence[Column], time: list[str]
) -> Observed:
    """The columns in `observe`, or else all but the secret and the `time`."""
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
    return Observed(observed, left_out, bool(time))
