"""Several files as one table, in the order of their times, with each shared row once."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, counted, located
from testbed.io.guessing.time import guess_time
from testbed.io.log_keys import LogKeys
from testbed.io.logs.cells import matching
from testbed.io.logs.reshaping import number_texts
from testbed.io.logs.series import codes
from testbed.io.logs.timeline import usual_interval, with_turns
from testbed.io.reading import TableInput, Watch, read_table, table_path
from testbed.io.tables import Table
from testbed.io.tables.limits import check_cells
from testbed.io.tables.table import ROWS_PER_FILE
from testbed.io.tables.times import GAP, directions

LogInput: TypeAlias = TableInput | Sequence[str | PathLike[str]]
"""A table, a pattern such as `house/*.csv`, or a list of files and patterns."""

OVERLAP = "also in another file"


def log_files(source: LogInput, folder: Path = Path()) -> list[TableInput]:
    """Each file once, in natural order of the names. A name that exists is no pattern."""
    if isinstance(source, str | PathLike):
        source = [source]
    elif not isinstance(source, Sequence):
        return [source]
    if not source or not all(isinstance(name, str | PathLike) for name in source):
        raise InputError("a list of files must hold at least one path, and nothing but paths.")
    paths: list[Path] = []
    for name in map(str, map(Path, source)):
        if os.path.lexists(folder / name) or glob.escape(name) == name:
            paths.append(folder / name)
            continue
        # `Path.glob` takes no absolute pattern, and matches hidden files.
        found = glob.glob(name, root_dir=folder, recursive=True)  # noqa: PTH207
        if not (files := [folder / match for match in found if (folder / match).is_file()]):
            raise InputError(f"{folder / name}: no such file, and none matches it as a pattern.")
        paths += files
    if paths[1:]:
        paths = list({os.path.realpath(path): path for path in paths}.values())
    return [*sorted(paths, key=_natural)]


def log_name(source: LogInput, folder: Path = Path(), role: str = "") -> Path:
    """What messages call a log: its file, its pattern, or the first of a list."""
    if isinstance(source, str | PathLike):
        return folder / source
    if not isinstance(source, Sequence):
        return table_path(source, role)
    return folder / (f"{source[0]} and {len(source) - 1:,} more" if source[1:] else source[0])


def read_log(
    source: LogInput,
    keys: LogKeys,
    folder: Path = Path(),
    role: str = "",
    watch: Watch | None = None,
) -> Table:
    """The one table in all the files of `source`. `keys` say which rows are of one series."""
    files, name = log_files(source, folder), log_name(source, folder, role)
    if len(files) == 1:
        return read_table(files[0], role=role, watch=watch)
    tables: list[Table] = []
    for file in files:
        tables.append(read_table(file, watch=watch))
        tables[-1] = _in_columns_of(tables[0], tables[-1])
        with located(f"{name}: "):
            check_cells(sum(table.cells.size for table in tables))
    return _in_time_order(_stacked(tables, name), keys)


def _natural(path: Path) -> tuple[list[str | int], str]:
    """Sorts 9 before 10."""
    parts = re.split(r"([0-9]+)", path.as_posix().casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], str(path)


def _in_columns_of(first: Table, table: Table) -> Table:
    """`table` with its columns in the order of `first`, which must have the same ones."""
    names, own = ([name.casefold() for name in each.names] for each in (first, table))
    if own == names:
        return table
    if sorted(own) != sorted(names) or len(set(own)) < len(own):
        raise InputError(
            f"{first.path} and {table.path} are parts of one log, but their columns differ: "
            f"{', '.join(first.names)} in the first, and {', '.join(table.names)} in the second."
        )
    return table.reshaped(first.names, table.rows, table.cells[:, list(map(own.index, names))])


def _stacked(tables: list[Table], name: Path) -> Table:
    """One after the other. Files that differ in their decimal marks are given points."""
    marks = frozenset().union(*(table.layout.marks for table in tables))
    layout = replace(tables[0].layout, marks=marks)
    if len({table.layout.points_by_default for table in tables}) > 1 or len(marks) > 1:
        layout = replace(layout, separator=",", marks=frozenset("."))
        tables = list(map(_with_points, tables))
    return Table(
        name,
        layout,
        np.concatenate([table.rows + at * ROWS_PER_FILE for at, table in enumerate(tables)]),
        np.concatenate([table.cells for table in tables]),
        dict(sum((Counter(table.left_out) for table in tables), Counter[str]())),
        tuple(table.path for table in tables),
    )


def _with_points(table: Table) -> Table:
    for position in () if table.layout.points_by_default else table.others():
        if table.is_numeric(position) and re.search("[.,]", "".join(table.text(position))):
            table = table.with_column(position, number_texts(table.numbers(position)))
    return table


def _in_time_order(table: Table, keys: LogKeys) -> Table:
    """The files merged by time. Each keeps its own order, which shows its clock changes."""
    wanted = np.ones(len(table), dtype=bool)
    for column in filter(table.has, keys.where):
        wanted &= matching(table, column, keys.where[column])
    chosen = table if wanted.all() else table.take(np.flatnonzero(wanted))
    if not len(chosen) or (time := guess_time(chosen, keys)) is None:
        return table
    times = np.full(len(table), np.nan)
    times[wanted] = time.read(chosen, strict=False)
    files = np.split(
        np.arange(len(table)), np.flatnonzero(np.diff(table.rows // ROWS_PER_FILE)) + 1
    )
    files = [rows[::-1] if np.less(*directions(times[rows])) else rows for rows in files]
    files.sort(key=lambda rows: np.fmin.reduce(times[rows], initial=np.inf))

    long = keys.names is not None and table.has(keys.names)
    series = codes(table, keys.names or 0) if long else np.zeros(len(table), dtype=int)
    if keys.group is not None and table.has(keys.group):
        series = series * len(table) + codes(table, keys.group)
    named = [keys.values or 0] if long else [*keys.sensors, *keys.private] * bool(keys.sensors)
    compared = [*map(table.position, filter(table.has, named))] or table.others(time.positions)
    timed = [rows[np.argsort(times[rows], kind="stable")] for rows in files]
    timed = [known for rows in timed if (known := rows[~np.isnan(times[rows])]).size]
    again = np.zeros(len(table), dtype=bool)
    for first, second in combinations(timed, 2):
        if times[second[0]] <= times[first[-1]]:
            for entry in np.intersect1d(series[first], series[second]):
                pair = (first[series[first] == entry], second[series[second] == entry])
                again[_repeats(table, times, *pair, compared)] = True

    reached = np.concatenate([_reached(times[rows]) for rows in files])
    order = np.concatenate(files)[np.argsort(reached, kind="stable")]
    if again.any():
        table = replace(table, left_out=table.left_out | {OVERLAP: int(again.sum())})
    return table.take(order[~again[order]])


def _reached(times: Floats) -> Floats:
    """[row]: the latest time so far in a file. Rows before its first time count as the earliest."""
    return np.fmax(np.fmax.accumulate(times), np.fmin.reduce(times, initial=np.inf))


def _repeats(
    table: Table, times: Floats, first: Indices, second: Indices, compared: list[int]
) -> Indices:
    """The rows of `second` that `first` has too. Both are one file's rows of a series, by time.

    Its other rows must lie outside `first` or in its gaps.
    """
    early, late = times[first], times[second]
    _, ours, theirs = np.intersect1d(with_turns(early), with_turns(late), return_indices=True)
    differ = _differ(table.take(first[ours]), table.take(second[theirs]), compared)
    if differ.any() and late[0] == early[-1] and (np.diff(np.r_[early, late]) == 0).sum() > 1:
        return second[:0]  # The stamps are coarser than the rows, and one spans both files.
    clashes = np.column_stack([first[ours], second[theirs]])[differ]
    if not clashes.size:
        after = np.searchsorted(early, late)
        pauses = np.diff(early, prepend=-np.inf, append=np.inf)[after]
        between = ~np.isin(late, early) & (pauses <= GAP * (usual_interval(early) or 0))
        clashes = np.column_stack([first[after[between]], second[between]])
    if clashes.size:
        one, other = map(table.row_name, table.rows[clashes[0]])
        raise InputError(
            f"{one} and {other}: the files overlap in time with different values, in "
            f"{counted(len(clashes), 'row')}. Leave one file out, or keep one series with where. "
            'If the time starts again in each file, set time = "" to take them in order of name.'
        )
    return second[theirs]


def _differ(first: Table, second: Table, positions: list[int]) -> NDArray[np.bool_]:
    """[row]: whether the two differ in these columns. Numbers are compared by value."""
    differ = np.zeros(len(first), dtype=bool)
    for position in positions:
        unlike = first.cells[:, position - 1] != second.cells[:, position - 1]
        with suppress(InputError):
            ours, theirs = first.numbers(position), second.numbers(position)
            unlike = (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
        differ |= unlike
    return differ
