"""A recorded log, released through a mapping into a new CSV file."""

import os
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np

from testbed.errors import InputError, located, logger
from testbed.io.files import same_file, whole_file
from testbed.io.logs.keys import LogKeys, ScenarioInput, scenario_keys
from testbed.io.logs.parts import log_parts
from testbed.io.tables import Column, Table, TableInput, read_chunks, table_path
from testbed.io.text import spreadsheet_text
from testbed.mappings.live import MISSING, LiveMapping
from testbed.mappings.mapping import Mapping
from testbed.release.columns import listed, release_keys
from testbed.release.output import csv_bytes, kept_texts, leak_advice, level_texts, warn_of_release


@dataclass(frozen=True)
class Released:
    """An account of the rows that `release_log` or `release_pipe` wrote.

    Attributes:
        rows: The number of rows written, not counting the header.
        missing: How many of them had a missing reading, and so released nothing.
        unchanged: How many were released as their own quantized level.
        left_out: The number of input rows that were not written, for each reason.
        sensors: The names of the released columns, in the mapping's order.
        kept: The names of the columns that were copied with no protection.
        time: The names of the columns that were read as the time.
        interval: The usual time between steps, such as `"5min"`, or None if it is not known.
        order: `"newest first"` or `"out of order"` if the log was not in time order, and otherwise
            an empty string.
    """

    rows: int
    missing: int  # of those rows, the ones with a missing reading, which release nothing
    unchanged: int  # and the ones released as their own level, with no noise
    left_out: dict[str, int]  # the log's rows that are not data, by reason
    sensors: tuple[str, ...]  # the released columns, in the mapping's order
    kept: tuple[str, ...]  # the columns copied with no protection
    time: tuple[str, ...] = ()  # the columns that were read as the time
    interval: str | None = None  # the usual time between steps, such as "5min"
    order: str = ""  # "newest first" or "out of order", if the log was not in time order


def release_log(
    mapping: Mapping | str | PathLike[str],
    log: TableInput,
    out: str | PathLike[str],
    *,
    keep: Sequence[Column] = (),
    sensors: Sequence[Column] = (),
    seed: int | None = None,
    scenario: ScenarioInput | None = None,
) -> Released:
    """Release a recorded log through a mapping, into a new CSV file that can be shared.

    Each row is one step of a `LiveMapping`. The steps are taken in time order, and written in the
    log's order. Only the sensors' released levels and the columns in `keep` are written.

    Args:
        mapping: A `Mapping`, or the path of a saved one.
        log: The path of a table, or a DataFrame.
        out: The new file, which appears whole or not at all. It has a header if the log has one.
        keep: The columns to copy with no protection, by name or by position from 1. A sensor's
            column is released even if it is listed here.
        sensors: The sensors' columns, if they are not named as in the design.
        seed: For tests only, since whoever knows it can undo the noise.
        scenario: A scenario whose `[log]` keys say how to read the log.

    Returns:
        A `Released` record, which counts the rows and names the columns.

    Raises:
        InputError: The mapping or the log cannot be read, a column is not found, the log is longer
            than the mapping, or `out` exists already or cannot be written.

    Example:
        >>> import pandas as pd
        >>> import testbed
        >>> quantizer = testbed.Quantizer((testbed.make_axis([2], [1, 3], name="power"),))
        >>> swap = testbed.Channel.memoryless([[0.7, 0.3], [0.3, 0.7]])
        >>> mapping = testbed.Mapping(quantizer, [swap], repeat_from=1)
        >>> log = pd.DataFrame({"power": [0.4, 2.9, 3.3], "at_home": [0, 1, 1]})
        >>> testbed.release_log(mapping, log, "released.csv").rows
        3
        >>> list(pd.read_csv("released.csv").columns)
        ['power']
    """
    if str(out) == "-" or str(out).endswith(("/", os.sep)):
        raise InputError(f"{out}: not a file's name. Name a new CSV file.")
    out, path, keep = Path(out), table_path(log), listed(keep)
    _check_out(out, path, mapping)
    live = LiveMapping(mapping, seed)
    quantizer = live.mapping.quantizer
    keys = LogKeys() if scenario is None else scenario_keys(scenario)
    with closing(read_chunks(log)) as chunks:
        keys = release_keys(next(chunks), keys, quantizer, listed(sensors), keep)
    with closing(log_parts(log, keys, keep)) as parts:
        first = part = next(parts)
        head = first.table
        released = [head.index(column) + 1 for column in keys.sensors]
        kept = sorted({head.index(column) + 1 for column in keep} - set(released))
        order, missing, unchanged = sorted(released + kept), 0, 0
        _doubt_the_header(
            head, released, [*listed(sensors), *(axis.name for axis in quantizer.axes)]
        )
        visits = np.zeros(quantizer.size, dtype=int)
        with whole_file(out) as file:
            if head.has_header:
                file.write(
                    csv_bytes([[spreadsheet_text(head.name(position)) for position in order]])
                )
            for part in chain([first], parts):
                readings = np.column_stack([part.table.numbers(each) for each in released])
                for text in (*part.warnings, *leak_advice(part.table, readings, kept)):
                    logger.warning("%s", text)
                with located(f"{path}: has too many rows: "):
                    cells = live.release_cells(readings)
                missing += int((cells == MISSING).sum())
                quantized = quantizer.encode(readings)[cells != MISSING]
                unchanged += int((cells[cells != MISSING] == quantized).sum())
                visits += np.bincount(quantized, minlength=quantizer.size)
                table, cells = part.table.take(part.file_order), cells[part.file_order]
                columns = dict(zip(released, level_texts(quantizer, cells), strict=True))
                columns |= {position: kept_texts(table, position) for position in kept}
                file.write(csv_bytes(zip(*(columns[position] for position in order), strict=True)))
            _check_out(out, path, mapping)  # It may have appeared meanwhile.
    warn_of_release(path, visits, unchanged)
    return Released(
        rows=live.steps,
        missing=missing,
        unchanged=unchanged,
        left_out=part.table.left_out,
        sensors=tuple(map(head.name, released)),
        kept=tuple(map(head.name, kept)),
        time=tuple(first.time),
        interval=first.account["interval"],
        order=first.account.get("order", ""),
    )


def _doubt_the_header(head: Table, released: list[int], named: Sequence[Column]) -> None:
    """A first row such as `450ppm` is taken for a header, and so would go out as it is."""
    for name in map(head.name, released if head.has_header else ()):
        if re.match(r"\W*\d", name) and name not in named:
            logger.warning(
                "%s: the name of a sensor's column may be a broken reading, and is copied as the "
                "header. Look at it before you share the release.",
                head.path,
            )


def _check_out(out: Path, log: str | PathLike[str], mapping: Mapping | str | PathLike[str]) -> None:
    if os.path.lexists(out):
        inputs = {"log": log} if isinstance(mapping, Mapping) else {"log": log, "mapping": mapping}
        same = [name for name, path in inputs.items() if same_file(out, path)]
        cause = f"is the {same[0]} itself" if same else "already exists"
        raise InputError(f"{out}: {cause}, and is never overwritten. Name a new file.")
    if out.suffix.lower() in {".xlsx", ".xls"}:
        raise InputError(f"{out}: a released log is written as CSV. End its name in .csv.")
