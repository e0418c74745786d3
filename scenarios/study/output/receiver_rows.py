"""What each mapping does for the receiver, as rows of `receiver` and `needs`."""

from collections.abc import Iterator

import numpy as np

from scenarios.study.designing import Designed, Variant
from scenarios.study.output.rows import Row, row_keys
from scenarios.study.scenario import Scenario
from testbed.mappings.guarantees import alarms_kept, local_epsilon
from testbed.mappings.mapping import Mapping, has_tables
from testbed.model.quantizer import Quantizer
from testbed.model.receiver import alarm_sides, mean_tolerances
from testbed.numerics.intervals import student_margin
from testbed.results.verdicts import Verdict
from testbed.simulation.measurement import Spending
from testbed.simulation.reception import Reception
from testbed.simulation.replay import ReplayedSpending


def receiver_tables(
    scenario: Scenario, designed: dict[Variant, Designed], measured: dict[Variant, Spending]
) -> dict[str, list[Row]]:
    """With nothing `measured`, the alarms are still judged."""
    quantizer = scenario.source.sensor_quantizer
    tables: dict[str, list[Row]] = {}
    for variant, made in designed.items():
        mapping, spending, found = made.design.mapping, measured.get(variant), {}
        got = spending.reception if spending else None
        if got:
            found["receiver"] = _received(quantizer, mapping, got)
        if got or any(axis.has_needs for axis in quantizer.axes):
            judged = spending.training if isinstance(spending, ReplayedSpending) else got
            found["needs"] = _needs(quantizer, mapping, judged)
        keys = row_keys(scenario, variant, None)
        for name, rows in found.items():
            numbered = (keys | {"sensor": sensor} | row for sensor, row in enumerate(rows, start=1))
            tables.setdefault(name, []).extend(numbered)
    return tables


def _received(quantizer: Quantizer, mapping: Mapping, got: Reception) -> Iterator[Row]:
    names = ("true_mean", "released_mean", "alarms_missed", "false_alarms")
    epsilon = local_epsilon(mapping) if has_tables(mapping) else np.nan
    for values in zip(*got.means(quantizer), *got.alarm_errors(quantizer), strict=True):
        yield dict(zip(names, values, strict=True)) | {"epsilon": epsilon}


def _needs(quantizer: Quantizer, mapping: Mapping, got: Reception | None) -> Iterator[Row]:
    alarmed = np.count_nonzero(alarm_sides(quantizer), axis=0) > 0
    kept, unbroken = alarmed, Verdict.HOLDS
    if not has_tables(mapping):  # Trials can show that a mechanism breaks an alarm, and no more.
        errors = np.nan_to_num(got.alarm_errors(quantizer)).any(axis=0) if got else ~alarmed
        kept, unbroken = ~errors, Verdict.UNJUDGED
    elif alarmed.any():
        kept = alarms_kept(mapping, quantizer)
    for sensor, axis in enumerate(quantizer.axes):
        verdict = unbroken if kept[sensor] else Verdict.VIOLATED
        row = {"name": axis.name, "alarm_verdict": verdict if alarmed[sensor] else Verdict.UNJUDGED}
        yield row | (_shift(quantizer, got, sensor) if got else {})


def _shift(quantizer: Quantizer, got: Reception, sensor: int) -> Row:
    """With the evidence for its verdict: its `standard_error`, and the `runs` behind that."""
    shift, error = got.shift.mean[sensor], got.shift.standard_error[sensor]
    half = student_margin(1, got.runs) * error
    tolerance = mean_tolerances(quantizer, got.shares)[sensor]
    return {
        "true_mean": got.means(quantizer)[0][sensor],
        "shift": shift,
        "shift_low": shift - half,
        "shift_high": shift + half,
        "tolerance": tolerance if np.isfinite(tolerance) else np.nan,
        "standard_error": error,
        "runs": got.runs,
        "slack": got.slack(quantizer)[sensor],
    }
