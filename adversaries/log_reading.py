"""How an adversary reads a replayed log: directly, or through an array of fixed width."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from adversaries.protocol import Examples, Predictor
from testbed.arrays import Indices
from testbed.laws.counting import Recording
from testbed.laws.window_law import WindowLaw
from testbed.mappings.mapping import Mapping
from testbed.model.quantizer import Quantizer
from testbed.simulation.replay import Release
from testbed.simulation.views import View


class TooLargeError(Exception):
    """An attack is beyond its adversary's stated limit. The message says which."""


@dataclass(frozen=True, eq=False)
class LogTarget:
    """The windows under attack, and all that an adversary may know before the held-back log."""

    mapping: Mapping
    law: WindowLaw  # counted from `train`
    start: int  # the windows' phase in a block, from 1
    view: View
    train: Recording
    private: Quantizer


class Tuning(NamedTuple):
    """Windows of the training log that are set aside, and one release of that log."""

    rows: Indices  # [window]: its first row
    secrets: Indices  # [window]
    release: Release


class Reading(NamedTuple):
    """What an adversary takes from a release, and how it turns that into a predictor."""

    observe: Callable[[Release, Indices], NDArray[Any]]  # [window, ·], given their first steps
    prepare: Callable[[Examples, Examples, np.random.Generator], Predictor]
    needs_examples: bool = True


@runtime_checkable
class LogReader(Protocol):
    """An adversary that reads a whole release itself, in time linear in its length."""

    def read_log(self, target: LogTarget, tuning: Tuning) -> Reading | None:
        """None asks for arrays of fixed width instead."""
        ...
