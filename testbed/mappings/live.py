"""A mapping applied to a real stream of readings, with noise that nobody can reproduce."""

import hashlib
import os
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from os import PathLike
from typing import Self, overload

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, counted, logger
from testbed.io.state_file import State, StateFile, Timing
from testbed.mappings.flat import draw_in_turn
from testbed.mappings.mapping import Mapping, all_sensors, check_deployable, flat_form, tables_of
from testbed.mappings.mapping_file import load_mapping
from testbed.model.guides import released_places
from testbed.model.receiver import alarm_sides

MISSING = -1
"""The cell of a step that releases nothing."""

_MOST_SKIPPED_IN_TURN = 2**16


class LiveMapping:
    """Releases one stream of real readings through a mapping, from its step 1.

    Every draw comes from the operating system's secure source, unless a test gives a `seed`.

    A step at which any sensor's reading is missing (NaN, None, masked or `pandas.NA`) releases NaN
    for every sensor. It still counts as a step, so that the noise stays aligned with time: the
    mapping is shown a fixed cell, the middle one of each axis, and its answer goes into its memory
    but is not sent.

    A mapping with guides takes every sensor, and gives the released ones. If only guides are
    missing and a reading is beyond an alarm, the step is released after all, with the middle cell
    for each missing guide.

    For a sensor that is a counter, give its rise since the step before, and never its total. Give
    NaN where that is not known: at the first step, after a gap, and at a reset.

    Args:
        mapping: A `Mapping`, or the path of a saved one.
        seed: For tests only, since whoever knows it can undo the noise.

    Attributes:
        mapping: The `Mapping` that is run.
        steps: The number of steps taken so far.

    Raises:
        InputError: The file is not a saved mapping, or the seed is not a whole number from 0.

    Example:
        >>> import testbed
        >>> quantizer = testbed.Quantizer((testbed.make_axis([20], [18, 22]),))
        >>> swap = testbed.Channel.memoryless([[0.9, 0.1], [0.1, 0.9]])
        >>> live = testbed.LiveMapping(testbed.Mapping(quantizer, [swap], repeat_from=1))
        >>> live.step(19.3) in (18, 22)
        True
        >>> live.step(None), live.steps
        (nan, 2)
    """

    def __init__(self, mapping: Mapping | str | PathLike[str], seed: int | None = None) -> None:
        check_deployable(mapping)
        self.mapping = mapping if isinstance(mapping, Mapping) else load_mapping(mapping)
        self.steps = 0  # taken so far
        self._random = None if seed is None else _seeded(seed)
        self._flat, self._memory = flat_form(self.mapping), 0
        self._sensors, levels = all_sensors(self.mapping), self.mapping.quantizer.levels
        self._levels = np.vstack([levels, np.nan * levels[0]])  # `MISSING` indexes the last row.
        self._timing: Timing | None = None  # of a pipe whose state was restored

    @classmethod
    def drawing_from(cls, mapping: Mapping, random: np.random.Generator) -> Self:
        """Make a live mapping whose noise can be reproduced, to replay a log in a study.

        Never release real readings through it.

        Args:
            mapping: The `Mapping`.
            random: The NumPy generator that supplies the noise.

        Returns:
            A `LiveMapping` that has taken no step.
        """
        live = cls(mapping)
        live._random = random
        return live

    @overload
    def step(self, reading: float) -> float: ...
    @overload
    def step(self, reading: ArrayLike) -> float | Floats: ...
    def step(self, reading: ArrayLike) -> float | Floats:
        """Release the next reading.

        Args:
            reading: A number, or a sequence with one value for each sensor, before quantization.

        Returns:
            The level to send, or for a sequence an array with a level for each released sensor.
            They are NaN if the step is sent as missing.

        Raises:
            InputError: The reading is infinite or is not one number for each sensor, or the mapping
                has ended. No step is then taken.
        """
        values = _readings(reading)
        cell = self.release_cells(values[None] if values.ndim else values[None, None])[0]
        levels: Floats = self._levels[cell]
        return levels.copy() if values.ndim else float(levels[0])

    def release_cells(self, readings: ArrayLike) -> Indices:
        """Release several readings in turn, and give their cells instead of their levels.

        Args:
            readings: The next readings, `[step, sensor]`, before quantization.

        Returns:
            The released cell at each step, or −1 where a reading was missing.

        Raises:
            InputError: A reading is infinite or is not one number for each sensor, or the mapping
                ends within these steps. No step is then taken.
        """
        readings, sensors = _readings(readings), len(self._sensors.axes)
        if readings.shape[1:] != (sensors,):
            raise InputError(
                f"a reading has shape {readings.shape[1:]}, but the mapping needs "
                f"{counted(sensors, 'value')}, one for each sensor."
            )
        missing = (~np.isfinite(readings)).nonzero()[0]
        if missing.size and np.isinf(readings).any():
            raise InputError("a reading is infinite. Give NaN for one that is missing.")
        self._check_length(len(readings))
        if missing.size and self.mapping.guides is not None:
            readings = self._with_stand_in_guides(readings)
            missing = np.isnan(readings).nonzero()[0]
        cells = self._sensors.encode(readings)
        cells[missing] = self._flat.stand_in
        self._take(cells)
        cells[missing] = MISSING
        return cells

    def skip(self, steps: int) -> None:
        """Pass over steps that were missed, so that the mapping stays in phase with its plant.

        The effect is that of so many missing readings. The time that a long gap takes grows only
        with the logarithm of its length.

        Args:
            steps: How many steps had no reading.

        Raises:
            InputError: `steps` is not a whole number from 0, or the mapping ends within them. No
                step is then taken.
        """
        if isinstance(steps, bool) or not isinstance(steps, int | np.integer) or steps < 0:
            raise InputError(f"the steps to skip must be a whole number from 0, not {steps!r}.")
        steps, cycles, schedule = int(steps), 0, self._flat.schedule
        self._check_length(steps)
        if steps > _MOST_SKIPPED_IN_TURN + schedule.channels:
            cycles = (steps - schedule.channels) // schedule.cycle
        self._take(np.full(steps - cycles * schedule.cycle, self._flat.stand_in, dtype=np.int32))
        if cycles:
            from testbed.mappings.memory import memory_after  # SciPy is slow to import.

            law = np.cumsum(memory_after(self._flat, self.steps, self._memory, cycles))
            self._memory = int(np.searchsorted(law / law[-1], self._uniform(1)[0], side="right"))
            self.steps += cycles * schedule.cycle

    def save(self, path: str | PathLike[str]) -> None:
        """Write the step and the memory to a state file, as `testbed apply --state` does.

        Save after a step and before its level is sent, so that no step is ever sent twice. The
        file is replaced atomically. Only its owner can read it, as it may hold true readings.

        Args:
            path: A new file, or an earlier state of this release.

        Raises:
            InputError: The file cannot be written, or a pipe is using it. Or it holds something
                that would be lost: a later step, another mapping's state, or no state at all.
        """
        with StateFile(path) as file:
            earlier = file.read(self._digest)
            if earlier and earlier.steps > self.steps:
                raise InputError(
                    f"{path}: has reached step {earlier.steps:,}, and this release only step "
                    f"{self.steps:,}. Restore from it, or name a new file."
                )
            file.write(state_of(self, self._timing))

    @classmethod
    def restore(
        cls,
        mapping: Mapping | str | PathLike[str],
        path: str | PathLike[str],
        seed: int | None = None,
    ) -> Self:
        """Continue the release whose state `save`, or `testbed apply --state`, has written.

        Args:
            mapping: The same mapping, or the path of its file.
            path: The state file.
            seed: For tests only, since whoever knows it can undo the noise.

        Returns:
            A live mapping whose next step follows the last one that was saved.

        Raises:
            InputError: The file is absent, damaged, of another mapping, or in use by a pipe.
        """
        live = cls(mapping, seed)
        if os.path.lexists(path):
            with StateFile(path) as file:
                if resume(live, file):
                    return live
        raise InputError(f"{path}: there is no such state file.")

    @cached_property
    def _digest(self) -> str:
        """Tells mappings apart by what they do, whatever the format of their files."""
        digest = hashlib.sha256(f"{self.mapping.repeat_from}".encode())
        arrays = [each for axis in self._sensors.axes for each in (axis.edges, axis.levels)]
        if self.mapping.guides is not None:
            arrays.append(np.array(released_places(self._sensors)))
        for channel in self.mapping.channels:
            arrays += [table.astype(float) for table in tables_of(channel).values()]
        for array in arrays:
            digest.update(f"{array.shape}".encode() + array.astype("<f8").tobytes())
        return digest.hexdigest()

    def _with_stand_in_guides(self, readings: Floats) -> Floats:
        """The readings with no guide missing at the steps that are beyond an alarm."""
        quantizer, own = self.mapping.quantizer, readings[:, released_places(self._sensors)]
        beyond = alarm_sides(quantizer)[quantizer.encode(own)].any(axis=1)
        alarmed = beyond & ~np.isnan(own).any(axis=1)
        # A cell holds its upper edge, though not always its level.
        middle = [np.append(e.edges, np.inf)[len(e.levels) // 2] for e in self._sensors.axes]
        return np.where(alarmed.reshape(-1, 1) & np.isnan(readings), middle, readings)

    def _uniform(self, count: int) -> Floats:
        """Draws from [0, 1). Unless seeded, each is 53 fresh bits from the operating system."""
        if self._random is not None:
            return self._random.random(count)
        bits = np.frombuffer(os.urandom(8 * count), dtype=np.uint64) >> np.uint64(11)
        uniform: Floats = bits.astype(float) * 2.0**-53
        return uniform

    def _take(self, cells: Indices) -> None:
        """Take a step for each quantized cell, and replace it by the released one."""
        channel, draws = self._flat.schedule.channel(self.steps), self._uniform(len(cells))
        self._memory = draw_in_turn(self._flat, channel, self._memory, cells, draws)
        self.steps += len(cells)

    def _check_length(self, more: int) -> None:
        if not self._flat.schedule.covers(self.steps + more):
            raise InputError(
                f"the mapping varies with time and ends after "
                f"{counted(len(self.mapping.channels), 'step')}. For one that runs for ever, give "
                "the scenario a period, or design from a log."
            )


def afresh(live: LiveMapping) -> LiveMapping:
    """The same mapping before its step 1, for another recording. It shares the source of noise."""
    other = copy(live)
    other.steps, other._memory, other._timing = 0, 0, None
    return other


def state_of(live: LiveMapping, timing: Timing | None) -> State:
    """All that a restart needs in order to go on from here."""
    return State(live._digest, live.steps, int(live._memory), timing)


def resume(live: LiveMapping, file: StateFile) -> State | None:
    """Bring a new `live` to the state in `file`, and return that. None if there is no file yet."""
    if (state := file.read(live._digest)) is None:
        return None
    ended = not live.mapping.covers(state.steps + 1)
    if not ended and state.memory >= live._flat.memories_at(state.steps):
        raise file.damaged("its memory is not one of the mapping's")
    live.steps, live._memory, live._timing = state.steps, state.memory, state.timing
    if live._random is not None and isinstance(live._random.bit_generator, np.random.PCG64):
        live._random.bit_generator.advance(state.steps % 2**128)  # A step takes one draw.
    return state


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


def _seeded(seed: int) -> np.random.Generator:
    seed = seed.item() if isinstance(seed, np.ndarray) and not seed.ndim else seed
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0, not {seed!r}.")
    logger.warning(
        "Whoever knows the seed can undo the noise. Use a seed for tests only, never for a "
        "real release."
    )
    return np.random.default_rng(seed)
