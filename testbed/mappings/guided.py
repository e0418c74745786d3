"""A mapping's tables with and without rows for the guides, where it pays them no heed."""

from dataclasses import replace
from typing import TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from testbed.errors import InputError
from testbed.mappings.mapping import Mapping, all_sensors, has_tables, tables_of, with_rows
from testbed.model.guides import joined, released_cells, released_places, split
from testbed.model.quantizer import Quantizer
from testbed.model.system import ModelSystem, System, released_system

AnySystem = TypeVar("AnySystem", bound=System | ModelSystem)

_NARROWED = WeakKeyDictionary[Mapping, Mapping | None]()


def widened(mapping: Mapping, guides: Quantizer | None) -> Mapping:
    """The mapping that takes these guides and ignores them. One that has guides stays as it is."""
    if guides is None or mapping.guides is not None or not has_tables(mapping):
        return mapping
    rows = released_cells(joined(mapping.quantizer, guides))
    return replace(mapping, channels=with_rows(mapping.channels, rows), guides=guides)


def narrowed(mapping: Mapping) -> Mapping:
    """The mapping without its guides if it ignores them, and otherwise as it is."""
    if mapping.guides is not None and has_tables(mapping) and mapping not in _NARROWED:
        cells = released_cells(all_sensors(mapping))
        narrow = with_rows(mapping.channels, np.unique(cells, return_index=True)[1])
        ignores = all(
            np.array_equal(table, tables_of(other)[name][:, cells])
            for channel, other in dict(zip(mapping.channels, narrow, strict=True)).items()
            for name, table in tables_of(channel).items()
        )
        _NARROWED[mapping] = replace(mapping, channels=narrow, guides=None) if ignores else None
    return _NARROWED.get(mapping) or mapping


def reading(sensors: Quantizer, mapping: Mapping) -> Mapping:
    """The mapping as it runs on all these sensors, whose guides must be its own if it has any."""
    if mapping.guides is None:
        return widened(mapping, split(sensors)[1])
    own = all_sensors(mapping)
    if (own.shape, released_places(own)) != (sensors.shape, released_places(sensors)):
        raise InputError(
            "the mapping's guides are not those of the sensors. Give the same sensors "
            "released = false, with the same levels."
        )
    return mapping


def as_read(system: AnySystem, mapping: Mapping) -> tuple[AnySystem, Mapping]:
    """Both without their guides, if the plant is linear and the mapping does not heed them.

    Its releases have the same law.
    """
    mapping = reading(system.sensor_quantizer, mapping)
    if not isinstance(system, System):
        return system, mapping
    mapping = narrowed(mapping)
    return (system if mapping.guides else cast(AnySystem, released_system(system))), mapping
