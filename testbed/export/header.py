"""Writing a mapping's header, and the account of it that the user is given."""

import os
import zlib
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from testbed.arrays import Arrays
from testbed.errors import InputError, file_errors, logger
from testbed.export.c_text import c_type, identifier, initializer, quoted
from testbed.export.readings import in_precision
from testbed.export.tables import Tables, make_tables
from testbed.io.files import same_file, whole_file
from testbed.mappings.mapping import Mapping, all_sensors, check_deployable, flat_form
from testbed.mappings.mapping_file import load_mapping
from testbed.model.quantizer import Quantizer
from testbed.model.receiver import alarm_sides

LARGE_BYTES = 32 * 1024
"""All the flash memory of a small microcontroller."""

_AVR_ARRAY_BYTES = 2**15 - 1
_AVR_TABLE_BYTES = 60_000
"""Its pointers reach 64 KiB of flash, which the vectors and other constants share."""

_FIRST_LINE = "/* Written by `testbed export`. Export again instead of editing."


@dataclass(frozen=True)
class Exported:
    """What `export_mapping` wrote.

    Attributes:
        path: The header.
        name: What its C names begin with, as in `NAME_step`. Macros have it in capitals.
        table_bytes: The size of its constant tables, with readings of the type `double`.
        rounding: The most by which any probability changed on becoming an integer.
        steps: The number of steps after which the mapping ends, or None if it never does.
    """

    path: Path
    name: str
    table_bytes: int
    rounding: float
    steps: int | None


def export_mapping(mapping: Mapping | str | PathLike[str], out: str | PathLike[str]) -> Exported:
    """Write one C99 header that runs a mapping on a microcontroller.

    The header has constant tables, a state of 16 bytes and one step function. Given the same
    readings and the 32 random bits `bits`, that function releases the cell that the mapping
    releases in Python for the draw bits / 2³². A warning is logged if the tables exceed 32 KiB.

    Args:
        mapping: A mapping, or the path of a saved one.
        out: The header's path, which ends in `.h`. Its file name gives the C names. Only a header
            from an earlier export is ever replaced.

    Returns:
        The header's path and C name, its tables' size, and the largest rounding of a probability.

    Raises:
        InputError: If the mapping cannot be read, or `out` is not a header's name, is some other
            file, or cannot be written.
    """
    check_deployable(mapping)
    path = Path(out)
    with file_errors(path, "written"):
        _check_out(path, mapping)
    mapping = mapping if isinstance(mapping, Mapping) else load_mapping(mapping)
    tables = make_tables(flat_form(mapping))
    text, exported = _header(mapping, tables, path)
    with whole_file(path) as file:
        file.write(text.encode("ascii"))
    if counters := [axis.name for axis in all_sensors(mapping).axes if axis.counter]:
        logger.warning(
            "%s: for %s, pass the rise since the last step, and not the counter's total.",
            path,
            ", ".join(map(repr, counters)),
        )
    if exported.table_bytes > LARGE_BYTES:
        logger.warning("%s", _advice(exported, tables))
    return exported


def _header(mapping: Mapping, tables: Tables, path: Path) -> tuple[str, Exported]:
    quantizer, arrays = all_sensors(mapping), _named(tables)
    double = in_precision(quantizer, np.float64)
    exported = Exported(
        path,
        identifier(path.stem),
        double.size + sum(each.nbytes for each in arrays.values()),
        tables.rounding,
        None if mapping.repeat_from else len(mapping.channels),
    )
    contents = [*arrays.values(), *double.edges, *double.levels, [mapping.repeat_from or 0]]
    sides = [alarm_sides(Quantizer((axis,)))[:, 0].tolist() for axis in quantizer.axes]
    contents += sides if mapping.guides else []
    environment = Environment(
        loader=PackageLoader("testbed.export", "."),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"c_type": c_type, "initializer": initializer, "quoted": quoted}
    text = environment.get_template("header.h.jinja").render(
        first_line=_FIRST_LINE,
        exported=exported,
        mapping=mapping,
        sensors=quantizer,
        sides=sides,
        tables=tables,
        arrays=arrays,
        avr_fault=_avr_fault(exported, tables),
        double=double,
        single=in_precision(quantizer, np.float32),
        stand_in=flat_form(mapping).stand_in,
        # Never 0, so that a state of zeros counts as damaged.
        fingerprint=zlib.crc32(repr([np.asarray(each).tolist() for each in contents]).encode()) | 1,
    )
    return text, exported


def _named(tables: Tables) -> Arrays:
    """The arrays by the endings of their C names. C has no empty arrays."""
    arrays: Arrays = {"starts": tables.starts}
    shared = {"limit": tables.limits, "cell": tables.cells, "memory": tables.memories}
    for name, (values, index) in shared.items():
        if values.size:
            arrays[f"{name}table"] = values
        if index is not None:
            arrays[f"{name}rows"] = index
    return arrays


def _avr_fault(exported: Exported, tables: Tables) -> str | None:
    """Why an AVR cannot hold the tables."""
    if (largest := max(each.nbytes for each in _named(tables).values())) > _AVR_ARRAY_BYTES:
        return f"one array takes {largest:,} bytes, and the limit is {_AVR_ARRAY_BYTES:,}"
    if exported.table_bytes > _AVR_TABLE_BYTES:
        return f"the limit for all tables is {_AVR_TABLE_BYTES:,} bytes"
    return None


def _advice(exported: Exported, tables: Tables) -> str:
    fault = _avr_fault(exported, tables)
    remembers = np.diff(tables.starts).max() > 1
    first = "a smaller `memory` (for `stream`) or `horizon` (for other kinds), "
    return (
        f"{exported.path}: the tables take {exported.table_bytes:,} bytes, which is more than a "
        f"small microcontroller holds. For smaller ones, design with {first if remembers else ''}"
        f"fewer sensor levels or {'fewer `steps`' if exported.steps else 'a shorter `period`'}."
    ) + (f" It will not compile for an AVR: {fault}." if fault else "")


def _check_out(path: Path, mapping: Mapping | str | PathLike[str]) -> None:
    if not isinstance(mapping, Mapping) and same_file(path, mapping):
        raise InputError(
            f"{path}: is the mapping itself, and is never overwritten. Name a new file."
        )
    if path.suffix.lower() not in {".h", ".hpp"}:
        raise InputError(f"{path}: a mapping is exported as a C header. End its name in .h.")
    if os.path.lexists(path) and not _was_exported(path):
        raise InputError(
            f"{path}: exists, and was not written by an export, so it is never overwritten. "
            "Name a new file."
        )


def _was_exported(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_FIRST_LINE)) == _FIRST_LINE.encode()
