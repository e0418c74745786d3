"""Warnings about finished work that should not be taken at face value."""

from typing import Any

from adversaries.certificates.certificate import Certificate
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from testbed.designs.problem import Problem
from testbed.errors import apart, counted, users_code
from testbed.laws.window_law import integration_tolerance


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
        stopped = [p for p in (each.design.promises or {}).values() if not p.converged]
        if any(p.budget_only for p in stopped):
            found.append(
                f"{variant.label} could not be calibrated in {counted(len(stopped), 'window')}, "
                "and may overspend there."
            )
        elif gaps := [p.gap for p in stopped]:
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
        "clearly learn anything, so its low scores are no evidence of privacy."
        for name, views in failed.items()
    ]


def design_warnings(problem: Problem, designed: dict[Variant, Designed]) -> list[str]:
    """What each kind has to say about its own designs."""
    found = []
    for variant, each in designed.items():
        with users_code(f"{variant.label}: "):
            texts = variant.choice.designer.warnings(each.design, problem)
            found += [f"{variant.label} {text}" for text in texts]
    return found


def certificate_warnings(scenario: Scenario, certified: dict[Variant, Certificate]) -> list[str]:
    """Certificates whose floor and ceiling are too far apart, or that may not hold for ever."""
    found = []
    for variant, each in certified.items():
        if each.doubt:
            found.append(f"the certificate of {variant.label} {each.doubt}")
        if not each.tight:
            gap, wanted = apart(each.gap_found, each.gap_wanted, 2)
            particles = f"{each.effort.particles:,} particles"
            if each.effort.hopeless:
                cause = "The plant leaves a float's precision within the run: reduce steps."
            elif each.effort.particles >= scenario.settings.certificate_particles:
                cause = f"The cap of {particles} stopped it: raise certificate_particles."
            elif each.effort.capped:
                cause = f"A run this long leaves room for only {particles}."
            else:
                cause = f"Its pilot chose {particles}, which proved too few: lower certificate_gap."
            found.append(
                f"the certificate of {variant.label} is true but loose: its mean ceiling is {gap} "
                f"bits above its floor, where {wanted} was asked for. {cause}"
            )
    return found
