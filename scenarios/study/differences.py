"""The sweep that a list of scenarios amounts to: the keys in which those of one name differ."""

from typing import Any

from scenarios.spec.values import is_frame, plain_value
from scenarios.study.scenario import Scenario
from testbed.errors import InputError

_REPEATED = ("sensor_quantizer", "private_quantizer", "mapping")


def swept_values(scenarios: list[Scenario]) -> list[dict[str, Any]]:
    """Each scenario's values of the keys that differ among namesakes, by their dotted names.

    The other scenarios get those keys too, where they are a number or text, so that all line up.
    """
    written = list(dict.fromkeys(key for scenario in scenarios for key in scenario.changes))
    groups: dict[str, list[Scenario]] = {}
    for scenario in scenarios:
        groups.setdefault(scenario.name, []).append(scenario)
    values: dict[Scenario, dict[str, Any]] = {}
    varying: dict[str, list[str]] = {}
    for name, group in groups.items():
        _refuse_other_frames(group)
        columns = _columns([scenario.settings.model_dump() for scenario in group], written)
        columns.pop("description")
        varying[name] = [key for key, column in columns.items() if _differ(column)]
        if varying[name] == ["mapping"]:
            varying[name] = []
        for place, scenario in enumerate(group):
            values[scenario] = {
                key: plain_value(scenario.changes.get(key, column[place]))  # as it was written
                for key, column in columns.items()
                if key in varying[name] or isinstance(column[place], int | float | str)
            }
    found = [key for keys in varying.values() for key in keys]
    keys = dict.fromkeys([key for key in written if key in found] + found)
    return [{key: values[s][key] for key in keys if key in values[s]} for s in scenarios]


def _columns(
    tables: list[dict[str, Any]], written: list[str], prefix: str = ""
) -> dict[str, list[Any]]:
    """For each dotted key, its value in each of these tables, or None."""
    columns: dict[str, list[Any]] = {}
    for key in dict.fromkeys(key for table in tables for key in table):
        name = prefix + key
        column: list[Any] = [table.get(key) for table in tables]
        if name in _REPEATED and not _differ([[t.get("kind") for t in own] for own in column]):
            columns |= _repeated_columns(column, written, name)
        elif prefix != "log." and all(isinstance(value, dict) for value in column):
            columns |= _columns(column, written, f"{name}.")
        else:
            columns[name] = column
    return columns


def _repeated_columns(
    lists: list[list[dict[str, Any]]], written: list[str], name: str
) -> dict[str, list[Any]]:
    """A key has its table's position if it was `written` so, or if the tables disagree on it."""
    places = [_columns(list(tables), written) for tables in zip(*lists, strict=True)]
    columns: dict[str, list[Any]] = {}
    for key in dict.fromkeys(key for place in places for key in place):
        given = {
            f"{name}.{position}.{key}": place[key]
            for position, place in enumerate(places, 1)
            if any(value is not None for value in place.get(key, []))
        }
        own = list(given.values())
        alike = own and not _differ(own) and given.keys().isdisjoint(written)
        columns |= {f"{name}.{key}": own[0]} if alike else given
    return columns


def _differ(column: list[Any]) -> bool:
    return any(value != column[0] for value in column)


def _refuse_other_frames(group: list[Scenario]) -> None:
    """A DataFrame has no name to go by, and two different logs must never be pooled as one."""
    for key in ("train", "test"):
        logs: list[Any] = [getattr(scenario.settings.log, key, None) for scenario in group]
        frames = list(filter(is_frame, logs))
        if not all(frame.equals(frames[0]) for frame in frames[1:]):
            raise InputError(
                f"two scenarios called {group[0].name!r} have different DataFrames as log.{key}. "
                "Give each its own name."
            )
