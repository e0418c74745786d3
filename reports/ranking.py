"""Where each mapping stands at each budget: by its ceiling, an attack or its deployed value."""

from dataclasses import dataclass
from math import inf, isnan, nan, prod
from typing import Any, Literal, NamedTuple

import pandas as pd

from reports.outcome import Outcome, records
from testbed.laws.information import bits_within

VISIBLE_BITS, VISIBLE_EXCESS = 1e-3, 1.05
_ROUNDING, _NO_BITS = 1e-9, 1e-4


class Overspending(NamedTuple):
    """One mapping at one budget, over all windows of the run."""

    violated: int
    judged: int
    windows: int
    excess: float  # of the worst window that is violated, as a share of the budget

    @property
    def by(self) -> str:
        """'by up to 7%', or nothing where no share can be given."""
        if not 0 < self.excess < inf:
            return ""
        if self.excess < 0.001:
            return "by under 0.1%"
        return f"by up to {self.excess:.{0 if self.excess >= 0.01 else 1}%}"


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
    attack: Any  # the strongest of the outcome's `compared_attacks`, or None
    elsewhere: Any  # the strongest working attack at a start that is not shared
    faced: frozenset[tuple[str, str, int]]  # the working attacks that `attack` is the best of
    windows: pd.DataFrame  # its own rows at all starts, for counting verdicts
    observers: pd.DataFrame
    certificate: Any  # its row for the mean over all windows, or None
    all_windows: Overspending | None  # known only with a certificate
    skips_windows: bool  # whether `windows` leaves out those across two blocks

    @property
    def loose(self) -> bool:
        return self.certificate is not None and not self.certificate.tight

    @property
    def limit_verdict(self) -> str:
        return "" if self.certificate is None else str(self.certificate.verdict)

    @property
    def overspends_across(self) -> bool:
        """Whether it breaks its budget in windows across two blocks."""
        return self.skips_windows and self._overspends_elsewhere

    @property
    def overspends_later(self) -> bool:
        """Whether a stream with no end breaks its budget after the run of its own rows."""
        return not self.skips_windows and self._overspends_elsewhere

    @property
    def _overspends_elsewhere(self) -> bool:
        own = (self.windows["budget_verdict"] == "violated").sum()
        return self.all_windows is not None and bool(self.all_windows.violated > own)

    @property
    def unchecked_across(self) -> bool:
        """Whether a budget that could be broken went unchecked in windows across two blocks."""
        if self.all_windows is None:
            return self.skips_windows and self.budget < inf
        return self.all_windows.judged < self.all_windows.windows

    @property
    def overspends(self) -> bool:
        """Whether it breaks its budget in a window of its own, as computed or as measured."""
        verdicts = {*self.windows["budget_verdict"], *self.windows["measured_verdict"]}
        return "violated" in verdicts or self.overspends_later

    @property
    def breaks_budget(self) -> bool:
        """Whether it overspends in its own windows or in those across two blocks."""
        return self.overspends or self.overspends_across

    @property
    def keeps_budget(self) -> bool:
        """Whether every window was checked, across two blocks too, and none overspends."""
        unjudged = self.unchecked_across or (self.windows["budget_verdict"] == "").any()
        return not (self.breaks_budget or unjudged)

    @property
    def leaks_more(self) -> bool:
        """Whether it leaks visibly more as deployed than it was designed to."""
        return bool(
            (self.windows["deployed_bits"] - self.windows["designed_bits"]).mean() > VISIBLE_BITS
        )


@dataclass(frozen=True, eq=False)
class Contest:
    """The real mappings at one budget."""

    budget: float
    basis: Literal["ceiling", "attack", "deployed"]
    ranked: list[Standing]  # least leakage first
    leaders: list[Standing]  # those that no other clearly beats
    unranked: list[Standing]

    @property
    def even(self) -> bool:
        """Whether the same attacks worked against every mapping."""
        return self.basis != "attack" or len({each.faced for each in self.ranked}) == 1


@dataclass(frozen=True, eq=False)
class Ranking:
    standings: list[Standing]  # by rising budget
    contests: list[Contest]

    @property
    def by_mapping(self) -> dict[str, list[Standing]]:
        groups: dict[str, list[Standing]] = {}
        for each in self.standings:
            groups.setdefault(each.label, []).append(each)
        return groups

    @property
    def in_order(self) -> list[Standing]:
        """By rising budget, and within one by rising ceiling where there are ceilings."""
        places = {
            each: place
            for contest in self.contests
            if contest.basis == "ceiling"
            for place, each in enumerate(contest.ranked + contest.unranked, 1)
        }
        return sorted(self.standings, key=lambda each: (each.budget, places.get(each, 0)))


def rank(outcome: Outcome) -> Ranking:
    """Rank by the ceiling, or by the strongest attack if all faced one, or by deployed leakage."""
    tables = (outcome.windows, outcome.observers, outcome.working_attacks, outcome.certificates)
    windows, observers, attacks, certificates = map(_by_variant, tables)
    compared = _by_variant(outcome.compared_attacks)
    standings = [
        _standing(
            outcome,
            rows,
            observers.get(key, outcome.observers[:0]),
            attacks.get(key, outcome.attacks[:0]),
            compared.get(key, outcome.attacks[:0]),
            certificates.get(key, outcome.certificates[:0]),
        )
        for key, rows in windows.items()
    ]
    standings.sort(key=lambda each: (each.budget, each.label not in outcome.identities))
    real = [each for each in standings if each.label not in outcome.identities]
    slack = _integration_bits(outcome) + _ROUNDING
    contests = [
        _contest(outcome, budget, [each for each in real if each.budget == budget], slack)
        for budget in outcome.budgets
    ]
    return Ranking(standings, contests)


def exceeds(attack: Any, other: Any) -> bool:
    """Whether one attack's interval lies wholly above another's, and above no leakage at all."""
    return bool(attack.bits_low > max(other.bits_high, 0) + _ROUNDING)


def spent(windows: pd.DataFrame) -> "pd.Series[float]":
    """The distortion on which each window's budget verdict rests."""
    return windows["deployed_distortion"].fillna(windows["measured_distortion"])


def _integration_bits(outcome: Outcome) -> float:
    """The most that the integration error, an L1 distance between laws, can move a leakage."""
    axes = outcome.entry.get("resolved", {}).get("private_quantizer", [])
    secrets = prod(len(axis["levels"]) for axis in axes) ** outcome.settings.get("horizon", 1)
    error = float(outcome.windows["integration_error"].fillna(0).max())
    return bits_within(error, max(secrets, 2))


def _by_variant(table: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    return dict(iter(table.groupby(["label", "budget"], sort=False)))


def _standing(
    outcome: Outcome,
    windows: pd.DataFrame,
    observers: pd.DataFrame,
    attacks: pd.DataFrame,
    compared: pd.DataFrame,
    certificates: pd.DataFrame,
) -> Standing:
    shared, watched = outcome.shared(windows), outcome.shared(observers)
    starts, rows = set(outcome.shared_starts), records(attacks)
    label, budget = windows["label"].iloc[0], float(windows["budget"].iloc[0])
    is_mean = certificates["start"].isna()
    return Standing(
        label=label,
        budget=budget,
        designed_bits=_mean(shared["designed_bits"]),
        deployed_bits=_mean(shared["deployed_bits"]),
        distortion=_mean(spent(shared)),
        error_quantized=_mean(watched["error_quantized"]),
        error_released=_mean(watched["error_released"]),
        attack=next(iter(records(compared)), None),
        elsewhere=next((row for row in rows if row.start not in starts), None),
        faced=frozenset(
            (row.adversary, row.view, row.start) for row in rows if row.start in starts
        ),
        windows=windows,
        observers=observers,
        certificate=next(iter(records(certificates[is_mean])), None),
        all_windows=_overspending(certificates[~is_mean], budget),
        skips_windows=outcome.skips_windows(label),
    )


def _overspending(certificates: pd.DataFrame, budget: float) -> Overspending | None:
    """From a certificate's rows for single windows, or None if there are none."""
    if certificates.empty:
        return None
    verdicts = certificates["budget_verdict"]
    over = certificates[verdicts == "violated"]
    worst = float(over["deployed_distortion"].fillna(over["distortion"]).max())
    excess = worst / budget - 1 if budget else nan
    return Overspending(len(over), int((verdicts != "").sum()), len(verdicts), excess)


def _mean(values: "pd.Series[float]") -> float:
    """NaN unless every window has a value, since a mean over fewer would not be like for like."""
    return float(values.to_numpy().mean()) if len(values) else nan


def _by_ceiling(outcome: Outcome, budget: float, field: list[Standing]) -> Contest:
    """A mapping leads unless a paired comparison finds its ceiling higher than another's."""
    certified = [each for each in field if each.certificate is not None]
    ranked = sorted(  # Of those that leak nothing, the one that spends least comes first.
        certified, key=lambda each: (max(each.certificate.ceiling_bits, _NO_BITS), each.distortion)
    )
    pairs = outcome.comparisons[outcome.comparisons["budget"] == budget]
    beaten = set(pairs["label"][pairs["verdict"] == "higher"])
    leaders = [each for each in ranked if each.label not in beaten]
    unranked = [each for each in field if each not in certified]
    return Contest(budget, "ceiling", ranked, leaders, unranked)


def _contest(outcome: Outcome, budget: float, field: list[Standing], slack: float) -> Contest:
    if any(each.certificate is not None for each in field):
        return _by_ceiling(outcome, budget, field)
    if all(each.attack is not None for each in field):
        ranked = sorted(field, key=lambda each: each.attack.bits)
        leaders = [
            each
            for each in ranked
            if not any(exceeds(each.attack, rival.attack) for rival in ranked)
        ]
        return Contest(budget, "attack", ranked, leaders, [])
    known = [each for each in field if not isnan(each.deployed_bits)]
    ranked = sorted(known, key=lambda each: each.deployed_bits)
    leaders = [each for each in ranked if each.deployed_bits <= ranked[0].deployed_bits + slack]
    return Contest(
        budget, "deployed", ranked, leaders, [each for each in field if each not in known]
    )
