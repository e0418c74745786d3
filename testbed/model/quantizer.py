"""Quantizers: the paper's Q_Y and Q_S, with its coding α and decoding β."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import isclose, prod
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, apart, counted

_LISTED_EDGES = 12


@dataclass(frozen=True, eq=False)
class Axis:
    """How one output is quantized: its cells, and the level that stands for each.

    The edges cut the real line into cells, and a value on an edge belongs to the cell below it. The
    first and last cells are unbounded. Build an axis with `make_axis`, which checks it.

    Attributes:
        edges: The boundaries between the cells, in increasing order.
        levels: The value that is sent for each cell. There is one more level than there are edges.
        name: The output's column in a log, or an empty string.
        weight: The factor on this output's squared error in the distortion.
        counter: Whether the log's column counts up. The edges and levels are then of its rise from
            one row to the next, which `release_log` and `release_pipe` take for themselves.
        interval: The seconds in a step, if the log was resampled for the design. A release warns
            of rows at another pace.
        mean_tolerance: How far the mean release may be from the mean quantized reading.
        alarm_above: The edge above which a reading, and no other, is to be released above it.
        alarm_below: The same for the readings up to an edge. These three are what the receiver
            needs of a design. Only a mapping with guides is saved with its alarms.
        released: False for a guide, which a mapping reads and never releases.
        group: The log's column that names each row's recording, if it has one. `release_log` and
            `release_pipe` start the mapping afresh in each.
    """

    edges: Floats  # [cells − 1], increasing
    levels: Floats  # [cells], increasing
    name: str = ""  # the output's column in a log
    weight: float = 1.0  # multiplies its squared error in the distortion
    counter: bool = False
    interval: float | None = None
    mean_tolerance: float | str | None = None  # in the sensor's unit, or a share such as "2%"
    alarm_above: float | None = None
    alarm_below: float | None = None
    released: bool = True
    group: str | None = None

    @property
    def has_needs(self) -> bool:
        """Whether a tolerance or an alarm is set."""
        return (self.mean_tolerance, self.alarm_above, self.alarm_below) != (None, None, None)

    @property
    def weighted_levels(self) -> Floats:
        """The levels in the unit in which distortion is the plain squared distance."""
        levels: Floats = self.levels * np.sqrt(self.weight)
        return levels


def make_axis(
    edges: ArrayLike,
    levels: ArrayLike,
    name: str = "",
    weight: float = 1.0,
    *,
    mean_tolerance: float | str | None = None,
    alarm_above: float | None = None,
    alarm_below: float | None = None,
    released: bool = True,
) -> Axis:
    """Build the quantizer of one output, and check it.

    Args:
        edges: The boundaries between the cells, in strictly increasing order.
        levels: The value that is sent for each cell, in strictly increasing order. There must be
            one more level than there are edges.
        name: The output's column in a log, by which a release finds it.
        weight: The factor on this output's squared error in the distortion. It lets sensors with
            different units share one budget.
        mean_tolerance: How far the mean release may be from the mean quantized reading: a number,
            or a share of that mean such as `"2%"`.
        alarm_above: One of the edges. A reading above it is to be released above it, and no other.
        alarm_below: The same for the readings up to one of the edges.
        released: False makes the sensor a guide, which a mapping reads and never releases.

    Returns:
        The `Axis`. A `Quantizer` is made of one for each output.

    Raises:
        InputError: The edges or levels are not finite and increasing, their numbers do not match,
            the weight is not a number from 1e-100 to 1e100, the tolerance is negative, or an alarm
            is not an edge.

    Example:
        >>> import numpy as np
        >>> import testbed
        >>> axis = testbed.make_axis(edges=[19, 21], levels=[18, 20, 22])
        >>> quantizer = testbed.Quantizer((axis,))
        >>> cells = quantizer.encode(np.array([[17.3], [21.0], [21.1]]))
        >>> cells.tolist(), quantizer.decode(cells).tolist()
        ([0, 1, 2], [[18.0], [20.0], [22.0]])
    """
    if not (isinstance(weight, Real) and 1e-100 < weight < 1e100):
        raise InputError(f"weight is {weight!r}, but it must be above 0: from 1e-100 to 1e100.")
    axis = Axis(increasing("edges", edges), increasing("levels", levels), name, float(weight))
    if len(axis.levels) != len(axis.edges) + 1:
        raise InputError(
            f"levels has {counted(len(axis.levels), 'value')}, but "
            f"{counted(len(axis.edges), 'edge')} make {counted(len(axis.edges) + 1, 'cell')}."
        )
    if not released:
        needs = {"mean_tolerance": mean_tolerance, "alarm_above": alarm_above}
        needs |= {"alarm_below": alarm_below, "weight": None if weight == 1 else weight}
        if given := [key for key, value in needs.items() if value is not None]:
            raise InputError(f"{given[0]} does not apply to a guide, which is never released.")
        return replace(axis, released=False)
    above = _alarm("alarm_above", alarm_above, axis.edges)
    below = _alarm("alarm_below", alarm_below, axis.edges)
    if above is not None and below is not None and below > above:
        raise InputError(f"alarm_below is {below!r}, which is above alarm_above, {above!r}.")
    tolerance = _mean_tolerance(mean_tolerance)
    return replace(axis, mean_tolerance=tolerance, alarm_above=above, alarm_below=below)


def _alarm(name: str, value: object, edges: Floats) -> float | None:
    """The edge that `value` is, but for rounding."""
    if value is None:
        return None
    if isinstance(value, Real) and not isinstance(value, bool) and edges.size:
        nearest = float(edges[np.abs(edges - float(value)).argmin()])
        if isclose(nearest, value, rel_tol=1e-12):
            return nearest
    listed = ", ".join(map(repr, edges[:_LISTED_EDGES].tolist())) or "there is none"
    raise InputError(
        f"{name} is {value!r}, but must be one of the edges: {listed}"
        f"{', ...' if len(edges) > _LISTED_EDGES else '.'} Give edges that include it."
    )


def _mean_tolerance(value: object) -> float | str | None:
    if value is None:
        return None
    if isinstance(value, Real) and not isinstance(value, bool) and float(value) >= 0:
        return float(value)
    if isinstance(value, str) and (share := value.strip()).endswith("%"):
        with suppress(ValueError):
            if 0 <= float(share[:-1]) < np.inf:
                return share
    raise InputError(
        f'mean_tolerance is {value!r}, but must be a number or a share such as "2%", and not '
        "negative."
    )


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
    """A grid that turns the values of one or more outputs into a single cell number.

    Cells are numbered from 0, and the first output's position changes slowest. With axes of 2 and 3
    levels, cells 0 to 2 thus share the first output's lower level.

    Attributes:
        axes: A tuple with one `Axis` for each output.
    """

    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of levels on each axis."""
        return tuple(len(axis.levels) for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of cells in the whole grid, which is the paper's N_Y or N_S."""
        return prod(self.shape)

    @cached_property
    def levels(self) -> Floats:
        """The level of each cell, as an array `[cell, output]`."""
        grids = np.meshgrid(*(axis.levels for axis in self.axes), indexing="ij")
        return np.stack(grids, axis=-1).reshape(self.size, len(self.axes))

    @property
    def weights(self) -> Floats:
        """The factor on each output's squared error in the distortion, as an array `[output]`."""
        return np.array([axis.weight for axis in self.axes])

    @cached_property
    def squared_distances(self) -> Floats:
        """The distortion of sending one cell in place of another, as an array `[cell, cell]`."""
        distances: Floats = (self.weights * (self.levels[:, None] - self.levels) ** 2).sum(axis=-1)
        return distances

    def encode(self, values: Floats) -> Indices:
        """Find the cells in which values fall.

        Args:
            values: An array `[..., output]`, with no NaN.

        Returns:
            The cell numbers, in an array that lacks the last axis of `values`.
        """
        index = np.zeros(values.shape[:-1], dtype=np.int32)
        for output, axis in enumerate(self.axes):
            index *= len(axis.levels)
            index += _cell(axis.edges, values[..., output])
        return index

    def decode(self, index: Indices) -> Floats:
        """Look up the levels that stand for cells.

        Args:
            index: An array of cell numbers, of any shape.

        Returns:
            Their levels, `[..., output]`.
        """
        return self.levels[index]


def same_cells(first: Quantizer, second: Quantizer) -> bool:
    """Whether two quantizers have the same edges and levels, whatever else they hold."""
    return first.shape == second.shape and all(
        np.array_equal(a.edges, b.edges) and np.array_equal(a.levels, b.levels)
        for a, b in zip(first.axes, second.axes, strict=True)
    )


def _cell(edges: Floats, values: Floats) -> Indices:
    if len(edges) > 64 or values.size == 1:
        return np.asarray(edges).searchsorted(values)
    # For many values and few edges, counting is much quicker: a search branches unpredictably.
    below: Indices = np.less.outer(edges, values).sum(axis=0, dtype=np.uint8)
    return below


def sequence_index(cells: Indices, size: int) -> Indices:
    """One index for each sequence `cells[..., step]`, with the first step changing slowest."""
    index: Indices = cells @ size ** np.arange(cells.shape[-1] - 1, -1, -1, dtype=np.int64)
    return index
