"""A mapping applied to a real stream of readings, with noise that nobody can reproduce."""

import os
from collections.abc import Sequence
from os import PathLike
from typing import NamedTuple, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, counted, logger
from testbed.mappings.mapping import Mapping
from testbed.mappings.mapping_file import load_mapping
from testbed.mappings.sampling import Sampler, draw, make_sampler
from testbed.model.quantizer import Quantizer
from testbed.numerics.compiled import compiled

MISSING = -1
"""The cell of a step that releases nothing."""


class _Course(NamedTuple):
    """All of a mapping's channels in one table."""

    sampler: Sampler
    starts: Indices  # [channel]: the row at which its memories begin
    repeat: int  # the channel that follows the last


class LiveMapping:
    """Releases one stream through a mapping, from its step 1.

    Every draw comes from the operating system's secure source, unless a test gives a `seed`.

    A step at which any sensor's reading is missing (NaN, None, masked or `pandas.NA`) releases NaN
    for every sensor. It still counts as a step, so that the noise stays aligned with time: the
    mapping is shown a fixed cell, the middle one of each axis, and its answer goes into its memory
    but is not sent.
    """

    def __init__(self, mapping: Mapping | str | PathLike[str], seed: int | None = None) -> None:
        self.mapping = mapping if isinstance(mapping, Mapping) else load_mapping(mapping)
        self.steps = 0  # taken so far
        self._random = None if seed is None else _seeded(seed)
        channels = self.mapping.channels
        self._course = _Course(
            make_sampler(
                np.concatenate([each.probability for each in channels]),
                np.concatenate([each.next_memory.astype(np.int32) for each in channels]),
            ),
            np.cumsum([0, *(len(each.probability) for each in channels[:-1])]),
            (self.mapping.repeat_from or 1) - 1,
        )
        self._channel = self._memory = 0
        self._stand_in = stand_in(self.mapping.quantizer)

    @classmethod
    def drawing_from(cls, mapping: Mapping, random: np.random.Generator) -> Self:
        """One whose noise can be reproduced, for a study's replays. Never release through it."""
        live = cls(mapping)
        live._random = random
        return live

    @overload
    def step(self, reading: float) -> float: ...
    @overload
    def step(self, reading: ArrayLike) -> float | Floats: ...
    def step(self, reading: ArrayLike) -> float | Floats:
        """The level released for a number, or the levels for one value from each sensor."""
        values = _readings(reading)
        (cell,) = self.release_cells(np.atleast_1d(values)[None])
        levels: Floats = np.where(cell == MISSING, np.nan, self.mapping.quantizer.levels[cell])
        return levels if values.ndim else float(levels[0])

    def release_cells(self, readings: ArrayLike) -> Indices:
        """The released cell, or `MISSING`, for each of the next `readings[step, sensor]`.

        Readings that are refused take no step.
        """
        readings = _readings(readings)
        self._check(readings)
        missing = np.isnan(readings).any(axis=1)
        cells = self.mapping.quantizer.encode(readings)
        cells[missing] = self._stand_in
        steps = len(cells)
        uniform = secure_uniform(steps) if self._random is None else self._random.random(steps)
        self._channel, self._memory = _release_in_turn(
            self._course, self._channel, self._memory, cells, uniform
        )
        self.steps += steps
        cells[missing] = MISSING
        return cells

    def _check(self, readings: Floats) -> None:
        sensors = len(self.mapping.quantizer.axes)
        if readings.shape[1:] != (sensors,):
            raise InputError(
                f"a reading has shape {readings.shape[1:]}, but the mapping needs "
                f"{counted(sensors, 'value')}, one for each sensor."
            )
        if np.isinf(readings).any():
            raise InputError("a reading is infinite. Give NaN for one that is missing.")
        if not self.mapping.covers(self.steps + len(readings)):
            raise InputError(
                f"the mapping varies with time and ends after "
                f"{counted(len(self.mapping.channels), 'step')}. For one that runs for ever, give "
                "the scenario a period, or design from a log."
            )


def stand_in(quantizer: Quantizer) -> int:
    """The cell that a mapping is shown in place of a missing reading."""
    return int(np.ravel_multi_index([size // 2 for size in quantizer.shape], quantizer.shape))


def _readings(given: object) -> Floats:
    try:
        return _floats(given)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the reading {given!r} is not a number for each sensor.") from None


def _floats(given: object) -> Floats:
    """Numbers, with NaN for each one marked as missing. NumPy alone would drop a mask."""
    if isinstance(given, np.ma.MaskedArray):
        present, floats = ~np.ma.getmaskarray(given), np.full(given.shape, np.nan)
        floats[present] = _floats(np.asarray(given)[present])
        return floats
    if isinstance(given, Sequence) and not isinstance(given, str | bytes):
        return np.array([_floats(each) for each in given], dtype=float)
    values = np.asarray(given)
    if values.dtype.kind in "cmM":
        raise TypeError("complex numbers and times are no readings")
    if values.dtype != object:
        return values.astype(float, copy=False)
    if values.ndim:
        return _floats(values.tolist())
    from pandas import isna  # Slow to import, and plain numbers do not need it.

    value = values.item()
    return np.array(np.nan if value is np.ma.masked or isna(value) else float(value))


def secure_uniform(count: int) -> Floats:
    """Draws from [0, 1), each made of 53 fresh bits from the operating system."""
    bits = np.frombuffer(os.urandom(8 * count), dtype=np.uint64) >> np.uint64(11)
    uniform: Floats = bits.astype(float) * 2.0**-53
    return uniform


def _seeded(seed: int) -> np.random.Generator:
    seed = seed.item() if isinstance(seed, np.ndarray) and not seed.ndim else seed
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0, not {seed!r}.")
    logger.warning(
        "Whoever knows the seed can undo the noise. Use a seed for tests only, never for a "
        "real release."
    )
    return np.random.default_rng(seed)


@compiled
def _release_in_turn(
    course: _Course, channel: int, memory: int, cells: Indices, uniform: Floats
) -> tuple[int, int]:
    """Replace each quantized cell by the released one. Returns the next channel and memory."""
    for step in range(len(cells)):
        row = course.starts[channel] + memory
        cells[step], memory = draw(course.sampler, row, cells[step], uniform[step])
        channel = channel + 1 if channel + 1 < len(course.starts) else course.repeat
    return channel, memory
