"""What a release writes, the same for a file and for a pipe."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from os import PathLike

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, logger
from testbed.io.tables import Table
from testbed.io.tables.numbers import is_number
from testbed.io.text import spreadsheet_text
from testbed.model.quantizer import Quantizer

_ENOUGH_TO_JUDGE = 50
_FAR = 10
_DECIMAL_COMMA = re.compile(r"(?:-?[0-9]+(?:,[0-9]+)?)?")


def level_texts(quantizer: Quantizer, cells: Indices) -> list[list[str]]:
    """[sensor][row]: the levels of the cells. `MISSING` indexes the empty text at the end."""
    return [
        np.array([*map(repr, levels), ""], dtype=object)[cells].tolist()
        for levels in quantizer.levels.T.tolist()
    ]


def kept_texts(table: Table, position: int) -> list[str]:
    """A column as written, but with decimal points, and with no text that reads as a formula."""
    cells = table.text(position)
    joined = "".join(cells)
    if table.marks == {","} and all(map(_DECIMAL_COMMA.fullmatch, cells)):
        return [cell.replace(",", ".") for cell in cells]
    if ("," in table.marks or "," in joined or "−" in joined) and table.is_numeric(position):
        cells = [plain or cell for plain, cell in zip(table.labels(position), cells, strict=True)]
    guarded = map(spreadsheet_text, cells)
    return [
        cell if safe is cell or is_number(cell) else safe
        for cell, safe in zip(cells, guarded, strict=True)
    ]


def csv_bytes(rows: Iterable[Sequence[str]]) -> bytes:
    """Rows as a release writes them: UTF-8, with commas and line feeds."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def warn_of_release(log: str | PathLike[str], visits: Indices, unchanged: int) -> None:
    """Warn of a release that seems mistaken, by the `visits` of its readings to each cell."""
    warn, readings = logger.warning, visits.sum()
    if readings >= _ENOUGH_TO_JUDGE and max(visits[0], visits[-1]) == readings:
        warn("%s: every reading is in one outer cell. Check the column and its units.", log)
    if readings >= _ENOUGH_TO_JUDGE and unchanged == readings:
        warn("%s: no reading was changed, so this release hides nothing.", log)


def leak_advice(table: Table, readings: Floats, kept: Sequence[int]) -> Iterator[str]:
    """About a row that lacks a reading, and has a kept number that is more like one."""
    lacking = np.isnan(readings).any(axis=1)
    for position in kept if lacking.any() and not lacking.all() else ():
        with suppress(InputError):
            values = table.numbers(position)
            own = _outside(values, values[~lacking])
            strays = np.flatnonzero(lacking & (own > _FAR * _outside(values, readings)) & (own > 1))
            if strays.size:
                yield (
                    f"{table.place(int(strays[0]), position)}: the row lacks a reading, which may "
                    "have shifted into this kept column. Look at it before you share the release."
                )


def _outside(values: Floats, usual: Floats) -> Floats:
    """How far each value is outside the range of the `usual` ones, in lengths of that range."""
    low, high = np.fmin.reduce(usual, axis=None), np.fmax.reduce(usual, axis=None)
    with np.errstate(all="ignore"):
        lengths: Floats = np.abs(values - np.clip(values, low, high)) / (
            high - low or abs(high) or 1
        )
    return lengths
