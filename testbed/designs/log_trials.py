"""What a training log gives a design beyond its window law: longer laws, and runs to calibrate on.

Every fourth part of the log is set aside, or of many recordings every fourth. The longer laws never
see those rows, so a design that has fitted the noise of the rest can be told there.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from testbed.arrays import Indices
from testbed.designs.trials import Sample, sample_of
from testbed.inference.baum_welch import Rows
from testbed.laws.counting import Recording, smoothed_law
from testbed.laws.window_law import WindowLaw
from testbed.mappings.guided import reading
from testbed.mappings.mapping import Mapping
from testbed.mappings.mechanisms.mechanism import Mechanism, as_mapping
from testbed.model.guides import joined
from testbed.model.quantizer import Quantizer
from testbed.numerics.holdout import recordings_aside, set_aside
from testbed.numerics.random_streams import random_stream
from testbed.simulation.replay import mean_costs, released_rows

_PARTS, _ASIDE_EVERY = 16, 4
_STEPS_IN_ALL = 2**22


@dataclass(frozen=True, eq=False)
class LogLaws:
    """Called with a horizon, it gives the smoothed law of the kept rows, or those set `aside`."""

    recording: Recording
    sensors: Quantizer
    private: Quantizer

    def __call__(self, horizon: int, aside: bool = False) -> list[WindowLaw]:
        held = set_aside(len(self.recording), _PARTS, _ASIDE_EVERY)
        secrets = self.private.encode(self.recording.private_outputs)
        if len(self.recording.parts) >= _PARTS:
            groups = self.recording.row_groups
            held = recordings_aside(groups, secrets[:, None], every=_ASIDE_EVERY)
        rows = held if aside else ~held
        pairs = secrets * self.sensors.size + self.sensors.encode(self.recording.readings)

        def windows(length: int) -> Indices:
            spans = self.recording.window_starts(length)[:, None] + np.arange(length)
            inside: Indices = pairs[spans[rows[spans].all(axis=1)]]
            return inside

        size = self.private.size * self.sensors.size
        pmf = smoothed_law([windows(length) for length in range(1, horizon + 1)], size)
        apart = pmf.reshape([self.private.size, self.sensors.size] * horizon)
        ordered = apart.transpose(*range(0, 2 * horizon, 2), *range(1, 2 * horizon, 2))
        pmf = ordered.reshape(self.private.size**horizon, -1)
        return [WindowLaw(pmf, horizon, self.sensors.size)]


@dataclass(frozen=True, eq=False)
class LogTrials:
    """The `Sampling` of a log: runs that start all over it and wrap around."""

    laws: LogLaws
    guides: Quantizer | None = None

    def __call__(self, steps: int, mapping: Mapping | None = None) -> Sample:
        laws, trials = self.laws, max(_STEPS_IN_ALL // steps, 1)
        every = np.ones(len(laws.recording), bool)
        sensors = joined(laws.sensors, self.guides)
        rows = Rows.of(laws.recording, sensors, laws.private, every)
        cells = rows.readings.astype(np.uint8)
        starts = np.linspace(0, len(cells), trials, endpoint=False).astype(int)
        inputs = cells.take(np.arange(steps)[:, None] + starts, mode="wrap")
        sample = sample_of(inputs, np.empty((steps, 0), int), sensors)
        return replace(sample, held_laws=partial(laws, aside=True), rows=rows)


@dataclass(frozen=True, eq=False)
class LogSpending:
    """What a window spends in the training rows, at the place in a block where that is most."""

    recording: Recording
    sensors: Quantizer  # with any guides
    horizon: int

    def __call__(self, given: Mapping | Mechanism, guided: bool = False) -> float:
        mapping = reading(self.sensors, as_mapping(given, self.sensors, guided))
        releases = released_rows(self.recording, mapping, random_stream(0, "calibration"))
        return float(np.nanmax(mean_costs(self.recording, mapping, self.horizon, releases)[:, 0]))
