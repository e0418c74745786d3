"""The quantizer of a mapping that a kind brings, as if it stood in the scenario."""

from pathlib import Path
from typing import Any

import numpy as np

from scenarios.spec.schema import QuantizerTable, ScenarioFile
from testbed.designs.kind import Brought
from testbed.errors import InputError, apart, counted, located
from testbed.mappings.mapping import Mapping, all_sensors
from testbed.model.guides import released_places
from testbed.model.quantizer import Axis, increasing, same_cells

_ROUNDING = 1e-12


def saved_files(document: dict[str, Any], folder: Path) -> list[Path]:
    """The files that a scenario's mappings name, even if the scenario is not valid."""
    given = document.get("mapping")
    tables = [e for e in (given if isinstance(given, list) else [given]) if isinstance(e, dict)]
    files = (table.get("file") for table in tables)
    return [folder / file for file in files if isinstance(file, str) and "\0" not in file]


def with_saved_quantizer(settings: ScenarioFile, brought: dict[int, Brought]) -> ScenarioFile:
    """`settings` with the edges and levels of its saved mappings, and their order of sensors."""
    if not brought:
        return settings
    # One that has guides says most about the sensors.
    (position, first), *others = sorted(brought.items(), key=lambda e: not e[1].mapping.guides)
    for other_position, other in others:
        if not _same_sensors(first.mapping, other.mapping):
            raise InputError(
                f"mapping[{other_position}].file: {other.path} has other edges or levels than "
                f"{first.path}, and a scenario has one sensor quantizer. Give each its own "
                "scenario, or sweep mapping.file."
            )
    with located(f"mapping[{position}].file: "):
        _check_sensors(settings, first)
    for each in brought.values():
        settings = _in_its_order(settings, [axis.name for axis in all_sensors(each.mapping).axes])
    tables = settings.sensor_quantizer or [QuantizerTable()] * len(all_sensors(first.mapping).axes)
    tables = list(tables)
    for sensor, axis in _axes(first, tables).items():
        with located(f"sensor_quantizer[{sensor + 1}]."):
            _check_cells(tables[sensor], axis, first.path)
        tables[sensor] = _with_axis(tables[sensor], axis, guided=bool(first.mapping.guides))
    for sensor, table in enumerate(tables):
        with located(f"sensor_quantizer[{sensor + 1}]."):
            weight = table.weight or _weight(list(brought.values()), tables, sensor)
        tables[sensor] = table.model_copy(update={"weight": None if weight == 1 else weight})
    return _with_counters(settings.model_copy(update={"sensor_quantizer": tables}), brought)


def _same_sensors(first: Mapping, other: Mapping) -> bool:
    """A mapping with no guides need only agree on the released sensors."""
    if other.guides is None:
        return same_cells(first.quantizer, other.quantizer)
    ours, theirs = all_sensors(first), all_sensors(other)
    return same_cells(ours, theirs) and released_places(ours) == released_places(theirs)


def _axes(saved: Brought, tables: list[QuantizerTable]) -> dict[int, Axis]:
    """The mapping's axes, by their places among the scenario's sensors, which may add guides."""
    places = [at for at, table in enumerate(tables) if saved.mapping.guides or table.is_released]
    return dict(zip(places, all_sensors(saved.mapping).axes, strict=True))


def _with_axis(table: QuantizerTable, axis: Axis, guided: bool) -> QuantizerTable:
    """A mapping with guides brings its alarms too, since they decide what it sends."""
    keys = {"edges": axis.edges.tolist(), "levels": axis.levels.tolist(), "count": None}
    alarms = {"alarm_above": axis.alarm_above, "alarm_below": axis.alarm_below} if guided else {}
    released = {} if axis.released else {"released": False}
    return table.model_copy(update=keys | alarms | table.receiver_keys | released)


def _with_counters(settings: ScenarioFile, brought: dict[int, Brought]) -> ScenarioFile:
    """A log has the counters of the saved mappings, unless it lists its own."""
    if (log := settings.log) is None or log.counters is not None:
        return settings
    paths = {
        tuple(
            at for at, e in _axes(saved, settings.sensor_quantizer).items() if e.counter
        ): saved.path
        for saved in brought.values()
    }
    (places, path), *others = paths.items()
    if others:
        raise InputError(
            f"log.counters is missing, and {path} has other counters than {others[0][1]}. List "
            "the sensors that count up in this log."
        )
    counters = [log.sensors[at] for at in places] or None
    return settings.model_copy(update={"log": log.model_copy(update={"counters": counters})})


def _check_sensors(settings: ScenarioFile, saved: Brought) -> None:
    sensors, given = len(all_sensors(saved.mapping).axes), []
    added = 0 if saved.mapping.guides else sum(not e.is_released for e in settings.sensor_quantizer)
    if settings.log:
        given.append(("log.sensors", len(settings.log.sensors), "column"))
    elif settings.equations:
        given.append(("equations.sensors", len(settings.equations.sensors), "formula"))
    elif settings.plant:
        C = settings.plant.C
        rows = len(C) if isinstance(C, list) and all(isinstance(e, list) for e in C) else 1
        given.append(("plant.C", rows, "row"))
    if settings.sensor_quantizer:
        given.append(("sensor_quantizer", len(settings.sensor_quantizer), "table"))
    for key, count, noun in given:
        if count - added != sensors:
            raise InputError(
                f"{saved.path} maps {counted(sensors, 'sensor')}, but {key} has "
                f"{counted(count - added, noun)}{' besides the guides' * bool(added)}."
            )


def _in_its_order(settings: ScenarioFile, names: list[str]) -> ScenarioFile:
    """Columns that a mapping knows by name go to its sensors of those names, with their tables."""
    log, tables = settings.log, settings.sensor_quantizer
    if log is None or len(set(names)) < len(names) or set(names) != set(log.sensors):
        return settings
    order = [log.sensors.index(name) for name in names]
    tables = [tables[each] for each in order] if tables else []
    log = log.model_copy(update={"sensors": names})
    return settings.model_copy(update={"log": log, "sensor_quantizer": tables})


def _check_cells(table: QuantizerTable, axis: Axis, path: str) -> None:
    if table.released not in {None, axis.released}:
        raise InputError(
            f"released is {str(table.released).lower()}, but this sensor is "
            f"{'released by' if axis.released else 'a guide of'} {path}. Leave the key out."
        )
    for key in ("edges", "levels"):
        if getattr(table, key) is None:
            continue
        given, saved = increasing(key, getattr(table, key)), getattr(axis, key)
        if len(given) != len(saved):
            fault = f"has {counted(len(given), 'value')}, but {path} has {len(saved):,}"
        elif (wrong := np.flatnonzero(~np.isclose(given, saved, _ROUNDING, 0))).size:
            ours, theirs = apart(given[wrong[0]], saved[wrong[0]])
            fault = f"holds {ours} where {path} has {theirs}"
        else:
            continue
        raise InputError(f"{key} {fault}. A saved mapping keeps its own: leave the key out.")


def _weight(brought: list[Brought], tables: list[QuantizerTable], sensor: int) -> float:
    """The weight that all saved mappings give to a sensor."""
    if not tables[sensor].is_released:
        return 1
    paths = {_axes(each, tables)[sensor].weight: each.path for each in brought}
    (weight, path), *others = paths.items()
    if others:
        first, second = apart(weight, others[0][0])
        raise InputError(
            f"weight is missing, and it is {first} in {path} but {second} in {others[0][1]}. "
            "Give the one to judge both by."
        )
    return weight
