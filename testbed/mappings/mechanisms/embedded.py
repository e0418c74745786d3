"""A model with a mechanism inside is just another model, which is released through `identity`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from testbed.arrays import Floats
from testbed.mappings.mechanisms.mechanism import Mechanised, blamed, first_memory, stepped
from testbed.model.nonlinear.rows import PROBED_RUNS, RowForm
from testbed.model.protocol import noisy_outputs
from testbed.model.system import ModelSystem, System, as_model, period_of


@dataclass(frozen=True, eq=False)
class FlatMechanism:
    """The mechanism on rows of floats. With no memory they have no entries."""

    mapping: Mechanised
    form: RowForm | None

    @classmethod
    def of(cls, mapping: Mechanised, readings: Floats) -> Self:
        """`readings` are some runs' at step 1."""
        random = np.random.default_rng(0)
        if (memory := first_memory(mapping, random, PROBED_RUNS)) is None:
            return cls(mapping, None)
        with blamed("initial"):
            form = RowForm.of(memory)
        shown = readings[np.arange(PROBED_RUNS) % len(readings)]
        with blamed("step"):
            return cls(mapping, form.widened_for(stepped(mapping, random, memory, 1, shown)[1]))

    @property
    def width(self) -> int:
        return int(np.prod(self.form.shape)) if self.form else 0

    def initial(self, random: np.random.Generator, count: int) -> Floats:
        return self._rows(first_memory(self.mapping, random, count), count, "initial")

    def step(
        self, random: np.random.Generator, memory: Floats, k: int, readings: Floats
    ) -> tuple[Floats, Floats]:
        given = self.form.given(memory) if self.form else None
        values, following = stepped(self.mapping, random, given, k, readings.copy())
        return values, self._rows(following, len(values), f"step, at step {k},")

    def _rows(self, memory: Any, count: int, function: str) -> Floats:
        with blamed(function):
            return self.form.rows(memory, count, "memories") if self.form else np.zeros((count, 0))


@dataclass(frozen=True, eq=False)
class Embedded:
    """A row is the step's values, its private outputs, the mechanism's memory, and the model's."""

    mechanism: FlatMechanism
    system: ModelSystem
    sensor_covariance = None

    @property
    def settled(self) -> Floats | None:
        return getattr(self.system.model, "settled", None)

    def initial(self, random: np.random.Generator, count: int) -> Floats:
        states = self.system.model.initial(random, count)
        return self._read(random, states, self.mechanism.initial(random, count), 1)

    def step(self, random: np.random.Generator, states: Floats, k: int, released: Floats) -> Floats:
        _, _, memory, own = self._parts(states)
        return self._read(random, self.system.model.step(random, own, k, released), memory, k + 1)

    def outputs(self, random: np.random.Generator, states: Floats, k: int) -> tuple[Floats, Floats]:
        values, private, _, _ = self._parts(states)
        return values, private

    def _parts(self, states: Floats) -> list[Floats]:
        quantizers = (self.mechanism.mapping.quantizer, self.system.private_quantizer)
        widths = [*(len(quantizer.axes) for quantizer in quantizers), self.mechanism.width]
        return np.split(states, np.cumsum(widths), axis=1)

    def _read(self, random: np.random.Generator, states: Floats, memory: Floats, k: int) -> Floats:
        readings, private = noisy_outputs(self.system.model, random, states, k)
        shown = readings[:, self.mechanism.mapping.shown]
        values, memory = self.mechanism.step(random, memory, k, shown)
        return np.vstack([values.T, private.T, memory.T, states.T]).T


def embedded(system: System | ModelSystem, mapping: Mechanised, steps: int) -> ModelSystem:
    """The system whose readings, for so many steps, are the mechanism's values."""
    model, random = as_model(system, steps), np.random.default_rng(0)
    readings, _ = noisy_outputs(model.model, random, model.model.initial(random, PROBED_RUNS), 1)
    flat = FlatMechanism.of(mapping, readings[:, mapping.shown])
    quantizers = (mapping.quantizer, system.private_quantizer)
    return ModelSystem(Embedded(flat, model), *quantizers, period=period_of(system))
