"""Columns of text in a user's tables, as numbered classes."""

from collections.abc import Sequence

import numpy as np

from testbed.arrays import Floats
from testbed.errors import InputError
from testbed.io.tables import Column, Table
from testbed.io.tables.numbers import is_number

MOST_LABELS = 4096


def holds_numbers(tables: Sequence[Table], column: Column) -> bool:
    """Whether a column is meant as numbers, so that a stray word is an error and no label."""
    cells = [cell for table in tables for cell in table.labels(column)[:1000] if cell is not None]
    return 2 * sum(map(is_number, cells)) > len(cells) or not cells


def label_codes(tables: Sequence[Table], column: Column) -> tuple[list[Floats], list[str]]:
    """Each table's labels as 0, 1, … in one sorted order, NaN where missing; and that order."""
    columns = [table.labels(column) for table in tables]
    labels = sorted({label for each in columns for label in each if label is not None})
    if len(labels) > MOST_LABELS:
        raise InputError(
            f"{tables[0].path}: column {tables[0].name(column)!r} has {len(labels):,} different "
            f"values, and the limit for classes is {MOST_LABELS:,}. Group them first."
        )
    codes = {label: float(code) for code, label in enumerate(labels)}
    return [np.array([codes.get(label, np.nan) for label in each]) for each in columns], labels
