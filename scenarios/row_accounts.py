"""Which rows of a user's table are used. Those that are left out are counted, never lost."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, counted
from testbed.tables import Table

_A_DATE = 1e8
"""Seconds since 1970 pass this, and the time since a recording began does not."""


def usable_rows(table: Table, values: Floats) -> tuple[Indices, dict[str, Any]]:
    """The rows of `values[row, ·]` with nothing missing, and an account of the rest."""
    usable = np.flatnonzero(~np.isnan(values).any(axis=1))
    missing = {"missing value": len(table) - len(usable)} if len(usable) < len(table) else {}
    return usable, {
        "file": str(table.path),
        "rows": len(usable),
        "left_out": table.left_out | missing,
    }


def left_out_warning(account: dict[str, Any]) -> str | None:
    """A sentence about the rows of a file that were left out, if any were."""
    if not (reasons := account["left_out"]):
        return None
    causes = ", ".join(f"{reason}: {count:,}" for reason, count in reasons.items())
    return f"{account['file']}: {counted(sum(reasons.values()), 'row')} left out ({causes})."


def check_apart(train: Floats, test: Floats, times: Sequence[Floats] | None) -> None:
    """Refuse two tables [row, ·] that share rows, as far as their content can show it.

    Equal rows may be chance, unless they bear the same date, or one table is the beginning or
    the end of the other.
    """
    shorter = min(len(train), len(test))
    ends = (slice(shorter), slice(-shorter, None))
    shared = shorter * any(np.array_equal(train[part], test[part]) for part in ends)
    if times and not shared and min(each.min() for each in times) > _A_DATE:
        dated = [np.column_stack(pair) for pair in zip(times, (train, test), strict=True)]
        rows = {row.tobytes() for row in dated[0]}
        shared = sum(row.tobytes() in rows for row in dated[1])
    if shared:
        raise InputError(
            f"train and test share {counted(shared, 'row')}, and no row may serve both for "
            "training and for scoring. Give separate recordings."
        )
