"""Numbers and labels as they are written in a cell."""

import re
from collections.abc import Iterable
from decimal import Decimal
from math import isfinite, nan

from testbed.errors import InputError

NO_LABEL = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "\\n", "?"}
    | {"unavailable", "unknown", "undefined", "undef", "missing", "not available", "no data"}
    | {"nodata", "no value", "(null)", "<null>", "--", "---", "#nv"}
)
NO_NUMBER = NO_LABEL | {
    *("none", "nil", "-", "–", "—", "."),
    *("offline", "invalid", "disconnected", "bad input", "i/o timeout", "comm fail"),
}

_PLAIN = re.compile(r"[+-]?(?:[0-9]+([.,])?[0-9]*|([.,])[0-9]+)(?:[eE][+-]?[0-9]{1,4})?")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([., '’\u00a0\u202f])(?:[0-9]{2,3}\1)*[0-9]{3}(?:(?!\1)([.,])[0-9]+)?"
)
_ASCII = str.maketrans("０１２３４５６７８９．，＋－−", "0123456789.,+--")
_OTHER_MARK = {".": ",", ",": "."}


def is_number(cell: str) -> bool:
    cell = _usual(cell)
    return bool(_PLAIN.fullmatch(cell) or _grouped(cell))


def decimal_marks(cells: Iterable[str]) -> frozenset[str]:
    """The decimal marks that these cells prove. 1,5 proves a comma; 1,500 proves nothing."""
    return frozenset(mark for cell in cells if (mark := _proven_mark(_usual(cell))))


def depends_on_mark(cell: str) -> bool:
    """Whether the cell's one mark could be decimal or could group thousands."""
    return bool(_EITHER.fullmatch(_usual(cell)))


def number(cell: str, marks: frozenset[str]) -> float:
    """The finite number in a cell, or NaN if it is missing. `marks` settles the likes of 1,234."""
    digits = _digits(cell, marks)
    if digits is None and cell.lower() in NO_NUMBER:
        return nan
    if digits is None or not isfinite(value := float(digits)):
        raise InputError(f"{quoted(cell)} is not a finite number.")
    return value


def label(cell: str, marks: frozenset[str]) -> str | None:
    """A cell as the name of a class. Every spelling of a number or a truth value gives one name."""
    lower = cell.lower()
    if lower in NO_LABEL:
        return None
    if lower in {"true", "false"}:
        return cell.upper()
    digits = _digits(cell, marks)
    if digits is None or not isfinite(float(digits)):
        return cell
    exact = Decimal(digits)  # Long identifiers differ in digits that a float drops.
    return str(int(exact)) if exact == int(exact) else repr(float(digits)).removesuffix(".0")


def quoted(cell: str) -> str:
    """A cell for a message."""
    return repr(cell if len(cell) <= 40 else f"{cell[:40]}…")


def _usual(cell: str) -> str:
    """A cell with ASCII digits and signs, and with (5) and 5- written as -5."""
    if not cell.isascii():
        cell = cell.translate(_ASCII)
    if cell.endswith("-"):
        return f"-{cell[:-1]}"
    return f"-{cell[1:-1]}" if cell.startswith("(") and cell.endswith(")") else cell


def _grouped(cell: str) -> re.Match[str] | None:
    match = _GROUPED.fullmatch(cell)
    if match and match[1] != "," and not re.fullmatch(r"[+-]?\d+(\D\d{3})+([.,]\d+)?", cell):
        return None  # Only commas group in twos, as in India.
    return match


def _proven_mark(cell: str) -> str | None:
    if ("." not in cell and "," not in cell) or _EITHER.fullmatch(cell):
        return None
    if plain := _PLAIN.fullmatch(cell):
        return plain[1] or plain[2]
    if grouped := _grouped(cell):
        return grouped[2] or _OTHER_MARK.get(grouped[1])
    return None


def _digits(cell: str, marks: frozenset[str]) -> str | None:
    """The number as Python writes it, or None if the cell holds none."""
    cell = _usual(cell)
    if either := _EITHER.fullmatch(cell):
        decimal, whole = cell.replace(either[1], "."), cell.replace(either[1], "")
        if len(marks) != 1:
            raise InputError(
                f"{cell!r} may mean {float(decimal):g} or {whole}, and the file does not show "
                "which. Save it with commas between cells, decimal points and no thousands "
                "separators, or as xlsx."
            )
        return decimal if either[1] in marks else whole
    if _PLAIN.fullmatch(cell):
        return cell.replace(",", ".")
    if grouped := _grouped(cell):
        return cell.replace(grouped[1], "").replace(",", ".")
    return None
