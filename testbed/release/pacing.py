"""The step to which a row of a pipe belongs, by its time."""

import re
from dataclasses import replace
from math import floor, isclose, isfinite

from testbed.errors import InputError, counted, located, logger
from testbed.io.logs.keys import LogKeys, duration_seconds, duration_text
from testbed.io.logs.stamps import Form
from testbed.io.logs.time_columns import TimeColumns, find_time, suggests_time
from testbed.io.state_file import Timing
from testbed.io.tables import Table
from testbed.io.tables.dates import DAY
from testbed.io.tables.numbers import is_number
from testbed.release.lines import INPUT
from testbed.release.row_format import LeftOut, Malformed

_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[-/] ?\d\d?[-/]")
_LEAP_STEPS = 100
"""A longer jump is believed only once the next row bears it out. One garbled time would otherwise
put every later row in the past."""
_FIRST_LEAP_SECONDS, _FIRST_LEAP_UNITS = 180 * DAY, 10**7
"""The same, while nothing shows how long a step is."""
_MOST_STRAYS = 64
_NEVER = -1e300  # the time before a release's first
_REPEATS = -(10**9)  # the steps owed among repeated rows, where none can be
_NUMBERS = {"number", "epoch", "serial", "compact"}


class Pace:
    """Finds the time in a pipe's first rows, and then keeps the rows in step with it."""

    def __init__(
        self,
        head: Table,
        keys: LogKeys,
        interval: str | float | None,
        timing: Timing | None,
        lasting: bool,
    ) -> None:
        """`timing` is from an earlier run, and `lasting` says whether a state file is kept."""
        self.timing = timing._replace(owed=max(timing.owed, 0)) if timing else None
        self.names = tuple[str, ...]()
        self._keys, self._lasting = keys, lasting
        self._time: TimeColumns | None = None
        self._off = keys.time == ()  # whether the stream does without a time
        self._placed = 0  # the rows of this run that were placed by their time
        self._behind = 0  # the rows that were refused since the last one was released
        self._unfit: InputError | None = None  # why the row before could not settle the time
        self._flawed = 0  # the rows whose time was of no use, where none was needed
        self._free = [each for each in range(1, len(head.names) + 1) if each not in keys.sensors]
        self._named = [each for each in self._free if suggests_time(head.name(each))]
        length, self._plain = (keys.interval, False) if interval is None else _length(interval)
        self._length: float | None = length
        self._interval = timing.interval if timing and not self._off else None
        for column in keys.time or ():
            if head.index(column) + 1 in keys.sensors:
                raise InputError(f"{INPUT}: column {head.name(column)!r} is both time and sensor.")
        if self._off and self._length:
            raise InputError("an interval needs a time column, but the time is switched off.")

    @property
    def interval(self) -> str | None:
        """The length of a step, as text."""
        if self._interval is None or self._time is None:
            return None
        return duration_text(self._interval) if _in_seconds(self._time) else f"{self._interval:g}"

    @property
    def vouched(self) -> list[int]:
        """The time's columns, once the latest row's time has been held against an earlier one."""
        checked = self.timing and self.timing.previous != _NEVER
        return self._time.positions if self._time and checked else []

    def untimed_steps(self) -> int:
        """The steps to take now for a malformed row that its time could not place."""
        if self.timing is None or self._off:
            return 1
        if self._length or self._interval:
            return 0  # The next good row's time makes it up.
        if self._placed and not self._behind:
            return 1
        self.timing = self.timing._replace(owed=self.timing.owed + 1)  # It may be a repeat.
        return 0

    def finish(self) -> None:
        """Raise `InputError` if the input has ended, and no row had a time that is needed."""
        if self._unfit and self.timing is None:
            raise self._unfit

    def place(self, row: Table, taken: int, broken: bool = False, shifted: bool = False) -> int:
        """How many steps were missed between the `taken` ones and this row, which is then next.

        A `broken` row is malformed elsewhere, and a `shifted` one may have a reading for its time.
        Raises `LeftOut` if its time is past, and `Malformed` if it has none that can be trusted.
        """
        if not self._off and self._placed < 2:  # One row may have shown only part of the time.
            self._settle(row, broken, shifted)
        if (time := self._time) is None:
            return 0
        now, interval = self._read(time, row), self._interval
        if broken or shifted:
            self._doubt_a_number(time, now, shifted)
        if self.timing is None:
            self.timing, missed = Timing(*time.form, now, now, taken + 1, interval, _NEVER), 0
        else:
            self.timing, missed = self._advance(self.timing, time, row, now, taken)
        if self._behind > 1:
            rows = counted(self._behind, "row")
            logger.warning("%s: row %d goes on, after %s refused.", INPUT, row.rows[0], rows)
        self._behind, self._placed = 0, self._placed + 1
        return missed

    def _advance(
        self, timing: Timing, time: TimeColumns, row: Table, now: float, taken: int
    ) -> tuple[Timing, int]:
        """The timing once a row at `now` is released, and the steps that were missed before it."""
        if timing.doubted is not None and self._proves_a_stray(timing, timing.doubted, now):
            logger.warning("%s: row %d shows that an earlier time was garbled.", INPUT, row.rows[0])
            timing = timing._replace(
                latest=timing.doubted,
                origin=timing.doubted,
                origin_step=taken + 1,
                widest=0.0,
                doubted=None,
                strays=(*timing.strays, timing.latest),
                owed=1,
            )
        elif now > timing.latest and now not in timing.strays:
            timing = self._past_a_leap(timing, time, now)
        if now <= timing.latest or now in timing.strays:
            owed = timing.origin_step - taken if now == timing.latest else _REPEATS
            between = timing.previous is not None and timing.previous < now < timing.latest
            self.timing = timing._replace(doubted=now if between else None, owed=owed)
            raise self._refused(time, row, "the time runs backwards or was already released")
        if (interval := self._interval) is None:
            missed = max(timing.owed, 0)
            timing = timing._replace(origin=now, origin_step=taken + missed + 1)
        else:
            step = timing.origin_step + floor((now - timing.origin) / interval + 0.5)
            if (missed := step - taken - 1) < 0:
                cause = "its step was already released, and a pipe cannot average rows"
                raise self._refused(time, row, cause)
        return timing._replace(
            latest=now,
            interval=interval,
            previous=timing.latest,
            widest=max(timing.widest, now - timing.latest),
            doubted=None,
            strays=tuple(each for each in timing.strays if each > timing.latest),
            owed=0,
        ), missed

    def _proves_a_stray(self, timing: Timing, before: float, now: float) -> bool:
        """Whether two rows that were never released run on, far behind the latest that was."""
        if self._interval and timing.previous != _NEVER:
            return False  # The steps up to the latest were skipped, and cannot be taken again.
        step = self._interval or now - before
        return (
            0 < step / 2 <= now - before
            and timing.latest - now > _LEAP_STEPS * step
            and now not in timing.strays
            and len(timing.strays) < _MOST_STRAYS
        )

    def _past_a_leap(self, timing: Timing, time: TimeColumns, now: float) -> Timing:
        """Raises `Malformed` if `now` leaps ahead, unless the row before leapt to near it."""
        if now - timing.latest <= self._longest_gap(timing, time):
            return timing
        before = timing.doubted
        if before is not None and 0 < now - before <= 2 * (before - timing.latest):
            return timing._replace(latest=before, widest=before - timing.latest)
        self.timing = timing._replace(doubted=now)
        raise Malformed("has a time so far ahead that the next row must bear it out")

    def _longest_gap(self, timing: Timing, time: TimeColumns) -> float:
        if self._interval:
            return _LEAP_STEPS * max(self._interval, _last_gap(timing))
        first = _FIRST_LEAP_SECONDS if _in_seconds(time) else _FIRST_LEAP_UNITS
        return _LEAP_STEPS * timing.widest or first

    def _doubt_a_number(self, time: TimeColumns, now: float, shifted: bool) -> None:
        """In a damaged row, a time that is a bare number may be a reading, unless it was due."""
        if time.form.kind not in _NUMBERS:
            return
        if (timing := self.timing) is None:
            due = time.dated or not shifted
        elif time.dated:
            due = abs(now - timing.latest) <= self._longest_gap(timing, time)
        else:
            step = self._interval or _last_gap(timing)
            due = now == timing.latest or isclose(now - timing.latest, step)
        if not due:
            raise Malformed("lacks a reading, which may have shifted into the time's column")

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
        self._behind += 1
        return LeftOut("time already released")

    def _settle(self, row: Table, broken: bool, shifted: bool) -> None:
        """Look for the time. One bad row neither switches it off nor stops the pipe."""
        try:
            time = self._usable(row)
            if time is None or not self._improves(time):
                return
            if self._time is None and self.timing is None and (broken or shifted):
                self._doubt_a_number(time, self._read(time, row), shifted)
            timing = None if self._outdates(time) else self.timing
            time = self._as_before(time, row, timing)
            names = tuple(time.names(row))
            if timing is None:
                self._interval = self._step_length(time, names[0])
        except (Malformed, InputError) as error:
            if self._time is not None:
                return
            if isinstance(error, Malformed):
                raise
            if not broken and self._unfit and all(row.text(each)[0] for each in self._free):
                raise
            self._unfit = self._unfit if broken else error
            raise Malformed("has no time that can be used") from None
        self._interval = self._step_length(time, names[0])
        self._time, self.names, self.timing, self._unfit = time, names, timing, None

    def _usable(self, row: Table) -> TimeColumns | None:
        """This row's time. None if it has none, and the stream can do without."""
        time = self._find(row)
        needed = self._length or self._keys.time or self.timing
        if time is None and self.timing:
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
            self._off = self._flawed >= _LEAP_STEPS
            return None
        if not isfinite(time.read(row, strict=False)[0]):
            raise Malformed(f"has no time that can be read in column {time.names(row)[0]!r}")
        return time

    def _improves(self, time: TimeColumns) -> bool:
        if self._time is None or self._outdates(time):
            return True
        return set(time.positions) > set(self._time.positions)

    def _outdates(self, time: TimeColumns) -> bool:
        """Whether this date shows that the release's only time so far was a fragment of one."""
        if self.timing is None or self.timing.previous != _NEVER or time.form.kind != "date":
            return False
        halved = self._time is not None and set(time.positions) > set(self._time.positions)
        return halved or self.timing.kind in {"number", "clock"}

    def _find(self, row: Table) -> TimeColumns | None:
        """One row shows a date, but cannot show that numbers run like a time. Their name must."""
        keys = self._keys
        if keys.time is None:
            written = any(_is_written_time(row, each) for each in self._free)
            if written and (time := find_time(row, keys)):
                return time
            if not self._named:
                return None
            keys = replace(keys, time=(self._named[0],))
            if not (self._lasting or self._length or is_number(row.text(self._named[0])[0])):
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

    def _as_before(self, time: TimeColumns, row: Table, timing: Timing | None) -> TimeColumns:
        """A counter stays a counter, even if it has grown to look like seconds since 1970."""
        if timing is None:
            return time
        before = Form(timing.kind, timing.unit)
        if len(time.parts) == 1 and {before.kind, time.form.kind} <= _NUMBERS:
            return TimeColumns(((time.positions[0], before),))
        if time.dated != TimeColumns(((1, before),)).dated:
            raise InputError(
                f"{row.place(0, time.positions[0])}: the time cannot be compared with that of the "
                "state, since only one of them is a date."
            )
        return time

    def _step_length(self, time: TimeColumns, name: str) -> float | None:
        length, before = self._length, self._interval
        if length and self._plain and time.form.kind in {"number", "epoch"}:
            length *= time.form.unit or 1
        if length and not self._plain and not _in_seconds(time):
            raise InputError(
                f"{INPUT}: column {name!r} has no unit. Give --interval as a plain "
                "number, by which that column rises in one step."
            )
        if length and before and abs(length - before) > 1e-9 * before:
            shown = duration_text(before) if _in_seconds(time) else f"{before:g}"
            raise InputError(
                f"the state was written with an interval of {shown}. Give that one, or name a new "
                "state file to begin a new release."
            )
        return before or length


def _is_written_time(row: Table, position: int) -> bool:
    """A quick test, since a stream with no time is searched for one in every row."""
    cell = row.text(position)[0]
    return any(map(str.isdigit, cell)) and not is_number(cell) and bool(row.time_kind(position))


def _last_gap(timing: Timing) -> float:
    """The time between the last two rows, or 0 if it is not known."""
    if timing.previous is None or timing.previous == _NEVER:
        return 0.0
    return timing.latest - timing.previous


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
