"""Which limit on spells without noise a budget pays for, and what the user is told of it."""

from bisect import bisect_left
from dataclasses import replace
from decimal import ROUND_CEILING, Context
from math import inf, prod

import numpy as np

from testbed.designs.additive.noise_program import NoiseProgram
from testbed.designs.additive.spell_limit import MOST_STEPS, rare_spell
from testbed.errors import InputError
from testbed.mappings.mapping import Mapping

DEFAULT_SPELL = 100

_ROOM = 1 + 1e-5
"""The solver starts strictly within the budget, so it needs a little more than the least."""


def with_spell(program: NoiseProgram, asked: float | None) -> NoiseProgram:
    """The program with the limit that was asked for, or else with the default that it can pay."""
    if asked is None:
        return _with_default(program) if program.stationary else program
    if asked > _steps(program) or asked == inf:
        return program
    limited = replace(program, longest_spell=int(asked))
    if program.noise_levels == 1:
        raise InputError(
            f"longest_spell is {int(asked)}, but with one noise level no budget buys any noise."
        )
    if not _is_paid(limited):
        raise InputError(
            f"longest_spell = {int(asked)} needs a budget of at least {_price(limited)}, but the "
            f"budget is {program.budget:g}. Raise the budget or longest_spell."
        )
    return limited


def spell_warnings(program: NoiseProgram, asked: float | None, mapping: Mapping) -> list[str]:
    """Sliding noise may keep its promise in each window only by staying off for long spells."""
    horizon, run = program.horizon, _steps(program)
    steps = int(min(run, DEFAULT_SPELL))
    # Memory 0 is a past without noise, and any reading shows the chance of no more.
    chances = [float(mapping.channel(k).probability[0, 0, 0]) for k in range(1, steps + 1)]
    found = _steady_shifts(program, mapping) if program.stationary else []
    if asked is None and program.stationary and program.noise_levels > 1:
        return found + _giving_way(program, rare_spell(chances[-1], horizon))
    if asked is not None and run < asked < inf:
        found.append(
            f"has longest_spell = {int(asked)}, which changes nothing in a run of {run} steps."
        )
    in_blocks = prod(chances[:horizon]) ** (steps / horizon)
    # Ten times the chance of fresh noise may exceed 1, and an endless run meets every spell.
    usual = min(10 * in_blocks, (1 + in_blocks) / 2) if program.stationary else 10 * in_blocks
    if prod(chances) > max(0.05, usual):
        found.append(
            f"has noise that comes and goes in long spells: with probability {prod(chances):.0%} "
            f"it sends {steps} readings in a row unchanged. Its values are averages over that "
            "chance. The block schedule draws fresh noise for each block, and longest_spell "
            "limits the spells."
        )
    return found


def _steady_shifts(program: NoiseProgram, mapping: Mapping) -> list[str]:
    """Noise that keeps one value hides no more than none, and no limit on spells rules it out."""
    shifts = np.arange(1, program.noise_levels)
    chances, memories = np.ones(len(shifts)), np.zeros_like(shifts)
    for step in range(1, DEFAULT_SPELL + 1):
        channel = mapping.channel(step)
        chances *= channel.probability[memories, 0, shifts]
        memories = channel.next_memory[memories, 0, shifts]
    if chances.sum() <= 0.05:
        return []
    return [
        f"has noise that keeps one value for long spells: with probability {chances.sum():.0%} it "
        f"shifts {DEFAULT_SPELL} readings in a row alike, which an eavesdropper can undo. Its "
        "values are averages over that chance."
    ]


def _steps(program: NoiseProgram) -> float:
    return inf if program.stationary else len(program.laws) + program.horizon - 1


def _is_paid(program: NoiseProgram) -> bool:
    return program.budget > _ROOM * program.least_budget


def _with_default(program: NoiseProgram) -> NoiseProgram:
    """The default if the budget pays for it; else the shortest that it pays for; else no limit."""
    if program.noise_levels == 1 or program.budget == 0:
        return program
    if _is_paid(default := replace(program, longest_spell=DEFAULT_SPELL)):
        return default
    spells = range(DEFAULT_SPELL + 1, MOST_STEPS + 1)
    first = bisect_left(
        spells, True, key=lambda each: _is_paid(replace(program, longest_spell=each))
    )
    return replace(program, longest_spell=spells[first]) if first < len(spells) else program


def _giving_way(program: NoiseProgram, spell: float) -> list[str]:
    if spell <= DEFAULT_SPELL:
        return []
    outcome = (
        f"only a spell of {spell:,} readings without noise is as rare as one in a million"
        if spell <= MOST_STEPS
        else "it may send a whole log unchanged"
    )
    price = _price(replace(program, longest_spell=DEFAULT_SPELL))
    return [
        f"cannot pay for the default longest_spell of {DEFAULT_SPELL}, which needs a budget of "
        f"{price}. With this budget, {outcome}."
    ]


def _price(program: NoiseProgram) -> str:
    """The least budget, rounded up so that it can be used as it is printed."""
    exact = _ROOM**2 * program.least_budget
    silence = sum(law.silence_distortion(program.quantizer) for law in program.laws)
    share = (
        f" ({_upward(100 * exact * len(program.laws) / silence, 3)}% of silence)" if silence else ""
    )
    return f"{_upward(exact, 4)}{share}"


def _upward(value: float, digits: int) -> str:
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(value)):g}"
