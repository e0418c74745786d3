"""Quantizers: the paper's Q_Y and Q_S, with its coding α and decoding β."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, apart, counted


@dataclass(frozen=True, eq=False)
class Axis:
    """The cells (a, b] of one output, and the level that stands for each. See `make_axis`."""

    edges: Floats  # [cells − 1], increasing
    levels: Floats  # [cells], increasing
    name: str = ""  # the output's column in a log
    weight: float = 1.0  # multiplies its squared error in the distortion

    @property
    def weighted_levels(self) -> Floats:
        """The levels in the unit in which distortion is the plain squared distance."""
        levels: Floats = self.levels * np.sqrt(self.weight)
        return levels


def make_axis(edges: ArrayLike, levels: ArrayLike, name: str = "", weight: float = 1.0) -> Axis:
    """A checked axis."""
    if not (isinstance(weight, Real) and 1e-100 < weight < 1e100):
        raise InputError(f"weight is {weight!r}, but it must be a finite number above 0.")
    axis = Axis(increasing("edges", edges), increasing("levels", levels), name, float(weight))
    if len(axis.levels) != len(axis.edges) + 1:
        raise InputError(
            f"levels has {counted(len(axis.levels), 'value')}, but "
            f"{counted(len(axis.edges), 'edge')} make {counted(len(axis.edges) + 1, 'cell')}."
        )
    return axis


def increasing(name: str, values: ArrayLike) -> Floats:
    """`values` as a vector, if they are finite and strictly increasing."""
    try:
        vector = np.array(values, dtype=float)
    except (TypeError, ValueError):
        vector = np.array(np.nan)
    if vector.ndim != 1 or not (np.abs(vector) < 1e100).all():
        raise InputError(f"{name} must be a list of finite numbers, with no NaN.")
    falls = np.flatnonzero(np.diff(vector) <= 0)
    if falls.size:
        before, after = apart(*vector[falls[0] : falls[0] + 2])
        raise InputError(
            f"{name} must be sorted in strictly increasing order, but {after} follows {before}."
        )
    return vector


@dataclass(frozen=True, eq=False)
class Quantizer:
    """A product grid, one axis for each output. In its flat index the first changes slowest."""

    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.levels) for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of cells: the paper's N_Y or N_S."""
        return prod(self.shape)

    @cached_property
    def levels(self) -> Floats:
        """[cell, output]: the level of each cell."""
        grids = np.meshgrid(*(axis.levels for axis in self.axes), indexing="ij")
        return np.stack(grids, axis=-1).reshape(self.size, len(self.axes))

    @property
    def weights(self) -> Floats:
        """[output]: what multiplies its squared error in the distortion."""
        return np.array([axis.weight for axis in self.axes])

    @cached_property
    def squared_distances(self) -> Floats:
        """[cell, cell]: the distortion of sending one level in place of another."""
        distances: Floats = (self.weights * (self.levels[:, None] - self.levels) ** 2).sum(axis=-1)
        return distances

    def encode(self, values: Floats) -> Indices:
        """The cell of each of `values[..., output]`."""
        index = np.zeros(values.shape[:-1], dtype=np.int32)
        for output, axis in enumerate(self.axes):
            index *= len(axis.levels)
            index += _cell(axis.edges, values[..., output])
        return index

    def decode(self, index: Indices) -> Floats:
        """[..., output]: the levels of the cells in `index`."""
        return self.levels[index]


def _cell(edges: Floats, values: Floats) -> Indices:
    if len(edges) > 64:
        return np.searchsorted(edges, values)
    # For few edges, counting is much quicker than a search, which branches unpredictably.
    below: Indices = np.less.outer(edges, values).sum(axis=0, dtype=np.uint8)
    return below


def sequence_index(cells: Indices, size: int) -> Indices:
    """One index for each sequence `cells[..., step]`, with the first step changing slowest."""
    index: Indices = cells @ size ** np.arange(cells.shape[-1] - 1, -1, -1, dtype=np.int64)
    return index
