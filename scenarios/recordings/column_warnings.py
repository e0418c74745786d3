"""Warnings about tables that can be attacked, but whose scores could be misread."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc, rel_entr

from adversaries.learning.units import Bulk
from testbed.arrays import Floats, Indices
from testbed.errors import counted
from testbed.io.tables import Table

_FAR_SPREADS = 1000
_SHIFT_CHANCE = 1e-3
_SHIFT_BITS = 0.01


def column_advice(
    tables: Sequence[Table],
    name: str,
    values: Sequence[Floats],
    usable: Sequence[Indices],
    quoting: bool,
) -> Iterator[str]:
    """About a column of numbers, which has these `values` in each table's `usable` rows."""
    place = f"{tables[0].path}: column {name!r}"
    bulk = Bulk.of(values[0])
    if bulk is None:
        yield f"{place} is constant, so the learners ignore it."
        return
    if counts_rows(values):
        yield (
            f"{place} looks like a row number. As an observation it gives away the order of the "
            "rows, which is no leakage. Name the other columns with --observe."
        )
    for table, column, rows in zip(tables, values, usable, strict=True):
        far = rows[np.abs(bulk.spreads(column)) > _FAR_SPREADS]
        if far.size:
            others = f", and so are {counted(len(far) - 1, 'other value')}" * (len(far) > 1)
            cell = f"{table.place(int(far[0]), name)}: {table.text(name)[far[0]]}"
            cell = cell if quoting else f"{table.path}: a value in column {name!r}"
            yield (
                f"{cell} is far from the usual training values{others}. It is "
                "kept as an extreme reading. If it marks an overload or a fault, empty the cell."
            )


def counts_rows(values: Sequence[Floats]) -> bool:
    """Whether a column numbers each table's rows: in order, or shuffled with few left out."""
    train, rows = values[0], sum(map(len, values))
    if np.abs(train).max() > 2**53 or any(len(np.unique(each)) < len(each) for each in values):
        return False
    steps = np.diff(train)
    if (train != np.round(train)).any():
        return bool(np.allclose(steps, steps[0], atol=0))
    return bool((steps > 0).all() or (steps < 0).all() or np.ptp(train) < 1.25 * rows)


def shift_advice(
    tables: Sequence[Table], secrets: Sequence[Indices], labels: Sequence[str]
) -> str | None:
    """A sentence, if the classes' shares differ beyond chance and by enough to move a score."""
    counts = np.array([np.bincount(each, minlength=len(labels)) for each in secrets])
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    seen = expected > 0
    pearson = ((counts - expected)[seen] ** 2 / expected[seen]).sum()
    train, test = counts / counts.sum(axis=1, keepdims=True)
    cost = rel_entr(test, train).sum() / np.log(2)
    if cost < _SHIFT_BITS or chdtrc(seen[0].sum() - 1, pearson) > _SHIFT_CHANCE:
        return None
    most = int((rel_entr(test, train) - test + train).round(9).argmax())
    return (
        f"the classes' shares differ between the files: {labels[most]!r} is {train[most]:.1%} of "
        f"{tables[0].path} and {test[most]:.1%} of {tables[1].path}. The learners are told the "
        "test table's shares, as the blind guess is, so the scores are of leakage at those shares."
    ) + " They learn nothing of a class that training lacks." * (not train[most])
