"""The `useful` columns of a log, as numbered classes."""

from collections.abc import Sequence

import numpy as np

from scenarios.recordings.labels import holds_numbers, label_codes
from testbed.arrays import Floats
from testbed.errors import InputError
from testbed.io.log_keys import LogKeys
from testbed.io.tables import Column, Table

MOST_USEFUL_CLASSES = 64


def useful_column(
    tables: Sequence[Table], column: Column, keys: LogKeys
) -> tuple[list[Floats], int]:
    """Each table's class numbers, with NaN where one is missing, and how many classes there are."""
    table, name = tables[0], tables[0].name(column)
    for role, others in (("sensors", keys.sensors), ("private", keys.private)):
        if table.index(column) in map(table.index, others):
            raise InputError(
                f"useful holds {name!r}, which is also in {role}. A useful column is a label that "
                "is neither read by the mapping nor hidden, so name it in only one of them."
            )
    if list(map(table.index, keys.useful)).count(table.index(column)) > 1:
        raise InputError(f"useful holds {name!r} twice.")
    if holds_numbers(tables, column):
        values = [each.numbers(column) for each in tables]
    else:
        values = label_codes(tables, column)[0]
    classes = np.unique(np.concatenate(values))
    classes = classes[~np.isnan(classes)]
    if len(classes) < 2:
        raise InputError(
            f"{table.path}: useful column {name!r} never varies, so there is nothing to tell from "
            "the release. Leave it out of useful."
        )
    if len(classes) > MOST_USEFUL_CLASSES:
        raise InputError(
            f"{table.path}: useful column {name!r} has {len(classes):,} different values, but it "
            f"must be a label with at most {MOST_USEFUL_CLASSES}. Cut it into classes first."
        )
    numbers = [np.where(np.isnan(own), np.nan, np.searchsorted(classes, own)) for own in values]
    return numbers, len(classes)
