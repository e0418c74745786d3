"""x′ = f(x) over one sample, by the Runge–Kutta pair of Cash and Karp (1990), for many runs.

Each step of order five is checked against one of order four, and taken again more finely if they
differ. Every run has its own steps, so that its result owes nothing to the others in its batch.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from testbed.arrays import Floats
from testbed.errors import InputError
from testbed.numerics.compiled import compiled
from testbed.numerics.recursion import add_product

Rates: TypeAlias = Callable[[Floats, Floats], Floats]
"""From the states and what is held over the sample, both [·, run], to the states' derivatives."""

_STAGES = np.array(
    [
        [1 / 5, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0],
        [3 / 10, -9 / 10, 6 / 5, 0, 0],
        [-11 / 54, 5 / 2, -70 / 27, 35 / 27, 0],
        [1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096],
    ]
)
_FIFTH = np.array([37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771])
_ERROR = _FIFTH - [2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4]
_OF_THE_NOISE, _OF_THE_STATE = 1e-3, 1e-7
"""A step may err by the sum of these shares."""
_MEAN_STEPS, _MOST_STEPS = 200, 4000
_REVIEW = 8
"""Runs that are still going are looked at after every so many steps."""
_FINEST, _VAST = 1e-10, 1e30
"""A run is stuck if its step is that share of the time gone by, and lost if it is that large."""
_FLEEING = 1e3
"""A run that is stuck has blown up if it moves outward, so many times as fast as it began."""


class StiffError(InputError):
    """The rates need more steps than can be afforded."""


def integrated(
    rates: Rates,
    start: Floats,
    held: Floats,
    duration: float,
    noise: Floats,
    blame: Callable[[Floats, Floats], object],
) -> Floats:
    """[state, run] after `duration`. A run that blows up is infinite.

    `noise` is the deviation of what is added to each state afterwards. `blame` is shown points at
    which the rates are no numbers, and raises unless they merely overflow.
    """
    states, runs = np.array(start, order="C"), np.arange(start.shape[1])
    left, steps = np.full((2, len(runs)), duration)
    ends, work, most_work = states, 0, _MEAN_STEPS * len(runs) + 16 * _MOST_STEPS
    for attempt in range(1, _MOST_STEPS + 1):
        slopes, points = np.empty((len(states), 6, len(runs))), [states]
        for stage, weights in enumerate(_STAGES):
            slopes[:, stage] = rates(points[-1], held)
            points.append(_advanced(states, slopes, weights[: stage + 1], steps))
        slopes[:, 5] = rates(points[-1], held)
        _accept(states, slopes, _OF_THE_NOISE * noise, left, steps)
        if ends is states and not left.any():
            break
        if attempt == 1:
            first_speeds = np.abs(slopes[:, 0]).max(axis=0)
        work += len(runs)
        if attempt % _REVIEW == 0:
            fastest = (np.abs(slopes[:, 0]).argmax(axis=0), np.arange(len(runs)))
            outward = slopes[:, 0][fastest] * np.copysign(1, states[fastest])
            fleeing = (outward / _FLEEING > first_speeds[runs]) & (attempt < _MOST_STEPS)
            vast = ~((np.abs(states).max(axis=0) < _VAST) & (np.abs(outward) < _VAST / duration))
            stuck = steps < _FINEST * np.maximum(duration - left, duration / _VAST)
            weary = attempt == _MOST_STEPS or work > most_work
            stiff = (left > 0) & (stuck | weary) & ~fleeing & ~vast
            for stage, point in enumerate(points):
                faulty = (stiff | vast & (stage == 0)) & ~np.isfinite(slopes[:, stage]).all(axis=0)
                if faulty.any():
                    blame(point[:, faulty], held[:, faulty])
            if stiff.any():
                raise _too_stiff(steps[stiff].min(), duration)
            lost = (left > 0) & (stuck | vast)
            states[:, lost], left[lost] = np.inf, 0
        ends[:, runs], going = states, np.flatnonzero(left)
        if not going.size:
            break
        states, held = states.take(going, axis=1), held.take(going, axis=1)
        runs, left, steps = runs[going], left[going], steps[going]
    return ends


def _too_stiff(step: float, duration: float) -> StiffError:
    return StiffError(
        f"the rates are too stiff to follow: they need steps of {step:.1g}, and sample_time is "
        f"{duration:g}. Replace the fastest state by its steady value, smooth any jump such as "
        "sign(), or shorten sample_time."
    )


@compiled
def _advanced(states: Floats, slopes: Floats, weights: Floats, steps: Floats) -> Floats:
    """x + h Σ weight · slope. `slopes` is [state, stage, run]."""
    points = np.zeros_like(states)
    for state in range(len(states)):
        add_product(points[state], weights, slopes[state])
        for i in range(len(steps)):
            points[state, i] = states[state, i] + steps[i] * points[state, i]
    return points


@compiled
def _accept(states: Floats, slopes: Floats, allowed: Floats, left: Floats, steps: Floats) -> None:
    """Take each run's step if it is accurate enough, and choose its next, all in place."""
    ends = _advanced(states, slopes, _FIFTH, steps)
    excess, error = np.zeros(len(steps)), np.empty(len(steps))
    for state in range(len(states)):
        error[:] = 0.0
        add_product(error, _ERROR, slopes[state])
        for i in range(len(steps)):
            size = max(abs(states[state, i]), abs(ends[state, i]), 1e-200)
            share = abs(error[i] * steps[i]) / (allowed[state] + _OF_THE_STATE * size)
            excess[i] = max(excess[i], share if share < 1e9 and size < np.inf else 1e9)
    for state in range(len(states)):
        for i in range(len(steps)):
            states[state, i] = ends[state, i] if excess[i] <= 1 else states[state, i]
    for i in range(len(steps)):
        left[i] -= steps[i] if excess[i] <= 1 else 0.0
        factor = 0.85 / np.sqrt(np.sqrt(excess[i] + 1e-3))
        # A last step that is stretched by a little leaves no sliver after it.
        wanted = steps[i] * max(factor, 0.1)
        steps[i] = left[i] if 1.05 * wanted > left[i] else wanted
