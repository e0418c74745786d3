"""How a mapping that runs for ever repeats: its cycle, and the laws that its memory settles in."""

from dataclasses import dataclass
from itertools import islice
from math import gcd
from typing import TypeAlias

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.laws.window_law import WindowLaw
from testbed.mappings.deployment import Deployment, deploy_from
from testbed.mappings.flat import Schedule
from testbed.mappings.mapping import Mapping, flat_form, schedule_of
from testbed.mappings.memory import memory_laws

_MOST_STEPS = 4096
"""A memory that has not settled after so many steps, or three cycles, is taken not to settle."""
_SAME_LAW = 1e-8
_MOST_ENTRIES = 2**24
"""In the laws of all the windows of one period."""

SparseLaw: TypeAlias = tuple[Indices, Floats]
"""The states that can occur, and their probabilities."""


def cycle(mapping: Mapping) -> int:
    """The number of steps after which its channels repeat."""
    return schedule_of(mapping).cycle


def phases(mapping: Mapping, horizon: int) -> int:
    """The places in a block that it can tell apart: all of them if it works in blocks."""
    return gcd(cycle(mapping), horizon)


@dataclass
class Recurrence:
    """Watches the laws at successive steps until one comes again, by Brent's method."""

    schedule: Schedule
    _step: int = -1
    _law: SparseLaw | None = None
    _patience: int = 0

    def period(self, step: int, law: SparseLaw | None) -> int:
        """The steps since this law was seen at the same channel, or 0. `step` counts from 0."""
        if self.schedule.channel(step) != self.schedule.lead:
            return 0
        if self._step >= 0 and _same(law, self._law):
            return step - self._step
        if step - self._step >= self._patience:
            self._step, self._law = step, law
            self._patience = max(2 * self._patience, self.schedule.cycle)
        return 0


def _same(law: SparseLaw | None, other: SparseLaw | None) -> bool:
    """The work grows with the states that can occur, which for a counter are few of them all."""
    if law is None or other is None:
        return law is other
    if np.array_equal(law[0], other[0]):
        return bool(np.abs(law[1] - other[1]).sum() <= _SAME_LAW)
    _, places = np.unique(np.concatenate([law[0], other[0]]), return_inverse=True)
    differences = np.bincount(places, np.concatenate([law[1], -other[1]]))
    return bool(np.abs(differences).sum() <= _SAME_LAW)


def _sparse(law: Floats | None) -> SparseLaw | None:
    return None if law is None else (np.flatnonzero(law), law[law != 0])


def settled_deployments(mapping: Mapping, law: WindowLaw) -> list[Deployment | None]:
    """What the mapping gives in the long run, in each window of one period.

    The window that begins at step t, counted from 0, is at place t modulo the length. The list is
    empty if the memory does not settle, or if the period is too long to go through.
    """
    recurrence, laws = Recurrence(schedule_of(mapping)), enumerate(memory_laws(flat_form(mapping)))
    for step, memory in islice(laws, max(_MOST_STEPS, 3 * len(mapping.channels)) + 1):
        if period := recurrence.period(step, _sparse(memory)):
            break
    else:
        return []
    if period > 1 and period * law.pmf.size > max(_MOST_ENTRIES, law.horizon * law.pmf.size):
        return []
    found = {
        at % period: deploy_from(mapping, law, at + 1, memory_law)
        for at, memory_law in [(step, memory), *islice(laws, period - 1)]
    }
    return [found[place] for place in range(period)]
