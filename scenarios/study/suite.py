"""Suites: several scenarios, each run at every combination of the swept values."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from scenarios.spec.changes import changed, parts
from scenarios.spec.documents import locate
from scenarios.spec.saved_keys import saved_files
from scenarios.spec.schema import SuiteFile, shown
from scenarios.spec.validation import validated
from scenarios.study.differences import swept_values
from scenarios.study.loading import build, load
from scenarios.study.scenario import Scenario
from testbed.errors import InputError, located
from testbed.io.toml_file import read_toml

MOST_SCENARIOS = 1000

Single: TypeAlias = str | PathLike[str] | dict[str, Any] | Scenario
"""A file, a catalogue name, a dictionary of a file's keys, or a loaded scenario."""
Runnable: TypeAlias = Single | Iterable[Single]
_SINGLE = "a Scenario, a name, a path or a dictionary of keys"


@dataclass(frozen=True)
class Refused:
    """A suite's scenario that could not be loaded."""

    name: str
    swept: dict[str, Any]
    message: str
    saved_files: list[Path]


@dataclass(frozen=True, eq=False)
class Suite:
    """What one run covers. A lone scenario is a suite of one."""

    name: str
    description: str
    members: list[Scenario | Refused]
    listed: bool  # whether it is a suite file or a list, where one failure does not stop the rest

    @property
    def saved_files(self) -> list[Path]:
        """The files of its saved mappings, in the scenarios that were refused too."""
        files: list[Path] = []
        for member in self.members:
            if isinstance(member, Refused):
                files += member.saved_files
            else:
                kinds = (each.designer for each in member.mappings)
                files += [Path(kind.brought.path) for kind in kinds if kind.brought]
        return files


def load_suite(given: Runnable, changes: dict[str, Any]) -> Suite:
    """Read a suite, a scenario or a list of them, and apply `changes` to every scenario."""
    if isinstance(given, Scenario):
        return _lone(_loaded(given, changes))
    if not isinstance(given, str | PathLike | dict):
        return _from_list(given, changes)
    path = None if isinstance(given, dict) else locate(given)
    document = given if isinstance(given, dict) else read_toml(path or Path())
    if not document.keys() & {"scenarios", "settings", "sweep"}:
        return _lone(build(document, path, changes))

    with located(f"{path or 'suite'}: "):
        file = validated(SuiteFile, {"name": path.stem if path else "suite"} | document)
        settings, sweep = _dotted("settings", file.settings), _dotted("sweep", file.sweep)
        _check_sweep(sweep, settings, changes)
        _check_size(len(file.scenarios) * prod(map(len, sweep.values())))
        folder = path.parent if path else Path()
        points = [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]
        members = [
            _member(name, folder, values, _in_order(settings | values, changes))
            for name in file.scenarios
            for values in points
        ]
        names = [member.name for member in members if isinstance(member, Scenario)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"scenarios has two called {repeated[0]!r}. Give each its own name.")
    return Suite(file.name, file.description, members, listed=True)


def _lone(scenario: Scenario) -> Suite:
    return Suite(scenario.name, scenario.settings.description, [scenario], listed=False)


def _from_list(given: Iterable[Single], changes: dict[str, Any]) -> Suite:
    if not isinstance(given, Sequence | Iterator):
        raise InputError(f"the source is {shown(given)}, but must be {_SINGLE}, or a list of them.")
    if not (items := list(given)):
        raise InputError("the list of scenarios is empty.")
    _check_size(len(items))
    scenarios = []
    for position, item in enumerate(items, 1):
        with located(f"item {position} of the list: "):
            scenarios.append(_loaded(item, changes))
    sweep = swept_values(scenarios)
    members = list(map(_swept, scenarios, sweep)) if any(sweep) else scenarios
    positions: dict[str, int] = {}
    for position, member in enumerate(members, 1):
        if (first := positions.setdefault(member.name, position)) != position:
            raise InputError(
                f"items {first} and {position} of the list are both {member.name!r}, and differ in "
                "no setting. Put all their mappings and adversaries in one scenario, or give each "
                "its own name."
            )
    return Suite("suite", "", [*members], listed=True)


def _loaded(given: Single, changes: dict[str, Any]) -> Scenario:
    if isinstance(given, str | PathLike | dict):
        return load(given, changes)
    if not isinstance(given, Scenario):
        raise InputError(f"{shown(given)} is not {_SINGLE}.")
    if changes:
        raise InputError("changes cannot be made to a loaded scenario. Pass them to load.")
    return given


def _check_size(size: int) -> None:
    if size > MOST_SCENARIOS:
        raise InputError(f"the suite makes {size:,} scenarios; the limit is {MOST_SCENARIOS:,}.")


def _dotted(section: str, table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A section's values by dotted key. TOML reads an unquoted dotted key as nested tables."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        name = prefix + key
        # A table within [log], such as `where`, is one value: its keys are the user's columns.
        if isinstance(value, dict) and not name.startswith("log."):
            found |= _dotted(section, value, f"{name}.")
            continue
        with located(f"{section}."):
            parts(name)
        found[name] = value
    return found


def _check_sweep(sweep: dict[str, Any], settings: dict[str, Any], changes: dict[str, Any]) -> None:
    for name, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise InputError(
                f"sweep.{name} must be a list of the values to try. One value goes in [settings]."
            )
        if name in settings:
            raise InputError(f"{name} is in both [settings] and [sweep]. Leave one out.")
        if name in changes:
            raise InputError(f"sweep.{name} is swept, so it cannot also be set for the whole run.")


def _in_order(own: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A whole table is set before the keys within it, and `changes` last, so that they win."""
    names = sorted((name for name in own if name not in changes), key=lambda name: "." in name)
    return {name: own[name] for name in names} | changes


def _member(
    given: str, folder: Path, values: dict[str, Any], changes: dict[str, Any]
) -> Scenario | Refused:
    document: dict[str, Any] | None = None
    try:
        path = locate(given, folder)
        document = read_toml(path)
        scenario = build(document, path, changes)
    except InputError as error:
        files = [] if document is None else _named_files(document, path.parent, changes)
        suffix = _suffix(values)
        return Refused(Path(given).stem + suffix, _cells(values), f"{error}{suffix}", files)
    return _swept(scenario, values) if values else scenario


def _swept(scenario: Scenario, values: dict[str, Any]) -> Scenario:
    """The scenario with the name and the columns of its point in a sweep."""
    suffix = _suffix(values)
    return replace(
        scenario,
        origin=scenario.origin + suffix,
        settings=scenario.settings.model_copy(update={"name": scenario.name + suffix}),
        swept={"base_scenario": scenario.name} | _cells(values),
    )


def _named_files(document: dict[str, Any], folder: Path, changes: dict[str, Any]) -> list[Path]:
    """The saved mappings that a refused scenario names, with the changes that can be made."""
    for key, value in changes.items():
        with suppress(InputError):
            document = changed(document, {key: value})
    return saved_files(document, folder)


def _suffix(values: dict[str, Any]) -> str:
    pairs = ", ".join(f"{key}={cell}" for key, cell in _cells(values).items())
    return pairs and f" ({pairs})"


def _cells(values: dict[str, Any]) -> dict[str, Any]:
    """Each swept value as one cell of a table."""
    return {
        key: value if isinstance(value, int | float | str) else json.dumps(value, default=str)
        for key, value in values.items()
    }
