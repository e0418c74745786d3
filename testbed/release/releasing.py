"""A recorded log, released through a mapping into a new CSV file."""

import csv
import io
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np

from testbed.arrays import Indices
from testbed.errors import InputError, counted, located, logger
from testbed.io.files import whole_file
from testbed.io.logs.keys import LogKeys, ScenarioInput, scenario_keys
from testbed.io.logs.log import refuse_long
from testbed.io.logs.parts import log_parts
from testbed.io.tables import Column, Table, TableInput, read_chunks, table_path
from testbed.io.tables.numbers import is_number
from testbed.io.text import spreadsheet_text
from testbed.mappings.live import MISSING, LiveMapping
from testbed.mappings.mapping import Mapping
from testbed.model.quantizer import Quantizer

_ENOUGH_TO_JUDGE = 50
_DECIMAL_COMMA = re.compile(r"(?:-?[0-9]+(?:,[0-9]+)?)?")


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
    out, path, keep = Path(out), table_path(log), _listed(keep)
    _check_out(out, path, mapping)
    live = LiveMapping(mapping, seed)
    quantizer = live.mapping.quantizer
    keys = LogKeys() if scenario is None else scenario_keys(scenario)
    with closing(read_chunks(log)) as chunks:
        keys = _release_keys(next(chunks), keys, quantizer, _listed(sensors), keep)
    with closing(log_parts(log, keys, keep)) as parts:
        first = part = next(parts)
        head = first.table
        released = [head.index(column) + 1 for column in keys.sensors]
        kept = sorted({head.index(column) + 1 for column in keep} - set(released))
        order, missing, unchanged = sorted(released + kept), 0, 0
        visits = np.zeros(quantizer.size, dtype=int)
        with whole_file(out) as file:
            if head.has_header:
                file.write(_csv([[spreadsheet_text(head.name(position)) for position in order]]))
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
                columns = dict(zip(released, _level_texts(quantizer, cells), strict=True))
                columns |= {position: _kept_texts(table, position) for position in kept}
                file.write(_csv(zip(*(columns[position] for position in order), strict=True)))
            _check_out(out, path, mapping)  # It may have appeared meanwhile.
    _warn(path, visits, unchanged)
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


def _release_keys(
    head: Table,
    keys: LogKeys,
    quantizer: Quantizer,
    given: Sequence[Column],
    keep: Sequence[Column],
) -> LogKeys:
    """The keys with the mapping's sensors, in its order, and with the secrets that are kept.

    Any other secret is never read, so it need not be there, and its times cannot shape the output.
    """
    names = [axis.name for axis in quantizer.axes]
    needed = counted(len(names), "sensor")
    if given and len(given) != len(names):
        raise InputError(f"the mapping has {needed}, but --sensor names {len(given)}.")
    if not given and keys.sensors:
        if len(keys.sensors) != len(names):
            raise InputError(f"the mapping has {needed}, but log.sensors has {len(keys.sensors)}.")
        given = names if _folded(names) == _folded(keys.sensors) else keys.sensors
    if keys.names is None:
        sensors: Sequence[Column] = _sensor_positions(head, names, given)
        secrets: list[Column] = [each for each in keys.private if _is_among(head, each, keep)]
        return replace(keys, sensors=tuple(sensors), private=tuple(secrets))
    sensors = [str(each) for each in given or names]
    if len(_folded(sensors)) < len(sensors):
        raise InputError(
            f"{head.path}: an entry is a sensor twice: {', '.join(map(str, sensors))}."
        )
    return replace(keys, sensors=tuple(sensors), private=())


def _folded(columns: Sequence[Column]) -> set[str]:
    return {str(each).strip().casefold() for each in columns}


def _is_among(table: Table, column: Column, others: Sequence[Column]) -> bool:
    try:
        return table.index(column) in map(table.index, others)
    except InputError:
        return False


def _warn(log: str | PathLike[str], visits: Indices, unchanged: int) -> None:
    warn, readings = logger.warning, visits.sum()
    if readings >= _ENOUGH_TO_JUDGE and max(visits[0], visits[-1]) == readings:
        warn("%s: every reading is in one outer cell. Check the column and its units.", log)
    if readings >= _ENOUGH_TO_JUDGE and unchanged == readings:
        warn("%s: no reading was changed, so this release hides nothing.", log)


def _listed(columns: Sequence[Column]) -> Sequence[Column]:
    """A lone name is one column, not a sequence of letters."""
    return [columns] if isinstance(columns, str) else columns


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


def _sensor_positions(table: Table, names: list[str], given: Sequence[Column]) -> list[int]:
    """The column of each of the mapping's sensors, which have these `names`, counted from 1."""
    needed = counted(len(names), "sensor")
    refuse_long(table, given or list(filter(None, names)))
    fits = len(table.names) == len(names)
    by_position = all(name.isdecimal() for name in names)
    if given:
        positions = [table.index(column) + 1 for column in given]
    elif by_position and table.has_header and not fits:
        raise InputError(
            f"{table.path}: the mapping was designed on a log with no header, and this one has "
            f"one. Pass --sensor to name the column to release: {', '.join(table.names)}."
        )
    elif all(names) and (table.has_header or by_position or not fits):
        try:
            positions = [table.index(name) + 1 for name in names]
        except InputError as error:
            raise InputError(f"{error} Pass --sensor to name the column to release.") from None
    elif fits:
        positions = list(range(1, len(names) + 1))
    else:
        raise InputError(
            f"{table.path}: the mapping has {needed} and names no column. Pass --sensor once for "
            f"each, in the mapping's order. The columns are {', '.join(table.names)}."
        )
    for position in positions:
        if positions.count(position) > 1:
            raise InputError(f"{table.path}: column {table.name(position)!r} is a sensor twice.")
    return positions


def _level_texts(quantizer: Quantizer, cells: Indices) -> list[list[str]]:
    """[sensor][row]: the levels of the cells. `MISSING` indexes the empty text at the end."""
    return [
        np.array([*map(repr, levels), ""], dtype=object)[cells].tolist()
        for levels in quantizer.levels.T.tolist()
    ]


def _kept_texts(table: Table, position: int) -> list[str]:
    """A column as written, but with decimal points, and with no text that reads as a formula."""
    cells = table.text(position)
    joined = "".join(cells)
    if table.marks == {","} and all(map(_DECIMAL_COMMA.fullmatch, cells)):
        return [cell.replace(",", ".") for cell in cells]
    if ("," in table.marks or "," in joined or "−" in joined) and table.is_numeric(position):
        cells = [plain or cell for plain, cell in zip(table.labels(position), cells, strict=True)]
    guarded = map(spreadsheet_text, cells)
    return [
        cell if safe is cell or is_number(cell) else safe
        for cell, safe in zip(cells, guarded, strict=True)
    ]


def _csv(rows: Iterable[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
