"""What the reader of a text format hands on."""

from collections.abc import Iterator
from dataclasses import dataclass

from testbed.io.tables.text_rows import Row


@dataclass(frozen=True, eq=False)
class Body:
    """A table's rows of data, each with one cell for each name. The rest is as in `Table`."""

    names: list[str]
    rows: Iterator[Row]
    has_header: bool = True
    marks: frozenset[str] = frozenset()
    points_by_default: bool = True
