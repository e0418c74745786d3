"""A small network that guesses each window's secret from the releases, and keeps learning."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from testbed.arrays import Floats, Indices
from testbed.designs.problem import Problem
from testbed.model.quantizer import sequence_index
from testbed.numerics.compiled import compiled

_NEAR, _SCALES = 4, (4, 16)
"""It sees so many releases on either side of a window, and running means over these scales."""
_MOST_SECRETS, _MOST_PATTERNS = 32, 12
_TAUGHT_ROWS = 2**14
_WAVES = 4


class Eavesdropper:
    def __init__(self, problem: Problem) -> None:
        from sklearn.neural_network import MLPClassifier  # It is slow to import.

        self._values, self._run = problem.laws[1].private_levels, problem.windows
        self._span = problem.horizon if self._values**problem.horizon <= _MOST_SECRETS else 1
        self._classes = np.arange(self._values**self._span)
        self._patterns = _patterns(problem.quantizer.shape)
        self._network = MLPClassifier(
            (32,),
            "tanh",
            alpha=0,
            batch_size=2048,
            learning_rate_init=0.005,
            shuffle=False,
            random_state=0,
        )
        self._priors: Floats | None = None

    def bits(self, released: Indices, private: Indices) -> Floats:
        """[window, run]: log₂ q(s | z) / p(s), for runs [step, run] from which it then learns."""
        secrets = sequence_index(sliding_window_view(private, self._span, axis=0), self._values)
        windows, runs = secrets.shape
        counts = np.array([np.bincount(row, minlength=len(self._classes)) for row in secrets])
        shares = (counts + 1 / len(self._classes)) / (runs + 1)
        self._priors = priors = (
            shares if self._priors is None else 0.8 * self._priors + 0.2 * shares
        )
        rows, answers = self._features(released, priors), secrets.T.ravel()
        if len(self._classes) < 2:
            return np.zeros(secrets.shape)
        if not hasattr(self._network, "classes_"):
            self._learn(rows, answers)
        chances = self._network.predict_proba(rows)[np.arange(len(rows)), answers]
        self._learn(rows, answers)
        ratios = chances.reshape(runs, windows).T / np.take_along_axis(priors, secrets, axis=1)
        bits: Floats = np.log2(0.99 * ratios + 0.01)
        return bits

    def _learn(self, rows: Floats, answers: Indices) -> None:
        self._network.partial_fit(
            rows[:_TAUGHT_ROWS], answers[:_TAUGHT_ROWS], classes=self._classes
        )

    def _features(self, released: Indices, priors: Floats) -> Floats:
        """[run and window, ·]: how the releases differ from their step's usual, and the time."""
        shown = self._patterns.take(released, axis=0)  # [step, run, ·]
        shown -= shown.mean(axis=1, keepdims=True)
        turn = self._run.period / 2 if self._run.period else len(priors)
        angles = np.outer(np.arange(len(priors)), np.arange(1, _WAVES + 1)) * np.pi / turn
        time = np.hstack([np.cos(angles), np.sin(angles[:, :1]), np.log(priors[:, 1:9]) / 4])
        return _rows(shown, self._span, time)


@compiled
def _rows(shown: Floats, span: int, time: Floats) -> Floats:
    """The running means are scaled to have about the spread of the values themselves."""
    (steps, runs, size), near = shown.shape, 2 * _NEAR + span
    first_mean, first_time = near * size, (near + 2 * len(_SCALES)) * size
    rows = np.zeros((runs, len(time), first_time + time.shape[1]), np.float32)
    own = np.zeros((steps + 2 * _NEAR) * size, np.float32)
    for run in range(runs):
        for step in range(steps):
            for entry in range(size):
                own[(step + _NEAR) * size + entry] = shown[step, run, entry]
        for window in range(len(time)):
            for entry in range(first_mean):
                rows[run, window, entry] = own[window * size + entry]
            for entry in range(time.shape[1]):
                rows[run, window, first_time + entry] = time[window, entry]
        for place in range(2 * len(_SCALES) * size):
            scale, entry, mean = _SCALES[place // size // 2], place % size, 0.0
            kept, weight, backward = 1 - 1 / scale, scale**-0.5, place // size % 2
            for count in range(steps):
                step = steps - 1 - count if backward else count
                mean = kept * mean + weight * own[(step + _NEAR) * size + entry]
                if step < len(time):
                    rows[run, step, first_mean + place] = mean
    return rows.reshape(runs * len(time), -1)


def _patterns(shape: tuple[int, ...]) -> Floats:
    """[release, ·]: for each sensor, whether it lies above each of some of its edges."""
    places, most = np.indices(shape).reshape(len(shape), -1), max(_MOST_PATTERNS // len(shape), 2)
    columns = [
        2.0 * (place > edge)
        for place, size in zip(places, shape, strict=True)
        for edge in np.unique(np.linspace(0, max(size - 2, 0), most).round())
    ]
    return np.column_stack(columns).astype(np.float32)
