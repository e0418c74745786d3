"""The rows of a text file: its encoding, its separator and its quoted cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from io import TextIOWrapper
from itertools import chain, islice
from pathlib import Path
from typing import IO, TypeAlias

from testbed.errors import InputError, logger
from testbed.io.tables.dates import moment
from testbed.io.tables.limits import HEAD_ROWS, MOST_LINE_CHARACTERS
from testbed.io.tables.numbers import NO_NUMBER, is_number
from testbed.io.text import marked_encoding

Row: TypeAlias = tuple[int, list[str]]
"""A row's number in the file, from 1, and its cells."""

SPACES = " "
ONE_COLUMN = "\x1f"  # A separator that no table holds.

DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
"""From a byte that is not UTF-8, as `surrogateescape` marks it, to its Windows-1252 character."""
_NOT_UTF8 = (
    "%s: row %d is not UTF-8, so such text is read as Windows-1252. If names or labels look "
    "wrong, save the file as UTF-8."
)


class TextFile:
    """The lines of a file that is open as bytes. They can be read again from the start."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        file.seek(0)
        encoding = _encoding(file.read(4096), path)
        errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
        file.seek(0)
        self._file, self._path, self._warned = TextIOWrapper(file, encoding, errors), path, False

    def close(self) -> None:
        self._file.close()

    def lines(self) -> Iterator[str]:
        file, path, number = self._file, self._path, 0
        file.seek(0)
        try:
            while line := file.readline(MOST_LINE_CHARACTERS + 1):
                number += 1
                if len(line) > MOST_LINE_CHARACTERS:
                    raise InputError(
                        f"{path}: row {number} is longer than the limit of "
                        f"{MOST_LINE_CHARACTERS:,} characters."
                    )
                if "\0" in line:
                    raise InputError(f"{path}: row {number} holds zero bytes; the file is damaged.")
                if not line.isascii() and (mended := line.translate(_WINDOWS)) != line:
                    if not self._warned:
                        logger.warning(_NOT_UTF8, path, number)
                    line, self._warned = mended, True
                yield line.strip("\ufeff\x1a")
        except UnicodeError:
            raise InputError(
                f"{path}: starts as {file.encoding} text, but is not that throughout. "
                "Save it as UTF-8."
            ) from None


def text_rows(lines: Iterator[str], path: Path) -> tuple[str, Iterator[Row]]:
    """The separator of a file's lines, and its rows."""
    head = list(islice(lines, HEAD_ROWS))
    if head and (declared := DECLARED.fullmatch(head[0])) and declared[1] != '"':
        return declared[1], split_rows(chain(head[1:], lines), declared[1], path, first=2)
    separator = _separator([line for line in head if line.strip()])
    return separator, split_rows(chain(head, lines), separator, path, first=1)


def first_line(lines: Iterable[str]) -> str:
    """The first line that says anything about what a file holds."""
    telling = (line for line in lines if line.strip(" \t\n,;") and not DECLARED.fullmatch(line))
    return next(telling, "")


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a date or a time, which a column's name seldom is."""
    return is_number(cell) or moment(cell) is not None


def _encoding(head: bytes, path: Path) -> str:
    marked = marked_encoding(head)
    if not marked and b"\0" in head:
        raise InputError(
            f"{path}: holds zero bytes, so it is neither text nor an xlsx workbook. Save it as CSV."
        )
    return marked or "utf-8"


def _prepared(lines: Iterable[str], separator: str) -> Iterable[str]:
    return (line.replace("\t", " ").strip() for line in lines) if separator == SPACES else lines


def split_rows(lines: Iterable[str], separator: str, path: Path, first: int) -> Iterator[Row]:
    """The rows in these lines, numbered from `first`."""
    # Only the strict reader notices a quote that never closes, but it allows no space after one.
    padding = re.compile(rf'" +(?={re.escape(separator)}|$)')
    if separator != SPACES:
        lines = (padding.sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(
        _prepared(lines, separator), delimiter=separator, skipinitialspace=True, strict=True
    )
    number = first
    try:
        for cells in reader:
            yield number, cells
            number = first + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{path}: row {number} has a misplaced or unclosed quote, or too long a cell ({error})."
        ) from None


def _split(lines: list[str], separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(
            csv.reader(_prepared(lines, separator), delimiter=separator, skipinitialspace=True)
        )
    return [[cell.strip() for cell in row] for row in rows]


def _separator(lines: list[str]) -> str:
    """The likeliest of the separators that split most of the later lines."""
    if _decimal_commas_alone(lines):
        return ONE_COLUMN
    splits = {}
    for separator in ("\t", ";", ",", "|", SPACES):
        rows = _split(lines, separator)
        rows = rows[len(rows) // 2 :][-60:]
        if rows and 2 * sum(len(row) > 1 for row in rows) >= len(rows):
            splits[separator] = rows
    if "\t" in splits and SPACES in splits and any("\t\t" in line for line in lines):
        widths = [len(set(map(len, splits[separator]))) for separator in ("\t", SPACES)]
        if widths[0] > widths[1] == 1:  # Runs of tabs align the columns.
            return SPACES
    if "," in splits and SPACES in splits:
        commas = [cell for row in splits[SPACES] for cell in row if "," in cell]
        decimal = all(is_number(cell) and not cell.endswith(",") for cell in commas)
        if decimal and not any(re.search(r",[^\W\d]", line) for line in lines):
            del splits[","]
    for separator, rows in splits.items():
        if any(is_value(cell) for row in rows for cell in row):
            return separator
    return next(iter(splits), ",")


def _decimal_commas_alone(lines: list[str]) -> bool:
    """Whether the lines are one name over numbers such as 21,5."""
    cells = [line.strip() for line in lines]
    first = next((index for index, cell in enumerate(cells) if is_number(cell)), 0)
    return (
        first > 0
        and all(len(row) == 1 for row in _split(lines[first - 1 : first], ","))
        and not any(mark in cell for cell in cells[first:] for mark in " \t")
        and all(is_number(cell) or cell.lower() in NO_NUMBER for cell in cells[first:])
    )
