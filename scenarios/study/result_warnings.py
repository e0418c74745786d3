"""Warnings about finished work that should not be taken at face value."""

from math import prod
from typing import Any

from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from testbed.designs.problem import Problem
from testbed.errors import apart, counted
from testbed.laws.window_law import integration_tolerance

_LONG_SPELL = 100


def shortfalls(
    scenario: Scenario, problem: Problem, designed: dict[Variant, Designed]
) -> list[str]:
    """Integrals and solves that did not reach their tolerance."""
    found = []
    tolerance = scenario.settings.integration_tolerance or integration_tolerance(scenario.cells)
    if errors := [law.error for law in problem.laws.values() if law.error > tolerance]:
        wanted, worst = apart(tolerance, max(errors), 2)
        found.append(
            f"{counted(len(errors), 'window law')} missed the integration tolerance of "
            f"{wanted}, with an error of up to {worst}."
        )
    if doubts := {start: law.doubt for start, law in problem.laws.items() if law.doubt}:
        start = max(doubts, key=lambda start: problem.laws[start].bits_error)
        found.append(
            f"the leakage of {counted(len(doubts), 'window')} could not be integrated closely. "
            f"The worst is window {start}: {doubts[start]}"
        )
    for variant, each in designed.items():
        if gaps := [p.gap for p in (each.design.promises or {}).values() if not p.converged]:
            found.append(
                f"{variant.label} did not converge in {counted(len(gaps), 'window')}: it may be up "
                f"to {max(gaps):.2g} bits from the optimum."
            )
    return found


def failed_attacks(attacks: list[dict[str, Any]]) -> list[str]:
    """Adversaries whose low scores prove nothing."""
    failed: dict[str, dict[str, None]] = {}
    for row in attacks:
        if row["status"] == "failed":
            failed.setdefault(row["adversary"], {})[row["view"]] = None
    return [
        f"adversary {name!r} failed on view {', '.join(views)}: even with no mapping it did not "
        "clearly beat its control, so its low scores are no evidence of privacy."
        for name, views in failed.items()
    ]


def clean_spells(problem: Problem, designed: dict[Variant, Designed]) -> list[str]:
    """Sliding noise that keeps its promise in each window only by staying off for long spells."""
    found, steps = [], min(problem.steps or _LONG_SPELL, _LONG_SPELL)
    for variant, each in designed.items():
        if (variant.choice.kind, variant.choice.schedule) != ("additive", "sliding"):
            continue
        # For additive noise, memory 0 is a past without noise, and any reading shows the chance.
        channels = map(each.design.mapping.channel, range(1, steps + 1))
        chances = [float(channel.probability[0, 0, 0]) for channel in channels]
        in_blocks = prod(chances[: problem.horizon]) ** (steps / problem.horizon)
        if prod(chances) > max(0.05, 10 * in_blocks):
            found.append(
                f"{variant.label} has noise that comes and goes in long spells: with probability "
                f"{prod(chances):.0%} it sends {steps} readings in a row unchanged. Its values are "
                "averages over that chance. The block schedule draws fresh noise for each block."
            )
    return found
