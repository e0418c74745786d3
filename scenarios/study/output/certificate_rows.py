"""Certificates as rows: each variant's windows, and the variants at a budget compared in pairs."""

from collections.abc import Iterator
from itertools import permutations
from math import nan

from adversaries.certificates.certificate import Certificate
from scenarios.study.certifying import Distortions
from scenarios.study.designing import Designed, Variant
from scenarios.study.output.rows import Row, row_keys
from scenarios.study.scenario import Scenario
from testbed.designs.problem import Problem
from testbed.numerics.intervals import interval_columns, margin, standard_error
from testbed.results.verdicts import ComparisonVerdict

_ROUNDING = 1e-9


def certificate_rows(
    scenario: Scenario,
    problem: Problem,
    designed: dict[Variant, Designed],
    certified: dict[Variant, Certificate],
    distortions: dict[Variant, Distortions],
) -> Iterator[Row]:
    # A window across two blocks rests on two laws, and so on the error of each. A saved mapping
    # was designed on other laws than these in every window.
    slack = (
        max(law.error for law in problem.laws.values()) * problem.quantizer.squared_distances.max()
    )
    for variant, certificate in certified.items():
        each, rows = designed[variant], certificate.rows(scenario.settings.leakage_limit)
        measured, deployed = distortions[variant]
        spent = measured.with_mean(certificate.experiment.start_up)
        for row, (distortion, error) in zip(rows, spent, strict=True):
            yield (
                row_keys(scenario, variant, row["start"])
                | row
                | interval_columns("distortion", distortion, error, least=0)
                | {
                    "deployed_distortion": deployed.get(row["start"], nan),
                    "slack": 0.0 if row["start"] in each.fitted else slack,
                }
            )


def comparison_rows(scenario: Scenario, certified: dict[Variant, Certificate]) -> Iterator[Row]:
    """All mappings faced the same trajectories, so the difference is taken trial by trial."""
    for budget in scenario.budgets:
        field = [v for v in certified if v.budget == budget and v.choice.designer.spends]
        errors = margin(len(field) * (len(field) - 1) // 2)
        for variant, other in permutations(field, 2):
            differences = (
                certified[variant].estimates.mean_ceilings
                - certified[other].estimates.mean_ceilings
            )
            mean, error = float(differences.mean()), standard_error(differences)
            clear = abs(mean) > errors * error + _ROUNDING
            side = ComparisonVerdict.LOWER if mean < 0 else ComparisonVerdict.HIGHER
            yield (
                row_keys(scenario, variant, None)
                | {"other_mapping": other.choice.name, "other_schedule": other.choice.schedule}
                | interval_columns("difference_bits", mean, error)
                | {"verdict": (side if clear else ComparisonVerdict.TIED).value}
            )
