"""An alarm that sounds when the belief in a rare value is high, and how many spells it catches.

A spell is caught if the alarm sounds in it. The rest of the log is cut into slots as long as a
mean spell, and each slot in which it sounds, over half a slot from any spell, is one false alarm.
So an alarm that is always on scores badly, and so does one that flickers at random.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.inference.spells import mean_spells
from testbed.laws.counting import Recording

_USUAL_SHARE = 0.8
"""A secret is rare if one value fills so many of the rows: a blind guess is then mostly right."""


@dataclass(frozen=True)
class Catch:
    """What the alarm for one value of the secret came to."""

    value: int  # a private cell
    spells: int
    caught: int
    false_alarms: int


class Peaks(NamedTuple):
    """The highest belief in each spell, and in each slot away from all spells. Both are sorted."""

    spells: Floats
    quiet: Floats

    @classmethod
    def of(cls, log: Recording, on: NDArray[np.bool_], belief: Floats, length: float) -> Self:
        """From [row]: whether the value is `on`, and the `belief` in it, or NaN if there is none.

        A spell runs on across missing rows, unless they last for its mean `length`, and never
        across a gap in time.
        """
        slot = max(round(length), 1)
        clock = log.steps + slot * np.searchsorted(log.gaps, log.steps, "right")
        begins = np.diff(on, prepend=False) | (np.diff(clock, prepend=clock[0]) > slot)
        near = clock[on]
        quiet = np.searchsorted(near, clock - slot // 2) == np.searchsorted(
            near, clock + slot // 2, "right"
        )
        spells = _highest(belief[on], np.cumsum(begins.astype(int))[on])
        return cls(spells, _highest(belief[quiet], clock[quiet] // slot))

    def above(self, thresholds: Floats) -> tuple[Indices, Indices]:
        """For each threshold, the spells caught and the false alarms."""
        caught, false = (len(peaks) - np.searchsorted(peaks, thresholds, "right") for peaks in self)
        return caught, false

    def best_threshold(self) -> float:
        """The highest that maximises F₁ = 2 caught / (spells + caught + false alarms).

        Only the spells in which there is a belief count.
        """
        levels = np.unique(np.concatenate([[0, 1], *self]).clip(0, 1))
        thresholds = (levels[1:] + levels[:-1])[::-1] / 2
        caught, false = self.above(thresholds)
        spells = max(int(np.count_nonzero(self.spells >= 0)), 1)
        return float(thresholds[np.argmax(caught / (spells + caught + false))])

    def catch(self, value: int, threshold: float) -> Catch:
        caught, false = self.above(np.array([threshold]))
        return Catch(value, len(self.spells), int(caught[0]), int(false[0]))


def rare_values(secrets: Indices) -> dict[int, float]:
    """If the secret is rare, each of its other values with the mean rows in a spell of it."""
    rows = np.bincount(secrets)
    if rows.max() < _USUAL_SHARE * len(secrets):
        return {}
    lengths = zip(np.flatnonzero(rows).tolist(), mean_spells(secrets).tolist(), strict=True)
    return {value: length for value, length in lengths if value != rows.argmax()}


def _highest(belief: Floats, groups: Indices) -> Floats:
    """Sorted: the highest of each run of equal `groups`, or −1 if it has no belief."""
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    return np.sort(np.maximum.reduceat(np.nan_to_num(belief, nan=-1), firsts).astype(float))
