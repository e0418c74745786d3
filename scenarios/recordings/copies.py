"""Finds test rows that are copies of training rows, among rows that may also agree by chance."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TypeGuard

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtr, binom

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
_FEW_LEVELS = 32
_FEW_ROWS = 100
"""Fewer distinct rows may be all that a source can give, however many digits they have."""
_FEWEST_SHARED = 20
_NEARLY_ALL = 0.9
_NEAR_STEPS, _FAR_STEPS = 1.5, 20
"""In steps of a column's resolution: past the next possible value, and far past it."""


def copied_rows(
    train: Floats, test: Floats, times: Sequence[Floats] | None, *, secret: int | None = None
) -> int:
    """How many rows of `test` [row, ·] are copies of rows of `train`, as far as content shows.

    `secret` is the position of a column whose counts the experimenter may have chosen.
    """
    if shared := _at_an_end(train, test) or _with_one_date(train, test, times):
        return shared
    pool, split = np.vstack([train, test]), len(train)
    cells = _design_cells(pool, split, secret)
    pool = pool[:, (train != train[0]).any(axis=0)]  # No learner sees the other columns.
    if not pool.size:
        return 0
    for rows in _as_saved(pool, split):
        kinds = _kinds(rows)
        if shared := _reordered(kinds, split) or _in_runs(kinds, split):
            return shared
    if _dated(times) and _one_after_the_other(*times):
        return 0  # Seasons differ, so rows that are merely alike say nothing against the dates.
    return max(_alike(pool, split, cells), _alike(_without_ids(pool), split, cells))


def doubtful_rows(train: Floats, test: Floats) -> int:
    """How many rows of `test` may be copies, in tables that `copied_rows` accepts.

    The secret is the first column. Rows may agree in all the others, or most of them in just one.
    """
    pool, split = np.vstack([train, test]), len(train)
    if _shares_an_end(train, test):
        return min(split, len(test))
    singly = (pool[:, [0, i]] for i in range(1, pool.shape[1]) if pool.shape[1] > 2)
    for rows in chain([pool], singly):
        kinds = _kinds(rows)
        both = np.intersect1d(kinds[:split], kinds[split:])
        enough = rows is pool or 2 * len(both) >= len(np.unique(kinds[split:]))
        if enough and len(both) >= _FEWEST_SHARED and _scattered(rows, kinds, _FAR_STEPS):
            return int(np.isin(kinds[split:], both).sum())
    return 0


def _alike(pool: Floats, split: int, cells: Indices) -> int:
    """The test rows that are equal to training rows, or nearly so, too often for chance."""
    if not pool.size:
        return 0
    for rows in _as_saved(pool, split):
        kinds = _kinds(rows)
        if shared := _beyond_chance(kinds, split, cells) or _repeated(rows, kinds, split, cells):
            return shared
    return next(filter(None, (_beyond_chance(each, split, cells) for each in _twins(pool))), 0)


def _as_saved(pool: Floats, split: int) -> list[Floats]:
    rounded = np.column_stack([_rounded_alike(column, split) for column in pool.T])
    return [pool] if np.array_equal(pool, rounded) else [pool, rounded]


def _without_ids(pool: Floats) -> Floats:
    """The columns but those of whole numbers that hardly recur. Empty if that shows nothing new."""
    whole = (pool == np.round(pool)).all(axis=0)
    values = np.array([len(np.unique(column)) for column in pool.T])
    ids = whole & (values > _NEARLY_ALL * (_kinds(pool).max() + 1) / 2)
    return pool[:, ~ids] if ids.any() and not whole.all() else pool[:0]


def _design_cells(pool: Floats, split: int, secret: int | None) -> Indices:
    """[row]: a number shared by rows with one secret and one level of each balanced factor."""
    cells: Indices = np.zeros(len(pool), dtype=np.int64)
    for i, column in enumerate(pool.T):
        levels, codes = np.unique(column, return_inverse=True)
        counts = (np.bincount(each, minlength=len(levels)) for each in np.split(codes, [split]))
        balanced = 2 * len(levels) < len(pool) and not any(map(np.ptp, counts))
        if i == secret or (balanced and (len(levels) <= _FEW_LEVELS or _evenly_spaced(levels))):
            cells = _paired(cells, codes)
    return cells


def _evenly_spaced(levels: Floats) -> bool:
    steps = np.diff(levels / 2)
    return bool(np.allclose(steps, steps[0], atol=0))


def _shares_an_end(train: Floats, test: Floats) -> bool:
    shorter = min(len(train), len(test))
    ends = (slice(shorter), slice(-shorter, None))
    return any(np.array_equal(train[part], test[part]) for part in ends)


def _at_an_end(train: Floats, test: Floats) -> int:
    """The rows of a table that is the other, or an end of it that is no part of a cycle."""
    if not _shares_an_end(train, test):
        return 0
    shorter, longer = sorted((train, test), key=len)
    whole, stretch = ((each + 0.0).tobytes() for each in (longer, shorter[: len(longer) // 2]))
    cycles = len(shorter) < len(longer) and whole.find(stretch, whole.find(stretch) + 1) > 0
    return 0 if cycles else len(shorter)


def _dated(times: Sequence[Floats] | None) -> TypeGuard[Sequence[Floats]]:
    return bool(times and min(each.min() for each in times) > _A_DATE)


def _one_after_the_other(first: Floats, second: Floats) -> bool:
    return bool(first.max() < second.min() or second.max() < first.min())


def _with_one_date(train: Floats, test: Floats, times: Sequence[Floats] | None) -> int:
    if not _dated(times):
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


def _beyond_chance(groups: Indices, split: int, cells: Indices) -> int:
    """The test rows grouped with a training row, if small groups span both tables too often.

    Were the tables separate samples, with n and m rows in a cell of the design, then k alike rows
    of that cell would all lie in one table with probability (C(n, k) + C(m, k)) / C(n + m, k).
    """
    groups = _paired(groups, cells)
    _, firsts, sizes = np.unique(groups, return_index=True, return_counts=True)
    trained = np.bincount(groups[:split], minlength=len(sizes))
    n, m = (np.bincount(each, minlength=cells.max() + 1) for each in np.split(cells, [split]))
    for largest in _GROUP_SIZES:
        small = (sizes > 1) & (sizes <= largest)
        k, cell = sizes[small], cells[firsts[small]]
        chances = (binom(n[cell], k) + binom(m[cell], k)) / binom((n + m)[cell], k)
        free = (chances > 0) & (chances < 1)
        together = int((trained[small] % k == 0)[free].sum())
        if free.any() and bdtr(together, int(free.sum()), chances[free].mean()) < _CHANCE:
            return int(np.count_nonzero(trained[groups[split:]]))
    return 0


def _repeated(rows: Floats, kinds: Indices, split: int, cells: Indices) -> int:
    """The test rows that are training rows, if one table's lone rows are too often in the other.

    Repeats in the other table cannot hide this. By Good and Turing, a new row equals one of the
    lone rows among n about 2 / n times for each row that occurs twice. A held row counts once.
    """
    parts = np.split(kinds, [split])
    shared = np.isin(parts[1], parts[0])
    distinct = int(kinds.max()) + 1
    if distinct < _FEW_ROWS or len(np.unique(parts[1][shared])) < _FEWEST_SHARED:
        return 0
    if distinct < 2 * (cells.max() + 1):  # Each cell may have one reading by nature.
        lone = all(np.bincount(each).max() == 1 for each in parts)
        return int(shared.sum()) * (lone and _scattered(rows, kinds, _FAR_STEPS))
    counts = [
        np.bincount(part[_fresh(table)], minlength=distinct)
        for part, table in zip(parts, np.split(rows, [split]), strict=True)
    ]
    for own, other in (counts, counts[::-1]):
        across, within = int(((own == 1) & (other > 0)).sum()), int((own == 2).sum())
        odds = 2 * np.count_nonzero(other) / np.count_nonzero(own)
        # A margin of two, since the distinct rows of a table are no random sample.
        if across and bdtr(within, within + across, 1 / (1 + 2 * odds)) < _CHANCE:
            return int(shared.sum()) * _scattered(rows, kinds, _NEAR_STEPS)
    return 0


def _fresh(table: Floats) -> Indices:
    """The rows that differ from the one before. All, if sorting brought equal ones together."""
    rises, falls = (table[1:] > table[:-1]).sum(axis=0), (table[1:] < table[:-1]).sum(axis=0)
    changes = np.flatnonzero(np.r_[True, (table[1:] != table[:-1]).any(axis=1)])
    if (np.maximum(rises, falls) > _NEARLY_ALL * (len(changes) - 1)).any():
        return np.arange(len(table))
    return changes


def _scattered(rows: Floats, kinds: Indices, steps: float) -> bool:
    """Whether there are many distinct rows, most with no other within `steps` of resolution."""
    if kinds.max() + 1 < _FEW_ROWS:
        return False
    axes = []
    for column in rows[np.unique(kinds, return_index=True)[1]].T:
        levels, codes = np.unique(column / 2, return_inverse=True)
        gaps = np.diff(levels)
        with np.errstate(over="ignore"):
            apart = np.minimum(gaps / gaps.min(initial=np.inf), 2 * steps)
        axes.append(np.r_[0, np.cumsum(apart)][codes])
    points = np.column_stack(sorted(axes, key=np.max)[-_MOST_AXES:])
    tried = points[:: len(points) // 1000 + 1]
    return bool(np.median(KDTree(points).query(tried, k=2, p=np.inf)[0][:, 1]) > steps)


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
