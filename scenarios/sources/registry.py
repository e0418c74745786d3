"""Each source, by the table of a scenario file that describes it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from scenarios.sources.log import LogSource
from scenarios.sources.model import ModelSource
from scenarios.sources.plant import PlantSource
from scenarios.sources.protocol import Source
from scenarios.spec.loops import in_a_loop
from scenarios.spec.schema import ScenarioFile
from testbed.errors import InputError


def _plant(settings: ScenarioFile, table: Any, folder: Path) -> Source:
    return (ModelSource if in_a_loop(settings) else PlantSource)(settings, table, folder)


SOURCES: dict[str, Callable[[ScenarioFile, Any, Path], Source]] = {
    "log": LogSource,
    "plant": _plant,
    "equations": ModelSource,
    "simulator": ModelSource,
}


def open_source(settings: ScenarioFile, folder: Path) -> Source:
    """The source of a scenario whose paths are relative to `folder`."""
    given = [key for key in SOURCES if getattr(settings, key) is not None]
    if not given:
        raise InputError("plant is missing. Give a [plant], [equations] or a [log].")
    if len(given) > 1 and given[0] != "log":
        raise InputError(f"{given[0]} and {given[1]} are both given. Keep one.")
    return SOURCES[given[0]](settings, getattr(settings, given[0]), folder)
