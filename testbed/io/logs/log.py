"""A whole table understood as a log: one row for each step, in time order within each recording."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.io.guessing.time import guess_time
from testbed.io.log_keys import LogKeys, is_among
from testbed.io.logs import advice
from testbed.io.logs.cells import none_selected, selected
from testbed.io.logs.counters import rises
from testbed.io.logs.groups import one_after_another, recording_rows
from testbed.io.logs.long_tables import long_log, refuse_long
from testbed.io.logs.reshaping import number_texts
from testbed.io.logs.steps import Log
from testbed.io.logs.timeline import gap_rows, usual_interval
from testbed.io.logs.wide_tables import wide_log
from testbed.io.tables import Column, Table
from testbed.io.tables.times import TimeColumns


def understand(
    table: Table, keys: LogKeys, also: Sequence[Column] = (), *, strict: bool = True
) -> Log:
    """The log in a table. Besides the sensors and secrets, it keeps the columns in `also`.

    Unless `strict`, a time that cannot be read is missing rather than an error.
    """
    chosen = selected(table, keys)
    if not len(chosen):
        raise none_selected(table, keys)
    keys = replace(keys, private=(*keys.private, *keys.useful))  # Both are read as labels.
    if keys.names is None:
        refuse_long(chosen, (*keys.sensors, *keys.private))
    time = log_time(chosen, keys)
    if time is None and keys.interval is not None:
        raise InputError(
            f"{table.path}: interval needs a time, and no column was recognised as one. Name it "
            f"with time. The columns are {', '.join(table.names)}."
        )
    if keys.group is None:
        log = _series(chosen, keys, time, also, strict)
    else:
        log = _recordings(chosen, keys, keys.group, time, also, strict)
    account: dict[str, Any] = {"time": log.time, "interval": None} | log.account
    if counters := [log.table.name(each) for each in keys.sensors if keys.is_counter(each)]:
        account["counters"] = counters
    if keys.group is not None:
        account["group"] = chosen.name(keys.group)
    if time and log.times is not None and (usual := usual_interval(log.times)):
        account["interval"] = advice.interval_text(keys.interval or usual, time)
        gaps = gap_rows(log.times)
        if log.groups is not None:
            gaps = gaps[log.groups[gaps] == log.groups[gaps - 1]]
        account["gaps"] = len(gaps)
        log = replace(log, interval=keys.interval or usual) if time.has_unit else log
    if table.files:
        account["files"] = list(map(str, table.files))
    if keys.where:
        account["not_selected"] = len(table) - len(chosen)
    doubts = [advice.no_time(chosen)] if time is None and keys.time is None else []
    if time and log.times is not None:
        doubts += advice.time_advice(chosen, time, log.times, keys)
    return replace(log, account=account, warnings=[*doubts, *dict.fromkeys(log.warnings)])


def log_time(table: Table, keys: LogKeys) -> TimeColumns | None:
    """The time of the rows that `where` keeps, judged by how it runs within their recordings."""
    if keys.group is None:
        return guess_time(table, keys)
    rows = list(recording_rows(table, keys.group).values())
    in_turn = guess_time(table.take(np.concatenate(rows)), keys)
    # The clock may start again too often to look like one.
    return in_turn or guess_time(table.take(max(rows, key=len)), keys)


def _recordings(
    table: Table,
    keys: LogKeys,
    group: Column,
    time: TimeColumns | None,
    also: Sequence[Column],
    strict: bool,
) -> Log:
    """One after another, each understood alone."""
    rows, name = recording_rows(table, group), table.name(group)
    entries = [each for each in also if keys.names is None or not is_among(each, [name])]
    logs = {own: _series(table.take(at), keys, time, entries, strict) for own, at in rows.items()}
    log = one_after_another(logs)
    if len(entries) < len(also):  # A long table's group is a column, and no entry.
        cells = np.column_stack([log.table.cells, np.array(log.recordings)[log.groups]])
        return replace(
            log, table=log.table.reshaped([*log.table.names, name], log.table.rows, cells)
        )
    if keys.reshapes:
        return log
    places = np.concatenate(list(rows.values()))
    return replace(log, file_order=log.file_order[np.argsort(places)])


def _series(
    table: Table, keys: LogKeys, time: TimeColumns | None, also: Sequence[Column], strict: bool
) -> Log:
    """The log of rows that are all of one recording."""
    if keys.names is None:
        log = wide_log(table, keys, time, also, strict)
    else:
        log = long_log(table, keys, time, also)
    if keys.interval is not None:
        return log
    if time and log.times is not None:
        uneven = log.uneven or advice.pace_advice(log.table, log.times, time)
        pacing = [*advice.order_advice(log.table, log.times), *filter(None, [uneven])]
        log = replace(log, warnings=log.warnings + pacing, uneven=uneven)
    return _as_rises(log, keys) if any(map(keys.is_counter, keys.sensors)) else log


def _as_rises(log: Log, keys: LogKeys) -> Log:
    table = log.table
    for counter in filter(keys.is_counter, keys.sensors):
        found = rises(log.table.numbers(counter), log.times)
        table = table.with_column(counter, number_texts(found))
    return replace(log, table=table, totals=log.table)
