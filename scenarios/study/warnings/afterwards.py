"""Warnings about finished work that should not be taken at face value."""

from typing import Any

from adversaries.certificates.certificate import Certificate
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from testbed.designs.problem import Design, Problem
from testbed.errors import apart, counted, users_code
from testbed.laws.window_law import integration_tolerance
from testbed.results.warning_records import WarningRecord, distinct, general_warning, warning


def law_warnings(scenario: Scenario, problem: Problem) -> list[WarningRecord]:
    """Integrals that did not reach their tolerance."""
    return distinct([_missed_tolerance(scenario, problem), _unresolved_leakage(problem)])


def _missed_tolerance(scenario: Scenario, problem: Problem) -> WarningRecord | None:
    tolerance = scenario.settings.integration_tolerance or integration_tolerance(scenario.cells)
    if not (errors := [law.error for law in problem.laws.values() if law.error > tolerance]):
        return None
    wanted, worst = apart(tolerance, max(errors), 2)
    return warning(
        "missed_tolerance",
        f"{counted(len(errors), 'window law')} missed the integration tolerance of {wanted}, "
        f"with an error of up to {worst}",
        tolerance=tolerance,
        error=max(errors),
    )


def _unresolved_leakage(problem: Problem) -> WarningRecord | None:
    if not (doubts := {start: law.doubt for start, law in problem.laws.items() if law.doubt}):
        return None
    start = max(doubts, key=lambda start: problem.laws[start].bits_error)
    return warning(
        "unresolved_leakage",
        f"the leakage of {counted(len(doubts), 'window')} could not be integrated closely",
        f". The worst is window {start}: {doubts[start]}",
        windows=len(doubts),
        start=start,
    )


def design_warnings(problem: Problem, designed: dict[Variant, Designed]) -> list[WarningRecord]:
    """Solves that stopped short, and what each kind has to say about its own designs."""
    found: list[WarningRecord] = []
    for variant, made in designed.items():
        with users_code(f"{variant.label}: "):
            texts = variant.choice.designer.warnings(made.design, problem)
            own = [general_warning(f"{variant.label} {text}") for text in texts]
            own = distinct([_shortfall(variant.label, made.design), *own])
        found += [record.about(variant.key) for record in own]
    return found


def _shortfall(label: str, design: Design) -> WarningRecord | None:
    stopped = [promise for promise in (design.promises or {}).values() if not promise.converged]
    if not stopped:
        return None
    windows = counted(len(stopped), "window")
    if any(promise.budget_only for promise in stopped):
        gist = f"{label} could not be calibrated in {windows}, and may overspend there"
        return warning("uncalibrated", gist, windows=len(stopped))
    gap = max(promise.gap for promise in stopped)
    return warning(
        "unconverged",
        f"{label} did not converge in {windows}",
        f": it may be up to {gap:.2g} bits from the optimum.",
        windows=len(stopped),
        gap=gap,
    )


def failed_attacks(attacks: list[dict[str, Any]]) -> list[WarningRecord]:
    """Adversaries whose low scores prove nothing."""
    failed: dict[str, dict[str, None]] = {}
    for row in attacks:
        if row["status"] == "failed":
            failed.setdefault(row["adversary"], {})[row["view"]] = None
    return [
        warning(
            "failed_adversary",
            f"adversary {name!r} failed on view {', '.join(views)}",
            ": even with no mapping it did not clearly learn anything, so its low scores are no "
            "evidence of privacy.",
            adversary=name,
            views=list(views),
        )
        for name, views in failed.items()
    ]


def certificate_warnings(
    scenario: Scenario, certified: dict[Variant, Certificate]
) -> list[WarningRecord]:
    """Certificates that may not hold for ever, or whose floor and ceiling are too far apart."""
    found = []
    for variant, certificate in certified.items():
        subject, key = f"the certificate of {variant.label}", variant.key
        if certificate.doubt:
            found.append(general_warning(f"{subject} {certificate.doubt}", "unsettled").about(key))
        if not certificate.tight:
            most = scenario.settings.certificate_particles
            found.append(_looseness(subject, certificate, most).about(key))
    return found


def _looseness(subject: str, certificate: Certificate, most_particles: int) -> WarningRecord:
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
    return warning(
        "loose_certificate",
        f"{subject} is true but loose",
        f": its mean ceiling is {gap} bits above its floor, where {wanted} was asked for. {cause}",
        gap=certificate.gap_found,
        wanted=certificate.gap_wanted,
        particles=effort.particles,
    )
