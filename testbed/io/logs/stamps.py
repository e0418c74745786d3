"""Times that are written as numbers: since 1970, as a spreadsheet's days, or as run-on digits."""

import re
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.io.tables.dates import DAY

_SERIAL_1970 = 25_569
_SERIAL_RANGE = (29_221, 62_093)
"""1980 to 2070, in a spreadsheet's days."""
_EPOCH_RANGE = (6e8, 4.2e9)
"""1989 to 2103, in seconds."""
_FAR_FUTURE = (22e10, 69e10)
"""From 2022 as YYMMDDHHMMSS. Without the seconds, as seconds since 1970, that is from 2039."""
YEAR_LAST = {"DDMMYYYY": 1e4, "MMDDYYYY": 1e4, "DDMMYY": 1e2, "MMDDYY": 1e2}
RUN_ON = ("compact", *YEAR_LAST)
"""The kinds of date that are written as run-on digits. A compact one has its year first."""
_TICK_RANGES = ((1.22e17, 1.59e17), (6.27e17, 6.64e17))
"""The same years in steps of 100 ns, as Windows counts them from 1601 and .NET from the year 1."""
_ELAPSED_NAME = re.compile(
    r"elapsed|uptime|(?<![a-z])(?:[mµun]?s|secs?|seconds|millis|micros)(?![a-z])"
)


class Form(NamedTuple):
    """How a column writes its part of a time."""

    kind: str
    unit: float | None = None  # seconds for each 1; of run-on digits, the factor to full length


def date_form(values: Floats, name: str) -> Form | None:
    """The form in which nearly all of these numbers are dates, if there is one."""
    values = values[~np.isnan(values)]
    for factor in (1e6, 1e4, 1e2, 1.0, 1e-3):
        form = Form("compact", factor)
        if _within(values, 1900e10 / factor, 2100e10 / factor) and (
            np.isnan(seconds(values, form)).mean() <= 0.01
        ):
            return form
    if run_on := _run_on_form(values, name):
        return run_on
    if any(_within(values, *each) for each in _TICK_RANGES):
        return Form("epoch", 1e-7)
    for unit in (1.0, 1e-3, 1e-6, 1e-9):
        if _within(values, _EPOCH_RANGE[0] / unit, _EPOCH_RANGE[1] / unit):
            return Form("epoch", unit)
    if _within(values, *_SERIAL_RANGE) and not _ELAPSED_NAME.search(name.lower()):
        steps = np.abs(np.diff(values))
        whole, moves = (values % 1 == 0).all(), steps[steps > 0]
        # Days change far less often than rows do, or else by a small fraction.
        slow = 2 * len(moves) < len(steps) if whole else moves.size and np.median(moves) < 0.05
        if slow or re.search("dat[eu]|day|serial", name.lower()):
            return Form("serial")
    return None


def _run_on_form(digits: Floats, name: str) -> Form | None:
    """The form in which digits with no year of four places first are dates, and run most evenly.

    They must run more evenly as dates than as a count. Too few to show that are dates if they would
    otherwise be far in the future, or if they have all of a year and a time of day.
    """
    forms = [Form("compact", f) for f in (1e2, 1.0) if _within(digits * f, 10e10, 69e10)]
    forms += [Form(kind, f) for kind in YEAR_LAST for f in (1e2, 1.0)]
    forms += [Form(kind, f) for kind in ("DDMMYYYY", "MMDDYYYY") for f in (1e6, 1e4)]
    read = {form: seconds(digits, form) for form in forms} if digits.size else {}
    jumps = {form: _jumps(times) for form, times in read.items() if np.isnan(times).mean() <= 0.01}
    if (best := min(jumps, key=jumps.__getitem__, default=None)) is None:
        return None
    factor = best.unit or 1
    if best.kind == "compact":
        plain = _within(digits * factor, *_FAR_FUTURE)
    else:
        plain = best.kind.endswith("YYYY") and factor <= 1e2
    tie_is_enough = plain and not _ELAPSED_NAME.search(name.lower())
    return best if jumps[best] < _jumps(digits) + tie_is_enough else None


def _within(values: Floats, low: float, high: float) -> bool:
    return bool(values.size and np.mean((values >= low) & (values < high)) >= 0.99)


def _jumps(values: Floats) -> int:
    steps = np.abs(np.diff(values))
    return int(np.sum(steps > 1.5 * _usual(steps)))


def _usual(steps: Floats) -> float:
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def clock_form(values: Floats) -> Form | None:
    """The form in which these numbers are times of day, if there is one."""
    values = values[~np.isnan(values)]
    if not values.size or values.min() < 0:
        return None
    most = values.max()
    if most <= 24:
        return Form("number", DAY if most < 1 else 3600)
    if most <= 240_000 and (values % 100 < 60).all() and (values // 100 % 100 < 60).all():
        return Form("digits", 100 if most <= 2400 else 1)
    return Form("number", 60 if most <= 1440 else 1) if most <= DAY else None


def seconds(values: Floats, form: Form) -> Floats:
    """The seconds that numbers of this form stand for; NaN for those that stand for none."""
    values = np.where(np.abs(values) < 1e100, values, np.nan)
    if form.kind == "serial":
        found = (values - _SERIAL_1970) * DAY
        # Days with five decimals are only good to half a second.
        near = np.nan_to_num(np.abs(found - np.round(found))).max(initial=0) < 0.45
        return np.round(found, 0 if near else 3)
    values = values * (form.unit or 1)
    if form.kind == "digits":
        return _clock(values)
    if form.kind == "compact":
        day = values // 1e6
        return midnights(day // 1e4, day // 100 % 100, day % 100) + _clock(values % 1e6)
    if years := YEAR_LAST.get(form.kind):
        rest, year = np.divmod(values // 1e6, years)
        day, month = np.divmod(rest, 100)[:: 1 if form.kind.startswith("DD") else -1]
        year = np.where((years == 1e2) | ((year >= 1970) & (year < 2100)), year, np.nan)
        return midnights(year, month, day) + _clock(values % 1e6)
    return values


def midnights(year: Floats, month: Floats, day: Floats) -> Floats:
    """Seconds from 1970 to each date; NaN where there is no such day."""
    year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    real = (year < 10_000) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(real, 12 * (year - 1970) + month - 1, 0).astype(np.int64)
    first, following = (
        (months + more).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for more in (0, 1)
    )
    return np.where(real & (first + day <= following), (first + day - 1) * DAY, np.nan)


def _clock(digits: Floats) -> Floats:
    """Seconds from HHMMSS."""
    hour, minute, second = digits // 1e4, digits // 100 % 100, digits % 100
    real = (hour <= 24) & (minute < 60) & (second < 61)
    return np.where(real, 3600 * hour + 60 * minute + second, np.nan)
