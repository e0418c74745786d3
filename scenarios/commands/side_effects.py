"""What the mapping that a search has found does to its receiver, and to its loop."""

from math import isnan
from typing import Any

from scenarios.study.designing import Designed, Variant
from scenarios.study.output.receiver_rows import receiver_tables
from scenarios.study.output.verdicts import judged_table
from scenarios.study.scenario import Scenario
from scenarios.study.warnings.afterwards import loop_warnings
from testbed.errors import logger
from testbed.model.system import ModelSystem
from testbed.results.verdicts import Verdict
from testbed.simulation.measurement import Spending

_BREACHES = {
    "alarm_verdict": "can miss or falsely raise the alarm of",
    "mean_verdict": "breaks the mean_tolerance of",
}


def may_have_side_effects(scenario: Scenario) -> bool:
    return _has_needs(scenario) or isinstance(scenario.source.model, ModelSystem)


def side_effects(
    scenario: Scenario, variant: Variant, designed: Designed, measured: Spending
) -> dict[str, Any]:
    """Columns for its row, and a warning of each harm. Only a row to drop has `diverges`."""
    columns: dict[str, Any] = {}
    if control := measured.control:
        if control.diverged:
            lost = f"{control.diverged:,} of {control.cost.count:,} runs"
            return {"diverges": f"{lost} diverge under {variant.label}"}
        if not isnan(cost := float(control.cost.mean[0])):
            columns["cost"] = cost
    for record in loop_warnings({variant: measured}):
        logger.warning("%s: %s", scenario.name, record.text)
    if _has_needs(scenario):
        rows = receiver_tables(scenario, {variant: designed}, {variant: measured})["needs"]
        breaches = [
            f"{breach} sensor {need['sensor']}"
            for need in judged_table("needs", rows, []).to_dict("records")
            for verdict, breach in _BREACHES.items()
            if need[verdict] == Verdict.VIOLATED
        ]
        for breach in breaches:
            logger.warning("%s: %s %s.", scenario.name, variant.label, breach)
        columns["needs_kept"] = not breaches
    return columns


def _has_needs(scenario: Scenario) -> bool:
    return any(axis.has_needs for axis in scenario.source.sensor_quantizer.axes)
