"""Setting rows aside, so that a choice is judged on rows that played no part in a fit."""

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.numerics.random_streams import random_stream

PARTS, EVERY = 40, 5


def set_aside(rows: int, parts: int = PARTS, every: int = EVERY) -> NDArray[np.bool_]:
    """[row]: whether it is in the third of every so many equal `parts`.

    Neighbouring rows are alike, so the parts are long. A source drifts, so they come from all over.
    """
    aside: NDArray[np.bool_] = np.arange(rows) * min(parts, rows) // rows % every == 2
    return aside


def recordings_aside(
    groups: Indices, secrets: Indices, useful: Indices | None = None, every: int = EVERY
) -> NDArray[np.bool_]:
    """[row]: whether it is set aside, with about one in `every` of two or more whole recordings.

    `groups` is [row], and `secrets` and `useful` are [row, label]. This is stratification, done
    greedily: a class must stay among the kept rows, then be among those set aside, and then have
    its due share of them. Secrets come before useful labels. No seed plays a part.
    """
    numbers = np.unique(groups, return_inverse=True)[1]
    count = int(numbers.max()) + 1
    labels = secrets if useful is None else np.hstack([secrets, useful])
    parts = [_class_shares(numbers, label) for label in labels.T]
    sizes = [part.shape[1] for part in parts]
    is_secret = np.repeat(np.arange(len(parts)) < secrets.shape[1], sizes)
    order = random_stream(0, "recordings").permutation(count)  # Ties do not follow the file.
    shares = np.hstack(parts)[order]
    present, totals = (shares > 0).astype(float), shares.sum(axis=0)
    need, own = np.where(is_secret, 1e6, 1e3), (shares**2 / totals).sum(axis=1)
    # Recordings that are alike in all their labels are spread over both sides.
    kinds = np.unique(present, axis=0, return_inverse=True)[1].ravel()
    alike, alike_aside = np.bincount(kinds), np.zeros(kinds.max() + 1)
    aside, taken, kept = np.zeros(count, bool), np.zeros(len(totals)), present.sum(axis=0)
    for chosen in range(count - 1):
        cover = present @ (need * np.where(kept == 1, 30, -1.0 * (taken == 0)))
        # The rise of Σ (taken − due)² / total, over the classes.
        costs = cover + own + 2 * shares @ (taken / totals) + (alike_aside / alike)[kinds]
        best = int(np.where(aside, np.inf, costs).argmin())
        if chosen >= max(round(count / every), 1) and cover[best] >= 0:
            break
        aside[best], taken, kept = True, taken + shares[best], kept - present[best]
        alike_aside[kinds[best]] += 1
    return np.isin(numbers, order[aside])


def _class_shares(recordings: Indices, label: Indices) -> Floats:
    """[recording, class]: the share of its rows."""
    classes = np.unique(label, return_inverse=True)[1]
    counts = np.zeros((recordings.max() + 1, classes.max() + 1))
    np.add.at(counts, (recordings, classes), 1)
    shares: Floats = counts / counts.sum(axis=1, keepdims=True)
    return shares
