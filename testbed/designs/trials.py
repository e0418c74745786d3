"""What a plant gives a design beyond its window laws: longer laws, and trials to calibrate on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from testbed.arrays import Indices
from testbed.designs.runs import Run, run_of
from testbed.inference.baum_welch import Rows
from testbed.laws.window_law import WindowLaw, integrate_outputs
from testbed.mappings.mapping import Mapping
from testbed.mappings.mechanisms.mechanism import Mechanism, as_mapping
from testbed.model.gaussian import lifted_outputs
from testbed.model.guides import released_cells, split
from testbed.model.quantizer import Quantizer
from testbed.model.system import ModelSystem, System, as_model, released_system
from testbed.numerics.intervals import margin
from testbed.simulation.counted_laws import counted_laws, law_runs, no_mapping
from testbed.simulation.engine import BATCH, no_states, run_model, simulate
from testbed.simulation.measurement import measure_spending

_TRIALS = 2**17
_MOST_STEPS_IN_ALL = 2**26
_MOST_SETTLED_STEPS = 2**24
"""The same for a settled plant, whose every cycle is one more trial."""
_SPENDING_STEPS, _SPENDING_MARGIN = 2**21, 128
_SECRET_TRIALS = 2**14
_TOLERANCE = 5e-3
"""Longer laws only shape a surrogate, and nothing is promised from them."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Runs of a source. Nothing is ever judged on them."""

    quantized: Indices  # [step, trial]: the cells of the released sensors
    private: Indices  # [step, trial], for some of the first trials
    held_laws: Callable[[int], list[WindowLaw]] | None = None  # by horizon, of rows set aside
    rows: Rows | None = None  # all of a log's training rows, in order, as cells of all sensors
    guided: Indices | None = None  # the `inputs`, if there are guides

    @property
    def inputs(self) -> Indices:
        """[step, trial]: the cells of all sensors, which are what a mapping reads."""
        return self.quantized if self.guided is None else self.guided


class Sampling(Protocol):
    """Gives runs of so many steps with `mapping` in the loop, or by default with none.

    Only feedback lets a mapping change the readings, so an open loop gives the same runs for all.
    """

    def __call__(self, steps: int, /, mapping: Mapping | None = None) -> Sample: ...


@dataclass(frozen=True, eq=False)
class UnguidedTrials:
    """The `Sampling` that shows nothing of the guides."""

    trials: Sampling
    released_cells: Indices

    def __call__(self, steps: int, mapping: Mapping | None = None) -> Sample:
        sample = self.trials(steps, mapping)
        if (rows := sample.rows) is not None:
            rows = rows._replace(readings=self.released_cells[rows.readings].astype(np.int64))
        return replace(sample, rows=rows, guided=None)


def sample_of(inputs: Indices, private: Indices, sensors: Quantizer) -> Sample:
    """The sample whose runs have these cells of all `sensors`."""
    if split(sensors)[1] is None:
        return Sample(inputs, private)
    return Sample(released_cells(sensors).astype(inputs.dtype)[inputs], private, guided=inputs)


@dataclass(frozen=True, eq=False)
class PlantLaws:
    """Called with a horizon, it gives the law of each such window of the run, or of a period."""

    system: System | ModelSystem
    run: Run

    def __call__(self, horizon: int) -> list[WindowLaw]:
        longer = run_of(self.run.steps, horizon, self.run.period)
        if isinstance(self.system, ModelSystem):
            counting = (longer.starts, horizon, law_runs(longer.length(horizon)))
            laws = counted_laws(self.system, no_mapping(self.system), *counting, guided=False)
            return list(laws.values())
        system = released_system(self.system)
        outputs = lifted_outputs(system.plant, longer.starts, horizon)
        shared = (system.sensor_quantizer, system.private_quantizer, horizon, _TOLERANCE)
        return [integrate_outputs(each, *shared) for each in outputs.values()]


@dataclass(frozen=True, eq=False)
class PlantTrials:
    """The `Sampling` of a plant. No study's seed changes it."""

    system: System | ModelSystem
    run: Run

    def __call__(self, steps: int, mapping: Mapping | None = None) -> Sample:
        most = _MOST_SETTLED_STEPS if self.run.endless else _MOST_STEPS_IN_ALL
        trials, none = min(_TRIALS, most // steps), no_mapping(self.system)
        quantized, private = [], list[Indices]()
        for batch in simulate(self.system, mapping or none, steps, trials, 0, "calibration"):
            quantized.append(batch.quantized.astype(np.uint8))
            if sum(each.shape[1] for each in private) < min(_SECRET_TRIALS, trials // 8):
                private.append(batch.private)
        return sample_of(np.hstack(quantized), np.hstack(private), self.system.sensor_quantizer)


@dataclass(frozen=True, eq=False)
class PlantSpending:
    """The most that a window spends, but for a small chance. No study's seed changes it."""

    system: System | ModelSystem
    run: Run

    def __call__(self, given: Mapping | Mechanism, guided: bool = False) -> float:
        steps = max(self.run.length(_SPENDING_MARGIN), self.run.horizon)
        system = as_model(self.system, steps)
        mapping = as_mapping(given, system.sensor_quantizer, guided)
        trials = int(np.clip(_SPENDING_STEPS // steps, BATCH, _TRIALS // 2))
        runs = run_model(system, mapping, steps, trials, 0, "calibration", no_states)
        found = measure_spending(system, self.run.horizon, (batch.trials for batch in runs))
        return float(
            (found.distortion + margin(len(found.distortion)) * found.distortion_error).max()
        )
