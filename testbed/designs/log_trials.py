"""What a training log gives a design beyond its window law: longer laws, and runs to calibrate on.

Every fourth part of the log is set aside. The longer laws never see those rows, so a design that
has fitted the noise of the rest can be told there.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.designs.trials import Sample
from testbed.laws.counting import Recording
from testbed.laws.window_law import WindowLaw
from testbed.mappings.mapping import Mapping
from testbed.model.quantizer import Quantizer, sequence_index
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


def smoothed_law(windows: list[Indices], size: int) -> Floats:
    """The law of the longest `windows[length − 1][window, step]`, of values below `size`.

    Each value follows its past as it was counted to, but leans on the next shorter past by as many
    counts as that past had different sequels. This is Witten–Bell smoothing, and has no constant.
    """
    following, law = np.full((1, size), 1 / size), np.ones(1)
    for length, each in enumerate(windows, start=1):
        counts = np.bincount(sequence_index(each, size), minlength=size**length).reshape(-1, size)
        sequels = np.maximum(np.count_nonzero(counts, axis=1), 1)[:, None]
        shorter = np.tile(following, (len(counts) // len(following), 1))
        following = (counts + sequels * shorter) / (counts.sum(axis=1, keepdims=True) + sequels)
        law = (law[:, None] * following).ravel()
    return law
