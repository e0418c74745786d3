"""Where each mapping stands at each budget, on the windows that all of them have."""

from dataclasses import dataclass
from math import isnan, nan
from typing import Any

import pandas as pd

from reports.outcome import Outcome, records

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Standing:
    """One mapping at one budget. The numbers are means over the shared starts."""

    label: str
    budget: float
    designed_bits: float
    deployed_bits: float
    distortion: float  # deployed, or measured where that cannot be computed
    error_quantized: float
    error_released: float
    attack: Any  # the row of the strongest working attack at a shared start, or None
    elsewhere: Any  # the same at the other starts
    faced: frozenset[tuple[str, str, int]]  # the working attacks that `attack` is the best of
    windows: pd.DataFrame  # its own rows at all starts, for counting verdicts
    observers: pd.DataFrame

    @property
    def overspends(self) -> bool:
        """Whether it breaks its budget in any window, as computed or as measured."""
        return "violated" in {*self.windows["budget_verdict"], *self.windows["measured_verdict"]}


@dataclass(frozen=True, eq=False)
class Contest:
    """The real mappings at one budget."""

    budget: float
    by_attack: bool  # or else by deployed leakage
    ranked: list[Standing]  # least leakage first
    leaders: list[Standing]  # those that no other clearly beats
    unranked: list[Standing]

    @property
    def even(self) -> bool:
        """Whether the same attacks worked against every mapping."""
        return not self.by_attack or len({each.faced for each in self.ranked}) == 1


@dataclass(frozen=True, eq=False)
class Ranking:
    standings: list[Standing]  # by rising budget
    contests: list[Contest]


def rank(outcome: Outcome) -> Ranking:
    """Rank by the strongest attack where every mapping faced one, or else by deployed leakage."""
    groups = [
        _by_variant(each) for each in (outcome.windows, outcome.observers, outcome.working_attacks)
    ]
    windows, observers, attacks = groups
    standings = [
        _standing(
            outcome,
            rows,
            observers.get(key, outcome.observers[:0]),
            attacks.get(key, outcome.attacks[:0]),
        )
        for key, rows in windows.items()
    ]
    standings.sort(key=lambda each: (each.budget, each.label not in outcome.identities))
    real = [each for each in standings if each.label not in outcome.identities]
    slack = float(outcome.windows["integration_error"].fillna(0).max()) + _ROUNDING
    contests = [
        _contest(budget, [each for each in real if each.budget == budget], slack)
        for budget in outcome.budgets
    ]
    return Ranking(standings, contests)


def exceeds(attack: Any, other: Any) -> bool:
    """Whether one attack's interval lies wholly above another's, and above no leakage at all."""
    return bool(attack.bits_low > max(other.bits_high, 0) + _ROUNDING)


def spent(windows: pd.DataFrame) -> "pd.Series[float]":
    """The distortion on which each window's budget verdict rests."""
    return windows["deployed_distortion"].fillna(windows["measured_distortion"])


def _by_variant(table: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    return dict(iter(table.groupby(["label", "budget"], sort=False)))


def _standing(
    outcome: Outcome, windows: pd.DataFrame, observers: pd.DataFrame, attacks: pd.DataFrame
) -> Standing:
    shared, watched = outcome.shared(windows), outcome.shared(observers)
    starts, rows = set(outcome.shared_starts), records(attacks)
    compared = [row for row in rows if row.start in starts]
    return Standing(
        label=windows["label"].iloc[0],
        budget=float(windows["budget"].iloc[0]),
        designed_bits=_mean(shared["designed_bits"]),
        deployed_bits=_mean(shared["deployed_bits"]),
        distortion=_mean(spent(shared)),
        error_quantized=_mean(watched["error_quantized"]),
        error_released=_mean(watched["error_released"]),
        attack=next(iter(compared), None),
        elsewhere=next((row for row in rows if row.start not in starts), None),
        faced=frozenset((row.adversary, row.view, row.start) for row in compared),
        windows=windows,
        observers=observers,
    )


def _mean(values: "pd.Series[float]") -> float:
    """NaN unless every window has a value, since a mean over fewer would not be like for like."""
    return float(values.to_numpy().mean()) if len(values) else nan


def _contest(budget: float, field: list[Standing], slack: float) -> Contest:
    if all(each.attack is not None for each in field):
        ranked = sorted(field, key=lambda each: each.attack.bits)
        leaders = [
            each
            for each in ranked
            if not any(exceeds(each.attack, rival.attack) for rival in ranked)
        ]
        return Contest(budget, True, ranked, leaders, [])
    known = [each for each in field if not isnan(each.deployed_bits)]
    ranked = sorted(known, key=lambda each: each.deployed_bits)
    leaders = [each for each in ranked if each.deployed_bits <= ranked[0].deployed_bits + slack]
    return Contest(budget, False, ranked, leaders, [each for each in field if each not in known])
