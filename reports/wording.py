"""Numbers and lists as they read in a sentence or a cell."""

from collections.abc import Iterable
from math import ceil, inf, isnan, nan
from typing import Any, NamedTuple

MISSING = "–"


class Finding(NamedTuple):
    """A statement made from the data. Its tone is `held`, `broken`, `caution` or empty."""

    text: str
    tone: str = ""


def bits(value: float, beside: float = nan) -> str:
    """Three decimals, or more where three would hide the value, or its difference from `beside`.

    A negative score keeps its sign.
    """
    if isnan(value):
        return MISSING
    least = 4 if 1e-4 <= abs(value) < 1e-3 else 3
    enough = (n for n in range(least, 13) if f"{value:z.{n}f}" != f"{beside:z.{n}f}")
    return f"{value:z.{next(enough, least)}f}".replace("-", "−")


def interval(row: Any, column: str = "bits") -> str:
    """The two ends that a table gives for one of its columns of bits."""
    return " to ".join(bits(getattr(row, f"{column}_{end}")) for end in ("low", "high"))


def estimate(row: Any, column: str = "bits", beside: float = nan) -> str:
    """Bits with their interval, told apart from a value that stands `beside` them."""
    return f"{bits(getattr(row, column), beside)} bits (95%: {interval(row, column)})"


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, or all those before the point."""
    if isnan(value):
        return MISSING
    if 10**digits <= value < 1e9:
        return f"{value:.0f}"
    return "∞" if value == inf else f"{float(f'{value:.{digits}g}'):z.12g}"


def budget_text(budget: float) -> str:
    return number(budget, 4)


def digits_apart(values: Iterable[float], least: int = 3) -> int:
    """The significant digits at which `number` tells these values apart, if rounding can."""
    distinct = {number(value, 12): value for value in values}.values()
    enough = (n for n in range(least, 12) if len({number(v, n) for v in distinct}) == len(distinct))
    return next(enough, 12)


def beyond(value: float, limit: float, limit_digits: int = 4) -> tuple[str, str]:
    """A value and the limit that it is past, with enough digits to show that it is."""
    shown = number(limit, digits_apart([value, limit], limit_digits))
    past = max(limit, float(shown.replace("∞", "inf").replace(MISSING, "nan")))
    enough = (n for n in range(3, 12) if float(f"{value:.{n}g}") > past)
    return number(value, next(enough, 12)), shown


def percent(share: float) -> str:
    return MISSING if isnan(share) else f"{share:.1%}"


def whole_percent(share: float) -> str:
    """With no decimals, unless it would then read as 0% and is not."""
    digits = 1 if 0.0005 <= abs(share) < 0.01 else 0
    return MISSING if isnan(share) else f"{share:z.{digits}%}".replace("-", "−")


def excess(share: float) -> str:
    """'by up to 7%', or nothing where no share can be given."""
    if not 0 < share < inf:
        return ""
    return "by under 0.1%" if share < 0.001 else f"by up to {share:.{0 if share >= 0.01 else 1}%}"


def upper_percent(share: float) -> str:
    """A percentage, rounded up so that it is still an upper bound."""
    return MISSING if isnan(share) else percent(ceil(1000 * share - 1e-6) / 1000)


def upper_bits(value: float) -> str:
    """Bits, rounded up so that they are still an upper bound."""
    scale = 1e3 if value >= 1e-3 else 1e4
    return MISSING if isnan(value) else bits(ceil(scale * value - 1e-6) / scale)


def capitalised(text: str) -> str:
    """With a capital first, and the rest as it is."""
    return text[:1].upper() + text[1:]


def listed(items: Iterable[object], most: int = 8) -> str:
    """'a, b and c', with a count in place of all that come after the first `most`."""
    words = [str(item) for item in items]
    if len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def about(items: Iterable[object], text: str, tone: str = "") -> list[Finding]:
    """One finding, with these listed in place of the braces; or none if there are none."""
    words = listed(items)
    return [Finding(text.replace("{}", words, 1), tone)] * bool(words)


def named(noun: str, items: Iterable[object], most: int = 8) -> str:
    """'window 4', or 'windows 4 and 7'."""
    items = list(items)
    return f"{noun}{'' if len(items) == 1 else 's'} {listed(items, most)}"


def views_named(views: list[str]) -> str:
    """'the window view', or 'the past and whole views'."""
    return f"the {listed(views)} view{'s' * (len(views) > 1)}"
