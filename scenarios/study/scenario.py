"""A scenario: a file's settings, checked and resolved into things that can run."""

from dataclasses import dataclass, field, replace
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from scenarios.sources.log import Logs, read_logs
from scenarios.sources.plant import PlantModel, plant_model
from scenarios.spec.changes import changed
from scenarios.spec.documents import locate, read_toml
from scenarios.spec.model_keys import with_model
from scenarios.spec.schema import QuantizerTable, ScenarioFile
from scenarios.spec.validation import validated
from scenarios.study.choices import AdversaryChoice, MappingChoice, adversary_choice, mapping_choice
from testbed.designs.problem import Designer
from testbed.errors import InputError, counted, located
from testbed.laws.window_law import check_size
from testbed.model.system import System

MOST_CELLS_IN_ALL = 2**28
"""Over the laws of all windows, which are held together."""
MOST_ATTACK_STEPS = 2**28
"""Attack trials × steps: an adversary's examples are held together."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked scenario. `load` makes one, and the `with_` methods add your own parts."""

    origin: str  # the file, for messages
    settings: ScenarioFile
    source: PlantModel | Logs
    mappings: tuple[MappingChoice, ...]
    adversaries: tuple[AdversaryChoice, ...]
    swept: dict[str, Any] = field(default_factory=dict)  # the columns that a suite's sweep adds

    def __post_init__(self) -> None:
        _refuse_repeats("mapping", [(each.name, each.schedule) for each in self.mappings])
        _refuse_repeats("adversaries", [(each.name, "") for each in self.adversaries])

    def with_mapping(self, name: str, designer: Designer, *, block: bool = False) -> Self:
        """This scenario with one more mapping: a function of the problem and the budget.

        With `block`, it is held to its budget only on the windows that start a block.
        """
        choice = MappingChoice(name, "custom", "block" if block else "", designer)
        return replace(self, mappings=(*self.mappings, choice))

    def with_adversary(self, name: str, adversary: Any) -> Self:
        """This scenario with one more adversary: a scikit-learn classifier, or an `Adversary`."""
        return replace(self, adversaries=(*self.adversaries, AdversaryChoice(name, adversary)))

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def system(self) -> System:
        """The plant with its quantizers, for `integrate_window`, `make_problem` and `simulate`."""
        if isinstance(self.source, Logs):
            raise InputError(f"{self.origin}: a log has no plant.")
        return self.source.system

    @property
    def starts(self) -> range:
        """The starts of the windows that lie within the run."""
        return self.source.starts(self.settings.horizon)

    @property
    def cells(self) -> int:
        """The size of one window's law."""
        per_step = self.source.sensor_quantizer.size * self.source.private_quantizer.size
        return int(per_step**self.settings.horizon)

    @property
    def silence(self) -> float:
        """The silence distortion, averaged over the windows. It needs no window law."""
        axes, horizon = self.source.sensor_quantizer.axes, self.settings.horizon
        by_step = np.zeros(len(self.starts) + horizon - 1)
        for axis, shares in zip(axes, self.source.cell_shares()[1], strict=True):
            by_step += (shares @ np.subtract.outer(axis.levels, axis.levels) ** 2).min(axis=1)
        return float(np.convolve(by_step, np.ones(horizon), "valid").mean())

    @property
    def budgets(self) -> list[float]:
        """The distinct budgets, with each share turned into a distortion of six digits."""
        silence = self.silence
        numbers = [
            float(f"{float(each[:-1]) / 100 * silence:.6g}") if isinstance(each, str) else each
            for each in self.settings.budgets
        ]
        return list(dict.fromkeys(numbers))

    @property
    def attack_trials(self) -> int:
        """The trials that score an attack; of a log, the most windows."""
        default = 100_000 if isinstance(self.source, Logs) else min(self.settings.trials, 20_000)
        return self.settings.attack_trials or default

    @property
    def attack_windows(self) -> list[int]:
        """By default a block near the middle, and, if a mapping has blocks, a window across two."""
        if self.settings.attack_windows is not None:
            return list(dict.fromkeys(self.settings.attack_windows))
        blocks = self.starts[:: self.settings.horizon]
        middle = blocks[(len(blocks) - 1) // 2]
        across = middle + self.settings.horizon // 2
        in_blocks = any(each.schedule == "block" for each in self.mappings)
        return [middle, across] if in_blocks and middle < across <= self.starts[-1] else [middle]


def load(
    source: str | PathLike[str] | dict[str, Any], changes: dict[str, Any] | None = None
) -> Scenario:
    """Read and check a scenario: a file, a catalogue name, or a dictionary of a file's keys.

    `changes` sets keys by their dotted names, as in `{"plant.sensor_covariance": 0.2}`.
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
        source, horizon = _source(settings, folder), settings.horizon
        sizes = (source.sensor_quantizer.size, source.private_quantizer.size, horizon)
        check_size(*sizes)
        mappings = []
        for position, table in enumerate(settings.mapping, start=1):
            with located(f"mapping[{position}]."):
                mappings.append(mapping_choice(table, *sizes))
        adversaries = tuple(map(adversary_choice, settings.adversaries))
        scenario = Scenario(origin, settings, source, tuple(mappings), adversaries)
        _check_run(scenario)
    return scenario


def _source(settings: ScenarioFile, folder: Path) -> PlantModel | Logs:
    levels = _levels("sensor_quantizer", settings.sensor_quantizer)
    private_levels = _levels("private_quantizer", settings.private_quantizer)
    if settings.steps is not None and settings.horizon > settings.steps:
        raise InputError(
            f"horizon is {settings.horizon}, which is longer than the run: "
            f"steps is {settings.steps}."
        )
    check_size(levels, private_levels, settings.horizon)
    if settings.log is not None:
        for key in ("plant", "steps", "observer"):
            if key in settings.model_fields_set:
                raise InputError(f"{key} does not apply to a scenario with a log. Leave it out.")
        return read_logs(settings, settings.log, folder)
    if settings.plant is None:
        raise InputError("plant is missing. Give a [plant] or a [log].")
    if settings.steps is None:
        raise InputError("steps is missing.")
    if not settings.private_quantizer:
        raise InputError("private_quantizer is missing.")
    return plant_model(settings, settings.plant, settings.steps)


def _levels(key: str, tables: list[QuantizerTable]) -> int:
    """A quantizer's size, from its keys alone, so that one too large is never built."""
    for position, table in enumerate(tables, start=1):
        with located(f"{key}[{position}]"):
            if table.count is None and table.edges is None:
                raise InputError(".edges is missing. Give edges, or a count to have them fitted.")
            if table.count is not None and (table.edges, table.levels) != (None, None):
                raise InputError(".count fits the edges and levels, so they cannot be given too.")
    return prod(
        table.count or len(np.atleast_1d(np.array(table.edges, object))) + 1 for table in tables
    )


def _check_run(scenario: Scenario) -> None:
    steps, last = scenario.source.steps or 1, scenario.starts[-1]
    for start in scenario.attack_windows:
        if start not in scenario.starts:
            raise InputError(
                f"attack_windows holds {start}, which is outside the run. "
                f"The choices are the starts 1 to {last}."
            )
    in_blocks = all(each.schedule == "block" for each in scenario.mappings)
    windows = -(-steps // scenario.settings.horizon) if in_blocks else steps
    if scenario.cells * windows > MOST_CELLS_IN_ALL:
        raise InputError(
            f"steps is {steps:,}, which needs {counted(windows, 'window law')} of "
            f"{scenario.cells:,} cells, and the limit is {MOST_CELLS_IN_ALL:,} cells in all. "
            "Reduce steps or the horizon."
        )
    if scenario.adversaries and scenario.attack_trials * steps > MOST_ATTACK_STEPS:
        raise InputError(
            f"attack_trials × steps is {scenario.attack_trials * steps:,}, and the limit is "
            f"{MOST_ATTACK_STEPS:,}."
        )


def _refuse_repeats(key: str, names: list[tuple[str, str]]) -> None:
    for position, (name, schedule) in enumerate(names):
        if (name, schedule) in names[:position]:
            raise InputError(f"{key} has {name!r} twice. Give each a name of its own.")
