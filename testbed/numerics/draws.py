"""NumPy's own normal draws, quickly enough to be asked for at every step of a simulation.

Its ziggurat spends most of its time on calling the bit generator and on a branch for the sign, and
handing a generator to Numba costs as much as 2,000 draws. So for SFC64, which `random_stream` uses,
the same ziggurat is written here with that generator in line.
"""

from typing import TypeAlias

import numpy as np
from numba.np.random._constants import (
    fi_double,
    ki_double,
    wi_double,
    ziggurat_nor_inv_r,
    ziggurat_nor_r,
)

from testbed.arrays import Floats, Indices
from testbed.numerics.compiled import compiled

_LIMITS = ki_double.astype(np.int64)
_WIDTHS = np.concatenate([wi_double, -wi_double])
"""By a draw's lowest nine bits, which are its layer and its sign."""

State: TypeAlias = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


def normals(random: np.random.Generator, rows: int, columns: int) -> Floats:
    """The same as `random.standard_normal((rows, columns))`."""
    if not isinstance(bits := random.bit_generator, np.random.SFC64):
        return random.standard_normal((rows, columns))
    state, values = bits.state, np.empty((rows, columns))
    _fill(state["state"]["state"], values.ravel())
    bits.state = state
    return values


@compiled
def _fill(words: Indices, values: Floats) -> None:
    state, index = (words[0], words[1], words[2], words[3]), 0
    while index < len(values):
        bits, state = _next_bits(state)
        layer, size = bits & np.uint64(255), np.int64(bits >> np.uint64(9)) & (2**52 - 1)
        values[index] = x = size * _WIDTHS[bits & np.uint64(511)]
        if size < _LIMITS[layer]:
            index += 1
        elif layer:  # In the wedge, where it may be turned down.
            uniform, state = _next_uniform(state)
            low, high = fi_double[layer], fi_double[layer - np.uint64(1)]
            index += (high - low) * uniform + low < np.exp(-0.5 * x * x)
        else:
            beyond, state = _in_the_tail(state)
            values[index], index = -beyond if size & 256 else beyond, index + 1
    words[0], words[1], words[2], words[3] = state


@compiled
def _in_the_tail(state: State) -> tuple[float, State]:
    while True:
        first, state = _next_uniform(state)
        second, state = _next_uniform(state)
        excess = -ziggurat_nor_inv_r * np.log1p(-first)
        if -2 * np.log1p(-second) > excess * excess:
            return ziggurat_nor_r + excess, state


@compiled
def _next_uniform(state: State) -> tuple[float, State]:
    bits, state = _next_bits(state)
    return float(bits >> np.uint64(11)) * 2.0**-53, state


@compiled
def _next_bits(state: State) -> tuple[np.uint64, State]:
    a, b, c, counter = state
    bits, turned = a + b + counter, c << np.uint64(24) | c >> np.uint64(40)
    mixed = b ^ b >> np.uint64(11)
    return bits, (mixed, c + (c << np.uint64(3)), turned + bits, counter + np.uint64(1))
