"""A table of text, and its spelling in Markdown."""

import re
from dataclasses import dataclass
from typing import NamedTuple

_MARKDOWN = re.compile(r"[\\`*_\[\]<>|$&~#]")


class Cell(NamedTuple):
    text: str
    note: str = ""  # a smaller second line
    tone: str = ""  # `best`, `broken` or `caution`
    colour: str = ""  # of the mapping that the cell names
    link: str = ""


@dataclass(frozen=True)
class TextTable:
    title: str
    caption: str
    header: list[Cell]
    rows: list[list[Cell]]
    folded: bool = False  # whether the page shows it only on request


def tabulate(
    title: str, caption: str, rows: list[dict[Cell, Cell]], folded: bool = False
) -> TextTable:
    """A table from rows that map headings to cells, without the columns that are blank."""
    headings = dict.fromkeys(heading for row in rows for heading in row)
    header = [each for each in headings if any(_filled(row.get(each)) for row in rows)]
    cells = [[row.get(heading, Cell("–")) for heading in header] for row in rows]
    return TextTable(title, caption, header, cells, folded)


def _filled(cell: Cell | None) -> bool:
    return cell is not None and (cell.text not in {"", "–"} or bool(cell.note))


def markdown(table: TextTable) -> str:
    def escaped(text: str) -> str:
        return _MARKDOWN.sub(r"\\\g<0>", " ".join(text.split()))

    def spelled(cell: Cell) -> str:
        text = f"**{escaped(cell.text)}**" if cell.tone == "best" else escaped(cell.text)
        return f"{text} ({escaped(cell.note)})" if cell.note else text

    rule = [Cell("---")] * len(table.header)
    lines = [f"| {' | '.join(map(spelled, row))} |" for row in (table.header, rule, *table.rows)]
    return "\n".join([*lines, "", escaped(table.caption), ""])
