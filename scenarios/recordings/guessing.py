"""A first guess at the `[log]` keys that a table needs, for its owner to correct."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from scenarios.recordings.logs import MOST_OWN_CELLS
from testbed.errors import InputError, logger
from testbed.io.guessing.time import guess_time, is_guess
from testbed.io.log_keys import Entry, LogKeys
from testbed.io.logs.advice import even_interval
from testbed.io.logs.cells import selected
from testbed.io.logs.counters import counts_up
from testbed.io.logs.log import understand
from testbed.io.logs.long_tables import names_values, values_column
from testbed.io.logs.sentinels import sentinels
from testbed.io.logs.series import codes, likely_series, series_columns
from testbed.io.logs.timeline import restarts, usual_interval
from testbed.io.tables import Column, Table
from testbed.io.tables.numbers import NO_NUMBER
from testbed.io.tables.times import TimeColumns

_NAMES = re.compile(
    r"(?:entity|tag|sensor|variable|field|metric|parameter|topic|channel|item|key|name|signal)"
    r"(?:[ _]?(?:id|name))?"
)
_SECRET = re.compile(
    r"occup|^occ$|presen|motion|busy|secret|private|label|class|activity|state|status"
)
_RECORDING = re.compile(r"(?:recording|session|trial|take|run)(?:[ _]?(?:id|no|number))?")
_PERSON = re.compile(r"subject|person|user|participant|wearer|patient|secret|private")
_TASK = re.compile(r"activity|exercise|gesture|task")
_MOST_ENTRIES = 200
_FEWEST_RECORDINGS = 6
"""Fewer series are more likely to be different sources, and too few to hold some back."""


@dataclass(frozen=True)
class Quantity:
    """A column, or an entry of a long table, whose value varies."""

    column: Column
    values: int  # how many different ones it has
    numeric: bool
    sentinels: tuple[float, ...]
    is_total: bool = False  # whether it never falls, as a meter or a record number
    is_label: bool = False  # whether it is constant in each of many recordings


@dataclass(frozen=True)
class Guess:
    """The keys, with one sensor and one secret, and what else they could have named."""

    keys: LogKeys
    sensor: Quantity
    secret: Quantity
    others: list[Quantity]
    steps: int


def guess_keys(table: Table) -> Guess:
    """The secret is a quantity with few values, and the sensor the first with many."""
    for keys in _choices(table, _layout(table)):
        found = _quantities(selected(table, keys), keys)
        numeric = [each for each in found if each.numeric]
        if len(found) > 1 and numeric:
            break
    else:
        raise InputError(
            f"{table.path}: a scenario needs a sensor with numbers and a secret, which both vary, "
            f"and no such pair was found. The columns are {', '.join(table.names)}."
        )
    sensor = max(
        numeric,
        key=lambda each: (
            not each.is_label,
            min(each.values, MOST_OWN_CELLS + 1),
            not each.is_total,
        ),
    )
    secret = max(reversed([each for each in found if each is not sensor]), key=_secrecy)
    keys = replace(
        keys,
        sensors=(sensor.column,),
        private=(secret.column,),
        missing=tuple(dict.fromkeys(sensor.sentinels + secret.sentinels)),
    )
    keys = replace(keys, interval=_interval(table, keys))
    others = [each for each in found if each not in (sensor, secret)]
    tasks = (each for each in others if _TASK.search(str(each.column).lower()))
    useful = [each.column for each in tasks if each.is_label and each.values <= MOST_OWN_CELLS]
    keys = replace(keys, useful=tuple(useful[:1]))
    others = [each for each in others if each.column not in keys.useful]
    steps = understand(table, keys).table
    if steps.is_numeric(sensor.column) and counts_up(steps.numbers(sensor.column)):
        keys = replace(keys, counters=keys.sensors)
    if (time := guess_time(table, keys)) and is_guess(table, time):
        unnamed = replace(keys, time=None)  # Naming it would silence the warning of a guess.
        keys = unnamed if guess_time(selected(table, keys), unnamed) == time else keys
    return Guess(keys, sensor, secret, others, len(steps))


def _choices(table: Table, keys: LogKeys) -> Iterator[LogKeys]:
    """The keys for each series in turn, since nothing may vary in the first."""
    series = dict.fromkeys(zip(*map(table.text, keys.where), strict=True))
    for labels in islice(series, _MOST_ENTRIES):
        where: dict[str, tuple[Entry, ...]] = {
            name: (label,) for name, label in zip(keys.where, labels, strict=True)
        }
        yield replace(keys, where=where)
    yield replace(keys, where={})  # What seemed to tell series apart may be the secret.


def _secrecy(quantity: Quantity) -> tuple[bool, bool, bool, int]:
    few, name = quantity.values <= MOST_OWN_CELLS, str(quantity.column).lower()
    person = quantity.is_label and bool(_PERSON.search(name))
    named = bool(_SECRET.search(name))
    return few or person, person, named or quantity.is_label, -quantity.values * few


def _layout(table: Table) -> LogKeys:
    """The time, and the keys that pick one series or turn a long table into a wide one."""
    if (time := guess_time(table, LogKeys())) is None:
        on_a_grid = guess_time(table, LogKeys(interval=1.0))  # Numbers may then be at any pace.
        time = on_a_grid if on_a_grid and on_a_grid.dated else None
    taken = time.positions if time else []
    keys = LogKeys(time=tuple(_column(table, each) for each in taken) or None)
    free, series = table.others(taken), _series(table, time) if time else []
    varying = [each for each in free if codes(table, each).any()]
    names = [each for each in varying if _NAMES.fullmatch(table.name(each).lower().strip("_"))]
    names = names or series[-1:]
    has_values = any(names_values(table.name(each)) for each in free)
    if names and (has_values or (series and len(set(varying) - set(series)) == 1)):
        values = _column(table, values_column(table, names[0]))
        keys = replace(keys, names=_column(table, names[0]), values=values)
        series = [each for each in series if each != names[0]]
    groups = series or [each for each in free if _RECORDING.fullmatch(table.name(each).lower())]
    if keys.names is None and len(groups) == 1 and _has_many_recordings(table, groups[0]):
        return replace(keys, group=_column(table, groups[0]))
    return replace(keys, where={table.name(each): (table.text(each)[0],) for each in series})


def _has_many_recordings(table: Table, position: int) -> bool:
    count = codes(table, position).max() + 1
    return _FEWEST_RECORDINGS <= count <= len(table) / 10 and all(table.text(position))


def _series(table: Table, time: TimeColumns) -> list[int]:
    times = time.read(table, strict=False)
    if found := series_columns(table, times, time.positions):
        return found
    # A secret in a log of its changes takes turns too.
    names = {each: name.lower() for each, name in enumerate(table.names, start=1)}
    secrets = [each for each, name in names.items() if _SECRET.search(name) and name != "label"]
    likely = likely_series(table, times, [*time.positions, *secrets])
    return [likely] if likely else []


def _column(table: Table, position: int) -> Column:
    """By its name, where that can mean no other."""
    name = table.name(position)
    return name if table.has_header and table.names.count(name) == 1 else position


def _quantities(table: Table, keys: LogKeys) -> list[Quantity]:
    if keys.names is not None and keys.values is not None:
        entries = list(filter(None, dict.fromkeys(table.text(keys.names))))[:_MOST_ENTRIES]
        names = table.cells[:, table.index(keys.names)]
        found = [
            _quantity(table.take(np.flatnonzero(names == each)), keys.values, each)
            for each in entries
        ]
    else:
        taken = (*(keys.time or ()), *(() if keys.group is None else (keys.group,)))
        free = table.others(list(map(table.position, taken)))
        found = [_quantity(table, each, _column(table, each)) for each in free]
    varying = [each for each in found if each is not None and each.values > 1]
    if keys.group is None:
        return varying
    groups = codes(table, keys.group)
    firsts = np.unique(groups, return_index=True)[1][groups]
    labels = (codes(table, each.column) for each in varying)
    return [
        replace(each, is_label=np.array_equal(own, own[firsts]))
        for each, own in zip(varying, labels, strict=True)
    ]


def _quantity(table: Table, source: Column, column: Column) -> Quantity | None:
    """None for what can be neither sensor nor secret: free text, and a count of the rows."""
    if not table.is_mostly_numeric(source):
        labels = {cell for cell in table.text(source) if cell.lower() not in NO_NUMBER}
        return Quantity(column, len(labels), False, ()) if len(labels) <= MOST_OWN_CELLS else None
    try:
        values = table.numbers(source)
    except InputError as error:
        logger.warning("%s The column is left out.", error)
        return None
    steps = np.diff(values / 2)
    if len(steps) > 1 and abs(np.sign(steps).sum()) == len(steps) and abs(np.median(steps)) == 0.5:
        return None
    marks = sentinels(values)
    distinct = np.unique(values[~np.isnan(values) & ~np.isin(values, marks)])
    return Quantity(column, len(distinct), True, tuple(marks), not (steps < 0).any())


def _interval(table: Table, keys: LogKeys) -> float | None:
    """A grid at about the sensor's pace, if the log has none of its own."""
    log = understand(table, keys)
    if log.times is None or restarts(log.times).size:
        return None
    times = log.times[log.table.cells[:, log.table.index(keys.sensors[0])] != ""]
    sparse = np.mean(log.table.cells[:, log.table.index(keys.private[0])] == "") > 0.5
    if log.uneven is None and not sparse:
        return None
    return even_interval(times) or usual_interval(times)
