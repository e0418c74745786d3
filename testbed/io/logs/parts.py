"""A log in consecutive parts, so that one which is already in order is never held whole."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from os import PathLike
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.errors import InputError, located
from testbed.io.guessing.dates import with_order
from testbed.io.guessing.time import guess_time
from testbed.io.log_keys import LogKeys
from testbed.io.logs.cells import selected, without_missing
from testbed.io.logs.joining import LogInput, log_files, read_log
from testbed.io.logs.log import log_time, understand
from testbed.io.logs.sentinels import sentinel_advice
from testbed.io.logs.series import refuse_several
from testbed.io.logs.shifts import without_shifted
from testbed.io.logs.step_length import Step, estimated_step
from testbed.io.logs.steps import Log
from testbed.io.logs.timeline import timeline
from testbed.io.reading import TableInput, read_chunks, read_table
from testbed.io.tables import Column, Table
from testbed.io.tables.times import TimeColumns, directions, is_one_way

_PAUSES_SURVEYED = 100_000


class Part(NamedTuple):
    """Some consecutive rows of a log, and what is known of the time of all."""

    log: Log
    step: Step | None  # unless the rows keep no pace
    time: TimeColumns | None
    in_order: bool = True  # whether no later part goes back to an earlier time


class _Survey(NamedTuple):
    """The rows that `where` keeps. With no time, their count stops at the first chunk."""

    rows: int
    forward: int  # the pauses between them that go forward in time
    back: int
    time: TimeColumns | None
    step: Step | None


def log_parts(
    log: LogInput, keys: LogKeys, also: Sequence[Column] = ()
) -> Generator[Part, None, None]:
    """The steps of a log, in time order. The first part says how the log was understood.

    A time that cannot be read is no error, since a row is a step whatever its time.
    """
    source, *others = log_files(log)
    whole = keys.reshapes or keys.counters or keys.group is not None
    if others or whole or not isinstance(source, str | PathLike):
        yield _whole(read_log(log, keys), keys, also)
    elif (table := _whole_if_needed(source, survey := _survey(source, keys))) is not None:
        yield _whole(table, keys, also)
    else:
        yield from _in_turn(source, keys, also, survey)


def _whole(table: Table, keys: LogKeys, also: Sequence[Column]) -> Part:
    shifts: list[str] = []
    time = log_time(chosen, keys) if len(chosen := selected(table, keys)) else None
    if len(chosen) and keys.names is None:
        table, shifts = _unshifted(chosen, keys, also, time)
    log = understand(table, keys, also, strict=keys.reshapes)
    within = slice(None) if log.groups is None else np.diff(log.groups) == 0
    step = None if log.times is None else estimated_step(np.diff(log.times)[within])
    step = Step(keys.interval) if keys.interval else step
    return Part(replace(log, warnings=log.warnings + shifts), step, time)


def _unshifted(
    table: Table, keys: LogKeys, also: Sequence[Column], time: TimeColumns | None
) -> tuple[Table, list[str]]:
    """With no reading left in the columns that are kept, nor in the time."""
    columns = [*map(table.position, also), *(time.positions if time else ())]
    return without_shifted(table, list(map(table.position, keys.sensors)), columns)


def _whole_if_needed(source: TableInput, survey: _Survey) -> Table | None:
    """The whole table, unless its rows can be taken as they come."""
    rows, forward, back, *_ = survey
    if rows and not back:
        return None
    if not rows or back > forward or not is_one_way(forward, back):
        with located("a log that is not in time order is sorted in memory: " if rows else ""):
            return read_table(source)
    try:
        return read_table(source)  # One series may follow another, which only the whole shows.
    except InputError:  # It is too large, as it has just been read in parts with no fault.
        return None


def _survey(source: TableInput, keys: LogKeys) -> _Survey:
    rows, forward, back, time, last, pauses = 0, 0, 0, None, np.zeros(0), np.zeros(0)
    with closing(read_chunks(source)) as chunks:
        for chunk in filter(len, (selected(each, keys) for each in chunks)):
            rows += len(chunk)
            if (time := time or guess_time(chunk, keys)) is None:
                break
            times = with_order(chunk, time).read(chunk, strict=False)
            refuse_several(chunk, times, {*_named(chunk, keys), *time.positions})
            times = np.r_[last, times[~np.isnan(times)]]
            ahead, behind = directions(times)
            forward, back, last = forward + ahead, back + behind, times[-1:]
            pauses = np.r_[pauses, np.diff(times)][:_PAUSES_SURVEYED]
    return _Survey(rows, forward, back, time, estimated_step(pauses))


def _in_turn(
    source: TableInput, keys: LogKeys, also: Sequence[Column], survey: _Survey
) -> Iterator[Part]:
    """Each chunk as it comes. A column is warned of once for its sentinels."""
    first, warned, time = None, set(), survey.time
    clock = _Clock(time) if time else None
    with closing(read_chunks(source)) as chunks:
        for chunk in chunks:
            table, named, shifts = selected(chunk, keys), _named(chunk, keys), list[str]()
            if len(table):
                table, shifts = _unshifted(table, keys, also, time)
            cleared = without_missing(table, named, keys)
            unwarned = (each for each in named if each not in warned)
            found = {at: sentinel_advice(cleared, at, quoting=keys.excerpt) for at in unwarned}
            warned |= {position for position, texts in found.items() if texts}
            warnings = [text for texts in found.values() for text in texts]
            if first is None and len(table):
                first = understand(table, keys, strict=False)
                warnings = first.warnings
            if first is not None:
                times = clock.times(table) if clock and len(table) else None
                order, warnings = np.arange(len(table)), warnings + shifts
                log = replace(
                    first, table=cleared, times=times, file_order=order, warnings=warnings
                )
                yield Part(log, survey.step, time, not survey.back)


class _Clock:
    """The times of one chunk after another, with no clock changes within or between them."""

    def __init__(self, time: TimeColumns) -> None:
        self._time = time
        self._before: tuple[Table, float] | None = None  # the last row that had a time, and that

    def times(self, table: Table) -> Floats:
        joined, latest = table, None
        if self._before:
            row, latest = self._before
            rows, cells = np.r_[row.rows, table.rows], np.concatenate([row.cells, table.cells])
            joined = replace(table, rows=rows, cells=cells)
        time = with_order(joined, self._time)
        line = timeline(joined, time, time.read(joined, strict=False))
        times = line.times[np.argsort(line.order)]
        if latest is not None:
            times = times[1:] + np.nan_to_num(latest - times[0])
        if (timed := np.flatnonzero(~np.isnan(times))).size:
            self._before = table.take(timed[-1:]), times[timed[-1]]
        return times


def _named(table: Table, keys: LogKeys) -> list[int]:
    return [table.position(column) for column in (*keys.sensors, *keys.private)]
