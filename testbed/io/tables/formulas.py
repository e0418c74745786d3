"""Formulas that a workbook holds with no saved value, as a program that cannot calculate leaves.

Such a cell is read as a marker that names it, and is refused where it would be used.
"""

from collections.abc import Iterable, Iterator
from typing import IO
from xml.etree.ElementTree import Element, iterparse

from testbed.errors import InputError

UNSAVED = "\uffff"
"""The start of a marker. XML cannot hold this character, so no cell of a workbook does."""


def unsaved_formulas(source: IO[bytes], title: str) -> Iterator[tuple[int, dict[int, str]]]:
    """For each row in a sheet's XML, its number, and the markers by their columns from 0.

    openpyxl gives None for these, for an empty cell, and for a formula whose value is "" alike.
    """
    from openpyxl.utils import coordinate_to_tuple, get_column_letter

    number = 0
    for _, row in iterparse(source):
        if not row.tag.endswith("}row"):
            continue
        number, column, markers = int(float(row.get("r", number + 1))), 0, {}
        space = row.tag.removesuffix("row")
        for cell in row if next(row.iter(f"{space}f"), None) is not None else ():
            column = coordinate_to_tuple(place)[1] if (place := cell.get("r")) else column + 1
            if _is_unsaved(cell, space):
                name = f"{get_column_letter(column)}{number}"
                markers[column - 1] = f"{UNSAVED}cell {name} of sheet {title!r}"
        row.clear()
        yield number, markers


def _is_unsaved(cell: Element, space: str) -> bool:
    if cell.find(f"{space}f") is None or cell.find(f"{space}is") is not None:
        return False
    value = cell.findtext(f"{space}v")
    return value is None or (not value and cell.get("t") != "str")


def refuse_unsaved(cells: Iterable[str]) -> None:
    """Raise for the first marker among `cells`, if there is one."""
    for cell in cells:
        if cell.startswith(UNSAVED):
            raise InputError(
                f"{cell.removeprefix(UNSAVED)} is a formula with no saved value. Open the workbook "
                "in a spreadsheet program, recalculate it, and save it."
            )
