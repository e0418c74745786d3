"""A mechanism, the form in which it stands for a mapping, and a batch of its runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, MechanismError, NoTablesError, counted, described
from testbed.mappings.mapping import Mapping
from testbed.model.guides import released_places, split
from testbed.model.nonlinear.rows import as_rows
from testbed.model.quantizer import Quantizer


@dataclass(frozen=True, eq=False)
class Mechanism:
    """Your own code that changes the readings, as two functions of a batch with a row for each run.

    A design function may return one in place of a `Mapping`. Its values are quantized as a reading
    is, and that is the release. It is measured, attacked and certified like any mapping, but it
    cannot be saved or exported. All its chance must come from `random`, a NumPy generator. It gets
    a ceiling only if all that a run remembers is in its row of `memory`.

    Attributes:
        initial: `initial(random, count)` gives the memory of so many runs, or None if it has none.
        step: `step(random, memory, k, readings)` gives the values and the next memory. `readings`
            are step k's, counted from 1, before quantization. They and the values have a column
            for each released sensor. Guides are among the readings if the design `reads_guides`.

    Example:
        >>> import scenarios, testbed
        >>> noise = testbed.Mechanism(
        ...     initial=lambda random, count: None,
        ...     step=lambda random, memory, k, readings: (random.normal(readings, 1), None),
        ... )
        >>> (runs,) = testbed.simulate(scenarios.load("reactor").system, noise, 5, 1000, seed=1)
        >>> bool((runs.released != runs.quantized).mean() > 0.4)
        True
    """

    initial: Callable[[np.random.Generator, int], Any]
    step: Callable[[np.random.Generator, Any, int, Floats], tuple[ArrayLike, Any]]
    users_own: ClassVar[bool] = True


@dataclass(frozen=True, eq=False)
class Mechanised(Mapping):
    """A mechanism with its quantizer. It runs for ever, and whatever asks for its tables fails."""

    mechanism: Mechanism = field(kw_only=True)
    shown: tuple[int, ...] = field(kw_only=True)  # the places, among all sensors, that it reads
    users_own: ClassVar[bool] = True

    def __post_init__(self) -> None:
        return

    def channel(self, step: int) -> NoReturn:
        raise NoTablesError


def as_mapping(given: Mapping | Mechanism, sensors: Quantizer, guided: bool = False) -> Mapping:
    """A bare mechanism reads the released ones of these sensors, or all if it is `guided`."""
    if not isinstance(given, Mechanism):
        return given
    quantizer, guides = split(sensors)
    shown = tuple(range(len(sensors.axes)) if guided else released_places(sensors))
    return Mechanised(quantizer, (), 1, guides if guided else None, mechanism=given, shown=shown)


class Running:
    """A batch of runs through a mechanism, one step after another."""

    def __init__(self, mapping: Mechanised, random: np.random.Generator, count: int) -> None:
        self._mapping, self._random = mapping, random
        self.memory = first_memory(mapping, random, count)

    def values(self, k: int, readings: Floats) -> Floats:
        """[run, released sensor], from `readings[run, sensor]`, which it may change."""
        values, self.memory = stepped(self._mapping, self._random, self.memory, k, readings)
        return values

    def cells(self, k: int, readings: Floats) -> Indices:
        return self._mapping.quantizer.encode(self.values(k, readings))


def first_memory(mapping: Mechanised, random: np.random.Generator, count: int) -> Any:
    with blamed("initial"):
        return _checked(mapping.mechanism.initial(random, count), count)


def stepped(
    mapping: Mechanised, random: np.random.Generator, memory: Any, k: int, readings: Floats
) -> tuple[Floats, Any]:
    """Its `step`, with what it gives checked."""
    count, sensors = len(readings), len(mapping.quantizer.axes)
    try:  # A context manager would take longer than many a step.
        pair = mapping.mechanism.step(random, memory, k, readings)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError("must give a pair: the values, and the next memory or None.")
        if (pair[1] is None) != (memory is None):
            raise InputError(
                "must give None as the next memory if it was None before, and only then."
            )
        reason = "a column for each released sensor"
        return as_rows(pair[0], count, sensors, "values", reason), _checked(pair[1], count)
    except Exception:
        with blamed(f"step, at step {k},"):
            raise


def _checked(memory: Any, count: int) -> Any:
    if memory is not None and not (isinstance(memory, np.ndarray) and memory.shape[:1] == (count,)):
        given = f"shape {memory.shape}" if isinstance(memory, np.ndarray) else type(memory).__name__
        raise InputError(
            f"gave a memory of {given}, but it must be None or an array with a row for each of "
            f"{counted(count, 'run')}."
        )
    return memory


@contextmanager
def blamed(function: str) -> Iterator[None]:
    """Whatever goes wrong inside is the fault of this function of the mechanism."""
    try:
        yield
    except MechanismError:
        raise
    except Exception as error:
        failed = "" if isinstance(error, InputError) else "failed: "
        raise MechanismError(f"the mechanism's {function} {failed}{described(error)}") from None
