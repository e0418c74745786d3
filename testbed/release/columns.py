"""Which of a table's columns a mapping releases."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

from testbed.errors import InputError, counted
from testbed.io.log_keys import LogKeys, folded, is_among
from testbed.io.logs.long_tables import refuse_long
from testbed.io.tables import Column, Table
from testbed.model.quantizer import Quantizer


def release_keys(
    head: Table,
    keys: LogKeys,
    quantizer: Quantizer,
    given: Sequence[Column],
    keep: Sequence[Column],
) -> LogKeys:
    """The keys with the mapping's sensors, in its order, and with the secrets that are kept.

    Any other secret is never read, unless it is a guide, so it need not be there, and its times
    cannot shape the output. The counters are the mapping's, unless the keys list them. No warning
    may quote a cell, since it may end up in a system's journal. `quantizer` is that of all sensors.
    """
    names = [axis.name for axis in quantizer.axes]
    needed, keys = counted(len(names), "sensor"), with_group(keys, quantizer)
    if given and len(given) != len(names):
        raise InputError(f"the mapping has {needed}, but --sensor names {len(given)}.")
    stated = names if folded(names) == folded(keys.sensors) else keys.sensors
    if not given and keys.sensors:
        if len(keys.sensors) != len(names):
            raise InputError(f"the mapping has {needed}, but log.sensors has {len(keys.sensors)}.")
        given = stated
    # What the scenario calls each sensor: its own column, or else the one that this stands in for.
    called = list(given or names)
    if len(stated) == len(names):
        called = [a if is_among(a, stated) else b for a, b in zip(called, stated, strict=True)]
    if keys.names is None:
        sensors: Sequence[Column] = _sensor_positions(head, names, given)
        kept = {head.index(column) for column in keep if head.has(column)}
        secrets = [each for each in keys.private if head.has(each) and head.index(each) in kept]
    else:
        sensors, secrets = [str(each) for each in given or names], []
        if len(folded(sensors)) < len(sensors):
            raise InputError(
                f"{head.path}: an entry is a sensor twice: {', '.join(map(str, sensors))}."
            )
    for axis, name, sensor in zip(quantizer.axes, called, sensors, strict=True):
        if not axis.released:
            _refuse_kept(head, sensor, keep, long=keys.names is not None)
            secrets += [sensor] * is_among(name, keys.private)
    if keys.group is not None:
        _check_group(head, keys.group, () if keys.names is not None else sensors)
    counters = [axis.counter for axis in quantizer.axes]
    if keys.counters is not None:
        counters = list(map(keys.is_counter, called))
        if unknown := sorted(folded(keys.counters) - folded((*called, *keys.sensors))):
            raise InputError(f"log.counters holds {unknown[0]!r}, which is not a sensor.")
    unread = folded((*keys.sensors, *keys.private, *keys.useful)) - folded(secrets)
    missing = {name: each for name, each in keys.missing_in.items() if not is_among(name, unread)}
    for name, sensor in zip(called, sensors, strict=True):
        missing[sensor] = (*missing.get(sensor, ()), *keys.missing_of(name))
    return replace(
        keys,
        sensors=tuple(sensors),
        private=tuple(secrets),
        useful=(),
        counters=tuple(compress(sensors, counters)),
        missing_in=missing,
        excerpt=False,
    ).with_guides(axis.released for axis in quantizer.axes)


def with_group(keys: LogKeys, quantizer: Quantizer) -> LogKeys:
    """The keys with the mapping's own column of recordings, unless they name one."""
    saved = next((axis.group for axis in quantizer.axes if axis.group), None)
    return replace(keys, group=saved) if keys.group is None else keys


def _check_group(head: Table, group: Column, sensors: Sequence[Column]) -> None:
    if not head.has(group):
        raise InputError(
            f"{head.path}: has no column {group!r} to name each row's recording, and the mapping "
            "must start afresh in each. Add it, with a single value if there is only one "
            "recording, or name another column with group in the [log] of a --scenario."
        )
    if head.position(group) in sensors:
        raise InputError(f"{head.path}: column {head.name(group)!r} is both group and sensor.")


def _refuse_kept(head: Table, guide: Column, keep: Sequence[Column], long: bool) -> None:
    kept = keep if long else [head.position(column) for column in keep if head.has(column)]
    if is_among(guide, kept):
        raise InputError(
            f"{head.path}: {guide if long else head.name(guide)!r} is a guide of the mapping, and "
            "a guide is never released. Leave it out of --keep."
        )


def with_time(keys: LogKeys, time: Sequence[Column]) -> LogKeys:
    """The keys with the columns that `--time` names, if it names any. `""` stands for none."""
    columns = [time] if isinstance(time, str | int) else time
    return replace(keys, time=tuple(each for each in columns if each != "")) if columns else keys


def listed(columns: Sequence[Column]) -> Sequence[Column]:
    """A lone name is one column, not a sequence of letters."""
    return [columns] if isinstance(columns, str) else columns


def _sensor_positions(table: Table, names: list[str], given: Sequence[Column]) -> list[int]:
    """The column of each of the mapping's sensors, which have these `names`, counted from 1."""
    needed = counted(len(names), "sensor")
    refuse_long(table, given or list(filter(None, names)))
    fits = len(table.names) == len(names)
    by_position = all(name.isdecimal() for name in names)
    if given:
        positions = [table.position(column) for column in given]
    elif by_position and table.has_header and not fits:
        raise InputError(
            f"{table.path}: the mapping was designed on a log with no header, and this one has "
            f"one. Pass --sensor to name the column to release: {', '.join(table.names)}."
        )
    elif all(names) and (table.has_header or by_position or not fits):
        try:
            positions = [table.position(name) for name in names]
        except InputError as error:
            raise InputError(
                f"{error} Pass --sensor to name the column to release. If the rows have no header, "
                "give its position, as in --sensor 1."
            ) from None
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
