"""The two tables of an attack, read as they stand or by the keys of a scenario's `[log]`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from scenarios.recordings.columns import Observed, choose_columns
from testbed.errors import InputError
from testbed.io.logs.advice import interval_text
from testbed.io.logs.keys import LogKeys
from testbed.io.logs.log import refuse_long, understand
from testbed.io.logs.sentinels import sentinel_advice
from testbed.io.logs.time_columns import TimeColumns, find_time
from testbed.io.logs.timeline import usual_interval
from testbed.io.tables import Column, Table


@dataclass(frozen=True, eq=False)
class Attacked:
    """A training and a test table, with a row for each example."""

    tables: list[Table]
    secret: Column
    columns: Observed
    accounts: list[dict[str, Any]]  # of each table's time
    warnings: list[str]


def as_they_stand(tables: list[Table], secret: Column, observe: Sequence[Column]) -> Attacked:
    """Tables that need not be logs: every row is an example, in any order and of any series."""
    refuse_long(tables[0], [secret])
    columns = choose_columns(tables, secret, observe)
    time = tuple(name for name, why in columns.left_out.items() if why == "the time")
    warnings = [
        text
        for table in tables
        for name in columns.observed
        for text in sentinel_advice(table, name, overloads=False)  # `column_advice` names those.
    ]
    accounts = [_time_account(table, time) for table in tables]
    return Attacked(tables, secret, columns, accounts, [*columns.warnings, *warnings])


def as_logs(
    tables: list[Table], secret: Column, observe: Sequence[Column], keys: LogKeys
) -> Attacked:
    """Tables as a study would read them. By default the learners see the scenario's sensors."""
    observe = tuple(observe or keys.sensors)
    if not observe:
        raise InputError("the scenario's [log] has no sensors. Add them, or pass --observe.")
    if keys.names is not None:
        secret, observe = str(secret), tuple(map(str, observe))
    keys, logs, warnings = replace(keys, sensors=observe, private=(secret,)), [], []
    for table in tables:
        shaping = [*keys.where, *filter(None, [keys.names, keys.values])]
        released = bool(shaping) and not any(_has(table, each) for each in shaping)
        released = released and all(_has(table, each) for each in (secret, *observe))
        if released:
            warnings.append(
                f"{table.path}: has no column {' or '.join(map(repr, shaping))}, so it is read as "
                "one series with a column for each quantity, as apply writes it."
            )
        own = replace(keys, where={}, names=None, values=None) if released else keys
        logs.append(understand(table, own))
    tables = [each.table for each in logs]
    columns = choose_columns(tables, secret, observe, logs[0].time)
    warnings += [text for each in logs for text in each.warnings]
    return Attacked(tables, secret, columns, [each.account for each in logs], warnings)


def _has(table: Table, column: Column) -> bool:
    with suppress(InputError):
        return table.index(column) >= 0
    return False


def _time_account(table: Table, names: tuple[str, ...]) -> dict[str, Any]:
    """The time is only reported here, so one that cannot be read is no error."""
    account: dict[str, Any] = {"time": list(names), "interval": None}
    with suppress(InputError):
        if names and (time := find_time(table, LogKeys(time=names))):
            time = TimeColumns(tuple(each for each in time.parts if table.name(each[0]) in names))
            times = time.read(table, strict=False)
            times.sort()
            if usual := usual_interval(times):
                account["interval"] = interval_text(usual, time)
    return account
