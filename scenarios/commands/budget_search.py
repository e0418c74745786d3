"""Finding the least budget that meets a target, when each try is slow and a little noisy."""

from collections.abc import Callable, Iterator
from decimal import ROUND_CEILING, Context
from math import inf, sqrt

from scenarios.execution.tasks import Rounds

PRECISION = 0.025
"""The search ends when the budget is known to this share."""
_LEAST_MOVE = 0.02
_MOST_TRIES = 12


def rounded_up(budget: float) -> float:
    """To the four digits that are printed, so that the budget shown is the one that was tried."""
    return float(Context(4, ROUND_CEILING).create_decimal(repr(float(budget))))


def narrowed(
    leakage: Callable[[float], Rounds[float]],
    target: float,
    failing: tuple[float, float],
    passing: tuple[float, float],
) -> Rounds[float]:
    """The least budget found whose `leakage` is within `target`, between two (budget, bits).

    Leakage falls roughly as the square of the distance to silence, so its root is interpolated.
    An end that stays put twice counts half, as in the Illinois method.
    """
    (low, above), (high, below) = ((b, sqrt(bits) - sqrt(target)) for b, bits in (failing, passing))
    passed = None
    for _ in range(_MOST_TRIES):
        if high - low <= PRECISION * high:
            break
        guess = low + (high - low) * above / (above - below)
        budget = rounded_up(min(max(guess, low * (1 + _LEAST_MOVE)), high * (1 - _LEAST_MOVE)))
        bits = yield from leakage(budget)
        excess = sqrt(bits) - sqrt(target)
        if bits <= target:
            high, below, above = budget, excess, above / 2 if passed is True else above
        else:
            low, above, below = budget, excess, below / 2 if passed is False else below
        passed = bits <= target
    return high


def steps_up(budget: float, silence: float, most: float) -> Iterator[float]:
    """`budget`, then others by steps that double. They stop at `silence`, and end with no limit."""
    step = PRECISION * (budget or silence / 10)
    while budget < inf:
        yield budget
        if budget >= most:
            break
        budget = min(rounded_up(budget + step), silence if budget < silence else most)
        step = 2 * step or most
    yield inf
