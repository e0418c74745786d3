"""Runs of a model with no mapping in its loop, from which its quantizers and bounds are found."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, islice
from typing import NamedTuple, TypeAlias

import numpy as np

from testbed.arrays import Floats
from testbed.errors import InputError
from testbed.model.nonlinear.bounded import NEAR_OVERFLOW, Bounded
from testbed.model.protocol import noisy_outputs
from testbed.numerics.random_streams import random_stream

Feed: TypeAlias = Callable[[Floats], Floats]
"""From the readings [run, sensor] to what is sent back, [run, released sensor]."""

_SETTLED_RUNS, _SETTLED_NUMBERS = 2**16, 2**20
_FIRST_SETTLING, _MOST_SETTLING = 128, 8192
_WATCHED_RUNS = 2**12
_SAME_LAW = 0.06
"""Two samples of one law, of so many runs, differ by more with a chance of about 1e-6."""
_BEYOND = 1e10


class Step(NamedTuple):
    """Each array has a row for each run."""

    k: int
    states: Floats
    readings: Floats
    private: Floats
    released: Floats


def unmapped_steps(model: Bounded, feed: Feed, runs: int, purpose: str) -> Iterator[Step]:
    """One step after another, for ever."""
    random = random_stream(0, "no mapping", purpose)
    states = model.initial(random, runs)
    for k in count(1):
        readings, private = noisy_outputs(model, random, states, k)
        yield Step(k, states, readings, private, released := feed(readings))
        states = model.step(random, states, k, released)


def settled(model: Bounded, feed: Feed, period: int, runs: int = _SETTLED_RUNS) -> Bounded:
    """The model that starts from runs whose law no longer changes from one period to the next.

    Their length is doubled until no state's distribution differs from what it was halfway.
    """
    steps = unmapped_steps(model, feed, _WATCHED_RUNS, "watched")
    length = -(-_FIRST_SETTLING // period) * period
    sizes = np.abs(next(steps).states).max(axis=0)
    halfway = next(islice(steps, length - 1, None)).states
    while True:
        states = next(islice(steps, length - 1, None)).states
        if _distance(halfway, states, sizes) < _SAME_LAW:
            break
        halfway, length = states, 2 * length
        if length > max(_MOST_SETTLING, 2 * period):
            raise InputError(
                f"period is given, but with no mapping the plant has not settled after {length:,} "
                "steps. Leave it out, and give steps."
            )
    runs = min(runs, _SETTLED_NUMBERS // states.shape[1])
    pool = next(islice(unmapped_steps(model, feed, runs, "settled"), 2 * length, None)).states
    return replace(model, settled=np.asfortranarray(pool))


def _distance(first: Floats, second: Floats, sizes: Floats) -> float:
    """The largest of the columns' Kolmogorov distances.

    Rounding is no difference, and nor is the last trace of a start of these `sizes`.
    """
    most, usual = 0.0, np.median(np.abs(first), axis=0)
    nears = 1e-9 * np.maximum(usual, sizes) + 1e-13 * usual.max()
    for ours, theirs, near in zip(np.sort(first.T), np.sort(second.T), nears, strict=True):
        for a, b in ((ours, theirs), (theirs, ours)):
            below = np.searchsorted(b, a + near, side="right")
            most = max(most, float((np.arange(1, len(a) + 1) - below).max() / len(a)))
    return most


def divergence_bound(steps: list[Step], levels: Floats) -> float:
    """So far past the levels and the run's first states that no choice of units reaches it."""
    early = np.median([np.abs(step.states).max(axis=1) for step in steps[:2]], axis=1).max()
    return float(min(_BEYOND * (max(early, np.abs(levels).max()) or 1), NEAR_OVERFLOW))
