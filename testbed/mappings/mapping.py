"""The one form that every mapping takes: a channel with memory at each step."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NoReturn, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, NoTablesError, check_count, counted, located
from testbed.mappings.flat import FlatMapping, Outcomes, Schedule
from testbed.model.guides import joined
from testbed.model.quantizer import Quantizer

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Channel:
    """One step of a mapping: what it may release, and what it then remembers.

    The memory is a whole number from 0, which the mapping carries from step to step. A channel is
    checked when a `Mapping` is made from it.

    Attributes:
        probability: The chance of each released cell, given the memory and the quantized reading.
            It is an array `[memory, quantized, released]` that sums to 1 over its last axis.
        next_memory: The next step's memory after each outcome, as integers of the same shape.
            A channel from `Channel.hidden` has none.
    """

    probability: Floats  # [memory, quantized, released]; each row sums to 1
    next_memory: Indices  # [memory, quantized, released]

    @classmethod
    def memoryless(cls, probability: ArrayLike) -> Self:
        """Make a channel whose release depends only on the present reading.

        Args:
            probability: A matrix `[quantized, released]`, each row of which sums to 1.

        Returns:
            The `Channel`, whose only memory is 0.
        """
        rows = np.array(probability, dtype=float)[None]
        return cls(rows, np.zeros(rows.shape, dtype=np.int32))

    @staticmethod
    def hidden(chances: ArrayLike) -> "Channel":
        """Make a channel whose memory moves at random, so that reading and release do not fix it.

        Args:
            chances: The joint chance of each release and next memory, as an array `[memory,
                quantized, released, next memory]` that sums to 1 over its last two axes.

        Returns:
            The `Channel`. Its `probability` sums the next memory out, and it has no `next_memory`.

        Raises:
            InputError: `chances` is not an array of numbers with four axes.

        Example:
            The first step of a mapping that, one time in four, goes silent for good:

            >>> import numpy as np
            >>> import testbed
            >>> chances = np.zeros((1, 2, 2, 2))
            >>> chances[0, :, :, 0], chances[0, :, 0, 1] = 0.75 * np.eye(2), 0.25
            >>> testbed.Channel.hidden(chances).probability.tolist()
            [[[1.0, 0.0], [0.25, 0.75]]]
        """
        try:
            table = np.array(chances, dtype=float)
        except (TypeError, ValueError):
            raise InputError("chances must hold numbers, in rows of equal length.") from None
        if table.ndim != 4 or not table.size:
            raise InputError(
                f"chances has shape {table.shape}, but needs the four axes [memory, quantized, "
                "released, next memory]."
            )
        return HiddenChannel(table)

    @property
    def chances(self) -> Floats:
        """The joint chances `[memory, quantized, released, next memory]`.

        The last axis may leave off memories that no outcome leads to.
        """
        leads = self.next_memory[..., None] == np.arange(self.next_memory.max() + 1)
        chances: Floats = self.probability[..., None] * leads
        return chances

    @cached_property
    def _outcomes(self) -> Outcomes:
        return Outcomes.of(*_branched(self))

    def release(
        self, memory: Indices, quantized: Indices, uniform: Floats
    ) -> tuple[Indices, Indices]:
        """Take this step in many trials at once.

        The arguments are not checked, and must be in range. `Mapping.release` is the checked way.

        Args:
            memory: Each trial's memory, as integers `[trial]`.
            quantized: Each trial's quantized cell, as integers `[trial]`.
            uniform: A uniform random draw from [0, 1) for each trial.

        Returns:
            The released cells and the next memories, each an array `[trial]`.
        """
        return self._outcomes.sample(memory, quantized, uniform)


class _HiddenError(InputError, AttributeError):
    """It is both, so that `hasattr` says no."""


@dataclass(frozen=True, eq=False)
class HiddenChannel(Channel):
    """What `Channel.hidden` makes."""

    probability: Floats = field(init=False, repr=False)
    next_memory: Indices = field(init=False, repr=False)
    table: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "probability", self.table.sum(axis=-1))

    def __getattr__(self, name: str) -> NoReturn:
        if name == "next_memory":
            raise _HiddenError(
                "this channel's memory is hidden, so it has no next_memory. Read its chances, "
                "[memory, quantized, released, next memory]."
            )
        raise AttributeError(f"a Channel has no attribute {name!r}")

    @property
    def chances(self) -> Floats:
        return self.table


@dataclass(frozen=True, eq=False)
class Mapping:
    """A random rule that replaces each quantized reading by a level to release.

    Every kind of mapping takes this form. A release depends only on the present reading and on a
    memory, which is 0 at step 1, so the mapping can run in real time. To release real readings
    through it, use `LiveMapping`.

    Attributes:
        quantizer: The `Quantizer` of the released sensors, whose cells are read and released.
        channels: A `Channel` for each step from 1.
        repeat_from: The step, counted from 1, whose channel follows the last one, so that the
            mapping runs for ever. With None, the mapping ends after its last channel.
        guides: The `Quantizer` of the sensors that it reads and never releases, or None. In the
            channels' tables, `quantized` then numbers the cells of all sensors. A problem's
            `guides` keep their places among those, and any others come last.

    Raises:
        InputError: There is no channel, `repeat_from` is not one of the steps, a shape does not fit
            the quantizer, a row is not a probability distribution, or a next memory does not exist.

    Example:
        A mapping that swaps two levels one time in ten, for ever:

        >>> import numpy as np
        >>> import testbed
        >>> quantizer = testbed.Quantizer((testbed.make_axis([0.5], [0, 1]),))
        >>> swap = testbed.Channel.memoryless([[0.9, 0.1], [0.1, 0.9]])
        >>> mapping = testbed.Mapping(quantizer, [swap], repeat_from=1)
        >>> released = mapping.release(np.zeros((5, 2000), dtype=int), np.random.default_rng(1))
        >>> print(released.shape, released.mean().round(1))
        (5, 2000) 0.1
    """

    quantizer: Quantizer
    channels: tuple[Channel, ...]
    repeat_from: int | None = None
    guides: Quantizer | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "channels", tuple(self.channels))
        steps = len(self.channels)
        if steps == 0:
            raise InputError("a mapping needs a channel for at least one step.")
        if self.repeat_from is not None and not 1 <= self.repeat_from <= steps:
            raise InputError(
                f"repeat_from is {self.repeat_from}, but the mapping has {counted(steps, 'step')}."
            )
        if self.repeat_from is not None:
            object.__setattr__(self, "repeat_from", np.asarray(self.repeat_from).item())
        if not all(axis.released for axis in self.quantizer.axes):
            raise InputError("a mapping's quantizer holds a guide. Give that as its guides.")
        inputs = all_sensors(self).size
        for step, channel in enumerate(self.channels, start=1):
            with located(f"step {step}"):
                _check_probability(channel, inputs, self.quantizer.size)
        for step, channel in enumerate(self.channels, start=1):
            memories = len(self.channel(step + 1).probability) if self.covers(step + 1) else 2**31
            with located(f"step {step}"):
                _check_memory(channel, memories)

    def covers(self, steps: int) -> bool:
        """Say whether the mapping is long enough for a run.

        Args:
            steps: The length of the run.

        Returns:
            True if the mapping repeats, or has at least so many channels.

        Raises:
            InputError: `steps` is not a whole number from 0.
        """
        check_count("steps", steps, least=0)
        return schedule_of(self).covers(steps)

    def channel(self, step: int) -> Channel:
        """Find the channel that is used at a step, allowing for repetition.

        Args:
            step: The step, counted from 1.

        Returns:
            Its `Channel`.

        Raises:
            InputError: The mapping ends before that step, or `step` is not a whole number from 1.
        """
        check_count("step", step)
        if not self.covers(step):
            raise InputError(
                f"the mapping has {counted(len(self.channels), 'step')}, so no step {step:,}. "
                "A scenario with a period gives one that runs for ever."
            )
        return self.channels[schedule_of(self).channel(int(step) - 1)]

    def release(self, quantized: Indices, random: np.random.Generator) -> Indices:
        """Run the mapping from step 1 on many simulated trials at once.

        Args:
            quantized: The cells of the readings, with any guides, as integers `[step, trial]`.
            random: The NumPy generator that supplies the noise.

        Returns:
            The released cells, `[step, trial]`. `Quantizer.decode` gives their levels.

        Raises:
            InputError: A cell is not one of the quantizer's, or the mapping ends too soon.
        """
        flat = flat_form(self)
        if quantized.size and not 0 <= quantized.min() <= quantized.max() < flat.outcomes.inputs:
            raise InputError(f"a quantized cell lies outside 0 to {flat.outcomes.inputs - 1}.")
        if not self.covers(len(quantized)):
            self.channel(len(self.channels) + 1)  # It raises, and names the step.
        return flat.release(quantized, random)


_FLAT_FORMS = WeakKeyDictionary[Mapping, FlatMapping]()
"""Kept beside the mappings, so that one that is sent to a worker or cached goes without it."""


def unchanged(quantizer: Quantizer) -> Mapping:
    """The mapping that releases each quantized reading as it is, for ever."""
    return Mapping(quantizer, (Channel.memoryless(np.eye(quantizer.size)),), repeat_from=1)


def has_tables(mapping: object) -> bool:
    """False for a mechanism, which is a user's own code."""
    return not getattr(mapping, "users_own", False)


def check_deployable(mapping: object) -> None:
    if not has_tables(mapping):
        raise InputError(
            "a Mechanism is your own code and has no tables, so it cannot be saved, exported or "
            "run by LiveMapping. Deploy that code itself."
        )


def flat_form(mapping: Mapping) -> FlatMapping:
    """The form in which everything inside reads a mapping. It is made once."""
    if mapping not in _FLAT_FORMS:
        if not has_tables(mapping):
            raise NoTablesError
        tables = {id(channel): _branched(channel) for channel in mapping.channels}
        channels = [tables[id(channel)] for channel in mapping.channels]
        shape = all_sensors(mapping).shape
        middle = int(np.ravel_multi_index([size // 2 for size in shape], shape))
        _FLAT_FORMS[mapping] = FlatMapping.of(channels, schedule_of(mapping), middle)
    return _FLAT_FORMS[mapping]


def all_sensors(mapping: Mapping) -> Quantizer:
    """The quantizer of all that it reads: the released sensors and the guides, in their order."""
    return joined(mapping.quantizer, mapping.guides)


def schedule_of(mapping: Mapping) -> Schedule:
    return Schedule.of(len(mapping.channels) or 1, mapping.repeat_from)


def tables_of(channel: Channel) -> dict[str, Floats | Indices]:
    """The arrays that define it, by name."""
    if isinstance(channel, HiddenChannel):
        return {"chances": channel.chances}
    return {"probability": channel.probability, "next_memory": channel.next_memory}


def with_rows(channels: Sequence[Channel], rows: Indices) -> tuple[Channel, ...]:
    """The channels that treat input y as these treat `rows[y]`. One that recurs is made once."""

    @cache
    def made(channel: Channel) -> Channel:
        if isinstance(channel, HiddenChannel):
            return HiddenChannel(channel.chances.take(rows, axis=1))
        return Channel(
            channel.probability.take(rows, axis=1), channel.next_memory.take(rows, axis=1)
        )

    return tuple(map(made, channels))


def _branched(channel: Channel) -> tuple[Floats, Indices]:
    """[memory, input, release, branch]: a branch for each memory that can follow a release."""
    if not isinstance(channel, HiddenChannel):
        return channel.probability[..., None], channel.next_memory[..., None]
    branches = np.count_nonzero(channel.chances, axis=-1).max()
    following = np.argsort(channel.chances == 0, axis=-1, kind="stable")[..., :branches]
    chance = np.take_along_axis(channel.chances, following, axis=-1)
    return chance, np.where(chance > 0, following, 0)


def _check_probability(channel: Channel, inputs: int, levels: int) -> None:
    probability = getattr(channel, "probability", None)
    if not isinstance(probability, np.ndarray) or probability.dtype.kind not in "fiub":
        raise InputError(" must be a Channel whose probability is a NumPy array of numbers.")
    if probability.shape[1:] != (inputs, levels) or not probability.size:
        guided = " and the guides" * (inputs != levels)
        raise InputError(
            f": probability has shape {probability.shape}, but {counted(levels, 'level')}"
            f"{guided} need (memories, {inputs}, {levels})."
        )
    entries = channel.chances if isinstance(channel, HiddenChannel) else probability[..., None]
    invalid = ~(np.isfinite(entries) & (entries >= 0)).all(axis=(2, 3))
    if invalid.any():
        raise InputError(f"{_first_row(invalid)} holds a negative number, NaN or an infinity.")
    sums = probability.sum(axis=-1, dtype=float)
    invalid = np.abs(sums - 1) > _ROUNDING
    if invalid.any():
        raise InputError(f"{_first_row(invalid)} sums to {sums[invalid][0]:.10g}, not to 1.")


def _check_memory(channel: Channel, memories: int) -> None:
    if isinstance(channel, HiddenChannel):
        invalid = channel.chances[..., memories:].any(axis=(2, 3))
    else:
        following, shape = channel.next_memory, channel.probability.shape
        if not isinstance(following, np.ndarray) or following.dtype.kind not in "iu":
            raise InputError(": next_memory must be a NumPy array of whole numbers.")
        if following.shape != shape:
            raise InputError(
                f": next_memory has shape {following.shape}, but probability has {shape}."
            )
        invalid = ((following < 0) | (following >= memories)).any(axis=-1)
    if np.any(invalid):
        raise InputError(
            f"{_first_row(invalid)} leads to a memory outside the next step's 0 to {memories - 1}."
        )


def _first_row(invalid: ArrayLike) -> str:
    memory, quantized = np.argwhere(invalid)[0]
    return f", row [memory {memory}, quantized {quantized}]"
