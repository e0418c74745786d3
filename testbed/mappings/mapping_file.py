"""Saved mappings: one `.npz` format for every kind.

Format 2 adds the sensors' weights, and format 3 counters, hidden memory, guides and a log's group.
A mapping is saved in the earliest format that holds it, so that most releases can open it.
"""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from testbed.arrays import Arrays
from testbed.errors import InputError, located
from testbed.io.files import pack_arrays, read_arrays, whole_file
from testbed.io.formats import check_format
from testbed.mappings.mapping import (
    Channel,
    HiddenChannel,
    Mapping,
    all_sensors,
    check_deployable,
    tables_of,
)
from testbed.model.guides import split
from testbed.model.quantizer import Quantizer, make_axis

FORMAT = 3


def save_mapping(mapping: Mapping, path: str | PathLike[str]) -> None:
    """Write a mapping, with its quantizer, to a file that `load_mapping` and the commands read.

    Args:
        mapping: The `Mapping`. Of a `Design`, pass its `mapping`.
        path: The file, whose name by custom ends in `.npz`. It appears whole or not at all, and
            replaces any file of that name.

    Raises:
        InputError: The file cannot be written.
    """
    check_deployable(mapping)
    with whole_file(Path(path)) as file:
        file.write(mapping_bytes(mapping))


def mapping_bytes(mapping: Mapping) -> bytes:
    """The content of a saved mapping."""
    sensors = all_sensors(mapping)
    axes, weights = sensors.axes, sensors.weights
    counters = np.array([axis.counter for axis in axes])
    intervals = np.array([axis.interval or 0.0 for axis in axes])
    arrays: Arrays = {
        "format": np.array(1),
        "steps": np.array(len(mapping.channels)),
        "repeat_from": np.array(mapping.repeat_from or 0),
        "outputs": np.array([axis.name for axis in axes]),
    }
    if intervals.any():  # They only serve a warning, so an earlier release may pass them over.
        arrays["intervals"] = intervals
    if mapping.guides is not None:  # A row with no guide is sent only if it raises an alarm.
        arrays["released"] = np.array([axis.released for axis in axes])
        arrays["alarms"] = np.array([(e.alarm_above, e.alarm_below) for e in axes], dtype=float)
    if (group := next((axis.group for axis in axes if axis.group), None)) is not None:
        arrays["group"] = np.array(group)
    hidden = any(isinstance(channel, HiddenChannel) for channel in mapping.channels)
    if counters.any() or hidden or mapping.guides is not None or group is not None:
        arrays |= {"format": np.array(3), "weights": weights, "counters": counters}
    elif (weights != 1).any():
        arrays |= {"format": np.array(2), "weights": weights}
    for output, axis in enumerate(axes, start=1):
        arrays |= {f"edges_{output}": axis.edges, f"levels_{output}": axis.levels}
    for step, channel in enumerate(mapping.channels, start=1):
        arrays |= {f"{name}_{step}": table for name, table in tables_of(channel).items()}
    return pack_arrays(arrays)


def load_mapping(path: str | PathLike[str]) -> Mapping:
    """Read a saved mapping, and check it as strictly as a new one.

    Args:
        path: A file that `save_mapping` wrote, or one in a result folder's `mappings` folder.

    Returns:
        The `Mapping`, with its quantizer.

    Raises:
        InputError: The file cannot be read, is not a valid mapping, or has a newer format than this
            release knows.
    """
    arrays = read_arrays(Path(path))
    with located(f"{path}: "):
        try:
            return _mapping(arrays)
        except InputError:
            raise
        except KeyError as missing:
            raise InputError(f"not a saved mapping, or damaged: it lacks {missing}.") from None
        except (TypeError, ValueError) as error:
            raise InputError(f"not a saved mapping, or damaged: {error}.") from None


def _mapping(arrays: Arrays) -> Mapping:
    if not 1 <= (version := int(arrays["format"])) <= FORMAT:
        check_format(version, FORMAT)
    names = arrays["outputs"]
    weights = arrays["weights"] if version >= 2 else np.ones(len(names))
    counters = arrays["counters"] if version >= 3 else np.zeros(len(names))
    axes = [
        make_axis(
            arrays[f"edges_{output}"],
            arrays[f"levels_{output}"],
            str(name),
            float(weight),
            **_guidance(arrays, output - 1),
        )
        for output, (name, weight) in enumerate(zip(names, weights, strict=True), start=1)
    ]
    intervals = arrays.get("intervals", np.zeros(len(names)))
    if not ((intervals >= 0) & (intervals < np.inf)).all():
        raise ValueError("an interval is negative or not finite")
    group = str(arrays["group"].item()) if "group" in arrays else None
    axes = [
        replace(axis, counter=bool(counter), interval=float(interval) or None, group=group)
        for axis, counter, interval in zip(axes, counters, intervals, strict=True)
    ]
    channels = [
        Channel.hidden(arrays[f"chances_{step}"])
        if f"chances_{step}" in arrays
        else Channel(arrays[f"probability_{step}"], arrays[f"next_memory_{step}"])
        for step in range(1, int(arrays["steps"]) + 1)
    ]
    quantizer, guides = split(Quantizer(tuple(axes)))
    return Mapping(quantizer, tuple(channels), int(arrays["repeat_from"]) or None, guides)


def _guidance(arrays: Arrays, sensor: int) -> dict[str, Any]:
    """What `make_axis` is told of a sensor's alarms and its release, if the mapping has guides."""
    if "released" not in arrays:
        return {}
    count = len(arrays["outputs"])
    if (arrays["released"].shape, arrays["alarms"].shape) != ((count,), (count, 2)):
        raise ValueError("its guides or alarms do not fit its sensors")
    above, below = (None if np.isnan(edge) else float(edge) for edge in arrays["alarms"][sensor])
    return {
        "released": bool(arrays["released"][sensor]),
        "alarm_above": above,
        "alarm_below": below,
    }
