"""Validation without solving: a scenario's size, and the warnings that a run would give."""

from dataclasses import dataclass, field
from typing import Any

from scenarios.study.designing import variants
from scenarios.study.scenario import Scenario
from scenarios.study.scenario_warnings import scenario_warnings
from scenarios.study.suite import Runnable, load_suite
from testbed.errors import InputError


@dataclass(frozen=True)
class Checked:
    """The size of a valid scenario, and what would make its study meaningless."""

    name: str
    sensor_levels: int
    private_levels: int
    horizon: int
    windows: int
    cells: int  # in one window's law
    designs: int  # mappings × budgets
    attacks: int
    silence_distortion: float  # the mean over windows
    budgets: list[float]
    warnings: list[str]
    log: dict[str, dict[str, Any]] = field(default_factory=dict)  # how train and test were read


def check(source: Runnable) -> list[Checked]:
    """Validate a scenario, or each one in a suite. Every invalid one is named in the error."""
    members = load_suite(source, {}).members
    if faults := [member.message for member in members if not isinstance(member, Scenario)]:
        raise InputError("\n".join(faults))
    return [_checked(member) for member in members if isinstance(member, Scenario)]


def _checked(scenario: Scenario) -> Checked:
    designs, views = len(variants(scenario)), len(set(scenario.settings.views))
    return Checked(
        name=scenario.name,
        sensor_levels=scenario.source.sensor_quantizer.size,
        private_levels=scenario.source.private_quantizer.size,
        horizon=scenario.settings.horizon,
        windows=len(scenario.starts),
        cells=scenario.cells,
        designs=designs,
        attacks=designs * len(scenario.adversaries) * len(scenario.attack_windows) * views,
        silence_distortion=scenario.silence,
        budgets=scenario.budgets,
        warnings=scenario_warnings(scenario),
        log=scenario.source.provenance().get("log", {}),
    )
