"""Experiments on a model's step: whether it is a Markov kernel, heeds the release, and repeats.

A particle filter copies and reorders rows. State that code keeps elsewhere is not copied with them,
and the ceiling would then be far too low. These checks are samples, and may miss a very rare fault.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.stats import rankdata

from testbed.arrays import Floats
from testbed.errors import InputError
from testbed.model.nonlinear.bounded import NEAR_OVERFLOW
from testbed.model.protocol import Model
from testbed.numerics.random_streams import random_stream

_RUNS, _REPEATS, _FEW_ROWS = 1024, 16, 16
_SURPRISE = 28
"""Sound code fails one statistical test with a chance of e to the minus this."""
_ELSEWHERE = "Draw only from the generator that it is given."
_IN_THE_ROW = "Keep all that a run remembers in its own row, and nothing on self or in a global."

Move: TypeAlias = Callable[[np.random.Generator, Floats], Floats]
"""From rows to rows."""


class Moment(NamedTuple):
    """Some runs at step k, with a release for each."""

    k: int
    states: Floats
    released: Floats


class OutsideStateError(InputError):
    """The code works as a simulation, but its rows are not all its state."""


def check_kernel(model: Model, moments: list[Moment], name: str) -> None:
    """Refuse code that draws from elsewhere, remembers elsewhere, or couples its runs."""
    runs, width = min(len(moments[0].states), _RUNS), moments[0].states.shape[1]

    def stepped(k: int, random: np.random.Generator, rows: Floats) -> Floats:
        return model.step(random, rows[:, :width], k, rows[:, width:])

    def read(k: int, random: np.random.Generator, rows: Floats) -> Floats:
        return np.hstack(model.outputs(random, rows[:, :width], k))

    trials: list[tuple[str, Move, Floats]] = [
        ("initial", lambda random, rows: model.initial(random, len(rows)), np.zeros((runs, 0)))
    ]
    for k, states, released in moments:
        rows = np.hstack([states, released])[:runs]
        trials += [("outputs", partial(read, k), rows), ("step", partial(stepped, k), rows)]
    check_moves(trials, name)


def check_moves(trials: list[tuple[str, Move, Floats]], name: str) -> None:
    """Each trial is a function's name, that function at one step, and rows to give it."""
    before = _global_draws()
    first = [move(_generator(0), rows) for _, move, rows in trials]
    if _global_draws() != before:
        raise InputError(f"{name} draws from NumPy's global generator. {_ELSEWHERE}")
    # Whatever was kept, even for one step alone, is now overwritten, and then asked for backwards.
    for _, move, rows in trials:
        move(_generator(1), np.roll(rows, 1, axis=0))
    for (function, move, rows), found in reversed(list(zip(trials, first, strict=True))):
        if not np.array_equal(move(_generator(0), rows), found, equal_nan=True):
            raise OutsideStateError(
                f"{name}.{function} gave two results for the same rows and the same draws. "
                f"{_ELSEWHERE} {_IN_THE_ROW}"
            )
    for function, move, rows in trials[:: max(len(trials) // 12, 1) | 1] + trials[-2:]:
        if fault := _dependence(move, rows):
            raise InputError(f"{name}.{function} {fault}")


def _dependence(move: Move, rows: Floats) -> str:
    """How a row's result depends on more than the row and draws of its own, if it does.

    Each row is moved many times in its place, and as often elsewhere among other company. Its
    results are then exchangeable, and independent of any other row's.
    """
    random, (count, _) = random_stream(0, "company"), rows.shape
    placed, shuffled, trends = [], [], []
    for repeat in range(_REPEATS):
        placed.append(move(_generator(repeat), rows))
        company = np.vstack([rows, np.repeat(rows[[repeat % count]], count, axis=0)])
        order = random.permutation(len(company))
        moved = move(_generator(_REPEATS + repeat), company[order])
        shuffled.append(moved[np.argsort(order)[:count]])
        trends.append(_trend(moved[order >= count].astype(np.float32)))
    # Rounding may differ with a row's place, and must not count.
    results = np.array(placed + shuffled).astype(np.float32)
    ranks = _ranks(results)  # [repeat, row, entry]
    if _beyond_chance(ranks.sum(axis=1), (ranks**2).mean(axis=0).sum(axis=0)):
        return (
            "moves its runs together. Draw a number for each run, as in "
            "random.normal(size=len(states)), and take no mean over the batch."
        )
    # What a row's place does to it in the even repeats, it does again in the odd ones.
    agreement = _effect_of_place(results[::2]) * _effect_of_place(results[1::2])
    agreed = agreement.sum(axis=0) > np.sqrt(2 * _SURPRISE * (agreement**2).sum(axis=0))
    # Laurent and Massart's bound on a χ².
    most = _REPEATS + 2 * np.sqrt(_REPEATS * _SURPRISE) + 2 * _SURPRISE
    if agreed.any() or (np.square(trends).sum(axis=0) > most).any():
        return f"treats a run by its place in the batch. {_ELSEWHERE} {_IN_THE_ROW}"
    return ""


def _ranks(results: Floats) -> Floats:
    """Along the first axis, from −½ to ½."""
    ranks: Floats = (rankdata(np.nan_to_num(results), axis=0) - 0.5) / len(results) - 0.5
    return ranks


def _trend(results: Floats) -> Floats:
    """[entry]: in standard errors, along the copies of one row. A few count for little."""
    ranks, places = _ranks(results), np.linspace(-1, 1, len(results)) * np.sqrt(3)
    trend: Floats = places @ ranks / np.sqrt((ranks**2).sum(axis=0) + _FEW_ROWS)
    return trend


def _effect_of_place(results: Floats) -> Floats:
    """[row, ·]: how the first half of the repeats differ from the rest, in size and in spread.

    For sound code each sign is a fair coin, so Hoeffding's inequality bounds a sum over the rows.
    """
    ranks = _ranks(results)
    placed, shuffled = np.split(np.concatenate([ranks, np.abs(ranks)], axis=2), 2)
    effect: Floats = (placed - shuffled).sum(axis=0)
    return effect.round(9)


def _beyond_chance(sums: Floats, variances: Floats) -> bool:
    """By Bernstein's inequality, for sums of terms that are at most 1 in size."""
    return bool((np.abs(sums) > np.sqrt(2 * _SURPRISE * variances) + _SURPRISE).any())


def heeds_release(model: Model, moments: list[Moment], levels: Floats) -> bool:
    """Whether, on the same draws, any of these runs moves otherwise after another release."""
    random = random_stream(0, "other releases")

    def moved(k: int, states: Floats) -> Floats:
        sent = levels[random.integers(len(levels), size=len(states))]
        return model.step(_generator(k), states, k, sent)

    return any(not np.array_equal(moved(k, x), moved(k, x), True) for k, x, _ in moments)


def check_period(model: Model, moments: list[Moment], period: int) -> None:
    """Refuse a model that does otherwise some periods later."""

    def result(moment: Moment, k: int) -> Floats:
        states, released = moment.states[:_RUNS], moment.released[:_RUNS]
        moved = model.step(_generator(0), states, k, released)
        values = np.hstack([moved, *model.outputs(_generator(0), states, k)])
        return np.where(np.abs(values) < NEAR_OVERFLOW, values, 0)

    for moment in moments:
        now = result(moment, moment.k)
        near = 1e-4 * now.std(axis=0) + 1e-9 * np.abs(now).max(axis=0)
        for later in (moment.k + laps * period for laps in (1, 7, 1 + 10_000 // period)):
            if not np.allclose(result(moment, later), now, 0, near):
                raise InputError(
                    f"period is {period:,}, but the plant does otherwise at step {later:,} than at "
                    f"step {moment.k:,}. A sine with that period is "
                    f"{'sin' if period > 2 else 'cos'}(2 * pi * k / {period})."
                )


def _generator(number: int) -> np.random.Generator:
    return random_stream(number, "probe")


def _global_draws() -> tuple[bytes, int]:
    _, words, place, *_ = np.random.get_state()  # noqa: NPY002
    return np.asarray(words).tobytes(), int(place)
