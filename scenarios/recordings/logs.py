"""From a scenario's `[log]` and quantizers to a training and a held-back recording."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.recordings.guide_gaps import guide_gap_warnings
from scenarios.recordings.labels import MOST_LABELS, holds_numbers, label_codes, strangers_advice
from scenarios.recordings.row_accounts import check_apart, left_out_warning, usable_rows
from scenarios.recordings.useful import useful_column
from scenarios.spec.schema import LogTable, QuantizerTable, ScenarioFile
from testbed.arrays import Floats, Indices
from testbed.errors import InputError, counted, located
from testbed.io.log_keys import LogKeys
from testbed.io.logs.advice import time_text
from testbed.io.logs.guide_cells import guides_unquoted
from testbed.io.logs.joining import read_log
from testbed.io.logs.log import understand
from testbed.io.logs.steps import Log
from testbed.io.logs.timeline import usual_interval
from testbed.io.tables import Column, Table
from testbed.io.tables.numbers import NO_LABEL
from testbed.io.tables.times import GAP
from testbed.laws.counting import Recording, count_window_law, stretches
from testbed.laws.window_law import WindowLaw
from testbed.model.fitting import sample_centroids, sample_edges
from testbed.model.quantizer import Axis, Quantizer, increasing, make_axis
from testbed.numerics.holdout import recordings_aside
from testbed.results.warning_records import WarningRecord, general_warning, warning

FEWEST_WINDOWS = 10
MOST_OWN_CELLS = 16
"""A private column with no more values than this needs no quantizer."""
_Labels = Sequence[list[str]]  # [column, cell]; a column of numbers has none


@dataclass(frozen=True, eq=False)
class Logs:
    """A recording to design and train on, one to score on, and the quantizers of both."""

    train: Recording
    test: Recording
    sensor_quantizer: Quantizer  # of all sensors, guides too
    private_quantizer: Quantizer
    horizon: int
    interval: float | None  # the seconds in a step of the held-back log
    files: Sequence[dict[str, Any]]  # the account of each file's rows
    labels: dict[str, list[str]]  # for a private column of text, the label of each cell
    warnings: list[WarningRecord]  # about how the files were understood, and what they hold
    useful_names: list[str] = field(default_factory=list)
    useful_classes: list[int] = field(default_factory=list)  # how many each column has

    @cached_property
    def law(self) -> WindowLaw:
        quantizers = (self.sensor_quantizer, self.private_quantizer)
        return count_window_law(self.train, *quantizers, self.horizon)

    @property
    def accounts(self) -> dict[str, dict[str, Any]]:
        """The rows and windows of each recording, and what was left out of its file."""
        train, test, *_ = *self.files, self.files[0] | {"left_out": {}}
        return {
            name: file
            | {"rows": len(each), "windows": len(each.window_starts(self.horizon))}
            | ({} if each.groups is None else {"recordings": len(each.parts)})
            for name, each, file in (("train", self.train, train), ("test", self.test, test))
        }


def read_logs(file: ScenarioFile, log: LogTable, folder: Path) -> Logs:
    """Read and check everything that a `[log]` scenario says about its recordings."""
    for key, columns in (("sensor_quantizer", log.sensors), ("private_quantizer", log.private)):
        given = len(getattr(file, key))
        if given != len(columns) and (given or key == "sensor_quantizer"):
            raise InputError(
                f"{key} covers {counted(given, 'output')}, but the log has "
                f"{counted(len(columns), 'column')} for it. Give one for each."
            )
    released = [table.is_released for table in file.sensor_quantizer]
    keys = LogKeys.of(dict(log)).with_guides(released)
    with located("log: "), guides_unquoted(keys):
        logs = [
            understand(read_log(each, keys, folder, role), keys)
            for role, each in (("train", log.train), ("test", log.test))
            if each is not None
        ]
        tables = [each.table for each in logs]
        codes, labels = zip(*(_private_column(tables, each) for each in keys.private), strict=True)
        useful = [useful_column(tables, column, keys) for column in keys.useful]
        parts = [
            _recording(each, keys, own, [numbers[i] for numbers, _ in useful], released)
            for i, (each, *own) in enumerate(zip(logs, *codes, strict=True))
        ]
        recordings, times, files = zip(*parts, strict=True)
        train, test = recordings[0], recordings[-1]
        if keys.group is not None:
            _check_group(tables[0], keys)
            train, test = _whole_recordings(file, recordings, labels, logs[0])
        elif log.test is None:
            split = len(train) - len(train) // 3
            train, test = train[:split], train[split:]
        _check_windows("training", train, logs[0], keys, file.horizon)
        _check_windows("held-back", test, logs[-1], keys, file.horizon)
        if log.test is not None:
            values = [np.hstack([each.readings, each.private_outputs]) for each in recordings]
            check_apart(values[0], values[1], _comparable(times, logs))

    def quantizer(
        key: str, columns: Sequence[Column], trained: Floats, tested: Floats, labels: _Labels
    ) -> Quantizer:
        axes = []
        for i, table in enumerate(getattr(file, key) or [QuantizerTable()] * len(columns)):
            name = tables[0].name(columns[i])
            with located(f"{key}[{i + 1}]."):
                axis = _axis(table, trained[:, i], tested[:, i], name, labels[i])
            counter, group = keys.is_counter(columns[i]), logs[0].account.get("group")
            axes.append(replace(axis, counter=counter, interval=keys.interval, group=group))
        return Quantizer(tuple(axes))

    names, unlabelled = files[0]["private"], [list[str]()] * len(keys.sensors)
    secrets = (train.private_outputs, test.private_outputs)
    warnings = [record for record in map(left_out_warning, files) if record]
    warnings += [general_warning(text) for each in logs for text in each.warnings]
    warnings += _pace_warnings(logs)
    warnings += _shared_names(logs)
    guides = list(map(tables[0].name, keys.guides))
    for name, trained, tested, own in zip(names, secrets[0].T, secrets[1].T, labels, strict=True):
        if own or not file.private_quantizer:
            quoting = keys.excerpt and name not in guides
            warnings += strangers_advice(tables[-1], name, trained, tested, own, quoting)
    read = (train.stream[train.steps], test.stream[test.steps])
    sensors = quantizer("sensor_quantizer", keys.sensors, *read, unlabelled)
    private = quantizer("private_quantizer", keys.private, *secrets, labels)
    for table, whole, *own in zip(tables, recordings, *codes, strict=True):
        warnings += guide_gap_warnings(table, whole.stream, np.column_stack(own), sensors, private)
    return Logs(
        train,
        test,
        sensors,
        private,
        file.horizon,
        logs[-1].interval,
        files,
        {name: own for name, own in zip(names, labels, strict=True) if own},
        warnings,
        list(map(tables[0].name, keys.useful)),
        [classes for _, classes in useful],
    )


def _shared_names(logs: Sequence[Log]) -> list[WarningRecord]:
    """Two tables may each count from 1, so a name that recurs is only a doubt."""
    if len(logs) < 2 or not (shared := set(logs[0].recordings) & set(logs[1].recordings)):
        return []
    text = (
        f"train and test share the names of {counted(len(shared), 'recording')}. If those are "
        "parts of the same recordings, an attack can know each by heart, and every score is too "
        "high. Give one table, and whole recordings are held back."
    )
    return [general_warning(text, "shared_recordings")]


def _check_group(table: Table, keys: LogKeys) -> None:
    if keys.names is None and table.index(keys.group or 0) in map(table.index, keys.sensors):
        raise InputError(f"group is {keys.group!r}, which is also a sensor. Name another column.")


def _whole_recordings(
    file: ScenarioFile, recordings: Sequence[Recording], labels: _Labels, log: Log
) -> tuple[Recording, Recording]:
    """The training recordings, with those to tune on marked, and the held-back ones."""
    train, test = recordings[0], recordings[-1]
    if not (len(train) and len(test)):
        return train, test  # The lack of windows is reported, with its cause.
    tables = file.private_quantizer or [QuantizerTable()] * len(labels)
    columns = zip(tables, train.private_outputs.T, labels, strict=True)
    secrets = np.column_stack([_strata(*column) for column in columns])
    kept, tested = np.ones(len(train), bool), np.ones(len(test), bool)
    if len(recordings) == 1:
        if not np.ptp(train.row_groups):
            raise InputError(
                f"{log.table.path}: group finds only one recording with usable rows, and whole "
                "ones are held back. Give a test table, or leave group out."
            )
        tested = recordings_aside(train.row_groups, secrets, train.useful, every=3)
        kept = ~tested
    train, test = train.of_recordings(kept), test.of_recordings(tested)
    if np.ptp(train.row_groups):
        tuning = recordings_aside(train.row_groups, secrets[kept], train.useful)
        train = replace(train, tuning=tuning)
    return train, test


def _strata(table: QuantizerTable, values: Floats, labels: list[str]) -> Indices:
    """[row]: about the cell of a private column, before any rows are there to fit its edges on."""
    if table.edges is not None and not labels:
        return np.searchsorted(np.sort(np.ravel(table.edges)), values)
    distinct, numbers = np.unique(values, return_inverse=True)
    count = table.count or MOST_OWN_CELLS
    if labels or len(distinct) <= count:
        return numbers
    return np.searchsorted(np.quantile(values, np.arange(1, count) / count), values)


def _comparable(times: Sequence[Floats | None], logs: list[Log]) -> list[Floats] | None:
    """Both tables' times, unless their recordings are other ones that ran at the same time."""
    first, last = times
    if first is None or last is None:
        return None
    others = logs[0].recordings and set(logs[0].recordings).isdisjoint(logs[1].recordings)
    overlap = first.max() >= last.min() and last.max() >= first.min()
    return None if others and overlap else [first, last]


def _private_column(tables: list[Table], column: Column) -> tuple[list[Floats], list[str]]:
    """Each table's values, and the labels that they number if the column holds text."""
    if holds_numbers(tables, column):
        return [table.numbers(column) for table in tables], []
    return label_codes(tables, column)


def _recording(
    log: Log, keys: LogKeys, private: list[Floats], useful: list[Floats], released: list[bool]
) -> tuple[Recording, Floats | None, dict[str, Any]]:
    """The log's usable rows, their times if it has any, and the account of its rows."""
    table, times = log.table, log.times
    readings = np.column_stack([table.numbers(column) for column in keys.sensors])
    secrets = np.column_stack(private)
    usable, account = usable_rows(
        table, np.column_stack([readings, secrets, *useful, *([] if times is None else [times])])
    )
    recording = Recording(
        readings[usable].compress(released, axis=1),
        secrets[usable],
        stretches(usable, times, log.groups),
        readings,
        usable,
        groups=log.groups,
        useful=np.column_stack(useful)[usable].astype(int) if useful else None,
    )
    account |= log.account | {
        "sensors": list(map(table.name, keys.sensors)),
        "private": list(map(table.name, keys.private)),
    }
    if useful:
        account["useful"] = list(map(table.name, keys.useful))
    return recording, None if times is None else times[usable], account


def _check_windows(name: str, recording: Recording, log: Log, keys: LogKeys, horizon: int) -> None:
    if (windows := len(recording.window_starts(horizon))) < FEWEST_WINDOWS:
        cause = (
            log.uneven
            or _mostly_missing(log.table, (*keys.sensors, *keys.private, *keys.useful))
            or f"The time of {log.table.path}: {time_text(log.account)}."
        )
        raise InputError(
            f"the {name} log has {counted(windows, 'window')} of {horizon} rows with no gap and "
            f"no missing value, and at least {FEWEST_WINDOWS} are needed. {cause}"
        )


def _mostly_missing(table: Table, columns: Sequence[Column]) -> str | None:
    for column in columns:
        absent = sum(cell.lower() in NO_LABEL for cell in table.text(column))
        if 2 * absent >= len(table):
            remedy = " If it records only changes, set interval in [log]." * (absent < len(table))
            return (
                f"{table.path}: column {table.name(column)!r} has no value in {absent:,} of "
                f"{counted(len(table), 'row')}.{remedy}"
            )
    return None


def _pace_warnings(logs: list[Log]) -> Iterator[WarningRecord]:
    """A window of one log must last as long as a window of the other."""
    paces = [None if each.times is None else usual_interval(each.times) for each in logs]
    first, last = paces[0], paces[-1]
    if first and last and max(first, last) >= GAP * min(first, last):
        train, test = (f"{each.account['interval']} in {each.table.path}" for each in logs)
        yield warning(
            "general",
            f"the interval is {train}, but {test}",
            ", so their windows differ in length. To resample both onto one grid, set interval in "
            "the scenario's [log].",
        )


def _axis(
    table: QuantizerTable, values: Floats, tested: Floats, name: str, labels: list[str]
) -> Axis:
    """Fitted to the training `values`. A class has a cell even if it is only among the `tested`."""
    if labels:
        cells = table.count or (len(labels) if table.edges is None else np.size(table.edges) + 1)
        if cells != len(labels):
            raise InputError(
                f"{'count' if table.count else 'edges'} makes {counted(cells, 'cell')}, but "
                f"{name!r} holds {counted(len(labels), 'label')}, and each is a cell: "
                f"{', '.join(labels[:8])}."
            )
        return make_axis(np.arange(len(labels) - 1) + 0.5, np.arange(len(labels)), name)
    if table.edges is not None:
        edges = increasing("edges", table.edges)
    elif table.count is not None:
        edges = sample_edges(values, table.count)
    else:
        trained, values = len(np.unique(values)), np.union1d(values, tested)
        if trained > MOST_OWN_CELLS or len(values) > MOST_LABELS:
            distinct = trained if trained > MOST_OWN_CELLS else len(values)
            raise InputError(
                f"edges is missing, and {name!r} has {distinct:,} values. Give edges or a count."
            )
        edges = sample_edges(values, len(values))
    levels = sample_centroids(values, edges) if table.levels is None else table.levels
    return make_axis(
        edges, levels, name, table.weight or 1, released=table.is_released, **table.receiver_keys
    )
