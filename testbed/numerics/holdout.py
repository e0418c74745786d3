"""Setting rows aside, so that a choice is judged on rows that played no part in a fit."""

import numpy as np
from numpy.typing import NDArray

PARTS, EVERY = 40, 5


def set_aside(rows: int, parts: int = PARTS, every: int = EVERY) -> NDArray[np.bool_]:
    """[row]: whether it is in the third of every so many equal `parts`.

    Neighbouring rows are alike, so the parts are long. A source drifts, so they come from all over.
    """
    aside: NDArray[np.bool_] = np.arange(rows) * min(parts, rows) // rows % every == 2
    return aside
