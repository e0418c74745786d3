"""Mappings and adversaries that other installed packages declare as entry points."""

from collections.abc import Iterable
from importlib.metadata import entry_points
from typing import Any

from testbed.errors import InputError, described, suggestion


def plugin_names(group: str) -> list[str]:
    return sorted(entry_points(group=group).names)


def load_plugin(group: str, key: str, name: str, built_in: Iterable[str]) -> Any:
    """The object that `name` stands for, as the value of a scenario's `key`."""
    installed = entry_points(group=group)
    if name not in installed.names:
        choices = [*built_in, *plugin_names(group)]
        raise InputError(f"{key} {name!r} is unknown. {suggestion(name, choices)}")
    try:
        return installed[name].load()
    except Exception as error:
        raise InputError(f"{key} the plug-in {name!r} failed to load: {described(error)}") from None
