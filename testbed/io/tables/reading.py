"""From a file to a table, whole or in chunks."""

from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, closing
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
from numpy.dtypes import StringDType

from testbed.errors import InputError, counted, located, reason
from testbed.io.tables.formulas import UNSAVED, refuse_unsaved
from testbed.io.tables.layout import Layout, find_layout
from testbed.io.tables.limits import CHUNK_CELLS, HEAD_ROWS, MOST_BYTES, MOST_CELLS
from testbed.io.tables.numbers import decimal_marks
from testbed.io.tables.sheet_rows import SHEET, sheet_rows
from testbed.io.tables.table import Table
from testbed.io.tables.text_rows import Row, is_value, text_rows

if TYPE_CHECKING:
    import pandas

TableInput: TypeAlias = Union[str, PathLike[str], "pandas.DataFrame"]
"""A table as a user gives it: a file's path, or a DataFrame."""

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF document. Save the table as CSV",
}


def table_path(table: TableInput, role: str = "") -> Path:
    """What messages call a table: its path, or for a frame the likes of `<train DataFrame>`."""
    if isinstance(table, str | PathLike):
        return Path(table)
    return Path(f"<{role} DataFrame>" if role else "<DataFrame>")


def read_table(path: TableInput, *, role: str = "") -> Table:
    """The table in a file or a DataFrame. It has at least one row.

    `role`, such as "train", tells one DataFrame from another in messages.
    """
    chunks, cells = [], 0
    with closing(read_chunks(path, most_bytes=MOST_BYTES, role=role)) as stream:
        for chunk in stream:
            chunks.append(chunk)
            cells += chunk.cells.size
            if cells > MOST_CELLS:
                raise InputError(f"{chunk.path}: has more cells than the limit of {MOST_CELLS:,}.")
    return replace(
        chunks[-1],
        rows=np.concatenate([chunk.rows for chunk in chunks]),
        cells=np.concatenate([chunk.cells for chunk in chunks]),
    )


def read_chunks(
    path: TableInput, *, most_bytes: int | None = None, role: str = ""
) -> Generator[Table, None, None]:
    """A table in consecutive parts, in memory that does not grow with a text file.

    Each part's `left_out` counts from the start of the file, so the last holds the totals.
    """
    if not isinstance(path, str | PathLike):
        from testbed.io.tables.frames import frame_chunks  # Text files do not need pandas.

        yield from frame_chunks(path, table_path(path, role))
        return
    path = Path(path)
    try:
        with _open(path, most_bytes) as (separator, rows):
            yield from _chunks(path, separator, rows)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {reason(error)}.") from None


def _open(path: Path, most_bytes: int | None) -> AbstractContextManager[tuple[str, Iterator[Row]]]:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError(f"{path}: is a folder, a pipe or a device, not a file.")
    if most_bytes is not None and size > most_bytes:
        raise InputError(f"{path}: has {size:,} bytes; the limit is {most_bytes:,}.")
    with path.open("rb") as file:
        start = file.read(4)
    for signature, advice in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise InputError(f"{path}: is {advice}.")
    return sheet_rows(path) if start == b"PK\x03\x04" else text_rows(path)


def _chunks(path: Path, separator: str, rows: Iterator[Row]) -> Iterator[Table]:
    left_out: Counter[str] = Counter()
    head = _head(rows, left_out)
    filled = [(number, cells) for number, cells in head if any(cells)]
    if not filled:
        raise InputError(f"{path}: is empty.")
    with located(f"{path}: "):
        layout = _sheet_layout(filled) if separator == SHEET else find_layout(filled, separator)
    marks = decimal_marks(cell for n, cells in head if n not in layout.skipped for cell in cells)

    def table(numbers: list[int], fields: list[str]) -> Table:
        cells = np.array(fields, dtype=StringDType()).reshape(len(numbers), -1)
        return Table(
            path=path,
            names=layout.names,
            has_header=layout.header is not None,
            rows=np.array(numbers),
            left_out=dict(left_out),
            cells=np.strings.strip(cells),
            marks=marks,
            points_by_default=separator != ";" and "," not in marks,
        )

    numbers: list[int] = []
    fields: list[str] = []
    for number, cells in _data(path, chain(head, rows), layout, separator, left_out):
        if len(fields) >= CHUNK_CELLS:
            yield table(numbers, fields)
            numbers, fields = [], []
        numbers.append(number)
        fields += cells
    if not numbers:
        raise InputError(f"{path}: has a header but no rows of data.")
    yield table(numbers, fields)


def _sheet_layout(head: list[Row]) -> Layout:
    """A formula with no saved value stands for a number, or among words above the data for one."""
    first = next((number for number, cells in head if any(map(is_value, cells))), head[-1][0] + 1)

    def guessed(number: int, cells: list[str]) -> Row:
        if number < first and any(cell and not cell.startswith(UNSAVED) for cell in cells):
            return number, cells
        return number, ["0" if cell.startswith(UNSAVED) else cell for cell in cells]

    layout = find_layout([guessed(*row) for row in head], SHEET)
    above = (cells for number, cells in head if number < first and number not in layout.skipped)
    refuse_unsaved(layout.header[1] if layout.header else chain.from_iterable(above))
    return layout


def _head(rows: Iterator[Row], left_out: Counter[str]) -> list[Row]:
    head: list[Row] = []
    for number, cells in rows:
        trimmed = [cell.strip() for cell in cells]
        if any(trimmed) or (head and len(cells) == 1):
            head.append((number, trimmed))
        else:
            left_out["empty"] += 1
        if len(head) == HEAD_ROWS:
            break
    return head


def _data(
    path: Path, rows: Iterator[Row], layout: Layout, separator: str, left_out: Counter[str]
) -> Iterator[Row]:
    """The rows of data, cut to the table's columns. The others are counted in `left_out`."""
    header_row, header = layout.header or (0, [])
    first_name = header[0] if header else None
    fields, columns, split = layout.fields, layout.columns, layout.split_time
    for number, cells in rows:
        why = layout.skipped.get(number)
        if why is None and not "".join(cells).strip():
            # In a table of one column, "" is how programs write a missing value.
            why = None if len(cells) == fields == 1 and number > header_row else "empty"
        elif why is None and cells[0].strip() == first_name:
            why = "repeated header" if [cell.strip() for cell in cells] == header else None
        if why is None and len(cells) != fields and cells[0].startswith("#"):
            why = "comment"
        if why is not None:
            if why != "header":
                left_out[why] += 1
            continue
        if separator == SHEET:
            cells = cells + [""] * (fields - len(cells))
        if split and len(cells) == fields:
            cells = [
                *cells[: split - 1],
                " ".join(cells[split - 1 : split + 1]),
                *cells[split + 1 :],
            ]
        elif split or len(cells) < columns.stop or "".join(cells[columns.stop :]).strip():
            raise InputError(
                f"{path}: row {number} has {counted(len(cells), 'cell')}, but the other rows have "
                f"{fields if split else columns.stop}."
            )
        yield number, cells[columns]
