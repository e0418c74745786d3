"""From a file to a table, whole or in chunks."""

from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from io import BytesIO
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeAlias, Union

import numpy as np
from numpy.dtypes import StringDType

from testbed.errors import InputError, counted, located, reason
from testbed.io.tables.forms.body import Body
from testbed.io.tables.forms.campbell import is_toa5, toa5_body
from testbed.io.tables.forms.json_lines import is_json, json_body
from testbed.io.tables.forms.labview import is_lvm, lvm_body
from testbed.io.tables.forms.packed import GZIP, ZIP, first_bytes, is_workbook, unpacked
from testbed.io.tables.forms.parquet import is_parquet, parquet_frame
from testbed.io.tables.formulas import UNSAVED, refuse_unsaved
from testbed.io.tables.layout import Layout, find_layout
from testbed.io.tables.limits import CHUNK_CELLS, HEAD_ROWS, MOST_BYTES, MOST_CELLS
from testbed.io.tables.numbers import decimal_marks
from testbed.io.tables.sheet_rows import SHEET, sheet_rows
from testbed.io.tables.table import Table
from testbed.io.tables.text_rows import Row, TextFile, first_line, is_value, text_rows

if TYPE_CHECKING:
    import pandas

TableInput: TypeAlias = Union[str, PathLike[str], "pandas.DataFrame"]
"""A table as a user gives it: a file's path, or a DataFrame."""

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password. Save it as xlsx or CSV",
    GZIP: "packed twice. Unpack it first",
    b"BZh91AY": "compressed with bzip2. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b'"TOB1"': "a binary Campbell file. Convert it to TOA5",
    b'"TOB3"': "a binary Campbell file. Convert it to TOA5",
    b"TDSm": "a binary LabVIEW file. Save it as lvm or CSV",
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
        yield from _frame_chunks(path, table_path(path, role))
        return
    path = Path(path)
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path}: is a folder, a pipe or a device, not a file.")
        if most_bytes is not None and size > most_bytes:
            raise InputError(f"{path}: has {size:,} bytes; the limit is {most_bytes:,}.")
        with path.open("rb") as file, unpacked(file, path, most_bytes or MOST_BYTES) as content:
            yield from _file_chunks(content, path, packed=content is not file)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {reason(error)}.") from None


def _frame_chunks(frame: object, path: Path) -> Iterator[Table]:
    from testbed.io.tables.frames import frame_chunks  # Text files do not need pandas.

    return frame_chunks(frame, path)


def _file_chunks(file: IO[bytes], path: Path, packed: bool) -> Iterator[Table]:
    """A file's form is told by its content, never by its name."""
    start = first_bytes(file, 512)
    for signature, advice in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise InputError(f"{path}: is {advice}.")
    if start[257:263] in {b"ustar\0", b"ustar "} and b"\0" in start:
        raise InputError(f"{path}: is a tar archive. Unpack it first.")
    if packed and (is_parquet(start) or start.startswith(ZIP)):
        file = BytesIO(file.read())  # These are read out of order, which is slow while packed.
    left_out: Counter[str] = Counter()
    if is_parquet(start):
        yield from _frame_chunks(parquet_frame(file, path, MOST_BYTES, MOST_CELLS), path)
    elif is_workbook(file, path):
        yield from _chunks(path, _laid_out(path, SHEET, sheet_rows(file, path), left_out), left_out)
    elif start.startswith(ZIP):
        raise InputError(f"{path}: is {_OTHER_FORMATS[GZIP]}.")
    else:
        with closing(TextFile(file, path)) as text:
            yield from _chunks(path, _text_body(text, path, left_out), left_out)


def _text_body(text: TextFile, path: Path, left_out: Counter[str]) -> Body:
    if is_json(text.lines()):
        return json_body(text.lines, path, left_out)
    first = first_line(text.lines())
    if is_lvm(first):
        return lvm_body(text.lines(), path, left_out)
    separator, rows = text_rows(text.lines(), path)
    if is_toa5(first):
        return toa5_body(rows, separator, path, left_out)
    return _laid_out(path, separator, rows, left_out)


def _chunks(path: Path, body: Body, left_out: Counter[str]) -> Iterator[Table]:
    def table(numbers: list[int], fields: list[str]) -> Table:
        cells = np.array(fields, dtype=StringDType()).reshape(len(numbers), -1)
        return Table(
            path=path,
            names=body.names,
            has_header=body.has_header,
            rows=np.array(numbers),
            left_out=dict(left_out),
            cells=np.strings.strip(cells),
            marks=body.marks,
            points_by_default=body.points_by_default,
        )

    numbers: list[int] = []
    fields: list[str] = []
    for number, cells in body.rows:
        if len(fields) >= CHUNK_CELLS:
            yield table(numbers, fields)
            numbers, fields = [], []
        numbers.append(number)
        fields += cells
    if not numbers:
        raise InputError(f"{path}: has a header but no rows of data.")
    yield table(numbers, fields)


def _laid_out(path: Path, separator: str, rows: Iterator[Row], left_out: Counter[str]) -> Body:
    """The table among rows whose layout nothing declares."""
    head = _head(rows, left_out)
    filled = [(number, cells) for number, cells in head if any(cells)]
    if not filled:
        raise InputError(f"{path}: is empty.")
    with located(f"{path}: "):
        layout = _sheet_layout(filled) if separator == SHEET else find_layout(filled, separator)
    marks = decimal_marks(cell for n, cells in head if n not in layout.skipped for cell in cells)
    return Body(
        layout.names,
        _data(path, chain(head, rows), layout, separator, left_out),
        has_header=layout.header is not None,
        marks=marks,
        points_by_default=separator != ";" and "," not in marks,
    )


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
