"""The step to which a row of a pipe belongs, by its time."""

import re
from dataclasses import replace
from math import floor, inf, isfinite

from testbed.errors import InputError, counted, located, logger
from testbed.io.logs.keys import LogKeys, duration_seconds, duration_text
from testbed.io.logs.stamps import Form
from testbed.io.logs.time_columns import TimeColumns, find_time, suggests_time
from testbed.io.state_file import Timing
from testbed.io.tables import Table
from testbed.io.tables.dates import DAY
from testbed.release.lines import INPUT
from testbed.release.row_format import LeftOut, Malformed

_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[-/] ?\d\d?[-/]")
_LEAP_SECONDS, _LEAP_STEPS = 180 * DAY, 10**7
"""A longer jump is believed only once the next row bears it out. One garbled time would otherwise
put every later row in the past."""
_NUMBERS = {"number", "epoch", "serial", "compact"}


class Pace:
    """Finds the time in a pipe's first row, and then keeps the rows in step with it."""

    def __init__(
        self,
        head: Table,
        keys: LogKeys,
        interval: str | float | None,
        timing: Timing | None,
        lasting: bool,
    ) -> None:
        """`timing` is from an earlier run, and `lasting` says whether a state file is kept."""
        self.timing, self.names = timing, tuple[str, ...]()
        self._keys, self._lasting = keys, lasting
        self._time: TimeColumns | None = None
        self._settled = keys.time == ()  # whether the search for a time is over
        self._behind = 0  # the rows that were refused since the last one was released
        self._doubted = inf  # the time of the row before, if it leapt ahead
        length, self._plain = (keys.interval, False) if interval is None else _length(interval)
        self._length: float | None = length
        self._interval = timing.interval if timing and not self._settled else None
        for column in keys.time or ():
            if head.index(column) + 1 in keys.sensors:
                raise InputError(f"{INPUT}: column {head.name(column)!r} is both time and sensor.")
        if self._settled and self._length:
            raise InputError("an interval needs a time column, but the time is switched off.")

    @property
    def interval(self) -> str | None:
        """The length of a step, as text."""
        if self._interval is None or self._time is None:
            return None
        return duration_text(self._interval) if _in_seconds(self._time) else f"{self._interval:g}"

    @property
    def counts_rows(self) -> bool:
        """Whether a row with no usable time must take a step, as no later time will make it up."""
        return not (self._length or self._interval or self._behind)

    def place(self, row: Table, taken: int) -> int:
        """How many steps were missed between the `taken` ones and this row, which is then next.

        Raises `LeftOut` if its time is past, and `Malformed` if it has none that can be trusted.
        """
        if not self._settled:
            self._settle(row)
        if self._time is None:
            return 0
        now, interval = self._read(self._time, row), self._interval
        if self.timing is None:
            self.timing = Timing(*self._time.form, now, now, taken + 1, interval)
            return 0
        if now <= self.timing.latest:
            raise self._refused(self._time, row, "the time runs backwards or was already released")
        self._doubt_a_leap(self._time, now, now - self.timing.latest)
        if interval is None:
            self.timing, missed = self.timing._replace(origin=now, origin_step=taken + 1), 0
        else:
            step = self.timing.origin_step + floor((now - self.timing.origin) / interval + 0.5)
            if (missed := step - taken - 1) < 0:
                cause = "its step was already released, and a pipe cannot average rows"
                raise self._refused(self._time, row, cause)
        if self._behind > 1:
            rows = counted(self._behind, "row")
            logger.warning("%s: row %d goes on, after %s refused.", INPUT, row.rows[0], rows)
        self.timing, self._behind = self.timing._replace(latest=now, interval=interval), 0
        return missed

    def _read(self, time: TimeColumns, row: Table) -> float:
        now = float(time.read(row, strict=False)[0])
        if not isfinite(now):
            raise Malformed(f"has no time that can be read in column {self.names[0]!r}")
        if time.form.kind == "clock" and self.timing:  # As in a file, far back means midnight.
            now += DAY * max(0, floor((self.timing.latest - now) / DAY + 0.5))
        return now

    def _refused(self, time: TimeColumns, row: Table, cause: str) -> LeftOut:
        if not self._behind:
            logger.warning(
                "%s: refused, as %s. So are the next rows, until the time moves on.",
                row.place(0, time.positions[0]),
                cause,
            )
        self._behind, self._doubted = self._behind + 1, inf
        return LeftOut("time already released")

    def _doubt_a_leap(self, time: TimeColumns, now: float, gap: float) -> None:
        if _in_seconds(time):
            most = max(_LEAP_SECONDS, 10 * (self._interval or 0))
        else:
            most = _LEAP_STEPS * (self._interval or inf)
        borne_out, self._doubted = now > self._doubted, inf
        if gap > most and not borne_out:
            self._doubted = now
            raise Malformed("has a time so far ahead that the next row must bear it out")

    def _settle(self, row: Table) -> None:
        time = self._find(row)
        needed = self._length or self._keys.time or self.timing
        if time is None and self.timing:
            raise Malformed('has no time, but the state has one. To do without, pass --time ""')
        if time is None and needed:
            raise InputError(f"{INPUT}: an interval needs a time column. Name it with --time.")
        if time is not None and (flaw := self._flaw(time, row)):
            advice = 'Write it as 2024-05-16 14:10:00, or pass --time "" to do without.'
            if needed or self._lasting:
                raise InputError(f"{row.place(0, time.positions[0])}: {flaw}. {advice}")
            logger.warning("%s: %s, so it is not used.", row.place(0, time.positions[0]), flaw)
            time = None
        if time is not None:
            self.names, time = tuple(time.names(row)), self._as_before(time, row)
            self._read(time, row)
            self._interval = self._step_length(time)
        self._time, self._settled = time, True

    def _find(self, row: Table) -> TimeColumns | None:
        """One row shows a date, but cannot show that numbers run like a time. Their name must."""
        keys = self._keys
        if keys.time is None:
            if time := find_time(row, keys):
                return time
            free = (each for each in range(1, len(row.names) + 1) if each not in keys.sensors)
            named = [each for each in free if suggests_time(row.name(each))]
            if not named:
                return None
            keys = replace(keys, time=(named[0],))
            if not (self._lasting or self._length or row.is_numeric(named[0])):
                return None  # It may be a label, such as "time of week", and nothing rests on it.
        try:
            return find_time(row, keys)
        except InputError:
            names = " and ".join(repr(row.name(each)) for each in keys.time or ())
            raise Malformed(f"has no time that can be read in column {names}") from None

    def _flaw(self, time: TimeColumns, row: Table) -> str | None:
        if time.form.kind == "date" and _DAY_OR_MONTH_FIRST.match(row.text(time.positions[0])[0]):
            return "a pipe cannot tell whether such dates have the day or the month first"
        if time.form.kind == "clock" and self._lasting:
            return "a time of day alone cannot show how long a restart took"
        return None

    def _as_before(self, time: TimeColumns, row: Table) -> TimeColumns:
        """A counter stays a counter, even if it has grown to look like seconds since 1970."""
        if self.timing is None:
            return time
        before = Form(self.timing.kind, self.timing.unit)
        if len(time.parts) == 1 and {before.kind, time.form.kind} <= _NUMBERS:
            return TimeColumns(((time.positions[0], before),))
        if time.dated != TimeColumns(((1, before),)).dated:
            raise InputError(
                f"{row.place(0, time.positions[0])}: the time cannot be compared with that of the "
                "state, since only one of them is a date."
            )
        return time

    def _step_length(self, time: TimeColumns) -> float | None:
        length, before = self._length, self._interval
        if length and self._plain and time.form.kind in {"number", "epoch"}:
            length *= time.form.unit or 1
        if length and not self._plain and not _in_seconds(time):
            raise InputError(
                f"{INPUT}: column {self.names[0]!r} has no unit. Give --interval as a plain "
                "number, by which that column rises in one step."
            )
        if length and before and abs(length - before) > 1e-9 * before:
            shown = duration_text(before) if _in_seconds(time) else f"{before:g}"
            raise InputError(
                f"the state was written with an interval of {shown}. Give that one, or name a new "
                "state file to begin a new release."
            )
        return before or length


def _in_seconds(time: TimeColumns) -> bool:
    return time.form != Form("number", None)


def _length(interval: str | float) -> tuple[float, bool]:
    """A step's length, and whether it is a plain number in place of seconds."""
    try:
        length = float(interval)
    except (TypeError, ValueError):
        with located("--interval "):
            return duration_seconds(interval), False
    if not 1e-12 < length < 1e18:
        raise InputError(f"--interval is {interval!r}, but must be a finite number above 0.")
    return length, True
