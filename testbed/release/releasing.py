"""A recorded log, released through a mapping into a new CSV file."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np

from testbed.errors import InputError, located, logger
from testbed.io.files import whole_file
from testbed.io.logs.keys import LogKeys, ScenarioInput, scenario_keys
from testbed.io.logs.parts import log_parts
from testbed.io.tables import Column, TableInput, read_chunks, table_path
from testbed.io.text import spreadsheet_text
from testbed.mappings.live import MISSING, LiveMapping
from testbed.mappings.mapping import Mapping
from testbed.release.columns import listed, release_keys
from testbed.release.output import csv_bytes, kept_texts, level_texts, warn_of_release


@dataclass(frozen=True)
class Released:
    """What `release_log` wrote."""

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
    """Write the released levels of a log's sensor columns, and the columns in `keep`, to `out`.

    `log` is a file or a DataFrame, which is read as the `[log]` keys of `scenario` say. Each row is
    one step of a `LiveMapping`: the steps are taken in time order, and written in the log's order.
    A sensor column is released even if it is in `keep`. `out` must be new, and appears whole or
    not at all. It has a header if the log has one.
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
        visits = np.zeros(quantizer.size, dtype=int)
        with whole_file(out) as file:
            if head.has_header:
                file.write(
                    csv_bytes([[spreadsheet_text(head.name(position)) for position in order]])
                )
            for part in chain([first], parts):
                for text in part.warnings:
                    logger.warning("%s", text)
                readings = np.column_stack([part.table.numbers(each) for each in released])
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


def _check_out(out: Path, log: str | PathLike[str], mapping: Mapping | str | PathLike[str]) -> None:
    if os.path.lexists(out):
        inputs = {"log": log} if isinstance(mapping, Mapping) else {"log": log, "mapping": mapping}
        same = [name for name, path in inputs.items() if _same_file(out, path)]
        cause = f"is the {same[0]} itself" if same else "already exists"
        raise InputError(f"{out}: {cause}, and is never overwritten. Name a new file.")
    if out.suffix.lower() in {".xlsx", ".xls"}:
        raise InputError(f"{out}: a released log is written as CSV. End its name in .csv.")


def _same_file(path: Path, other: str | PathLike[str]) -> bool:
    try:
        return path.samefile(other)
    except OSError:
        return False
