"""What a study found, as rows of the result tables, before their verdicts are decided."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf, isnan, log2, nan, sqrt
from statistics import fmean
from typing import Any, TypeAlias, cast

from adversaries.certificates.certificate import Certificate
from adversaries.certificates.estimates import CEILING
from adversaries.scoring import Score
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from scenarios.study.simulating import UNPROTECTED, Attack, Simulated
from testbed.designs.problem import Problem
from testbed.laws.information import bits_within, entropy
from testbed.numerics.intervals import interval_columns, margin
from testbed.simulation.measurement import Measurement
from testbed.simulation.replay import ReplayedSpending

Row: TypeAlias = dict[str, Any]
"""A table's columns, and `standard_error`, `slack` and `held_to` for the row's verdict."""


def window_rows(
    scenario: Scenario,
    problem: Problem,
    designed: dict[Variant, Designed],
    simulated: Simulated | None,
) -> Iterator[Row]:
    for variant, made in designed.items():
        for start in made.reported:
            law, promise, deployed = made.laws[start], made.promise(start), made.exact(start)
            row = row_keys(scenario, variant, start) | {
                "raw_bits": law.raw_bits,
                "designed_bits": promise.bits,
                "gap_bits": promise.gap,
                "designed_distortion": promise.distortion,
                "deployed_bits": deployed.bits,
                "deployed_distortion": deployed.distortion,
                "silence_distortion": law.silence_distortion(problem.quantizer),
                "converged": promise.converged if promise.gap >= 0 or promise.budget_only else None,
                "surrogate_bits": promise.surrogate_bits,
                "peak_distortion": deployed.peak_distortion,
                "integration_error": law.error if scenario.source.model else nan,
            }
            if start not in made.fitted:
                # It may have met its budget exactly, under another integration of the same law.
                slack = law.error * problem.quantizer.squared_distances.max()
                row |= {"slack": slack, "converged": None}
            if simulated:
                found = simulated.measurements[variant]
                measured = found.distortion[start - 1], found.distortion_error[start - 1]
                row |= interval_columns("measured_distortion", *measured, least=0)
                if isinstance(found, ReplayedSpending):
                    row["training_error"] = found.training_error[start - 1]
                    row["training_distortion"] = found.training_distortion[start - 1]
                elif law.runs and start in made.fitted:
                    row["training_error"] = measured[1] * sqrt(scenario.settings.trials / law.runs)
            yield row


def control_rows(
    scenario: Scenario, designed: dict[Variant, Designed], simulated: Simulated
) -> Iterator[Row]:
    """A run that diverged has no finite cost, and so neither has the mean."""
    for variant, made in designed.items():
        if control := simulated.measurements[variant].control:
            cost = interval_columns("cost", control.cost.mean[0], control.cost.standard_error[0])
            if control.diverged and not isnan(cost["cost"]):
                cost = dict.fromkeys(cost, inf)
            priors = [made.laws[k].prior for k in scenario.starts if k in made.laws]
            yield (
                row_keys(scenario, variant, None)
                | cost
                | {"diverged": control.diverged_share, "entropy_bits": fmean(map(entropy, priors))}
            )


def observer_rows(
    scenario: Scenario, designed: dict[Variant, Designed], simulated: Simulated
) -> Iterator[Row]:
    if (theta := scenario.source.theta) is None:
        return
    for variant, made in designed.items():
        found = cast(Measurement, simulated.measurements[variant])
        for start in made.starts:
            shift = found.mean_shift[start - 1], found.mean_shift_error[start - 1]
            yield (
                row_keys(scenario, variant, start)
                | interval_columns("mean_shift", *shift, least=0)
                | {
                    "theta": theta,
                    "bound": theta * sqrt(variant.budget) if variant.budget < inf else inf,
                    "deployed_bound": theta * sqrt(made.exact(start).distortion),
                    "rms_shift": found.rms_shift[start - 1],
                    "error_quantized": found.error_quantized[start - 1],
                    "error_released": found.error_released[start - 1],
                }
            )


def attack_rows(
    scenario: Scenario,
    designed: dict[Variant, Designed],
    simulated: Simulated,
    certified: dict[Variant, Certificate],
) -> Iterator[Row]:
    bounds = {variant: found.bounds(margin()) for variant, found in certified.items()}
    for attack, score in simulated.scores.items():
        if attack.variant not in designed:
            continue
        made, start = designed[attack.variant], attack.start
        exact = made.exact(start)
        row = _attack_keys(scenario, attack) | {
            "designed_bits": made.promise(start).bits,
            "held_to": made.promise(start).bits,
            "deployed_bits": exact.bits,
            "held": attack.view in scenario.settings.held_views,
            "status": "error",
        }
        if attack.view == "window":
            row["exact_bayes_risk"] = exact.bayes_risk
            row["exact_min_entropy_bits"] = exact.min_entropy_bits
        if isinstance(score, Score):
            like = scenario.source.run.judged.same_law(start)
            unprotected = simulated.scores.get(replace(attack, variant=UNPROTECTED, start=like))
            works = isinstance(unprotected, Score) and unprotected.learned
            law = made.laws[start]
            row |= score_columns(score, works) | {"slack": bits_within(law.error, len(law.pmf))}
        if found := bounds.get(attack.variant):
            place = certified[attack.variant].experiment.place(start)
            row["ceiling_bits"] = ceiling = found.value[CEILING, place]
            if made.promise(start).budget_only or (isnan(exact.bits) and not made.fitted):
                row |= {"held_to": ceiling, "slack": found.high[CEILING, place] - ceiling}
        yield row


def curve_rows(
    scenario: Scenario, designed: dict[Variant, Designed], simulated: Simulated
) -> Iterator[Row]:
    for attack, score in simulated.scores.items():
        if attack.variant in designed and isinstance(score, Score):
            yield from (_attack_keys(scenario, attack) | point for point in curve_columns(score))


def score_columns(score: Score, works: bool) -> Row:
    """The columns of the attacks table that come from a score alone."""
    guesses = score.accuracy > 0 and score.prior_accuracy > 0
    return interval_columns("bits", score.bits, score.standard_error) | {
        "control_bits": score.control_bits,
        "accuracy": score.accuracy,
        "prior_accuracy": score.prior_accuracy,
        "bayes_risk": 1 - score.accuracy,
        "min_entropy_bits": log2(score.accuracy / score.prior_accuracy) if guesses else nan,
        "status": "ok" if works else "failed",
        "trials": score.trials,
    }


def curve_columns(score: Score) -> Iterator[Row]:
    """The columns of the curves table, one row for each size of training set."""
    for point in score.curve:
        yield {"examples": point.examples} | interval_columns(
            "bits", point.bits, point.standard_error
        )


def row_keys(scenario: Scenario, variant: Variant, start: int | None) -> Row:
    return {**scenario.swept, "scenario": scenario.name, **variant.key._asdict(), "start": start}


def _attack_keys(scenario: Scenario, attack: Attack) -> Row:
    keys = row_keys(scenario, attack.variant, attack.start)
    return keys | {"adversary": attack.adversary, "view": attack.view}
