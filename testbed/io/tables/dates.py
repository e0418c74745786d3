"""Dates and times of day as they are written in a cell."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

DAY = 86_400

_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,2}):([0-5]\d)(?::([0-6]\d(?:[.,]\d+)?))?(?![\d:])\s*(?:([ap])\.?m\b\.?)?"
    r"\s*(?:z\b|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d)")
_NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_EPOCH = date(1970, 1, 1).toordinal()


class Moment(NamedTuple):
    """Seconds from 1970 to a cell's date in each reading, and from midnight to its time of day.

    A part that the cell lacks, or a reading that gives no real date, is None.
    """

    day_first: int | None
    month_first: int | None
    clock: float | None

    @property
    def dated(self) -> bool:
        return self.day_first is not None or self.month_first is not None


def moment(cell: str) -> Moment | None:
    """The date, time of day or both in a cell; None if it holds anything else."""
    text, seconds = cell.lower(), None
    if compact := _COMPACT.match(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups()) + text[compact.end() :]
    if clock := _CLOCK.search(text):
        seconds = _seconds(clock)
        text = f"{text[: clock.start()].removesuffix('t')} {text[clock.end() :]}".strip(" ,_")
        if not text:
            return Moment(None, None, seconds)
    found = Moment(*_midnights(text), seconds)
    return found if found.dated else None


def _seconds(clock: re.Match[str]) -> float:
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = clock.groups()
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    offset = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0)) if sign else 0
    return 60 * (60 * hour + int(minutes) - offset) + float((seconds or "0").replace(",", "."))


@lru_cache(maxsize=4096)
def _midnights(text: str) -> tuple[int | None, int | None]:
    """The start of a day, read with the day first and with the month first."""
    if numeric := _NUMERIC.fullmatch(text):
        first, mark, second, third = numeric.groups()
        if len(first) == 4:
            return (_midnight(first, second, third),) * 2
        day_first = _midnight(third, second, first)
        return day_first, day_first if mark == "." else _midnight(third, first, second)
    words = re.findall(r"[^\W\d]+|\d+", _WEEKDAY.sub("", text))
    digits = [word for word in words if word.isdecimal() and len(word) <= 4]
    months = [
        str(month)
        for month, name in enumerate(_MONTHS, start=1)
        if any(len(word) >= 3 and name.startswith(word) for word in words)
    ]
    if (len(words), len(digits), len(months)) != (3, 2, 1):
        return None, None
    year, day = digits if len(digits[0]) == 4 else digits[::-1]
    return (_midnight(year, months[0], day),) * 2


def _midnight(year: str, month: str, day: str) -> int | None:
    if len(year) not in {2, 4}:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return DAY * (date(century + int(year), int(month), int(day)).toordinal() - _EPOCH)
    except ValueError:
        return None
