"""Warnings about finished work that should not be taken at face value."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from adversaries.certificates.certificate import Certificate
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from testbed.arrays import Floats
from testbed.designs.problem import Design, Problem, shown_to
from testbed.errors import apart, counted, users_code
from testbed.laws.window_law import integration_tolerance
from testbed.mappings.guided import narrowed
from testbed.model.quantizer import Quantizer
from testbed.model.receiver import mean_tolerances, shift_rounding
from testbed.numerics.intervals import margin, student_margin
from testbed.results.warning_records import WarningRecord, distinct, general_warning, warning
from testbed.simulation.measurement import Spending
from testbed.simulation.reception import Reception
from testbed.simulation.replay import ReplayedSpending

_STARVED = 0.01


def law_warnings(scenario: Scenario, problem: Problem) -> Iterator[WarningRecord]:
    """Integrals that did not reach their tolerance."""
    tolerance = scenario.settings.integration_tolerance or integration_tolerance(scenario.cells)
    integrals = [law for law in problem.laws.values() if not law.runs]
    if errors := [law.error for law in integrals if law.error > tolerance]:
        wanted, worst = apart(tolerance, max(errors), 2)
        yield warning(
            "missed_tolerance",
            f"{counted(len(errors), 'window law')} missed the integration tolerance of {wanted}, "
            f"with an error of up to {worst}",
            tolerance=tolerance,
            error=max(errors),
        )
    if doubts := {start: law.doubt for start, law in problem.laws.items() if law.doubt}:
        start = max(doubts, key=lambda start: problem.laws[start].bits_error)
        yield warning(
            "unresolved_leakage",
            f"the leakage of {counted(len(doubts), 'window')} could not be "
            f"{'integrated' if integrals else 'counted'} closely",
            f". The worst is window {start}: {doubts[start]}",
            windows=len(doubts),
            start=start,
        )


def design_warnings(problem: Problem, designed: dict[Variant, Designed]) -> Iterator[WarningRecord]:
    """Solves that stopped short, and what each kind has to say about its own designs."""
    for variant, made in designed.items():
        with users_code(f"{variant.label}: "):
            kind, design = variant.choice.designer, made.design
            if problem.guides and not kind.reads_guides:
                design = replace(design, mapping=narrowed(design.mapping))
            texts = kind.warnings(design, shown_to(kind, problem))
            own = [general_warning(f"{variant.label} {text}") for text in texts]
            own = distinct([*_shortfall(variant.label, made.design), *own])
        yield from (record.about(variant.key) for record in own)


def _shortfall(label: str, design: Design) -> Iterator[WarningRecord]:
    stopped = [promise for promise in (design.promises or {}).values() if not promise.converged]
    windows = counted(len(stopped), "window")
    if any(promise.budget_only for promise in stopped):
        gist = f"{label} could not be calibrated in {windows}, and may overspend there"
        yield warning("uncalibrated", gist, windows=len(stopped))
    elif stopped:
        gist, gap = f"{label} did not converge in {windows}", max(each.gap for each in stopped)
        rest = f": it may be up to {gap:.2g} bits from the optimum."
        yield warning("unconverged", gist, rest, windows=len(stopped), gap=gap)


def loop_warnings(measured: dict[Variant, Spending]) -> Iterator[WarningRecord]:
    """Runs that diverge, and loops that overspend by little in each window, or only later."""
    for variant, spending in measured.items():
        if spending.control and (lost := spending.control.diverged):
            runs = spending.control.cost.count
            yield warning(
                "diverges",
                f"under {variant.label}, {lost:,} of {counted(runs, 'run')} diverged",
                ". Each is kept at its last state within bounds, and counts so in every other "
                "figure. Do not deploy it.",
                share=lost / runs,
            ).about(variant.key)
        if spending.average is not None:
            spent, error = spending.average
            single = spending.distortion - margin(10**6) * spending.distortion_error
            # What single windows show clearly needs no word more.
            if spent - margin(len(measured)) * error > variant.budget >= single.max():
                gist = f"{variant.label} overspends on average"
                rest = f": in its own loop, a window spends {apart(spent, variant.budget, 3)[0]}."
                yield warning("overspends_on_average", gist, rest, spent=spent).about(variant.key)


def mean_warnings(scenario: Scenario, measured: dict[Variant, Spending]) -> Iterator[WarningRecord]:
    """Means that keep their tolerance in training, but not in a release of the held-back rows."""
    quantizer = scenario.source.sensor_quantizer
    for variant, spending in measured.items():
        if not (isinstance(spending, ReplayedSpending) and (held_back := spending.reception)):
            continue
        kept = _excess_shift(quantizer, spending.training) <= 0
        for sensor in np.flatnonzero(kept & (_excess_shift(quantizer, held_back) > 0)).tolist():
            yield _drift(variant, quantizer, sensor, spending.training, held_back)
        allowed = mean_tolerances(quantizer, held_back.shares) + shift_rounding(quantizer)
        for sensor in np.flatnonzero(kept & (held_back.spread > allowed)).tolist():
            yield _scatter(variant, quantizer, sensor, held_back)


def _drift(
    variant: Variant, quantizer: Quantizer, sensor: int, training: Reception, held_back: Reception
) -> WarningRecord:
    shift = float(held_back.shift.mean[sensor])
    moved, allowed = _beside_tolerance(quantizer, sensor, held_back, shift)
    trained, _ = _beside_tolerance(quantizer, sensor, training, training.shift.mean[sensor])
    return warning(
        "mean_drift",
        f"the mean of {quantizer.axes[sensor].name!r} drifts past its tolerance in the held-back "
        "rows",
        f": {variant.label} moves it by {moved} there, where {allowed} is allowed, and by "
        f"{trained} in training.",
        sensor=sensor + 1,
        shift=shift,
        tolerance=float(mean_tolerances(quantizer, held_back.shares)[sensor]),
    ).about(variant.key)


def _scatter(
    variant: Variant, quantizer: Quantizer, sensor: int, held_back: Reception
) -> WarningRecord:
    spread = float(held_back.spread[sensor])
    moved, allowed = _beside_tolerance(quantizer, sensor, held_back, spread)
    return warning(
        "mean_spread",
        f"one release's mean varies by ±{moved} in {quantizer.axes[sensor].name!r}, against a "
        f"tolerance of {allowed}",
        f": that is the standard deviation between releases of the held-back rows by "
        f"{variant.label}. The tolerance holds only on average over releases.",
        sensor=sensor + 1,
        spread=spread,
        tolerance=float(mean_tolerances(quantizer, held_back.shares)[sensor]),
    ).about(variant.key)


def _beside_tolerance(
    quantizer: Quantizer, sensor: int, got: Reception, shift: float
) -> tuple[str, str]:
    """A shift's size and the tolerance: as shares of these rows' mean, if it was given as one."""
    tolerance, mean = (
        mean_tolerances(quantizer, got.shares)[sensor],
        got.means(quantizer)[0][sensor],
    )
    share = isinstance(quantizer.axes[sensor].mean_tolerance, str) and mean != 0
    scale, unit = (100 / abs(mean), "%") if share else (1, "")
    moved, allowed = apart(abs(shift) * scale, tolerance * scale, 3)
    return moved + unit, allowed + unit


def _excess_shift(quantizer: Quantizer, got: Reception) -> Floats:
    """[sensor]: how far the mean is beyond its tolerance, after allowing for chance."""
    chance = student_margin(1, got.runs) * got.shift.standard_error + got.slack(quantizer)
    excess: Floats = np.abs(got.shift.mean) - chance - mean_tolerances(quantizer, got.shares)
    return excess


def failed_attacks(attacks: list[dict[str, Any]]) -> Iterator[WarningRecord]:
    """Adversaries whose low scores prove nothing."""
    failed: dict[str, dict[str, None]] = {}
    for row in attacks:
        if row["status"] == "failed":
            failed.setdefault(row["adversary"], {})[row["view"]] = None
    for name, views in failed.items():
        yield warning(
            "failed_adversary",
            f"adversary {name!r} failed on view {', '.join(views)}",
            ": even with no mapping it did not clearly learn anything, so its low scores are no "
            "evidence of privacy.",
            adversary=name,
            views=list(views),
        )


def uncertified_warnings(designed: dict[Variant, Designed]) -> Iterator[WarningRecord]:
    """Mechanisms whose ceiling would be false."""
    for variant, made in designed.items():
        if made.no_ceiling:
            gist = f"{variant.label} gets no ceiling"
            yield warning("no_ceiling", gist, f": {made.no_ceiling}.").about(variant.key)


def certificate_warnings(
    scenario: Scenario, certified: dict[Variant, Certificate]
) -> Iterator[WarningRecord]:
    """Certificates that may not hold for ever, or whose floor and ceiling are too far apart."""
    for doubt in dict.fromkeys(found.doubt for found in certified.values() if found.doubt):
        doubted = [variant for variant, found in certified.items() if found.doubt == doubt]
        if len(doubted) == len(certified) > 1:
            yield general_warning(f"every certificate {doubt}", "unsettled").about(
                *(v.key for v in doubted)
            )
            continue
        for variant in doubted:
            subject = f"the certificate of {variant.label}"
            yield general_warning(f"{subject} {doubt}", "unsettled").about(variant.key)
    for variant, certificate in certified.items():
        if not certificate.tight:
            subject, most = (
                f"the certificate of {variant.label}",
                scenario.settings.certificate_particles,
            )
            yield _looseness(subject, certificate, most).about(variant.key)


def _looseness(subject: str, certificate: Certificate, most_particles: int) -> WarningRecord:
    effort = certificate.effort
    gap, wanted = apart(certificate.gap_found, certificate.gap_wanted, 2)
    particles = f"{effort.particles:,} particles"
    if effort.hopeless:
        cause = "The plant leaves a float's precision within the run: reduce steps."
    elif effort.particles >= most_particles:
        cause = f"The cap of {particles} stopped it: raise certificate_particles."
    elif effort.capped and certificate.experiment.endless and certificate.gap is None:
        cause = f"To save time it stopped at {particles}: set certificate_gap to go on."
    elif effort.capped:
        cause = f"A run this long leaves room for only {particles}."
    else:
        cause = f"Its pilot chose {particles}, which proved too few: lower certificate_gap."
    if certificate.starved >= _STARVED:
        cause = (
            f"In {certificate.starved:.0%} of the runs no particle could give the release, as "
            f"happens with a mechanism, or a reading whose noise the sweep is not told. {cause}"
        )
    return warning(
        "loose_certificate",
        f"{subject} is true but loose",
        f": its mean ceiling is {gap} bits above its floor, where {wanted} was asked for. {cause}",
        gap=certificate.gap_found,
        wanted=certificate.gap_wanted,
        particles=effort.particles,
    )
