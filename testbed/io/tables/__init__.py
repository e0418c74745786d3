"""Tables, read as their records say.

`layout.Layout` says how a file's rows become a `Table` of text cells, and `times.TimeColumns` how
its cells become seconds. Both come from `guessing`, or from a format in `forms` that declares its
layout. `text_rows`, `sheet_rows` and `frames` give the rows, and `numbers` and `dates` read a cell.
"""

from typing import Any

from testbed.io.tables.table import Column, Table

__all__ = ["Column", "Table"]


def __getattr__(name: str) -> Any:
    if name != "read_table":
        raise AttributeError(name)
    from testbed.io.reading import read_table

    return read_table
