"""What single cells say: whether their row is wanted, and whether they hold a reading."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from math import isclose

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError, located, suggestion
from testbed.io.log_keys import Entry, LogKeys
from testbed.io.tables import Column, Table
from testbed.io.tables.numbers import is_number, number

OVERLOAD = 1e30
_MOST_CHOICES = 20


def matching(table: Table, column: Column, entries: Sequence[Entry]) -> NDArray[np.bool_]:
    """[row]: whether the cell is one of `entries`. Text matches in any case, numbers by value."""
    texts = {str(entry).strip().casefold() for entry in entries}
    values = [float(each) for each in entries if not isinstance(each, str | bool)]
    marks = table.layout.marks if len(table.layout.marks) == 1 else frozenset(".")

    def matches(cell: str) -> bool:
        if cell.casefold() in texts:
            return True
        with suppress(InputError):
            return bool(values) and is_number(cell) and _among(number(cell, marks), values)
        return False

    cells = table.text(column)
    found = set(filter(matches, set(cells)))
    return np.array([cell in found for cell in cells], dtype=bool)


def _among(value: float, values: list[float]) -> bool:
    """An overload is often stored in single precision, and so differs in its last digits."""
    tolerance = 1e-6 if abs(value) >= OVERLOAD else 0
    return any(isclose(value, each, rel_tol=tolerance) for each in values)


def selected(table: Table, keys: LogKeys) -> Table:
    """The rows that `where` keeps. There may be none."""
    for column, entries in keys.where.items():
        with located("where: "):
            table = table.take(np.flatnonzero(matching(table, column, entries)))
    return table


def none_selected(table: Table, keys: LogKeys) -> InputError:
    """The error for a `where` that keeps no row of this table."""
    for column, entries in keys.where.items():
        if not matching(table, column, entries).any():
            return no_entry(table, column, entries[0], "where keeps no row: ")
    return InputError(f"{table.path}: where keeps no row: none has all of its values together.")


def no_entry(table: Table, column: Column, entry: Entry, cause: str = "") -> InputError:
    """The error for a value that a column never holds."""
    held = list(filter(None, dict.fromkeys(table.text(column))))
    more = f" It has {len(held) - _MOST_CHOICES:,} more." * (len(held) > _MOST_CHOICES)
    return InputError(
        f"{table.path}: {cause}column {table.name(column)!r} never holds {entry!r}. "
        f"{suggestion(str(entry), held[:_MOST_CHOICES]) if held else 'It is empty.'}{more}"
    )


def without_missing(table: Table, columns: Iterable[Column], keys: LogKeys) -> Table:
    """The table with the values in `missing` struck out of these columns."""
    with located("missing: "):
        own = [(table.position(name), entries) for name, entries in keys.missing_in.items()]
    for position in map(table.position, columns):
        listed = [entry for at, entries in own if at == position for entry in entries]
        table = struck_out(table, position, [*keys.missing, *listed])
    return table


def struck_out(table: Table, column: Column, entries: Sequence[Entry]) -> Table:
    """The table with these values of one column marked as missing."""
    if not entries:
        return table
    cells = table.cells[:, table.index(column)]
    return table.with_column(column, np.where(matching(table, column, entries), "NA", cells))
