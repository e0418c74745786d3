"""Which columns of a table hold its time, and in which form, unit and order.

Written dates are a time. Times of day and numbers may be durations or totals instead, so their name
and the way that they run must speak for them: see `_standing`.
"""

import re
from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from testbed.arrays import Floats
from testbed.errors import InputError
from testbed.io.guessing.dates import at_midnight, with_order, written_form, written_kind
from testbed.io.guessing.stamps import clock_form, date_form
from testbed.io.log_keys import UNITS, LogKeys
from testbed.io.tables import Table
from testbed.io.tables.dates import DAY
from testbed.io.tables.limits import HEAD_ROWS
from testbed.io.tables.numbers import quoted
from testbed.io.tables.times import Form, TimeColumns, directions, is_one_way, numbers_among

_FEW = 10
"""Fewer steps than this show no order, and fewer values are no clock's."""
_TIME_NAME = re.compile(
    r"(?:t|(?:elapsed|unix|epoch)?[ _.]?(?:time|timestamp|time[ _]stamp)|date[ _.]?time|date"
    r"|elapsed|epoch|seconds)(?:[ _.]?(?:s|sec|secs|seconds|ms|min|h|utc))?"
    r"(?: ?[(\[](?:[mµun]?s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days|utc)[)\]])?"
)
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


class _Standing(IntEnum):
    NO_TIME = 0
    DOUBTFUL = 1  # named as a time, but too uneven to show a log's gaps or its order
    TIME = 2


def guess_time(table: Table, keys: LogKeys, doubtful: bool = False) -> TimeColumns | None:
    """The time that the keys name, or else the likeliest.

    A `doubtful` one is fit to be kept from a learner, but not to cut a log into stretches.
    """
    return next(possible_times(table, keys, doubtful), None)


def possible_times(table: Table, keys: LogKeys, doubtful: bool = False) -> Iterator[TimeColumns]:
    """Best first. Among equals, that is the one that tells most of the first rows apart."""
    if keys.time is not None:
        if keys.time:
            yield with_order(table, _named(table, list(map(table.position, keys.time))))
        return
    quantities = (*keys.sensors, *keys.private) if keys.names is None else (keys.values or 0,)
    quantities += (*keys.useful, *(() if keys.group is None else (keys.group,)))
    free = table.others({table.position(column) for column in quantities if table.has(column)})
    head, merits = _head(table), {}
    for time in _candidates(table, head, free):
        standing = _standing(table, head, time, any_pace=keys.reshapes)
        if standing >= (_Standing.DOUBTFUL if doubtful else _Standing.TIME):
            times = _read(head, time)
            distinct = len(np.unique(times[~np.isnan(times)]))
            credible = not is_guess(table, time) or (time.dated and _has_round_steps(times))
            dated = time.dated and not (len(head) == 1 and _is_mere_day(head, time))
            merits[time] = standing, distinct > 1, credible, dated, distinct.bit_length()
    for time in sorted(merits, key=merits.__getitem__, reverse=True):
        yield with_order(table, time)


def is_guess(table: Table, time: TimeColumns) -> bool:
    """Whether these are numbers that any rising total could be, under a name that says no more."""
    plain = len(time.parts) == 1 and time.form.kind in {"number", "epoch", "serial"}
    return plain and not suggests_time(time.names(table)[0])


def suggests_time(name: str) -> bool:
    """Whether a column's name speaks for its being the time, as `millis` and `lap_time` do."""
    return _names_time(name) or bool(_TIME_WORD.search(name.lower()))


def has_calendar(table: Table) -> bool:
    """Whether a table's names are those of a year, a month and a day."""
    return _calendar(table, table.others()) is not None


def passed_over(table: Table, time: TimeColumns | None) -> list[int]:
    """The columns that were taken for durations, where the `time` has no time of day."""
    if time and not at_midnight(_read(_head(table), time)):
        return []
    return [
        position
        for position in table.others(time.positions if time else ())
        if written_kind(table, position) == "clock"
        or (suggests_time(table.name(position)) and _goes_one_way(numbers_among(table, position)))
    ]


def _is_mere_day(row: Table, time: TimeColumns) -> bool:
    """Whether one row's time has no time of day. Midnight, if it is written, is one."""
    cell = row.text(time.positions[-1])[0]
    has_clock = time.form.kind == "epoch" or ":" in cell or sum(map(str.isdigit, cell)) > 8
    return not has_clock and at_midnight(_read(row, time))


def _names_time(name: str) -> bool:
    """Whether a name says nothing but "time". A capital T is more often a temperature."""
    return name != "T" and bool(_TIME_NAME.fullmatch(name.lower()))


def _names_clock(name: str) -> bool:
    return _names_time(name) or bool(_CLOCK_NAME.fullmatch(name.lower()))


def _candidates(table: Table, head: Table, free: list[int], named: int = 0) -> list[TimeColumns]:
    """Every way to read a time from these columns: written ones, then named ones, then others."""
    forms = {position: form for position in free if (form := _form(head, position))}
    clocks = [part for part in forms.items() if part[1].kind == "clock"]
    written, numeric = [], [calendar] if (calendar := _calendar(table, list(forms))) else []
    for part in forms.items():
        alone = TimeColumns((part,))
        if alone.dated and at_midnight(_read(head, alone)):
            if clocks:
                written += _with_clock(head, part, clocks, named)
            elif clock := _numeric_clock(table, [each for each in forms if each != part[0]]):
                numeric.append(TimeColumns((part, *clock)))
        (numeric if alone.form.bare else written).append(alone)
    return written + sorted(numeric, key=lambda time: not suggests_time(time.names(table)[0]))


def _with_clock(
    head: Table, date: tuple[int, Form], clocks: list[tuple[int, Form]], named: int
) -> list[TimeColumns]:
    """A date with its time of day, if it has one: the nearest that puts the rows in order."""
    by_nearness = sorted(clocks, key=lambda part: (abs(part[0] - date[0]), -part[0]))
    pairs = [
        TimeColumns((date, clock))
        for clock in by_nearness
        if clock[0] == named or _is_time_of_day(head, date, clock)
    ]
    ordered = [pair for pair in pairs if _goes_one_way(_read(head, pair))]
    is_date = date[1].kind == "date" or (len(head) == 1 and suggests_time(head.name(date[0])))
    return (ordered or pairs * is_date)[:1]


def _is_time_of_day(head: Table, date: tuple[int, Form], clock: tuple[int, Form]) -> bool:
    """Whether a column such as 00:12:30 belongs to a date, and is no duration."""
    name = head.name(clock[0])
    days, seconds = (_read(head, TimeColumns((part,))) for part in (date, clock))
    if _names_clock(name) or not head.has_header or not _moves(seconds).size:
        return True
    if 2 * len(np.unique(days)) < len(days) and not _thins_out(seconds[~np.isnan(seconds)]):
        in_order = np.sort(days + seconds)  # The rows may be shuffled.
        if _moves(in_order).size and _keeps_pace(in_order, named=False, dated=True):
            return True
    if len(within := np.diff(seconds)[np.diff(days) == 0]) >= _FEW:
        return _goes_one_way(np.nancumsum(within))
    return suggests_time(name) or len(head) <= 2 * _FEW


def _standing(table: Table, head: Table, time: TimeColumns, any_pace: bool) -> _Standing:
    """The less its form and its name speak for a time, the more exactly it must run like one."""
    name, kinds = time.names(table)[0], [form.kind for _, form in time.parts]
    if kinds == ["date"] or (len(kinds) == 2 and kinds[1] == "clock"):
        return _Standing.TIME
    is_clock = kinds == ["clock"]
    named = is_clock or suggests_time(name) or len(kinds) > 1
    if not named and _QUANTITY_WORD.search(name.lower()):
        return _Standing.NO_TIME
    if is_clock and (any_pace or _names_clock(name)):
        return _Standing.TIME
    times = _read(head if is_clock else table, time)
    if len(table) == 1:  # It shows no run, so the names decide. A calendar must reach the second.
        coarse = kinds[0] == "year" and len(kinds) < len(_CALENDAR) and "clock" not in kinds
        return _Standing.TIME if named and not coarse else _Standing.NO_TIME
    known = times[~np.isnan(times)]
    if is_clock and known.max(initial=0) <= DAY:
        known = np.unwrap(known, period=DAY)
    if not _goes_one_way(known):
        return _Standing.DOUBTFUL if time.dated and _names_time(name) else _Standing.NO_TIME
    values = len(np.unique(known))
    if not (time.dated or any_pace) and values < _FEW < len(known) / values:
        return _Standing.NO_TIME  # Durations, in groups.
    if _keeps_pace(times, named, time.dated, any_pace):
        return _Standing.TIME
    counts_down = known[-1] < known[0] and not (is_clock or _names_time(name))
    if not named or (not time.dated and (counts_down or _thins_out(known))):
        return _Standing.NO_TIME
    newest_first = time.dated and known[-1] < known[0]  # Without it, the log would run backwards.
    return _Standing.TIME if is_clock or newest_first else _Standing.DOUBTFUL


def _keeps_pace(times: Floats, named: bool, dated: bool, any_pace: bool = False) -> bool:
    """Whether the steps are mostly even."""
    moves = _moves(times)
    steps = np.abs(moves)
    if len(steps) < 3 and not named:
        return False
    usual = np.median(steps)
    steady = np.r_[True, np.isclose(steps[1:], steps[:-1], rtol=0.01, atol=0)]
    if named or dated:
        near = np.abs(steps - usual) <= usual * (0.5 if named else 0.1)
        return any_pace or bool(max(near.mean(), steady.mean()) > 0.5)
    # Steps of 1 only count the rows, unless they rise and show that some are lost.
    if usual == 1 and ((steps == 1).all() or np.median(moves) < 0):
        return False
    # A number that mostly stands still counts something else.
    return bool(steady.mean() >= 0.8 and len(steps) >= 0.9 * (len(times) - 1))


def _thins_out(values: Floats) -> bool:
    """Whether they are scarce at the ends of their range, as sorted measurements are.

    The middle nine tenths of a clock's values span 0.9 of their range, and a bell's about 0.55.
    """
    least, low, high, most = np.quantile(values, [0, 0.05, 0.95, 1])
    return bool(high - low < 0.75 * (most - least))


def _goes_one_way(times: Floats) -> bool:
    counts = directions(times)
    return any(counts) and is_one_way(*counts)


def _has_round_steps(times: Floats) -> bool:
    steps = np.abs(_moves(times))
    return bool(steps.size and np.isclose(np.median(steps), _ROUND_STEPS, rtol=0.02).any())


def _moves(times: Floats) -> Floats:
    steps = np.diff(times[np.abs(times) < 1e100])
    moves: Floats = steps[steps != 0]
    return moves


def _named(table: Table, positions: list[int]) -> TimeColumns:
    """The forms of the columns that `time` names."""
    if len(positions) > 2 and (calendar := _calendar(table, positions)):
        return calendar
    forms = {each: _form(table, each) or Form("number") for each in positions}
    if len(positions) == 1:
        return _completed(table, *forms.popitem())
    for position, form in forms.items():
        if form.kind == "number" and table.is_numeric(position):
            form = date_form(table.numbers(position), "date") or form
        others = [each for each in positions if each != position]
        if not form.dated or not others:
            continue
        if len(others) == 1 and forms[others[0]].kind == "clock":
            return TimeColumns(((position, form), (others[0], forms[others[0]])))
        if len(parts := _numeric_clock(table, others, len(others) == 1)) == len(others):
            return TimeColumns(((position, form), *parts))
    raise InputError(
        f"{table.path}: time names {', '.join(repr(table.name(each)) for each in positions)}, "
        "which are not a date and a time of day, nor a year, month and day."
    )


def _completed(table: Table, position: int, form: Form) -> TimeColumns:
    """One named column, with its other half if it is a date or a time of day that has one."""
    if form.kind == "number" and not table.is_mostly_numeric(position):
        raise InputError(
            f"{table.path}: time names column {table.name(position)!r}, but the likes of "
            f"{quoted(max(table.text(position)[:HEAD_ROWS], key=len))} cannot be read as a "
            'time. Write it as 2024-05-16 14:10:00, or set time = "" to do without.'
        )
    head = _head(table)
    for time in () if form.bare else _candidates(table, head, table.others(), position):
        if position in time.positions and time.parts[1:] and _standing(table, head, time, True):
            return time
    return TimeColumns(((position, form),))


def _form(table: Table, position: int) -> Form | None:
    """How a column would be read as a time, if it can be."""
    if form := written_form(table, position):
        return form
    values, name = numbers_among(table, position), table.name(position)
    if np.isnan(values).all():
        return None
    units = [UNITS[word] for word in re.findall(r"[^\W\d_]+", name.lower()) if word in UNITS]
    units += [1.0] * (name == "X_Value")  # LabVIEW's name for seconds.
    return date_form(values, name) or Form("number", units[-1] if units else None)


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
    clocks = [(each, Form("clock")) for each in positions if written_kind(table, each) == "clock"]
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
        shown = any_name or (named and len(table) > 1)  # One number does not show its unit.
        if shown and (form := clock_form(numbers_among(table, position))):
            return [(position, form)]
    return []


def _head(table: Table) -> Table:
    return table.take(np.arange(min(len(table), 4 * HEAD_ROWS)))


def _read(table: Table, time: TimeColumns) -> Floats:
    return with_order(table, time).read(table, strict=False)
