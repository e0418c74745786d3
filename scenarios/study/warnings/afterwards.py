"""Warnings about finished work that should not be taken at face value."""

from typing import Any

from adversaries.certificates.certificate import Certificate
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from scenarios.study.warnings import Warnings
from testbed.designs.problem import Design, Problem
from testbed.errors import apart, counted, users_code
from testbed.laws.window_law import integration_tolerance


def law_warnings(scenario: Scenario, problem: Problem) -> Warnings:
    """Integrals that did not reach their tolerance."""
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
    return {text: [] for text in found}


def design_warnings(problem: Problem, designed: dict[Variant, Designed]) -> Warnings:
    """Solves that stopped short, and what each kind has to say about its own designs."""
    found = {}
    for variant, each in designed.items():
        with users_code(f"{variant.label}: "):
            own = variant.choice.designer.warnings(each.design, problem)
            for text in (*_shortfall(each.design), *own):
                found[f"{variant.label} {text}"] = [variant]
    return found


def _shortfall(design: Design) -> list[str]:
    if not (stopped := [each for each in (design.promises or {}).values() if not each.converged]):
        return []
    windows = counted(len(stopped), "window")
    if any(each.budget_only for each in stopped):
        return [f"could not be calibrated in {windows}, and may overspend there."]
    gap = max(each.gap for each in stopped)
    return [f"did not converge in {windows}: it may be up to {gap:.2g} bits from the optimum."]


def failed_attacks(attacks: list[dict[str, Any]]) -> Warnings:
    """Adversaries whose low scores prove nothing."""
    failed: dict[str, dict[str, None]] = {}
    for row in attacks:
        if row["status"] == "failed":
            failed.setdefault(row["adversary"], {})[row["view"]] = None
    return {
        f"adversary {name!r} failed on view {', '.join(views)}: even with no mapping it did not "
        "clearly learn anything, so its low scores are no evidence of privacy.": []
        for name, views in failed.items()
    }


def certificate_warnings(scenario: Scenario, certified: dict[Variant, Certificate]) -> Warnings:
    """Certificates that may not hold for ever, or whose floor and ceiling are too far apart."""
    return {
        f"the certificate of {variant.label} {text}": [variant]
        for variant, each in certified.items()
        for text in (each.doubt, _looseness(each, scenario.settings.certificate_particles))
        if text
    }


def _looseness(certificate: Certificate, most_particles: int) -> str | None:
    if certificate.tight:
        return None
    effort = certificate.effort
    gap, wanted = apart(certificate.gap_found, certificate.gap_wanted, 2)
    particles = f"{effort.particles:,} particles"
    if effort.hopeless:
        cause = "The plant leaves a float's precision within the run: reduce steps."
    elif effort.particles >= most_particles:
        cause = f"The cap of {particles} stopped it: raise certificate_particles."
    elif effort.capped:
        cause = f"A run this long leaves room for only {particles}."
    else:
        cause = f"Its pilot chose {particles}, which proved too few: lower certificate_gap."
    return (
        f"is true but loose: its mean ceiling is {gap} bits above its floor, where {wanted} was "
        f"asked for. {cause}"
    )
