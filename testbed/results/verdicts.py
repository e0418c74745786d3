"""The verdicts that a table's row can have, and what a mapping's rows come to together.

A row's verdict is decided when its table is written, and its cell holds the enum's value. The
report, the terminal and `--strict` read those cells through this module.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from math import inf, nan
from typing import Any, NamedTuple, Self

import pandas as pd

from testbed.results.shared_windows import skips_windows
from testbed.results.warning_records import VariantKey, read_warnings, warned


class Verdict(StrEnum):
    """On a promise that a value stays within a limit: the budget, a bound, or a receiver's need."""

    VIOLATED = "violated"
    UNJUDGED = ""
    HOLDS = "holds"


class AttackVerdict(StrEnum):
    """On an attack's score, against its window's designed value or ceiling."""

    ABOVE = "above"
    CONSISTENT = "consistent"
    BELOW = "below"
    UNJUDGED = ""


class LimitVerdict(StrEnum):
    """On a certificate, against `leakage_limit`. The worst comes first."""

    VIOLATED = "violated"
    UNJUDGED = ""
    OPEN = "open"
    CERTIFIED = "certified"

    @classmethod
    def _missing_(cls, value: object) -> "LimitVerdict":
        return cls.UNJUDGED  # A table may have been edited.

    @classmethod
    def of(cls, floor: float, ceiling: float, limit: float | None) -> "LimitVerdict":
        """From the outer ends of a leakage's two bounds."""
        if limit is None:
            return cls.UNJUDGED
        return cls.CERTIFIED if ceiling <= limit else cls.VIOLATED if floor > limit else cls.OPEN


class ComparisonVerdict(StrEnum):
    """On a mapping's mean ceiling, against another's."""

    LOWER = "lower"
    TIED = "tied"
    HIGHER = "higher"


class ProtectionVerdict(StrEnum):
    """On the share of a log's leak that a mapping removes."""

    PROTECTS = "protects"
    UNCLEAR = "unclear"
    NO_LEAK = "no leak"  # none was clearly found with no mapping
    UNJUDGED = ""


class BudgetVerdict(Enum):
    """On one mapping at one budget, over all windows. The worst that applies is given."""

    OVERSPENT = auto()  # in a window that it promises, as computed or as measured
    OVERSPENT_ACROSS = auto()  # only in windows across two blocks
    UNCHECKED = auto()  # in some window
    KEPT = auto()

    @property
    def broken(self) -> bool:
        return self in {BudgetVerdict.OVERSPENT, BudgetVerdict.OVERSPENT_ACROSS}


class Checks(NamedTuple):
    """A column of `Verdict`s, counted."""

    violated: int
    judged: int
    total: int

    @classmethod
    def of(cls, verdicts: "pd.Series[str]") -> Self:
        cells = verdicts.tolist()
        judged = len(cells) - cells.count(Verdict.UNJUDGED)
        return cls(cells.count(Verdict.VIOLATED), judged, len(cells))

    @classmethod
    def together(cls, parts: Iterable["Checks"]) -> Self:
        return cls(*map(sum, zip((0, 0, 0), *parts, strict=True)))

    @property
    def unjudged(self) -> int:
        return self.total - self.judged


@dataclass(frozen=True)
class BudgetCheck:
    """The verdict on one mapping's budget, with the evidence for it."""

    verdict: BudgetVerdict
    fails_strict: bool
    computed: Checks  # of its own rows of `windows`
    measured: Checks  # of the same rows
    certified: Checks  # of every window of its certificate, if it has one
    excess: float  # of the worst of those that is violated, as a share of the budget
    skips_windows: bool  # whether its own rows leave out the windows across two blocks
    across: Verdict  # on those windows
    later: Verdict  # on the windows after its own rows, which a stream with no end has
    on_average: bool = False  # whether its loop overspends in the mean over windows


def check_budget(
    windows: pd.DataFrame, certificate: pd.DataFrame, skips: bool, on_average: bool = False
) -> BudgetCheck:
    """From one variant's rows of the two tables, and whether the first `skips` windows.

    `on_average` says that it has the warning `overspends_on_average`.
    """
    budget, every = float(windows["budget"].iloc[0]), certificate.dropna(subset="start")
    computed = Checks.of(windows["budget_verdict"])
    measured = Checks.of(windows["measured_verdict"])
    certified = Checks.of(every["budget_verdict"])
    over = every[every["budget_verdict"] == Verdict.VIOLATED]
    worst = float(over["deployed_distortion"].fillna(over["distortion"]).max())

    unchecked = certified.unjudged if certified.total else skips and budget < inf
    across, later = Verdict.UNJUDGED if unchecked else Verdict.HOLDS, Verdict.HOLDS
    if certified.violated > computed.violated:
        across, later = (Verdict.VIOLATED, later) if skips else (across, Verdict.VIOLATED)

    if computed.violated or measured.violated or later is Verdict.VIOLATED or on_average:
        verdict = BudgetVerdict.OVERSPENT
    elif across is Verdict.VIOLATED:
        verdict = BudgetVerdict.OVERSPENT_ACROSS
    elif computed.unjudged or unchecked:
        verdict = BudgetVerdict.UNCHECKED
    else:
        verdict = BudgetVerdict.KEPT
    # A finite run's certificate only judges its own windows again, among other verdicts.
    endless = later is Verdict.VIOLATED and every["start_up"].notna().any()
    fails = bool(computed.violated or measured.violated or endless or on_average)
    excess = worst / budget - 1 if budget else nan
    counts = computed, measured, certified
    return BudgetCheck(verdict, fails, *counts, excess, skips, across, later, on_average)


def budget_checks(
    entries: Iterable[dict[str, Any]], windows: pd.DataFrame, certificates: pd.DataFrame
) -> dict[tuple[Any, ...], BudgetCheck]:
    """The check of a manifest's every variant, by scenario, mapping, schedule and budget."""
    variant, checks = ["scenario", *VariantKey._fields], {}
    certified, none = dict(iter(certificates.groupby(variant))), certificates[:0]
    for entry in filter(lambda entry: entry["variants"], entries):
        every = windows[windows["scenario"] == entry["name"]]
        settings = entry.get("settings", {})
        later = warned(read_warnings(entry), "overspends_on_average")
        for key, own in every.groupby(variant):
            skips = skips_windows(own, every, settings, phases="log" in settings)
            checks[key] = check_budget(own, certified.get(key, none), skips, key[1:] in later)
    return checks
