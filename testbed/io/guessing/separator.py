"""What separates the cells of a text file."""

import csv
import re
from contextlib import suppress

from testbed.io.tables.numbers import NO_NUMBER, is_number
from testbed.io.tables.text_rows import DECLARED, ONE_COLUMN, SPACES, is_value, prepared


def declared_separator(line: str) -> str | None:
    """The separator that a line such as `sep=;` names."""
    return found[1] if (found := DECLARED.fullmatch(line)) and found[1] != '"' else None


def guess_separator(lines: list[str]) -> str:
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


def _split(lines: list[str], separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(
            csv.reader(prepared(lines, separator), delimiter=separator, skipinitialspace=True)
        )
    return [[cell.strip() for cell in row] for row in rows]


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
