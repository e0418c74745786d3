"""A pipe's first rows, offered to the guesser until one has a time; and how long a step is."""

import re
from collections.abc import Sequence
from contextlib import suppress
from math import isfinite

from testbed.errors import InputError, located, logger
from testbed.io.guessing.time import has_calendar, possible_times, suggests_time
from testbed.io.log_keys import LogKeys, duration_seconds
from testbed.io.logs.advice import interval_text
from testbed.io.state_file import Timing
from testbed.io.tables import Column, Table
from testbed.io.tables.dates import moment
from testbed.io.tables.numbers import is_number
from testbed.io.tables.times import YEAR_LAST, Form, TimeColumns
from testbed.release.lines import INPUT
from testbed.release.row_format import Malformed

SHIFTED = "lacks a reading, which may have shifted into the time's column"
NEVER = -1e300  # the time before a release's first
_DAY_OR_MONTH_FIRST = re.compile(r"(?:^|\s)\d\d?[-/] ?\d\d?[-/]")
_MOST_FLAWED = 100


class TimeSearch:
    """What the rows so far have shown of the time. A `timing` is that of the release so far."""

    def __init__(
        self,
        head: Table,
        keys: LogKeys,
        interval: str | float | None,
        timing: Timing | None,
        lasting: bool,
    ) -> None:
        """`lasting` says whether a state file is kept."""
        self.time: TimeColumns | None = None
        self.off = keys.time == ()  # whether the stream does without a time
        self.unfit: InputError | None = None  # why the row before could not settle the time
        self.interval = timing.interval if timing and not self.off else None
        self._keys, self._lasting = keys, lasting
        self._flawed = 0  # the rows whose time was of no use, where none was needed
        named = (*keys.sensors, *keys.private, *(() if keys.group is None else (keys.group,)))
        self._free = head.others(list(map(head.position, named)))
        self._calendar = has_calendar(head)
        self._named = [each for each in self._free if suggests_time(head.name(each))]
        self.learns = interval == "auto"  # whether the rows are to show the length of a step
        given = (None, False) if self.learns else (keys.interval, False)
        length, self._plain = given if interval is None or self.learns else given_length(interval)
        self._length: float | None = length
        if length and timing and timing.measured:  # A given step replaces a learned one.
            self.interval = None
        for column in keys.time or ():
            if head.position(column) in keys.sensors:
                raise InputError(f"{INPUT}: column {head.name(column)!r} is both time and sensor.")
        if self.off and self._length:
            raise InputError("an interval needs a time column, but the time is switched off.")

    @property
    def given(self) -> bool:
        """Whether this run was told the length of a step."""
        return bool(self._length)

    @property
    def paced(self) -> bool:
        """Whether the length of a step is given, now or by an earlier run."""
        return bool(self._length or self.interval)

    def foresee(self, row: Table) -> tuple[TimeColumns | None, float | None]:
        """The stream's time and interval, or else those that this row would give it."""
        if self.time is None and not self.off:
            with suppress(Malformed, InputError):
                if time := self._find(row, None):
                    return time, self._step_length(time, row)
        return self.time, self.interval

    def settle(
        self, row: Table, timing: Timing | None, broken: bool, shifted: bool
    ) -> Timing | None:
        """Look for the time. One bad row neither switches it off nor stops the pipe.

        Returns `timing`, or None if this row shows that it rested on a fragment of the time.
        """
        try:
            time = self._usable(row, timing)
            if time is None or not self._improves(time, timing):
                return timing
            first = self.time is None and timing is None
            if first and shifted and time.form.bare and not time.dated:
                raise Malformed(SHIFTED)
            kept = None if self._outdates(time, timing) else timing
            time = _as_before(time, row, kept)
            if kept is None:
                self.interval = self._step_length(time, row)
        except (Malformed, InputError) as error:
            if self.time is not None:
                return timing
            if isinstance(error, Malformed):
                raise
            if not broken and self.unfit and all(row.text(each)[0] for each in self._free):
                raise
            self.unfit = self.unfit if broken else error
            raise Malformed("has no time that can be used") from None
        self.time, self.interval, self.unfit = time, self._step_length(time, row), None
        return kept

    def _usable(self, row: Table, timing: Timing | None) -> TimeColumns | None:
        """This row's time. None if it has none, and the stream can do without."""
        time = self._find(row, timing)
        needed = self._length or self._keys.time or timing
        if time is None and timing:
            raise Malformed('has no time, but the state has one. To do without, pass --time ""')
        if time is None and needed:
            raise InputError(f"{INPUT}: an interval needs a time column. Name it with --time.")
        if time is None:
            return None
        if flaw := self._flaw(time, row):
            place = row.place(0, time.positions[0])
            advice = 'Write it as 2024-05-16 14:10:00, or pass --time "" to do without.'
            if needed or self._lasting:
                raise InputError(f"{place}: {flaw}. {advice}")
            if not self._flawed:
                logger.warning("%s: %s, so it is not used.", place, flaw)
            self._flawed += 1
            self.off = self._flawed >= _MOST_FLAWED
            return None
        read_time(time, row)
        return time

    def _improves(self, time: TimeColumns, timing: Timing | None) -> bool:
        if self.time is None or self._outdates(time, timing):
            return True
        return set(time.positions) > set(self.time.positions)

    def _outdates(self, time: TimeColumns, timing: Timing | None) -> bool:
        """Whether this date shows that the release's only time so far was a fragment of one."""
        if timing is None or timing.previous != NEVER or time.form.kind != "date":
            return False
        halved = self.time is not None and set(time.positions) > set(self.time.positions)
        return halved or timing.kind in {"number", "clock"}

    def _find(self, row: Table, timing: Timing | None) -> TimeColumns | None:
        """The guesser's time for this row. Among numbers, a release keeps to its kind."""
        keys, cells = self._keys, row.cells[0]
        # A quick test, since a stream with no time is searched for one in every row.
        hopeful = (
            at in self._named if is_number(cells[at - 1]) else _is_written_time(cells[at - 1])
            for at in self._free
        )
        found = []
        if keys.time or self._calendar or any(hopeful):
            with suppress(InputError):
                found = list(possible_times(row, keys))
        if found:
            usual = [time for time in found if timing and time.form.kind == timing.kind]
            return (usual * found[0].form.bare or found)[0]
        # A name may be that of a label, such as "time of week", so long as nothing rests on it.
        if expected := keys.time or self._named[:1] * bool(self._lasting or self._length):
            raise _unreadable(row, expected)
        return None

    def _flaw(self, time: TimeColumns, row: Table) -> str | None:
        kind, cell = time.form.kind, row.text(time.positions[0])[0]
        if kind in YEAR_LAST or (kind == "date" and _DAY_OR_MONTH_FIRST.search(cell)):
            return "a pipe cannot tell whether such dates have the day or the month first"
        if kind == "clock" and self._lasting:
            return "a time of day alone cannot show how long a restart took"
        return None

    def _step_length(self, time: TimeColumns, row: Table) -> float | None:
        length, before = self._length, self.interval
        if length and self._plain and time.form.kind in {"number", "epoch"}:
            length *= time.form.unit or 1
        if length and not self._plain and not time.has_unit:
            raise InputError(
                f"{INPUT}: column {time.names(row)[0]!r} has no unit. Give --interval as a plain "
                "number, by which that column rises in one step."
            )
        if length and before and abs(length - before) > 1e-9 * before:
            shown = interval_text(before, time)
            raise InputError(
                f"the state was written with an interval of {shown}. Give that one, or name a new "
                "state file to begin a new release."
            )
        return before or length


def read_time(time: TimeColumns, row: Table) -> float:
    """Raises `Malformed` if the row has no such time."""
    if not isfinite(now := float(time.read(row, strict=False)[0])):
        raise _unreadable(row, time.positions[:1])
    return now


def _unreadable(row: Table, columns: Sequence[Column]) -> Malformed:
    names = " and ".join(repr(row.name(column)) for column in columns)
    return Malformed(f"has no time that can be read in column {names}")


def _as_before(time: TimeColumns, row: Table, timing: Timing | None) -> TimeColumns:
    """A counter stays a counter, even if it has grown to look like seconds since 1970."""
    if timing is None:
        return time
    before = Form(timing.kind, timing.unit)
    if len(time.parts) == 1 and before.bare and time.form.bare:
        return TimeColumns(((time.positions[0], before),))
    if time.dated != before.dated:
        raise InputError(
            f"{row.place(0, time.positions[0])}: the time cannot be compared with that of the "
            "state, since only one of them is a date."
        )
    return time


def _is_written_time(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and moment(cell) is not None


def given_length(interval: str | float) -> tuple[float, bool]:
    """A step's length, and whether it is a plain number in place of seconds."""
    try:
        length = float(interval)
    except (TypeError, ValueError):
        with located("--interval "):
            return duration_seconds(interval), False
    if not 1e-12 < length < 1e18:
        raise InputError(f"--interval is {interval!r}, but must be a finite number above 0.")
    return length, True
