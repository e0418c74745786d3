"""Numbers and lists as they read in a sentence or a cell."""

from collections.abc import Iterable
from math import inf, isnan
from typing import NamedTuple

MISSING = "–"


class Finding(NamedTuple):
    """A statement made from the data. Its tone is `held`, `broken`, `caution` or empty."""

    text: str
    tone: str = ""


def bits(value: float) -> str:
    """Three decimals, or four where three would hide the value. A negative score keeps its sign."""
    if isnan(value):
        return MISSING
    return f"{value:z.{4 if 1e-4 <= abs(value) < 1e-3 else 3}f}".replace("-", "−")


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, or all those before the point."""
    if isnan(value):
        return MISSING
    if 10**digits <= value < 1e9:
        return f"{value:.0f}"
    return "∞" if value == inf else f"{float(f'{value:.{digits}g}'):z.12g}"


def budget_text(budget: float) -> str:
    return number(budget, 4)


def beyond(value: float, limit: float) -> str:
    """A value past a limit, with enough digits to show that it is."""
    shown = float(f"{limit:.4g}")
    enough = (n for n in range(3, 12) if float(f"{value:.{n}g}") > max(limit, shown))
    return number(value, next(enough, 12))


def percent(share: float) -> str:
    return MISSING if isnan(share) else f"{share:.1%}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """'a, b and c', with a count in place of all that come after the first `most`."""
    words = [str(item) for item in items]
    if len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def named(noun: str, items: Iterable[object], most: int = 8) -> str:
    """'window 4', or 'windows 4 and 7'."""
    items = list(items)
    return f"{noun}{'' if len(items) == 1 else 's'} {listed(items, most)}"
