"""Saved mappings: one `.npz` format for every kind."""

from os import PathLike
from pathlib import Path

import numpy as np

from testbed.arrays import Arrays
from testbed.errors import InputError, located
from testbed.io.files import pack_arrays, read_arrays, whole_file
from testbed.io.formats import check_format
from testbed.mappings.mapping import Channel, Mapping
from testbed.model.quantizer import Quantizer, make_axis

FORMAT = 1


def save_mapping(mapping: Mapping, path: str | PathLike[str]) -> None:
    """Write `mapping`, with its quantizer, to an `.npz` file."""
    with whole_file(Path(path)) as file:
        file.write(mapping_bytes(mapping))


def mapping_bytes(mapping: Mapping) -> bytes:
    """The content of a saved mapping."""
    arrays: Arrays = {
        "format": np.array(FORMAT),
        "steps": np.array(len(mapping.channels)),
        "repeat_from": np.array(mapping.repeat_from or 0),
        "outputs": np.array([axis.name for axis in mapping.quantizer.axes]),
    }
    for output, axis in enumerate(mapping.quantizer.axes, start=1):
        arrays |= {f"edges_{output}": axis.edges, f"levels_{output}": axis.levels}
    for step, channel in enumerate(mapping.channels, start=1):
        arrays[f"probability_{step}"] = channel.probability
        arrays[f"next_memory_{step}"] = channel.next_memory
    return pack_arrays(arrays)


def load_mapping(path: str | PathLike[str]) -> Mapping:
    """Read a saved mapping, and check it as strictly as a new one."""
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
    check_format(int(arrays["format"]), FORMAT)
    axes = [
        make_axis(arrays[f"edges_{output}"], arrays[f"levels_{output}"], str(name))
        for output, name in enumerate(arrays["outputs"], start=1)
    ]
    channels = [
        Channel(arrays[f"probability_{step}"], arrays[f"next_memory_{step}"])
        for step in range(1, int(arrays["steps"]) + 1)
    ]
    return Mapping(Quantizer(tuple(axes)), tuple(channels), int(arrays["repeat_from"]) or None)
