"""The variables of a MATLAB `.mat` file, up to version 7."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabObject, MatlabOpaque

from testbed.errors import InputError

_HEADER_BYTES = 128
_COMPRESSED = 15


def mat_variables(content: bytes, most_bytes: int) -> list[tuple[str, Any]]:
    """Each variable by name, and the fields of the struct that holds `A` as `struct.field`."""
    variables = _load(content, most_bytes)
    holders = [name for name, value in variables.items() if _holds_dynamics(value)]
    if len(holders) > 1 or any(variables[name].size != 1 for name in holders):
        raise InputError(f"holds several models, in {', '.join(holders)}. Save only one.")
    named = list(variables.items())
    for name in holders:
        record = variables[name].flat[0]
        named += [(f"{name}.{field}", record[field]) for field in record.dtype.names]
    objects = any(isinstance(value, MatlabObject | MatlabOpaque) for _, value in named)
    if objects and not holders and not {"A", "a"} & set(variables):
        raise InputError(
            "holds a MATLAB object, such as an ss model, which only MATLAB can read. Save its "
            "matrices: [A, B, C, D, Ts] = ssdata(sys); "
            "save('plant.mat', 'A', 'B', 'C', 'D', 'Ts', '-v7')."
        )
    return [(name, value) for name, value in named if name not in holders]


def _load(content: bytes, most_bytes: int) -> dict[str, Any]:
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(
            "is a version 7.3 (HDF5) file, which is not read. Save it again with "
            "save('plant.mat', '-v7')."
        )
    try:
        size = sum(_unpacked_sizes(content))
        if size > most_bytes:
            raise InputError(
                f"unpacks to {size:,} bytes; the limit is {most_bytes:,}. "
                "Save the model's matrices alone."
            )
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content), spmatrix=False)
    except InputError:
        raise
    except Exception as error:  # SciPy's parser raises nearly every kind on a damaged file.
        raise InputError(
            f"damaged, or not a MATLAB file ({error}). Save it again with "
            "save('plant.mat', '-v7'), in MATLAB or Octave."
        ) from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _unpacked_sizes(content: bytes) -> Iterator[int]:
    """The size that each variable declares, found without unpacking it."""
    orders: dict[bytes, Literal["<", ">"]] = {b"IM": "<", b"MI": ">"}
    order = orders.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    start = _HEADER_BYTES
    while order and start < len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        body = memoryview(content)[start + 8 : start + 8 + size]
        start += 8 + size
        if kind == _COMPRESSED:
            _, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))
        yield size


def _holds_dynamics(value: object) -> bool:
    if type(value) is not np.ndarray or not value.size:  # An object is a subclass.
        return False
    return bool({"A", "a"} & set(value.dtype.names or ()))
