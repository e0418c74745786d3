"""Finds test rows that are copies of training rows, among rows that may also agree by chance."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtr

from testbed.arrays import Floats, Indices

_A_DATE = 1e8
"""Seconds since 1970 pass this, and the time since a recording began does not."""
_CHANCE = 1e-5
"""Separate samples of one source pass for copies less often than this, in each comparison."""
_GROUP_SIZES = (2, 6)
"""Rows that repeat more often than the last of these are taken to repeat by nature."""
_SHORTEST_RUN = 16
_FEWEST_COUNTS = 10
_NEARER = (2, 8)
"""Twins are so many times nearer each other than any third row: rough copies, and close ones."""
_MOST_AXES = 5
"""Neighbours are sought in the columns with most values, since a search in all would be slow."""
_MOST_DECIMALS = 12


def copied_rows(train: Floats, test: Floats, times: Sequence[Floats] | None) -> int:
    """How many rows of `test` [row, ·] are copies of rows of `train`, as far as content shows."""
    if shared := _at_an_end(train, test) or _with_one_date(train, test, times):
        return shared
    varies = (train != train[0]).any(axis=0) | (test != test[0]).any(axis=0)
    if not varies.any():
        return 0
    pool, split = np.vstack([train, test])[:, varies], len(train)
    rounded = np.column_stack([_rounded_alike(column, split) for column in pool.T])
    for rows in [pool] if np.array_equal(pool, rounded) else [pool, rounded]:
        kinds = _kinds(rows)
        if (
            shared := _reordered(kinds, split)
            or _in_runs(kinds, split)
            or _beyond_chance(kinds, split)
        ):
            return shared
    return next(filter(None, (_beyond_chance(groups, split) for groups in _twins(pool))), 0)


def _at_an_end(train: Floats, test: Floats) -> int:
    shorter = min(len(train), len(test))
    ends = (slice(shorter), slice(-shorter, None))
    return shorter * any(np.array_equal(train[part], test[part]) for part in ends)


def _with_one_date(train: Floats, test: Floats, times: Sequence[Floats] | None) -> int:
    if not times or min(each.min() for each in times) <= _A_DATE:
        return 0
    kinds = _kinds(np.column_stack([np.concatenate(times), np.vstack([train, test])]))
    return int(np.isin(kinds[len(train) :], kinds[: len(train)]).sum())


def _kinds(rows: Floats) -> Indices:
    """[row]: a number that equal rows share."""
    order = np.lexsort(rows.T)
    ordered, kinds = rows[order], np.zeros(len(rows), dtype=np.int64)
    kinds[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return kinds


def _rounded_alike(column: Floats, split: int) -> Floats:
    """A column of both tables, with the decimals of the table that has fewer."""
    ordinary = np.abs(column) < 2**52  # Larger numbers have no decimals, and would overflow.
    values = np.where(ordinary, column, 0)
    for decimals in range(_MOST_DECIMALS):
        rounded = np.round(values, decimals)
        same = rounded == values
        if same[:split].all() or same[split:].all():
            return np.where(ordinary, rounded, column)
    return column


def _reordered(kinds: Indices, split: int) -> int:
    """All the test rows, if each kind is as frequent as in training, and the counts are many.

    A few counts may agree by chance, and those of a balanced experiment agree by design.
    """
    train, test = (np.bincount(each) for each in (kinds[:split], kinds[split:]))
    return split * (np.array_equal(train, test) and len(np.unique(train)) >= _FEWEST_COUNTS)


def _beyond_chance(groups: Indices, split: int) -> int:
    """The test rows grouped with a training row, if small groups span both tables too often.

    Were the tables separate samples, a share a of all rows being in one and b in the other, then
    k alike rows would all lie in one table with probability aᵏ + bᵏ, whatever their values.
    """
    sizes = np.bincount(groups)
    trained = np.bincount(groups[:split], minlength=len(sizes))
    share = split / len(groups)
    for largest in _GROUP_SIZES:
        small = (sizes > 1) & (sizes <= largest)
        if not small.any():
            continue
        together = int((small & ((trained == 0) | (trained == sizes))).sum())
        expected = np.mean(share ** sizes[small] + (1 - share) ** sizes[small])
        if bdtr(together, int(small.sum()), expected) < _CHANCE:
            return int(np.count_nonzero(trained[groups[split:]]))
    return 0


def _twins(pool: Floats) -> Iterator[Indices]:
    """For each of `_NEARER`, [row]: a number shared by two rows that lie close and alone."""
    ranks = [np.unique(column, return_inverse=True)[1] for column in pool.T]
    richest = sorted(range(len(ranks)), key=lambda i: -ranks[i].max())[:_MOST_AXES]
    # Ranks have no unit and no outliers.
    points = np.column_stack([ranks[i] / ranks[i].max() for i in richest])
    kinds = _kinds(points)
    distinct = points[np.unique(kinds, return_index=True)[1]]
    if len(distinct) < 3:
        return
    distances, nearest = KDTree(distinct).query(distinct, k=3)
    own, other = np.arange(len(distinct)), nearest[:, 1]
    for times in _NEARER:
        close = times * distances[:, 1] < distances[:, 2]
        paired = close & close[other] & (other[other] == own)
        yield np.where(paired, np.minimum(own, other), own)[kinds]


def _in_runs(kinds: Indices, split: int) -> int:
    """The test rows in a shared run that is twice as long as any that recurs within a table.

    This finds a stretch of a recording whose rows are all common. A row that is held counts once.
    """
    changes = np.diff(kinds, prepend=-1) != 0
    changes[split] = True
    firsts = np.flatnonzero(changes)
    held, split = np.diff(firsts, append=len(kinds)), int(np.searchsorted(firsts, split))
    if len(firsts) <= 4 * (kinds.max() + 1):  # Rare rows, or sorted ones, whose order is no sign.
        return 0
    recurs = True
    for length, train, test in _runs(_paired(kinds[firsts], held), split):
        if not recurs and length >= _SHORTEST_RUN:
            starts = np.flatnonzero(np.isin(test, train))
            edges = np.zeros(len(test) + length, dtype=int)
            edges[starts] += 1
            edges[starts + length] -= 1
            return int(held[split:][np.cumsum(edges)[:-1] > 0].sum())
        recurs = max(np.bincount(train).max(), np.bincount(test).max()) > 1
    return 0


def _runs(steps: Indices, split: int) -> Iterator[tuple[int, Indices, Indices]]:
    """For lengths that double, each table's runs of that length, with equal runs numbered alike."""
    length, total = 1, len(steps)
    while length <= min(split, total - split):
        yield length, steps[: split - length + 1], steps[split:]
        steps, length = _paired(steps[:-length], steps[length:]), 2 * length


def _paired(first: Indices, second: Indices) -> Indices:
    return np.unique(first.astype(np.int64) * (second.max() + 1) + second, return_inverse=True)[1]
