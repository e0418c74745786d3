"""One scenario from start to finish: laws → designs → trials → rows."""

from collections.abc import Iterable
from typing import Any

from scenarios.execution.tasks import Failure, Rounds
from scenarios.study.certifying import certificates, certified_distortions
from scenarios.study.designing import Variant, design_problem, surviving_designs
from scenarios.study.output import rows
from scenarios.study.output.certificate_rows import certificate_rows, comparison_rows
from scenarios.study.output.contribution import Contribution, manifest_entry
from scenarios.study.output.details import attack_details, details
from scenarios.study.output.label_rows import label_rows
from scenarios.study.output.log_rows import log_tables
from scenarios.study.output.receiver_rows import receiver_tables
from scenarios.study.scenario import Scenario
from scenarios.study.simulating import simulations
from scenarios.study.warnings.afterwards import (
    certificate_warnings,
    design_warnings,
    failed_attacks,
    law_warnings,
    loop_warnings,
    mean_warnings,
    uncertified_warnings,
)
from scenarios.study.warnings.beforehand import scenario_warnings
from scenarios.study.warnings.exposure import exposure_warnings
from testbed.errors import located, logger
from testbed.io.files import pack_arrays
from testbed.io.text import file_stem
from testbed.mappings.mapping import has_tables
from testbed.mappings.mapping_file import mapping_bytes
from testbed.results.warning_records import WarningRecord


def round_count(scenario: Scenario, simulate: bool) -> int:
    """The rounds of `study` with work: three to design, one or two of trials, four to certify."""
    fits = scenario.source.run.recorded and any(a.needs.latent_chains for a in scenario.adversaries)
    return 3 + simulate * (1 + fits + scenario.certifies * (4 + scenario.source.run.endless))


def study(scenario: Scenario, simulate: bool) -> Rounds[Contribution]:
    """Design the scenario's mappings and, if asked to `simulate`, put them to the test."""
    warnings = _announced(scenario, scenario_warnings(scenario, simulate))
    attacked = scenario.attack_windows if simulate and scenario.adversaries else []
    with located(f"{scenario.origin}: "):
        problem = yield from design_problem(scenario, attacked)
        designed, failures = yield from surviving_designs(scenario, problem, attacked)
        warnings += _announced(scenario, law_warnings(scenario, problem))
        warnings += _announced(scenario, design_warnings(problem, designed))
        simulated = (yield from simulations(scenario, problem, designed)) if simulate else None
        warnings += _announced(scenario, simulated.warnings if simulated else [])
        wanted = simulate and scenario.certifies
        tried = (yield from certificates(scenario, designed)) if wanted else {}
        certified = {v: found for v, found in tried.items() if not isinstance(found, Failure)}
        failures += [found.message for found in tried.values() if isinstance(found, Failure)]
        warnings += _announced(scenario, uncertified_warnings(designed) if wanted else [])
        warnings += _announced(scenario, certificate_warnings(scenario, certified))
        warnings += _announced(scenario, exposure_warnings(designed, simulated, certified))
        measured = simulated.measurements if simulated else {}
        warnings += _announced(scenario, mean_warnings(scenario, measured))
        warnings += _announced(scenario, loop_warnings(measured))
        spent = yield from certified_distortions(scenario, designed, certified, measured)

    saved = {v: made.design.mapping for v, made in designed.items()}
    names = {v: _mapping_file(scenario, v) for v, mapping in saved.items() if has_tables(mapping)}
    files = {name: mapping_bytes(saved[variant]) for variant, name in names.items()}
    tables = {"windows": list(rows.window_rows(scenario, problem, designed, simulated))}
    tables |= receiver_tables(scenario, designed, measured)
    extra = scenario.source.provenance()
    arrays = details(scenario, problem, designed)
    if simulated:
        arrays |= attack_details(scenario, simulated)
        tables |= log_tables(scenario, simulated)
        tables["labels"] = list(label_rows(scenario, simulated))
        tables["observers"] = list(rows.observer_rows(scenario, designed, simulated))
        tables["attacks"] = list(rows.attack_rows(scenario, designed, simulated, certified))
        tables["control"] = list(rows.control_rows(scenario, designed, simulated))
        tables["curves"] = list(rows.curve_rows(scenario, designed, simulated))
        failures += [
            each.message for each in simulated.scores.values() if isinstance(each, Failure)
        ]
        _announced(scenario, failed_attacks(tables["attacks"]))  # The table records these.
    if certified:
        found = (designed, certified, spent)
        tables["certificates"] = list(certificate_rows(scenario, problem, *found))
        tables["comparisons"] = list(comparison_rows(scenario, certified))
    extra["failures"] = [f"{scenario.origin}: {message}" for message in dict.fromkeys(failures)]
    extra["details"] = f"details/{file_stem(scenario.name)}.npz"
    files[extra["details"]] = pack_arrays(arrays)
    entry = manifest_entry(
        scenario.name,
        description=scenario.settings.description,
        swept=scenario.swept,
        settings=scenario.settings.model_dump(exclude_none=True),
        resolved=_resolved(scenario),
        variants=[_variant_entry(variant, names.get(variant, "")) for variant in designed],
        warnings=warnings,
        **extra,
    )
    return Contribution(entry, tables, files)


def _announced(scenario: Scenario, found: Iterable[WarningRecord]) -> list[WarningRecord]:
    for record in (warnings := list(found)):
        logger.warning("%s: %s", scenario.name, record.text)
    return warnings


def _mapping_file(scenario: Scenario, variant: Variant) -> str:
    choice, budget = variant.choice, repr(variant.budget).removesuffix(".0").replace("+", "")
    stems = [file_stem(name) for name in (scenario.name, choice.name)]
    stems += [file_stem(choice.schedule)] if choice.schedule else []
    return f"mappings/{'.'.join(stems)}.{budget}.npz"


def _variant_entry(variant: Variant, file: str) -> dict[str, Any]:
    choice = variant.choice
    keys = {"mapping": choice.name, "kind": choice.kind, "schedule": choice.schedule}
    return keys | {"budget": variant.budget, "file": file}


def _resolved(scenario: Scenario) -> dict[str, Any]:
    """What was worked out from the settings."""
    quantizers = {
        key: [
            {"edges": axis.edges.tolist(), "levels": axis.levels.tolist()}
            | ({} if axis.weight == 1 else {"weight": axis.weight})
            for axis in getattr(scenario.source, key).axes
        ]
        for key in ("sensor_quantizer", "private_quantizer", "guides")
        if getattr(scenario.source, key)
    }
    return {
        **quantizers,
        **scenario.source.resolved(),
        "budgets": scenario.budgets,
        "silence_distortion": scenario.silence,
        "adversaries": [each.name for each in scenario.adversaries],
        "attack_windows": scenario.attack_windows,
        "attack_trials": scenario.attack_trials,
        "certify": scenario.certifies,
    }
