"""Which columns of a table hold its time, and how to read them as seconds."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from testbed.arrays import Floats
from testbed.errors import InputError
from testbed.io.logs.cells import mostly_numbers
from testbed.io.logs.keys import UNITS, LogKeys
from testbed.io.logs.stamps import RUN_ON, Form, clock_form, date_form, midnights, seconds
from testbed.io.tables import Table
from testbed.io.tables.dates import DAY, has_offset, plain_iso_seconds
from testbed.io.tables.limits import HEAD_ROWS
from testbed.io.tables.numbers import is_number, quoted
from testbed.io.tables.table import names_time

_ONE_WAY = 0.9
"""The share of its steps that a time takes in one direction. It may start again now and then."""
_FEWEST_STEPS = 3
_DUMMY_DATE, _YEAR = Form("clock", DAY), 365
_CALENDAR = {
    "year": "year|yr|yyyy|#?yy",
    "month": "month|mon?",
    "day": "day|dd|dy",
    "hour": "hours?|hr|hh",
    "minute": "minutes?|min|mn|mi",
    "second": "seconds?|sec|ss",
}
_TIME_WORD = re.compile(
    r"stamp|uptime|elapsed|(?<![a-z])(?:time|zeit|temps|tiempo|millis|micros)(?![a-z])"
    r"|(?<![a-z])(?:epoch|unix(?:time)?)(?![a-z])|^(?:ts|secs?|x_value)$"
)
_QUANTITY_WORD = re.compile(
    r"(?<![a-z])(?:[kmg]?(?:wh|varh|vah)|energy|meter|odometer|volume|lit(?:er|re)s?|m3|km|pulses"
    r"|bytes|total|(?:rec|record|row)?id)(?![a-z])"
)
_ROUND_STEPS = np.outer([1e-3, 1e-2, 0.1, 1, 60, 3600], [1, 2, 3, 5, 6, 10, 12, 15, 20, 24, 30])
"""In seconds: the intervals that people set a logger to."""
_CLOCK_NAME = re.compile(r"time(?:[ _]?of[ _]?day)?|tod|clock|hhmm(?:ss)?|zeit|uhrzeit|heure|hora")


@dataclass(frozen=True)
class TimeColumns:
    """The columns whose sum is a row's time."""

    parts: tuple[tuple[int, Form], ...]  # each with its position from 1, the date first

    @property
    def positions(self) -> list[int]:
        return [position for position, _ in self.parts]

    @property
    def form(self) -> Form:
        return self.parts[0][1]

    @property
    def dated(self) -> bool:
        return self.form.kind in {"date", *RUN_ON, "epoch", "serial", "year"}

    def names(self, table: Table) -> list[str]:
        return [table.name(position) for position in self.positions]

    def is_local(self, table: Table) -> bool:
        """Whether the times are those of a wall clock, which summer time may move."""
        stamps = (cell for each in self.positions for cell in table.cells[:20, each - 1].tolist())
        return self.dated and self.form.kind != "epoch" and not any(map(has_offset, stamps))

    def read(self, table: Table, *, strict: bool = True) -> Floats:
        """[row]: seconds, from 1970 if it is dated; NaN if missing or, unless `strict`, stray."""
        values = [_values(table, position, form, strict) for position, form in self.parts]
        if self.form.kind == "year":
            values[:3] = [midnights(*values[:3])]
        times: Floats = np.sum(values, axis=0)
        return times


def find_time(table: Table, keys: LogKeys) -> TimeColumns | None:
    """The time that the keys name, or else the one that tells most of the first rows apart."""
    if keys.time is not None:
        return _named(table, [table.index(each) + 1 for each in keys.time]) if keys.time else None
    taken = set()
    for column in (*keys.sensors, *keys.private) if keys.names is None else (keys.values or 0,):
        with suppress(InputError):
            taken.add(table.index(column) + 1)
    free = [each for each in range(1, len(table.names) + 1) if each not in taken]
    head = table.take(np.arange(min(len(table), 4 * HEAD_ROWS)))

    def merit(time: TimeColumns) -> tuple[bool, bool, bool, int]:
        times = time.read(head, strict=False)
        distinct = len(np.unique(times[~np.isnan(times)]))
        credible = not is_guess(table, time) or (time.dated and _has_round_steps(times))
        return distinct > 1, credible, time.dated, distinct.bit_length()

    return max(_candidates(table, head, free, keys.reshapes), key=merit, default=None)


def uneven_dates(table: Table, keys: LogKeys) -> TimeColumns | None:
    """Numbers that are dates at any pace, as in a log of changes."""
    time = find_time(table, replace(keys, interval=1.0))
    return time if time and time.dated else None


def is_guess(table: Table, time: TimeColumns) -> bool:
    """Whether these are numbers that any rising total could be, under a name that says no more."""
    plain = len(time.parts) == 1 and time.form.kind in {"number", "epoch", "serial"}
    return plain and not _is_named(table, time)


def _has_round_steps(times: Floats) -> bool:
    steps = np.abs(_moves(times))
    return bool(steps.size and np.isclose(np.median(steps), _ROUND_STEPS, rtol=0.02).any())


def _candidates(table: Table, head: Table, free: list[int], uneven: bool) -> Iterator[TimeColumns]:
    """Best first, among equals. Numbers must run like a time; with `uneven`, at any pace."""
    forms = {position: form for position in free if (form := _form(head, position))}
    clocks = [(each, form) for each, form in forms.items() if form.kind == "clock"]
    numeric = []
    for position, form in forms.items():
        alone = TimeColumns(((position, form),))
        if alone.dated and _at_midnight(alone.read(head, strict=False)):
            if clocks:
                by_nearness = sorted(clocks, key=lambda each: (abs(each[0] - position), -each[0]))
                pairs = [TimeColumns(((position, form), each)) for each in by_nearness]
                ordered = [each for each in pairs if _is_one_way(each.read(head, strict=False))]
                yield from (ordered or pairs * (form.kind == "date"))[:1]
            elif parts := _numeric_clock(table, [each for each in forms if each != position]):
                numeric.append(TimeColumns(((position, form), *parts)))
        if form.kind in {"date", "clock"}:
            yield alone
        else:
            numeric.append(alone)
    if calendar := _calendar(table, list(forms)):
        numeric.insert(0, calendar)
    for time in sorted(numeric, key=lambda each: not _is_named(table, each)):
        named = _is_named(table, time) or len(time.parts) > 1
        if not named and _QUANTITY_WORD.search(time.names(table)[0].lower()):
            continue
        if _runs_like_time(time.read(table, strict=False), named, time.dated, uneven):
            yield time


def _is_named(table: Table, time: TimeColumns) -> bool:
    return suggests_time(table.name(time.positions[0]))


def suggests_time(name: str) -> bool:
    """Whether a column's name speaks for its being the time."""
    return names_time(name) or bool(_TIME_WORD.search(name.lower()))


def _named(table: Table, positions: list[int]) -> TimeColumns:
    if len(positions) > 2 and (calendar := _calendar(table, positions)):
        return calendar
    forms = {each: _form(table, each) or Form("number") for each in positions}
    if len(positions) == 1:
        (position,) = positions
        if forms[position].kind == "number" and not mostly_numbers(table, position):
            raise InputError(
                f"{table.path}: time names column {table.name(position)!r}, but the likes of "
                f"{quoted(max(table.text(position)[:HEAD_ROWS], key=len))} cannot be read as a "
                'time. Write it as 2024-05-16 14:10:00, or set time = "" to do without.'
            )
        if forms[position].kind in {"date", "clock"}:  # It may have its other half elsewhere.
            free = list(range(1, len(table.names) + 1))
            head = table.take(np.arange(min(len(table), 4 * HEAD_ROWS)))
            for time in _candidates(table, head, free, uneven=True):
                if position in time.positions and len(time.parts) > 1:
                    return time
        return TimeColumns(((position, forms[position]),))
    for position, form in forms.items():
        if form.kind == "number" and table.is_numeric(position):
            form = date_form(table.numbers(position), "date") or form
        others = [each for each in positions if each != position]
        if not TimeColumns(((position, form),)).dated or not others:
            continue
        if len(others) == 1 and forms[others[0]].kind == "clock":
            return TimeColumns(((position, form), (others[0], forms[others[0]])))
        if len(parts := _numeric_clock(table, others, len(others) == 1)) == len(others):
            return TimeColumns(((position, form), *parts))
    raise InputError(
        f"{table.path}: time names {', '.join(repr(table.name(each)) for each in positions)}, "
        "which are not a date and a time of day, nor a year, month and day."
    )


def _form(table: Table, position: int) -> Form | None:
    """How a column would be read as a time, if it can be."""
    if kind := table.time_kind(position):
        return _DUMMY_DATE if kind == "date" and _has_a_dummy_date(table, position) else Form(kind)
    values, name = _numbers(table, position), table.name(position)
    if np.isnan(values).all():
        return None
    units = [UNITS[word] for word in re.findall(r"[^\W\d_]+", name.lower()) if word in UNITS]
    units += [1.0] * (name == "X_Value")  # LabVIEW's name for seconds.
    return date_form(values, name) or Form("number", units[-1] if units else None)


def _has_a_dummy_date(table: Table, position: int) -> bool:
    """Whether these are times of day on one day, while another column has the real dates."""
    others = set(range(1, len(table.names) + 1)) - {position}
    if not (others := {each for each in others if table.time_kind(each) == "date"}):
        return False
    own, *real = (table.written_times(each, strict=False) for each in (position, *others))
    day = np.nanmin(own) // DAY
    return (
        not _at_midnight(own)
        and day == np.nanmax(own) // DAY
        and any(_at_midnight(each) and np.nanmin(each) > (day + _YEAR) * DAY for each in real)
    )


def _calendar_parts(table: Table, positions: list[int]) -> dict[str, int]:
    found: dict[str, int] = {}
    for position in positions:
        name = table.name(position)
        # MM is the month, unless there is one already.
        name = ("minute" if "month" in found else "month") if name.lower() == "mm" else name
        for part, pattern in _CALENDAR.items():
            if re.fullmatch(pattern, name, re.IGNORECASE):
                found.setdefault(part, position)
    return found


def _calendar(table: Table, positions: list[int]) -> TimeColumns | None:
    """A year, a month and a day in columns of their own, with any time of day."""
    found = _calendar_parts(table, positions)
    if not {"year", "month", "day"} <= found.keys():
        return None
    date = [(found[part], Form(part)) for part in ("year", "month", "day")]
    clocks = [(each, Form("clock")) for each in positions if table.time_kind(each) == "clock"]
    return TimeColumns((*date, *(clocks[:1] or _numeric_clock(table, positions))))


def _numeric_clock(
    table: Table, positions: list[int], any_name: bool = False
) -> list[tuple[int, Form]]:
    """The columns of numbers that give the time of day."""
    found = _calendar_parts(table, positions)
    if "hour" in found and "minute" in found:
        parts = [part for part in ("hour", "minute", "second") if part in found]
        return [(found[part], Form("number", UNITS[part])) for part in parts]
    for position in positions:
        named = position == found.get("hour") or _CLOCK_NAME.fullmatch(table.name(position).lower())
        if (named or any_name) and (form := clock_form(_numbers(table, position))):
            return [(position, form)]
    return []


def _numbers(table: Table, position: int) -> Floats:
    """A column's numbers, with NaN for any stray cell. All are NaN if it is not meant as such."""
    with suppress(InputError):
        return table.numbers(position)
    values = np.full(len(table), np.nan)
    with suppress(InputError):
        if mostly_numbers(table, position):
            rows = np.flatnonzero(list(map(is_number, table.text(position))))
            values[rows] = table.take(rows).numbers(position)
    return values


def _values(table: Table, position: int, form: Form, strict: bool) -> Floats:
    if form.kind == "date" and (plain := plain_iso_seconds(table.text(position))) is not None:
        return plain
    if form.kind in {"date", "clock"}:
        times = table.written_times(position, strict=strict)
        return times % DAY if form == _DUMMY_DATE else times
    return seconds(table.numbers(position) if strict else _numbers(table, position), form)


def _at_midnight(times: Floats) -> bool:
    """Whether all are at one time of day, as dates alone are."""
    return len(np.unique(times[~np.isnan(times)] % DAY)) <= 1


def _moves(times: Floats) -> Floats:
    steps = np.diff(times[np.abs(times) < 1e100])
    moves: Floats = steps[steps != 0]
    return moves


def _is_one_way(times: Floats) -> bool:
    steps = _moves(times)
    return bool(steps.size and max(np.mean(steps > 0), np.mean(steps < 0)) >= _ONE_WAY)


def _runs_like_time(times: Floats, named: bool, dated: bool, uneven: bool) -> bool:
    """Monotone and mostly evenly spaced. The less else speaks for it, the more exactly so."""
    steps = np.abs(_moves(times))
    if not _is_one_way(times) or (len(steps) < _FEWEST_STEPS and not named):
        return False
    usual = np.median(steps)
    steady = np.r_[True, np.isclose(steps[1:], steps[:-1], rtol=0.01, atol=0)]
    if named or dated:
        near = np.abs(steps - usual) <= usual * (0.5 if named else 0.1)
        return uneven or bool(max(near.mean(), steady.mean()) > 0.5)
    # Steps of 1 only count the rows, unless they rise and show that some are lost.
    if usual == 1 and ((steps == 1).all() or np.median(_moves(times)) < 0):
        return False
    # A number that mostly stands still counts something else.
    return bool(steady.mean() >= 0.8 and len(steps) >= 0.9 * (len(times) - 1))
