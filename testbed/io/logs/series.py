"""Several series in one table: the columns that tell them apart."""

import re
from collections.abc import Collection
from itertools import combinations

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.errors import InputError
from testbed.io.tables import Column, Table
from testbed.io.toml_file import toml_text

_FINER_TIME = re.compile(r"(?:milli|micro|sub)?[ _]?sec(?:ond)?s?|[mu]?s|millis|min(?:ute)?s?")
_SOURCE_NAME = re.compile(
    r"(?:device|sensor|entity|node|mote|meter|station|site|room|zone|location|host|channel|tag)"
    r"(?:[ _.]?(?:id|name|no|number))?|id|mac|serial|topic"
)
_MOST_PAIRED = 8
_MANY_REPEATS = 10


def codes(table: Table, column: Column) -> Indices:
    """[row]: a number that rows with the same text share."""
    seen: dict[str, int] = {}
    return np.array([seen.setdefault(cell, len(seen)) for cell in table.text(column)], dtype=int)


def repeated_rows(times: Floats, groups: Indices | None = None) -> Indices:
    """The rows whose time an earlier row of their group has."""
    groups = np.zeros(len(times), dtype=int) if groups is None else groups
    order = np.lexsort((times, groups))
    return np.sort(order[1:][(np.diff(times[order]) == 0) & (np.diff(groups[order]) == 0)])


def series_columns(table: Table, times: Floats, taken: Collection[int]) -> list[int]:
    """The positions of one or two columns, not `taken`, within whose values no time repeats."""
    repeats = len(repeated_rows(times))
    if repeats < min(_MANY_REPEATS, max(2, len(table) // 4)):
        return []
    most_at_once = np.unique(times[~np.isnan(times)], return_counts=True)[1].max()
    found = {}
    for position in range(1, len(table.names) + 1):
        if position in taken or _FINER_TIME.fullmatch(table.name(position).lower()):
            continue
        groups, numeric = codes(table, position), table.is_numeric(position)
        # A reading, too, differs between rows of one time, but it has many more values.
        if 0 < groups.max() < (2 * most_at_once if numeric else len(table) / 2):
            found[numeric, position] = groups
    names = sorted(found)
    for chosen in (*combinations(names, 1), *combinations(names[:_MOST_PAIRED], 2)):
        groups = found[chosen[0]] * len(table) + found[chosen[-1]]
        if len(repeated_rows(times, groups)) <= repeats // 20:
            return [position for _, position in chosen]
    return []


def refuse_several(table: Table, times: Floats, taken: Collection[int]) -> None:
    """Refuse a table in which times repeat because it holds several series."""
    if not (positions := series_columns(table, times, taken)):
        return
    names = " and ".join(repr(table.name(position)) for position in positions)
    raise InputError(
        f"{table.path}: times repeat, as in row {table.rows[repeated_rows(times)[0]]}, and the "
        f"series are told apart by {names}. Keep one with where = {first_series(table, positions)} "
        "in the scenario's [log]. If each is a different quantity, set names and values instead."
    )


def first_series(table: Table, positions: list[int]) -> str:
    """The value of `where` that keeps the series of the first row."""

    def key(name: str) -> str:
        return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_text(name)

    pairs = (f"{key(table.name(each))} = {toml_text(table.text(each)[0])}" for each in positions)
    return f"{{ {', '.join(pairs)} }}"


def likely_series(table: Table, times: Floats, taken: Collection[int]) -> int | None:
    """The position of a column that seems to tell apart series which share no time."""
    head = table.take(np.arange(min(len(table), 2000)))
    for position in range(1, len(table.names) + 1):
        named = bool(_SOURCE_NAME.fullmatch(table.name(position).lower()))
        if position in taken or len(head) < 40 or (head.is_numeric(position) and not named):
            continue
        if _take_turns(codes(head, position), named) or _run_in_turn(table, position, times):
            return position
    return None


def _take_turns(groups: Indices, named: bool) -> bool:
    """Whether a few labels alternate: strictly, or at any pace if their name is a source's."""
    count, changes = int(groups.max()) + 1, np.mean(np.diff(groups) != 0)
    if not 1 < count <= len(groups) / 10:
        return False
    strictly = changes > 0.9 and np.mean(groups[count:] == groups[:-count]) > 0.9
    return bool(strictly or (named and changes > 0.1))


def _run_in_turn(table: Table, position: int, times: Floats) -> bool:
    """Whether the time starts again where the label changes, and only there."""
    if not (back := np.diff(times) < 0).any():
        return False
    return bool(np.array_equal(back, np.diff(codes(table, position)) != 0))
