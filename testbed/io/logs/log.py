"""A whole table understood as a log: one row for each step, in time order within each recording."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.io.guessing.time import guess_time
from testbed.io.log_keys import LogKeys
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
    rows = {} if keys.group is None else recording_rows(chosen, keys.group)
    by_recording = chosen.take(np.concatenate(list(rows.values()))) if rows else chosen
    time = guess_time(by_recording, keys)
    if time is None and rows:  # The clock may start again too often to look like one.
        time = guess_time(chosen.take(max(rows.values(), key=len)), keys)
    if time is None and keys.interval is not None:
        raise InputError(
            f"{table.path}: interval needs a time, and no column was recognised as one. Name it "
            f"with time. The columns are {', '.join(table.names)}."
        )
    if rows:
        log = one_after_another(
            {name: _series(chosen.take(at), keys, time, also, strict) for name, at in rows.items()}
        )
    else:
        log = _series(chosen, keys, time, also, strict)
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
