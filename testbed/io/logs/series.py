"""Several series in one table: the columns that tell them apart."""

import re
from collections.abc import Collection
from contextlib import suppress
from itertools import combinations

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.errors import InputError
from testbed.io.logs.timeline import is_even
from testbed.io.tables import Column, Table
from testbed.io.toml_file import toml_text

_FINER_TIME = re.compile(r"(?:milli|micro|sub)?[ _]?sec(?:ond)?s?|[mu]?s|millis|min(?:ute)?s?")
_SOURCE_NAME = re.compile(
    r"(?:device|sensor|entity|node|mote|meter|station|site|room|zone|location|host|channel|tag)"
    r"(?:[ _.]?(?:id|name|no|number))?|id|mac|serial|topic"
)
_MOST_PAIRED = 8
_MANY_REPEATS = 10
_SAMPLE_ROWS, _MOST_SAMPLES, _FEWEST_ROWS = 2000, 4, 40
_BY_VALUES, _BY_TIMES = 1, 2
_BEYOND_CHANCE = 4
"""In standard deviations."""
_SMOOTHER = 0.7
"""Sorting rows into their series shrinks some column's steps to less than this share."""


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
    for position in table.others(taken):
        if _FINER_TIME.fullmatch(table.name(position).lower()):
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
    first = table.row_name(table.rows[repeated_rows(times)[0]])
    group = "name a column that numbers them as group"
    if len(positions) == 1:
        group = f"set group = {toml_text(table.name(positions[0]))}"
    raise InputError(
        f"{table.path}: times repeat, as in {first}, and the series are told apart by {names}. If "
        f"each is a recording, {group} in the scenario's [log]. Or keep one with where = "
        f"{first_series(table, positions)}. If each is a different quantity, set names and values."
    )


def first_series(table: Table, positions: list[int]) -> str:
    """The value of `where` that keeps the series of the first row."""

    def key(name: str) -> str:
        return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_text(name)

    pairs = (f"{key(table.name(each))} = {toml_text(table.text(each)[0])}" for each in positions)
    return f"{{ {', '.join(pairs)} }}"


def likely_series(table: Table, times: Floats, taken: Collection[int]) -> int | None:
    """The position of a column that seems to tell apart series which share no time."""
    free = table.others(taken)
    if len(table) < _FEWEST_ROWS:
        return None
    free.sort(key=lambda each: (not names_source(table, each), table.is_numeric(each)))
    count = min(_MOST_SAMPLES, -(-len(table) // _SAMPLE_ROWS))
    firsts = np.linspace(0, max(len(table) - _SAMPLE_ROWS, 0), count).astype(int)
    samples = [first + np.arange(min(len(table), _SAMPLE_ROWS)) for first in firsts]
    parts = [(table.take(rows), times[rows]) for rows in samples]

    def evidence(position: int) -> int:
        if _run_in_turn(table, position, times):
            return _BY_TIMES
        if names_source(table, position) and _follow_one_another(codes(table, position)):
            return _BY_VALUES
        return max(_interleaves(part, position, own) for part, own in parts)

    found = {position: strength for position in free if (strength := evidence(position))}
    return max(found, key=found.__getitem__, default=None)


def names_source(table: Table, position: int) -> bool:
    """Whether a column's name, or the last part of a nested one, is that of a device."""
    name = table.name(position).lower()
    return any(map(_SOURCE_NAME.fullmatch, (name, name.rpartition(".")[2])))


def _interleaves(table: Table, position: int, times: Floats) -> int:
    """The strength of the evidence that a few labels alternate as sources do, or 0 for none.

    A state would last, or else come at random and leave the other columns as rough as they are.
    """
    groups = codes(table, position)
    count, changes = int(groups.max()) + 1, np.mean(np.diff(groups) != 0)
    if not 1 < count <= len(groups) / 10:
        return 0
    if names_source(table, position) and changes > 0.1:
        return _BY_TIMES
    if changes < 0.8 * (1 - np.sum((np.bincount(groups) / len(groups)) ** 2)):
        return 0
    in_turn = _keep_own_pace(groups)
    if not is_even(times):
        return _BY_TIMES if in_turn else _BY_VALUES * _are_smoother_apart(table, position, groups)
    # One clock made these rows, and a number that goes round may only be a part of its time.
    strictly = changes > 0.9 and np.mean(groups[count:] == groups[:-count]) > 0.9
    if strictly and not table.is_numeric(position):
        return _BY_TIMES
    return _BY_TIMES * (in_turn and _are_smoother_apart(table, position, groups))


def _keep_own_pace(groups: Indices) -> bool:
    """Whether the labels come back soon far more seldom than they would by chance.

    The commonest is left out, since it may fill most rows.
    """
    shares, order = np.bincount(groups) / len(groups), np.argsort(groups, kind="stable")
    labels = groups[order][1:]
    again = (np.diff(groups[order]) == 0) & (labels != shares.argmax())
    share, waits = shares[labels[again]], np.diff(order)[again]
    soon = np.maximum(np.floor(0.5 / share), 1)
    expected = np.sum(1 - (1 - share) ** soon)
    return bool(expected - np.sum(waits <= soon) > _BEYOND_CHANCE * np.sqrt(expected))


def _are_smoother_apart(table: Table, position: int, groups: Indices) -> bool:
    """Whether another column moves much less within each label's rows than from row to row."""
    order = np.argsort(groups, kind="stable")
    within = np.diff(groups[order]) == 0
    for other in table.others([position]):
        ranks, most = codes(table, other), 1  # Any two labels are one step apart.
        with suppress(InputError):
            ranks, most = np.unique(table.numbers(other), return_inverse=True)[1], len(table)
        mixed, apart = (np.minimum(np.abs(np.diff(each)), most) for each in (ranks, ranks[order]))
        moves = np.count_nonzero(mixed)
        if moves >= _FEWEST_ROWS and 0 < apart[within].mean() < _SMOOTHER * mixed.mean():
            return True
    return False


def _run_in_turn(table: Table, position: int, times: Floats) -> bool:
    """Whether the time starts again where the label changes, and only there."""
    if not (back := np.diff(times) < 0).any():
        return False
    return bool(np.array_equal(back, np.diff(codes(table, position)) != 0))


def _follow_one_another(groups: Indices) -> bool:
    """Whether each of a few labels has one run of rows, and never comes back, as a state would."""
    return bool(0 < groups.max() < len(groups) / 10 and (np.diff(groups) >= 0).all())
