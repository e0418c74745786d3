"""Validation without solving: a scenario's size, and the warnings that a run would give."""

from dataclasses import dataclass, field
from typing import Any

from scenarios.study.designing import variants
from scenarios.study.scenario import Scenario
from scenarios.study.suite import Runnable, load_suite
from scenarios.study.warnings.beforehand import scenario_warnings
from testbed.errors import InputError


@dataclass(frozen=True)
class Checked:
    """The size of a valid scenario, and the warnings about it, from `scenarios.check`.

    Attributes:
        name: The scenario's name.
        sensor_levels: The number of cells of the sensors' quantizer, with any guides.
        private_levels: The number of cells of the private quantizer.
        horizon: The number of steps in a window.
        windows: The number of windows that are studied.
        cells: The number of probabilities in one window's law.
        designs: The number of mappings to design, counting each budget.
        attacks: The number of attacks in a run.
        silence_distortion: The distortion of sending the best fixed levels, which leaks nothing, as
            a mean over the windows.
        budgets: The budgets, with each percentage turned into a distortion.
        warnings: A sentence for each thing that may make the study meaningless.
        log: How the `train` and `test` logs were understood. It is empty for a plant.
    """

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
    """Validate a scenario or a suite, and find its size, without designing anything.

    This is the command `testbed check`.

    Args:
        source: The path of a scenario or a suite, a name in the catalogue, a dictionary of a file's
            keys, or a `Scenario`. A list of single scenarios is a suite, in which those that share
            a name are a sweep over the keys in which they differ.

    Returns:
        A list with a `Checked` record for each scenario.

    Raises:
        InputError: The source cannot be read or is not valid. Every invalid scenario is named.
    """
    members = load_suite(source, {}).members
    if faults := [member.message for member in members if not isinstance(member, Scenario)]:
        raise InputError("\n".join(faults))
    return [_checked(member) for member in members if isinstance(member, Scenario)]


def _checked(scenario: Scenario) -> Checked:
    designs, views = len(variants(scenario)), len(set(scenario.settings.views))
    return Checked(
        name=scenario.name,
        sensor_levels=scenario.source.all_sensors.size,
        private_levels=scenario.source.private_quantizer.size,
        horizon=scenario.settings.horizon,
        windows=len(scenario.starts),
        cells=scenario.cells,
        designs=designs,
        attacks=designs * len(scenario.adversaries) * len(scenario.attack_windows) * views,
        silence_distortion=scenario.silence,
        budgets=scenario.budgets,
        warnings=[record.text for record in scenario_warnings(scenario)],
        log=scenario.source.provenance().get("log", {}),
    )
