"""A recorded log sent through a mapping.

Each window is replayed with the rows around it and fresh noise, placed so that it starts a block.
Every mapping is thus judged on the same windows, and on all of them.
"""

import numpy as np

from testbed.arrays import Indices
from testbed.laws.counting import Recording
from testbed.mappings.mapping import Mapping
from testbed.numerics.intervals import standard_error
from testbed.numerics.random_streams import random_stream
from testbed.simulation.measurement import Spending

_CONTEXT = 20
_BATCH = 2**14


def context(horizon: int) -> int:
    """The rows replayed on each side of a window: whole blocks, of at least 20 rows."""
    return -(-_CONTEXT // horizon) * horizon


def replay(
    recording: Recording,
    mapping: Mapping,
    starts: Indices,
    horizon: int,
    random: np.random.Generator,
) -> Indices:
    """[window, step]: the released cells of each window, with `context` rows on each side."""
    cells, side = mapping.quantizer.encode(recording.readings), context(horizon)
    released = np.empty((len(starts), 2 * side + horizon), dtype=np.int16)
    for first in range(0, len(starts), _BATCH):
        batch = starts[first : first + _BATCH]
        rows = recording.around(batch, side, released.shape[1])
        sent = mapping.release(cells[rows.T].copy(), random).T
        # Past the end of a stretch, repeat its last release: fresh noise could be averaged away.
        released[first : first + _BATCH] = np.take_along_axis(sent, rows - batch[:, None] + side, 1)
    return released


def replayed_spending(recording: Recording, mapping: Mapping, horizon: int, seed: int) -> Spending:
    """The mean distortion over the log's windows."""
    starts, quantizer = recording.window_starts(horizon), mapping.quantizer
    released = replay(recording, mapping, starts, horizon, random_stream(seed, "replay"))
    quantized = quantizer.encode(recording.readings)[recording.around(starts, 0, horizon)]
    window = released[:, context(horizon) :][:, :horizon]
    spent = quantizer.squared_distances[quantized, window].sum(axis=1)
    return Spending(np.array([spent.mean()]), np.array([standard_error(spent, dependent=True)]))
