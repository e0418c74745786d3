"""The rows of a text file: its encoding, its separator and its quoted cells."""

import codecs
import csv
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import TextIO, TypeAlias

from testbed.errors import InputError
from testbed.tables.dates import moment
from testbed.tables.limits import HEAD_ROWS, MOST_LINE_CHARACTERS
from testbed.tables.numbers import NO_NUMBER, is_number
from testbed.text import marked_encoding

Row: TypeAlias = tuple[int, list[str]]
"""A row's number in the file, from 1, and its cells."""

SPACES = " "
ONE_COLUMN = "\x1f"
"""The separator of a file that has none."""

_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)


@contextmanager
def text_rows(path: Path) -> Iterator[tuple[str, Iterator[Row]]]:
    """The file's separator and its rows."""
    encoding = _encoding(path)
    errors = "replace" if encoding == "cp1252" else "strict"
    with path.open(encoding=encoding, errors=errors) as file:
        lines = _lines(file, path)
        head = list(islice(lines, HEAD_ROWS))
        if head and (declared := _DECLARED.fullmatch(head[0])) and declared[1] != '"':
            yield declared[1], _rows(chain(head[1:], lines), declared[1], path, first=2)
        else:
            separator = _separator([line for line in head if line.strip()])
            yield separator, _rows(chain(head, lines), separator, path, first=1)


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a date or a time, which a column's name seldom is."""
    return is_number(cell) or moment(cell) is not None


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        block = file.read(2**20)
        if marked := marked_encoding(block[:4096]):
            return marked
        if b"\0" in block[:4096]:
            raise InputError(f"{path}: not a text file or an xlsx workbook. Save it as CSV.")
        decoder = codecs.getincrementaldecoder("utf-8")()
        with suppress(UnicodeDecodeError):
            while block:
                decoder.decode(block)
                block = file.read(2**20)
            decoder.decode(b"", final=True)
            return "utf-8"
    logging.getLogger("privacy_testbed").warning(
        "%s is not UTF-8, so its text is read as Windows-1252. Numbers are not affected; "
        "if names or labels look wrong, save it as UTF-8.",
        path,
    )
    return "cp1252"


def _lines(file: TextIO, path: Path) -> Iterator[str]:
    number = 0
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
            yield line.strip("\ufeff\x1a")
    except UnicodeError:
        raise InputError(
            f"{path}: starts as {file.encoding} text, but is not that throughout. Save it as UTF-8."
        ) from None


def _prepared(lines: Iterable[str], separator: str) -> Iterable[str]:
    return (line.replace("\t", " ").strip() for line in lines) if separator == SPACES else lines


def _rows(lines: Iterable[str], separator: str, path: Path, first: int) -> Iterator[Row]:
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
    """The separator that splits most rows, and leaves the most cells readable."""
    if _decimal_commas_alone(lines):
        return ONE_COLUMN
    scores = {}
    for separator in ("\t", ";", ",", "|", SPACES, ONE_COLUMN):
        rows = _split(lines, separator)
        rows = rows[len(rows) // 2 :][-60:]
        splits = separator == ONE_COLUMN or 2 * sum(len(row) > 1 for row in rows) >= len(rows)
        if rows and splits:
            cells = [cell for row in rows for cell in row if cell]
            readable = sum(map(is_value, cells)) / max(len(cells), 1)
            even = Counter(map(len, rows)).most_common(1)[0][1] / len(rows)
            scores[separator] = readable, even
    if "\t" in scores and SPACES in scores and scores["\t"][1] < scores[SPACES][1] == 1:
        return SPACES if any("\t\t" in line for line in lines) else "\t"
    for separator in ("\t", ";"):
        if separator in scores and (scores[separator][0] or "," not in scores):
            return separator
    if ONE_COLUMN in scores and not {",", "|"} & set(scores):
        names = _split(lines[:1], SPACES)
        cells = [row[0] for row in _split(lines[-1:], ONE_COLUMN) if row]
        if cells and moment(cells[0]) and names and len(names[0]) == 1:
            return ONE_COLUMN
    if "," in scores and any('"' in line or "," in line for line in lines[:1]):
        spaced = scores.get(SPACES, (0, 0))
        if spaced[0] < 1 or scores[","][0] == 1:
            return ","
    return max(scores, key=lambda separator: scores[separator][0], default=",")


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
