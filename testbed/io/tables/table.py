"""A table of text cells, whose columns are read as numbers, labels or times on request."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, counted, located, logger, suggestion
from testbed.io.tables.dates import Moment, moment
from testbed.io.tables.formulas import UNSAVED, refuse_unsaved
from testbed.io.tables.limits import HEAD_ROWS
from testbed.io.tables.numbers import (
    NO_NUMBER,
    decimal_marks,
    depends_on_mark,
    is_number,
    label,
    number,
    quoted,
)

Column: TypeAlias = str | int
"""A column's name, or its position counted from 1."""

Value = TypeVar("Value")

_FAR_SHORTER = 2
_TIME_NAME = re.compile(
    r"(?:t|(?:elapsed|unix|epoch)?[ _.]?(?:time|timestamp|time[ _]stamp)|date[ _.]?time|date"
    r"|elapsed|epoch|seconds)(?:[ _.]?(?:s|sec|secs|seconds|ms|min|h|utc))?"
    r"(?: ?[(\[](?:[mµun]?s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days|utc)[)\]])?"
)


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of data in a file. See `read_table`."""

    path: Path
    names: list[str]  # "1", "2", ... where the file has none
    has_header: bool
    rows: Indices  # [row]: its number in the file
    left_out: dict[str, int]  # the rows that are not data, by reason
    cells: NDArray[Any] = field(repr=False)  # [row, column]: trimmed text
    marks: frozenset[str] = field(repr=False)  # the decimal marks that the first rows prove
    points_by_default: bool = field(repr=False)  # whether 1.234 is a decimal, failing any proof

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, places: Indices) -> Self:
        """The rows at these places, counted from 0, in that order."""
        return replace(self, rows=self.rows[places], cells=self.cells[places])

    def place(self, row: int, column: Column) -> str:
        """The file, row and column of a cell, to begin a message."""
        return self._place(row, self.index(column))

    def index(self, column: Column) -> int:
        """A column's place in `names`, from 0."""
        if isinstance(column, str):
            found = [i for i, name in enumerate(self.names) if name == column.strip()] or [
                i for i, name in enumerate(self.names) if _folded(name) == _folded(column)
            ]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"{self.path}: {column!r} names columns "
                    f"{' and '.join(str(index + 1) for index in found)}; give a position instead. "
                    f"The columns are {', '.join(self.names)}."
                )
            if not re.fullmatch(r"[0-9]{1,9}", column.strip()):
                cause = "" if self.has_header else " It has no header, so give a position."
                raise InputError(
                    f"{self.path}: has no column {column!r}.{cause} "
                    f"{suggestion(column, self.names)}"
                )
        if not 1 <= int(column) <= len(self.names):
            raise InputError(
                f"{self.path}: has no column {column}. Positions count from 1, and it has "
                f"{counted(len(self.names), 'column')}: {', '.join(self.names)}."
            )
        return int(column) - 1

    def name(self, column: Column) -> str:
        """A column's name as the file writes it."""
        return self.names[self.index(column)]

    def text(self, column: Column) -> list[str]:
        """A column's cells as they are written, trimmed."""
        cells: list[str] = self.cells[:, self.index(column)].tolist()
        if UNSAVED in "".join(cells):
            with located(f"{self.path}: "):
                refuse_unsaved(cells)
        return cells

    def numbers(self, column: Column) -> Floats:
        """A column of finite numbers, with NaN where one is missing."""
        cells = self.text(column)
        joined = "".join(cells)
        commas = self.marks == {","} and "." not in joined
        if (commas or self.points_by_default) and joined.isascii() and "_" not in joined:
            with suppress(ValueError):  # Any unusual cell leaves the column to the full rules.
                plain = [cell.replace(",", ".") for cell in cells] if commas else cells
                values = np.array([float(cell or "nan") for cell in plain])
                if not np.isinf(values).any():
                    return values
        marks = self._marks(cells)
        return np.array(self._each(column, lambda cell: number(cell, marks)), dtype=float)

    def is_numeric(self, column: Column) -> bool:
        """Whether a column holds numbers, and nothing else but missing values."""
        present = (cell for cell in self.text(column) if cell.lower() not in NO_NUMBER)
        return is_number(next(present, "")) and all(map(is_number, set(present)))

    def labels(self, column: Column) -> NDArray[np.object_]:
        """A column of class names, with None where one is missing. 1, 1.0 and 1,0 are one name."""
        marks = self._marks(self.text(column))
        labels = self._each(column, lambda cell: label(cell, marks))
        spellings: dict[str, str] = {}
        for name in filter(None, dict.fromkeys(labels)):
            if (first := spellings.setdefault(_folded(name), name)) != name:
                place = self._place(labels.index(name), self.index(column))
                logger.warning("%s: %r and %r count as different labels.", place, name, first)
                break
        return np.array(labels, dtype=object)

    def time_column(self) -> str | None:
        """The first column of dates; else of times of day; else of numbers, if named as time."""
        kinds = [self._kind(index) for index in range(len(self.names))]
        for kind in ("date", "clock"):
            if kind in kinds:
                return self.names[kinds.index(kind)]
        for position, name in enumerate(self.names, start=1):
            if names_time(name) and self.is_numeric(position):
                return name
        return None

    def time_kind(self, column: Column) -> str | None:
        """'date' or 'clock' if most of a column's first cells are such."""
        return self._kind(self.index(column))

    def written_times(self, column: Column, *, strict: bool = True) -> Floats:
        """The seconds in one column of dates or of times of day, with no other column's help.

        Unless `strict`, a stray cell is missing, and dates in doubt are read as they run best.
        """
        index = self.index(column)
        dated = self._kind(index) == "date"
        day_first, month_first, clock = self._moments(index, dated, strict)
        if not dated:
            return clock
        if strict:
            return self._settled(index, day_first, month_first) + np.nan_to_num(clock)
        days: Floats = min((day_first, month_first), key=_roughness)
        return days + np.nan_to_num(clock)

    def time_parts(self, column: Column) -> list[str]:
        """The names of the columns that make up one time: this, and any read together with it."""
        index = self.index(column)
        parts = [index, *self._partners(index)[:1]]
        if self._kind(index) == "date" and any(each.clock for each in self._first_moments(index)):
            parts = [index]
        return [self.names[each] for each in sorted(parts)]

    def times(self, column: Column) -> Floats:
        """Seconds since 1970 for dates, or a column's plain numbers; NaN where missing.

        A column of dates and a column of times of day are read together.
        """
        index = self.index(column)
        kind = self._kind(index)
        if kind is None:
            return self.numbers(column)
        partners = self._partners(index)
        if kind == "clock" and partners:
            index, partners = partners[0], [index]
        elif kind == "clock":
            return self._moments(index, dated=False)[2]
        day_first, month_first, clock = self._moments(index, dated=True)
        clock = np.nan_to_num(clock)
        if partners and not clock.any():
            clock = self._moments(partners[0], dated=False)[2]
        return self._settled(index, day_first, month_first) + clock

    def _place(self, row: int, index: int) -> str:
        name = repr(self.names[index]) if self.has_header else index + 1
        return f"{self.path}: row {self.rows[row]}, column {name}"

    def _each(self, column: Column, read: Callable[[str], Value]) -> list[Value]:
        """`read` of every cell, called once for each distinct one."""
        cells, values = self.text(column), {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = read(cell)
            except InputError as error:
                place = self._place(cells.index(cell), self.index(column))
                raise InputError(f"{place}: {error}") from None
        return [values[cell] for cell in cells]

    def _marks(self, cells: list[str]) -> frozenset[str]:
        """The decimal marks of a column: by its own proof, or else by the table's."""
        distinct = set(cells)
        doubtful = "".join(filter(depends_on_mark, distinct))
        if not doubtful:
            return self.marks
        default = frozenset("." if self.points_by_default and "," not in doubtful else "")
        return decimal_marks(distinct) or self.marks or default

    def _partners(self, index: int) -> list[int]:
        """The columns of times of day for one of dates, nearest first; or the dates beside them."""
        kind = self._kind(index)
        others = range(len(self.names)) if kind == "date" else (index + 1, index - 1)
        return [
            other
            for other in sorted(others, key=lambda other: (abs(other - index), -other))
            if kind and 0 <= other < len(self.names) and self._kind(other) not in {kind, None}
        ]

    def _first_cells(self, index: int) -> list[str]:
        cells = self.cells[:, index]
        head = cells[cells != ""][:HEAD_ROWS].tolist()
        return [c for c in head if c.lower() not in NO_NUMBER and not c.startswith(UNSAVED)]

    def _first_moments(self, index: int) -> list[Moment]:
        return [each for each in map(moment, self._first_cells(index)) if each]

    def _kind(self, index: int) -> str | None:
        head, found = self._first_cells(index), self._first_moments(index)
        if 2 * len(found) < len(head) or not found:
            return None
        return "date" if any(each.dated for each in found) else "clock"

    def _moments(
        self, index: int, dated: bool, strict: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        def read(cell: str) -> Moment:
            if cell.lower() in NO_NUMBER:
                return Moment(None, None, None)
            found = moment(cell)
            if found is None or found.dated != dated:
                if not strict:
                    return Moment(None, None, None)
                wanted = "date" if dated else "time of day"
                raise InputError(f"{quoted(cell)} is not a {wanted}, as the other rows hold.")
            return found

        parts = list(chain.from_iterable(self._each(index + 1, read)))
        day_first, month_first, clock, year_first = np.array(parts, dtype=float).reshape(-1, 4).T
        # Read with the year last, each day of 24/05/14 and 24/05/15 would be a year.
        unread, span = _roughness(year_first)
        fewest, shortest = min(_roughness(day_first), _roughness(month_first))
        if not np.isnan(year_first).all() and (unread, _FAR_SHORTER * span) < (fewest, shortest):
            return year_first, year_first, clock
        return day_first, month_first, clock

    def _settled(self, index: int, day_first: Floats, month_first: Floats) -> Floats:
        """The one reading of a column's dates that fits them all, or either if they run alike."""
        present = ~(np.isnan(day_first) & np.isnan(month_first))
        not_day, not_month = np.isnan(day_first) & present, np.isnan(month_first) & present
        if not_day.any() and not_month.any():
            other, row = sorted((int(not_day.argmax()), int(not_month.argmax())))
            cause = f"has day and month the other way round from row {self.rows[other]}"
        elif not_day.any() or not_month.any():
            return month_first if not_day.any() else day_first
        else:
            changes = np.flatnonzero(np.diff((day_first - month_first)[present]))
            if not changes.size:
                return day_first
            row = int(np.flatnonzero(present)[changes[0] + 1])
            cause = (
                "may have the day or the month first. No date in the file settles which, and the "
                "two readings give different intervals between rows"
            )
        raise InputError(
            f"{self._place(row, index)}: {quoted(self.cells[row, index])} {cause}. "
            "Write the dates as year-month-day."
        )


def _roughness(days: Floats) -> tuple[int, float]:
    """How many cells a reading of dates leaves unread, and how far it moves in all."""
    return int(np.isnan(days).sum()), float(np.abs(np.diff(days[~np.isnan(days)])).sum())


def names_time(name: str) -> bool:
    """Whether a column's name says that it holds times. A capital T is more often a temperature."""
    return name != "T" and bool(_TIME_NAME.fullmatch(name.lower()))


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())
