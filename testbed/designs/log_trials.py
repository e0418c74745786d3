"""What a training log gives a design beyond its window law: longer laws, and runs to calibrate on.

Every fourth part of the log is set aside. The longer laws never see those rows, so a design that
has fitted the noise of the rest can be told there.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Indices
from testbed.designs.trials import Sample
from testbed.laws.counting import Recording, smoothed_law
from testbed.laws.window_law import WindowLaw
from testbed.mappings.mapping import Mapping
from testbed.model.quantizer import Quantizer
from testbed.numerics.holdout import set_aside

_PARTS, _ASIDE_EVERY = 16, 4
_STEPS_IN_ALL = 2**22


@dataclass(frozen=True, eq=False)
class _Log:
    recording: Recording
    sensors: Quantizer
    private: Quantizer

    @property
    def aside(self) -> NDArray[np.bool_]:
        """[row]: whether it is set aside."""
        return set_aside(len(self.recording), _PARTS, _ASIDE_EVERY)

    def law(self, rows: NDArray[np.bool_], horizon: int) -> WindowLaw:
        """The smoothed law of the windows that lie in these `rows`."""
        secrets = self.private.encode(self.recording.private_outputs)
        pairs = secrets * self.sensors.size + self.sensors.encode(self.recording.readings)

        def windows(length: int) -> Indices:
            starts = self.recording.window_starts(length)
            inside = starts[rows[starts] & rows[starts + length - 1]]
            return np.take(pairs, inside[:, None] + np.arange(length))

        size = self.private.size * self.sensors.size
        pmf = smoothed_law([windows(length) for length in range(1, horizon + 1)], size)
        apart = pmf.reshape([self.private.size, self.sensors.size] * horizon)
        ordered = apart.transpose(*range(0, 2 * horizon, 2), *range(1, 2 * horizon, 2))
        return WindowLaw(
            ordered.reshape(self.private.size**horizon, -1), horizon, self.sensors.size
        )


@dataclass(frozen=True, eq=False)
class LogLaws(_Log):
    """Called with a horizon, it gives the one law of such windows."""

    def __call__(self, horizon: int) -> list[WindowLaw]:
        return [self.law(~self.aside, horizon)]


@dataclass(frozen=True, eq=False)
class LogTrials(_Log):
    """The `Sampling` of a log: runs that start all over it and wrap around."""

    def __call__(self, steps: int, mapping: Mapping | None = None) -> Sample:
        cells = self.sensors.encode(self.recording.readings).astype(np.uint8)
        trials = max(_STEPS_IN_ALL // steps, 1)
        starts = np.linspace(0, len(cells), trials, endpoint=False).astype(int)
        quantized = cells.take(np.arange(steps)[:, None] + starts, mode="wrap")
        return Sample(
            quantized, np.empty((steps, 0), int), lambda span: [self.law(self.aside, span)]
        )
