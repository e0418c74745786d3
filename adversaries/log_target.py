"""The target on a log, for an adversary that reads each release whole."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from adversaries.calibration import at_shares
from adversaries.protocol import Examples, Knowledge, Predictor, Target
from testbed.arrays import Floats, Indices
from testbed.errors import InputError
from testbed.inference.features import Sight
from testbed.inference.latent_chain import LatentChain
from testbed.laws.counting import Recording
from testbed.model.quantizer import Quantizer
from testbed.numerics.holdout import EVERY, PARTS, recordings_aside, set_aside
from testbed.simulation.replay import Release

Reader: TypeAlias = Callable[["LogTarget", Release, Indices], Floats]
"""[window, ·]: what an adversary makes of a release, for the windows that begin at these steps."""

_WINDOWS_PER_PART = 8
"""Times the horizon: shorter parts would lose too many windows at their ends."""


def tuning_rows(train: Recording, horizon: int) -> NDArray[np.bool_]:
    """[row]: whether it is set aside for tuning. They are the same rows for every attack.

    They are whole recordings, if there are several.
    """
    if train.tuning is not None:
        return train.tuning
    if np.ptp(groups := train.row_groups):
        secrets = np.unique(train.private_outputs, axis=0, return_inverse=True)[1]
        return recordings_aside(groups, secrets.reshape(-1, 1), train.useful)
    parts = np.clip(len(train) // (_WINDOWS_PER_PART * horizon), EVERY, PARTS)
    return set_aside(len(train), int(parts))


class Replay(NamedTuple):
    """One release of a log, and the windows in it that serve as examples."""

    release: Release
    steps: Indices  # [window]: its first step, from 0; they rise


@dataclass(frozen=True, eq=False)
class LogTarget(Target):
    """Its `start` is the windows' place in a block, and its `law` is counted from `train`.

    A release is too long to stand in every example. So an observation is a pair of numbers, one of
    the `replays` and one of its windows, and `read` turns that into what the adversary wants.
    """

    train: Recording
    private: Quantizer
    chains: tuple[LatentChain, ...] = ()  # fitted without the `tuning_rows`, if they are needed
    replays: tuple[Replay, ...] = ()
    shares: Floats | None = None  # [secret], in the scored windows: the blind guess there

    @classmethod
    def of(cls, target: Target) -> Self:
        """The target of an adversary that cannot do without a log."""
        if not isinstance(target, cls):
            raise InputError(f"this adversary {Knowledge.LOG.lack}")
        return target

    @cached_property
    def secrets(self) -> Indices:
        """[row]: the private cell of each training row."""
        return self.private.encode(self.train.private_outputs)

    @property
    def blind_guess(self) -> Floats:
        """[secret]: its share of the training windows, with half a window more for each."""
        counts = self.law.prior * len(self.train) + 0.5
        shares: Floats = counts / counts.sum()
        return shares

    def when_scored(self, predict: Predictor, tuning: Examples) -> Predictor:
        """A predictor from training, told what the blind guess that it must beat is told.

        A secret that is commoner in the held-back rows would otherwise seem to leak less.
        """
        shares = self.blind_guess if self.shares is None else self.shares
        return at_shares(predict, self.blind_guess, shares, tuning)

    def sight(self, release: Release, steps: Indices) -> Sight:
        return Sight(self.mapping, release, steps, self.law.horizon, self.view)

    def read(self, reader: Reader, observations: Indices) -> Floats:
        """[trial, ·]: what `reader` makes of each observation. It reads each replay only once."""
        replays, windows = observations.T
        order, parts = np.argsort(replays, kind="stable"), []
        for number in np.unique(replays).tolist():
            if (reader, number) not in self._readings:
                self._readings[reader, number] = reader(self, *self.replays[number])
            parts.append(self._readings[reader, number][windows[replays == number]])
        return np.concatenate(parts)[np.argsort(order)]

    @cached_property
    def _readings(self) -> dict[tuple[Reader, int], Floats]:
        return {}
