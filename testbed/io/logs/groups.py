"""A table of many recordings, which its `group` column tells apart. Each is a log of its own."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from testbed.arrays import Indices
from testbed.errors import InputError, located
from testbed.io.logs.series import codes
from testbed.io.logs.steps import Log
from testbed.io.tables import Column, Table

_MOST_WARNED = 3
"""So many recordings have their warnings given. The others' are mostly the same again."""
_COUNTS = ("resampled", "held", "clock_changes")


def recording_rows(table: Table, group: Column) -> dict[str, Indices]:
    """The places of each recording's rows, by its name, in the order in which they first come."""
    with located("group: "):
        names = table.text(group)
    if "" in names:
        raise InputError(
            f"{table.place(names.index(''), group)}: the cell is empty, but group needs each row "
            "to name its recording."
        )
    numbers = codes(table, group)
    places = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    return dict(zip(dict.fromkeys(names), places, strict=True))


def one_after_another(logs: dict[str, Log]) -> Log:
    """The recordings as one log, whose `groups` tell them apart."""
    parts = list(logs.values())
    first, sizes = parts[0], [len(log.table) for log in parts]
    account: dict[str, Any] = {key: value for log in parts for key, value in log.account.items()}
    totals = Counter[str]()
    for log in parts:
        totals.update({key: log.account[key] for key in _COUNTS if key in log.account})
    warned = list(dict.fromkeys(tuple(log.warnings) for log in parts if log.warnings))
    warnings = [text for texts in warned[:_MOST_WARNED] for text in texts]
    if more := len(warned[_MOST_WARNED:]):
        warnings.append(f"{first.table.path}: {more:,} more of its recordings have warnings.")
    times = [log.times for log in parts if log.times is not None]
    counted = [log.totals for log in parts if log.totals is not None]
    offsets = np.cumsum([0, *sizes[:-1]])
    return replace(
        first,
        table=_stacked([log.table for log in parts]),
        times=np.concatenate(times) if times else None,
        file_order=np.concatenate(
            [log.file_order + at for log, at in zip(parts, offsets, strict=True)]
        ),
        account=account | dict(totals),
        warnings=warnings,
        uneven=next((log.uneven for log in parts if log.uneven), None),
        totals=_stacked(counted) if counted else None,
        groups=np.repeat(np.arange(len(parts)), sizes),
        recordings=tuple(logs),
    )


def _stacked(tables: list[Table]) -> Table:
    rows = np.concatenate([table.rows for table in tables])
    return replace(tables[0], rows=rows, cells=np.concatenate([table.cells for table in tables]))
