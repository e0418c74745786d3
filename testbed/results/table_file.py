"""One table of a result folder, to CSV and back."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from testbed.errors import InputError, located, reason
from testbed.io.text import plain_text, spreadsheet_text
from testbed.results.columns import COUNT, FLAG, TABLES, TEXT, ColumnType


def table_bytes(table: pd.DataFrame) -> bytes:
    """A table as CSV, in which no cell or heading can become a spreadsheet formula."""

    def protect(cell: Any) -> Any:
        return spreadsheet_text(cell) if isinstance(cell, str) else cell

    text = table.select_dtypes(exclude=["number", "bool"]).columns
    protected = table.assign(
        **{column: table[column].astype(object).map(protect) for column in text}
    )
    return protected.rename(columns=protect).to_csv(index=False, lineterminator="\n").encode()


def empty_table(name: str) -> pd.DataFrame:
    """The table `name` with its columns, each of its type, and no rows."""
    types = TABLES[name].types
    return pd.DataFrame({column: pd.Series(dtype=each.value) for column, each in types.items()})


def read_table_file(name: str, path: Path, written: Iterable[str] = ()) -> pd.DataFrame:
    """The table `name`, which must still have the columns that it was `written` with.

    A column that is newer than the file is empty. One that is not declared is kept as it is.
    """
    columns = TABLES[name]
    with located(f"{path}: "):
        table = _cells(path, [*columns.names, "base_scenario"])
        for column in (*columns.required, *written):
            if column not in table:
                raise InputError(f"damaged: the column {column} is missing.")
        for place, (column, column_type) in enumerate(columns.types.items()):
            if column not in table:
                table.insert(place, column, pd.Series("", index=table.index, dtype=str))
            try:
                table[column] = _typed(table[column], column_type)
            except (TypeError, ValueError) as error:
                raise InputError(f"damaged in column {column}: {error}.") from None
    if "base_scenario" in table:
        table["base_scenario"] = table["base_scenario"].map(plain_text)
    return table


def _cells(path: Path, as_text: list[str]) -> pd.DataFrame:
    try:
        content = io.BytesIO(path.read_bytes())
        return pd.read_csv(content, dtype=dict.fromkeys(as_text, str), keep_default_na=False)
    except OSError as error:
        raise InputError(f"cannot be read: {reason(error)}.") from None
    except ValueError as error:
        raise InputError(f"damaged: {str(error).strip()}.") from None


def _typed(cells: "pd.Series[str]", column_type: ColumnType) -> "pd.Series[Any]":
    if column_type is TEXT:
        return cells.map(plain_text).astype(str)
    if column_type is FLAG:
        return cells.str.lower().map({"true": True, "false": False}).astype("boolean")
    numbers = cells.replace("", "nan").astype(float)
    return numbers.astype("Int64") if column_type is COUNT else numbers
