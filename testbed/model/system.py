"""A plant with its two quantizers: all that a window law or a simulation is made from."""

import sys
from dataclasses import dataclass, replace

import numpy as np

from testbed.errors import InputError, counted
from testbed.model.guides import released_places, split
from testbed.model.linear import LinearModel
from testbed.model.plant import Plant
from testbed.model.protocol import Model
from testbed.model.quantizer import Quantizer
from testbed.numerics.formulas import Formulas


@dataclass(frozen=True, eq=False)
class System:
    """A plant with its two quantizers, which is all that a design or a simulation needs.

    Attributes:
        plant: The `Plant`.
        sensor_quantizer: The `Quantizer` of the readings, with an axis for each row of `plant.C`. A
            mapping releases its levels, but for those of any guides.
        private_quantizer: The `Quantizer` of the private outputs, with an axis for each row of
            `plant.private`. The secret is the cell in which they fall.

    Raises:
        InputError: A quantizer does not have one axis for each of its outputs.
    """

    plant: Plant
    sensor_quantizer: Quantizer
    private_quantizer: Quantizer

    def __post_init__(self) -> None:
        check_outputs("sensor_quantizer", len(self.sensor_quantizer.axes), "C", len(self.plant.C))
        check_outputs(
            "private_quantizer",
            len(self.private_quantizer.axes),
            "private",
            len(self.plant.private),
        )


@dataclass(frozen=True, eq=False)
class ModelSystem:
    """Any model with its two quantizers, which is all that the engine needs."""

    model: Model
    sensor_quantizer: Quantizer
    private_quantizer: Quantizer
    feedback: bool = False  # whether the releases move it, so that its laws depend on the mapping
    period: int | None = None  # if it starts settled
    cost: Formulas | None = None  # of one step, from the states and the release
    inputs: Formulas | None = None  # from the same

    @property
    def start_runs(self) -> int:
        """Among how many different states it starts."""
        settled = getattr(self.model, "settled", None)
        return sys.maxsize if settled is None else len(settled)


def period_of(system: System | ModelSystem) -> int | None:
    return system.period if isinstance(system, ModelSystem) else system.plant.period


def in_loop(system: System | ModelSystem | None) -> bool:
    """Whether the releases move the plant."""
    return isinstance(system, ModelSystem) and system.feedback


def as_model(system: System | ModelSystem, steps: int) -> ModelSystem:
    """The system in a form that can be run for so many steps."""
    if isinstance(system, ModelSystem):
        return system
    model = LinearModel(system.plant, steps)
    return ModelSystem(model, system.sensor_quantizer, system.private_quantizer)


def released_system(system: System) -> System:
    """The system without its guides: all that a receiver, or its observer, has to do with."""
    quantizer, guides = split(system.sensor_quantizer)
    if guides is None:
        return system
    plant, rows = system.plant, released_places(system.sensor_quantizer)
    noise = plant.sensor_covariance[np.ix_(rows, rows)]
    plant = replace(plant, C=plant.C[rows], sensor_covariance=noise)
    return System(plant, quantizer, system.private_quantizer)


def check_outputs(key: str, axes: int, matrix: str, rows: int) -> None:
    """Refuse a quantizer that does not have one axis for each row of its output matrix."""
    if axes != rows:
        raise InputError(
            f"{key} covers {counted(axes, 'output')}, but plant.{matrix} has "
            f"{counted(rows, 'row')}. Give one for each."
        )
