"""The spells of a secret, for which it keeps one value. They set the time scales of an attack."""

import numpy as np

from testbed.arrays import Floats, Indices


def mean_spells(secrets: Indices) -> Floats:
    """For each value that occurs in `secrets[row]`, the mean number of rows in a spell of it."""
    rows = np.bincount(secrets)
    spells = np.bincount(secrets[np.diff(secrets, prepend=-1) != 0])
    means: Floats = rows[rows > 0] / spells[rows > 0]
    return means
