"""From a file or a dictionary of keys to a checked scenario."""

from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.sources.protocol import Source
from scenarios.sources.registry import open_source
from scenarios.spec.changes import changed
from scenarios.spec.documents import locate
from scenarios.spec.model_keys import with_model
from scenarios.spec.saved_keys import with_saved_quantizer
from scenarios.spec.schema import QuantizerTable, ScenarioFile
from scenarios.spec.validation import validated
from scenarios.study.choices import adversary_choices, mapping_choice
from scenarios.study.saved_mappings import check_names, covering_run
from scenarios.study.scenario import Scenario
from testbed.errors import InputError, counted, located, users_code
from testbed.io.toml_file import read_toml
from testbed.laws.window_law import check_size

MOST_PRIVATE_LEVELS = 2**16
MOST_CELLS_IN_ALL = 2**28
"""Over the laws of all windows, which are held together."""
MOST_ATTACK_STEPS = 2**28
"""Attack trials × steps: an adversary's examples are held together."""


def load(
    source: str | PathLike[str] | dict[str, Any], changes: dict[str, Any] | None = None
) -> Scenario:
    """Read one scenario and check it, without designing anything.

    Args:
        source: The path of a scenario, a name in the catalogue, or a dictionary of a file's keys.
            Paths in a file are relative to its folder, and in a dictionary to the working folder.
        changes: Keys to set by their dotted names, as in `{"plant.sensor_covariance": 0.2}`. The
            value None removes a key. A python-control or SciPy state-space object goes under
            `"plant.model"`.

    Returns:
        The `Scenario`, which can be passed to `scenarios.run`.

    Raises:
        InputError: A file cannot be read, the source is a suite, a key is unknown, missing or not
            valid, or the study would be too large.

    Example:
        >>> import scenarios
        >>> changes = {"budgets": [1, 2], "plant.sensor_covariance": 0.2}
        >>> scenario = scenarios.load("reactor", changes)
        >>> scenario.budgets, scenario.system.plant.sensor_covariance.tolist()
        ([1.0, 2.0], [[0.2]])
    """
    if isinstance(source, dict):
        return build(source, None, changes or {})
    path = locate(source)
    return build(read_toml(path), path, changes or {})


def build(document: dict[str, Any], path: Path | None, changes: dict[str, Any]) -> Scenario:
    """The scenario that `document`, read from `path`, describes after `changes`."""
    origin = str(path or "scenario")
    with located(f"{origin}: "):
        if "scenarios" in document:
            raise InputError("this is a suite, and one scenario is needed here.")
        defaults = {"name": path.stem if path else "scenario"}
        folder = path.parent if path else Path()
        settings = validated(
            ScenarioFile, with_model(changed(defaults | document, changes), folder)
        )
        mappings = []
        for position, table in enumerate(settings.mapping, start=1):
            with located(f"mapping[{position}]."):
                mappings.append(mapping_choice(table, folder))
        kinds = enumerate((choice.designer for choice in mappings), start=1)
        brought = {position: kind.brought for position, kind in kinds if kind.brought}
        settings = with_saved_quantizer(settings, brought)
        source = _source(settings, folder)
        check_names(source, brought)
        if (judged := covering_run(source.run, brought).judged) != source.run.judged:
            settings = settings.model_copy(update={"steps": judged.steps})
            source = _source(settings, folder)
        adversaries = adversary_choices(settings, source.offers)
        settings = settings.model_copy(update={"adversaries": [each.name for each in adversaries]})
        sizes = (source.sensor_quantizer.size, source.private_quantizer.size)
        _check_levels(source.all_sensors.size, sizes[1], settings.horizon)
        for position, choice in enumerate(mappings, start=1):
            with located(f"mapping[{position}]."), users_code(f"kind {choice.kind!r} failed: "):
                choice.designer.check_run(*sizes, source.run)
        scenario = Scenario(
            origin, settings, source, tuple(mappings), adversaries, {}, dict(changes)
        )
        _check_run(scenario)
        _check_certifiable(scenario)
    return scenario


def _source(settings: ScenarioFile, folder: Path) -> Source:
    if "sensor_quantizer" not in settings.model_fields_set:
        raise InputError("sensor_quantizer is missing.")
    levels = _levels("sensor_quantizer", settings.sensor_quantizer)
    if settings.sensor_quantizer and not any(e.is_released for e in settings.sensor_quantizer):
        raise InputError("every sensor_quantizer has released = false, so nothing is released.")
    private_levels = _levels("private_quantizer", settings.private_quantizer)
    if settings.steps is not None and not settings.period and settings.horizon > settings.steps:
        raise InputError(
            f"horizon is {settings.horizon}, which is longer than the run: "
            f"steps is {settings.steps}."
        )
    _check_levels(levels, private_levels, settings.horizon)
    if steps := settings.period or settings.steps:  # Fitting the quantizers may take long.
        cells = (levels * private_levels) ** settings.horizon
        _check_laws(cells, steps // settings.horizon, steps)
    return open_source(settings, folder)


def _check_levels(levels: int, private_levels: int, horizon: int) -> None:
    check_size(levels, private_levels, horizon)
    if private_levels > MOST_PRIVATE_LEVELS:
        raise InputError(
            f"private_quantizer has {private_levels:,} levels in all, and the limit is "
            f"{MOST_PRIVATE_LEVELS:,}. Reduce its levels."
        )


def _check_laws(cells: int, windows: int, steps: int) -> None:
    if cells * windows > MOST_CELLS_IN_ALL:
        raise InputError(
            f"steps is {steps:,}, which needs at least {counted(windows, 'window law')} of "
            f"{cells:,} cells, and the limit is {MOST_CELLS_IN_ALL:,} cells in all. "
            "Reduce steps or the horizon."
        )


def _levels(key: str, tables: list[QuantizerTable]) -> int:
    """A quantizer's size, from its keys alone, so that one too large is never built."""
    for position, table in enumerate(tables, start=1):
        with located(f"{key}[{position}]"):
            if table.count is None and table.edges is None:
                raise InputError(".edges is missing. Give edges, or a count to have them fitted.")
            if table.count is not None and (table.edges, table.levels) != (None, None):
                raise InputError(".count fits the edges and levels, so they cannot be given too.")
            if table.weight is not None and key == "private_quantizer":
                raise InputError(".weight does not apply: only sensors are distorted.")
            if table.released is not None and key == "private_quantizer":
                raise InputError(".released does not apply: a secret is never released.")
            if table.receiver_keys and key == "private_quantizer":
                given = next(iter(table.receiver_keys))
                raise InputError(f".{given} does not apply: only sensors are released.")
    return prod(
        table.count or len(np.atleast_1d(np.array(table.edges, object))) + 1 for table in tables
    )


def _check_run(scenario: Scenario) -> None:
    run = scenario.source.run.judged
    steps = len(run.step_starts)
    for start in scenario.attack_windows:
        if start not in run.choices:
            raise InputError(
                f"attack_windows holds {start}, which is outside the run. "
                f"The choices are the starts 1 to {run.choices[-1]}."
            )
    windows = len(run.block_starts) if all(e.in_blocks for e in scenario.mappings) else steps
    _check_laws(scenario.cells, windows, steps)
    if scenario.adversaries and scenario.attack_trials * steps > MOST_ATTACK_STEPS:
        raise InputError(
            f"attack_trials × steps is {scenario.attack_trials * steps:,}, and the limit is "
            f"{MOST_ATTACK_STEPS:,}."
        )


def _check_certifiable(scenario: Scenario) -> None:
    """A limit that cannot be checked must never look like one that was met."""
    limited = scenario.settings.leakage_limit is not None
    if (limited or scenario.certifies) and scenario.source.model is None:
        raise InputError(
            f"{'leakage_limit' if limited else 'certify'} needs a ceiling on the leakage, which "
            "only a plant's model can give. A log has none: leave the key out."
        )
    if limited and not scenario.certifies:
        raise InputError("leakage_limit cannot be checked with certify = false. Leave one out.")
