"""p(a window's secrets | releases), exactly, when a chain is released through any mapping."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol, TypeAlias, TypeVar

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.inference.chain_steps import UNSEEN, Evidence, Trail, window_laws
from testbed.mappings.flat import FlatMapping
from testbed.mappings.settling import Recurrence, SparseLaw
from testbed.simulation.replay import Release
from testbed.simulation.views import View

MOST_STATES = 2**25
"""The mapping's memories × the chain's histories, whether they can occur or not."""
_ROOM = 2**20


class TooLargeError(Exception):
    """A computation is beyond its stated limit. The message says which."""


class Chain(Protocol):
    """What the smoother itself asks of a chain. Only its recursion knows the rest."""

    @property
    def initial(self) -> Floats: ...  # [history], on the first histories
    @property
    def windows(self) -> Indices: ...  # [history]: the index of its latest `horizon` secrets
    @property
    def values(self) -> int: ...  # the states that one step may add at a time
    @property
    def horizon(self) -> int: ...


AnyChain = TypeVar("AnyChain", bound=Chain)
Recursion: TypeAlias = Callable[
    [AnyChain, FlatMapping, Evidence, tuple[int, int], Trail, int, Floats | None], int
]
"""A chain's compiled pass, which works as `chain_steps.recursion` does."""


class ChainSmoother:
    """Time is linear in the steps, and memory nearly constant: a segment is filtered twice.

    It raises `TooLargeError` where more than `most` states fit the release at one step.
    """

    def __init__(
        self,
        chain: AnyChain,
        recursion: Recursion[AnyChain],
        flat: FlatMapping,
        most: int,
        room: int = _ROOM,
    ) -> None:
        self.chain: Chain = chain
        self.flat, self.most, self._pass = flat, most, partial(recursion, chain, flat)
        if (states := int(flat.memories.max()) * len(chain.windows)) > MOST_STATES:
            raise TooLargeError(
                f"the mapping's memories and the chain make {states:,} states, and the limit is "
                f"{MOST_STATES:,}"
            )
        self._initial: SparseLaw = np.arange(len(chain.initial)), chain.initial
        room += len(chain.initial) + (chain.horizon + 2) * (most + chain.values)
        self._trail = Trail(
            np.empty(room, np.int32),
            np.empty(room),
            np.zeros(room + 2, np.int64),
            np.full(states, -1, np.int32),
        )

    def posteriors(self, release: Release, steps: Indices, view: View) -> Floats:
        """[window, secrets], for the windows that begin at these rising `steps`, from 0.

        The chain and the mapping both start afresh in each of the release's recordings.
        """
        found = np.empty((len(steps), self.chain.windows.max() + 1))
        if view == "window":
            cells = release.cells[steps[:, None] + np.arange(self.chain.horizon)]
            self._alone(cells.astype(np.int64), release.ages(steps), found)
            return found
        for part in release.parts:
            own = slice(*np.searchsorted(steps, [part.start, part.stop]))
            if own.start < own.stop:
                self._in_recording(release[part], steps[own] - part.start, view, found[own])
        return found

    def _rows(self, length: int) -> Indices:
        """[step]: the first row of its channel."""
        rows: Indices = self.flat.first_rows[self.flat.schedule.channel(np.arange(length))]
        return rows

    def _in_recording(self, release: Release, steps: Indices, view: View, found: Floats) -> None:
        ends = steps + self.chain.horizon
        length = len(release.cells) if view == "whole" else int(ends[-1])
        seen = Evidence(
            release.cells[:length].astype(np.int64),
            self._rows(length),
            release.after_gap[:length].astype(np.int64),
        )
        if view == "past":
            for first, taken, _ in self._segments(seen):
                self._collect(self._trail.weights, first, taken, ends, found)
        else:
            self._smooth(seen, ends, found)

    def _filter(self, seen: Evidence, first: int, prior: SparseLaw) -> int:
        trail, size = self._trail, len(prior[0])
        trail.states[:size], trail.weights[:size], trail.ends[1] = *prior, size
        count = min(len(seen.cells) - first, len(trail.ends) - 2)
        taken = self._pass(seen, (first, count), trail, self.most, None)
        if taken < 0:
            raise TooLargeError(
                f"more than {self.most:,} states of the chain and the mapping's memory are "
                "possible at one step"
            )
        return taken

    def _entries(self, law: int) -> slice:
        return slice(*self._trail.ends[law : law + 2])

    def _law(self, law: int) -> SparseLaw:
        entries = self._entries(law)
        return self._trail.states[entries].copy(), self._trail.weights[entries].copy()

    def _segments(self, seen: Evidence) -> Iterator[tuple[int, int, SparseLaw]]:
        """Each segment's first step, length and prior, while the trail holds its laws."""
        first, prior = 0, self._initial
        while first < len(seen.cells):
            taken = self._filter(seen, first, prior)
            yield first, taken, prior
            first, prior = first + taken, self._law(taken)

    def _collect(
        self, masses: Floats, first: int, taken: int, ends: Indices, found: Floats
    ) -> None:
        within = slice(*np.searchsorted(ends, [first, first + taken], side="right"))
        window_laws(self.chain.windows, self._trail, masses, ends[within] - first, found[within])

    def _smooth(self, seen: Evidence, ends: Indices, found: Floats) -> None:
        later, carried = np.empty(len(self._trail.weights)), np.ones(1)
        for first, taken, prior in reversed(list(self._segments(seen))):
            if first + taken < ends[0]:
                break  # No window ends so early.
            if first + taken < len(seen.cells):
                self._filter(seen, first, prior)
            later[self._entries(taken)] = carried
            self._pass(seen, (first, taken), self._trail, self.most, later)
            carried, used = later[self._entries(0)].copy(), slice(self._trail.ends[taken + 1])
            later[used] *= self._trail.weights[used]
            self._collect(later, first, taken, ends, found)

    def _alone(self, cells: Indices, steps: Indices, found: Floats) -> None:
        """Each window from the law of its first state with nothing seen, which soon repeats.

        `cells` is [window, step], and the mapping has taken so many `steps` before each window.
        """
        horizon, prior = self.chain.horizon, self._initial
        recurrence = Recurrence(self.flat.schedule)
        order, channels = np.argsort(steps, kind="stable"), self._rows(steps.max() + horizon)
        places, period, step = steps[order], 0, 0
        while step <= places[-1]:
            if not period and (period := recurrence.period(step, prior)):
                places = np.where(steps < step, steps, step + (steps - step) % period)
                order = np.argsort(places, kind="stable")
                places = places[order]
            here = order[slice(*np.searchsorted(places, [step, step + 1]))]
            rows, no_gap = channels[step : step + horizon], np.zeros(horizon, np.int64)
            if len(here):
                distinct, which = np.unique(cells[here], axis=0, return_inverse=True)
                laws = np.empty((len(distinct), 1, found.shape[1]))
                for released, law in zip(distinct, laws, strict=True):
                    self._filter(Evidence(released.copy(), rows, no_gap), 0, prior)
                    self._collect(self._trail.weights, 0, horizon, np.array([horizon]), law)
                found[here] = laws[which.ravel(), 0]
            self._filter(Evidence(np.array([UNSEEN]), rows, no_gap), 0, prior)
            prior, step = self._law(1), step + 1
