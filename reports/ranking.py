"""Where each mapping stands at each budget: by its ceiling, an attack or its deployed value."""

from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from math import isnan, nan, prod
from typing import Any, Literal, NamedTuple, TypeAlias

import pandas as pd

from reports.labels import Trade, trade
from reports.outcome import Outcome, Variant, records, rows_of, strongest_first
from testbed.errors import counted
from testbed.laws.information import bits_within
from testbed.results.verdicts import (
    BudgetCheck,
    Checks,
    ComparisonVerdict,
    LimitVerdict,
    ProtectionVerdict,
    check_budget,
)
from testbed.results.warning_records import warned

VISIBLE_BITS, VISIBLE_EXCESS = 1e-3, 1.05
_ROUNDING, _NO_BITS = 1e-9, 1e-4


Basis: TypeAlias = Literal["ceiling", "attack", "deployed"]


class Reach(IntEnum):
    """How much of a stream a certificate covers. Only those of one reach are ranked together."""

    RUN = 0  # the simulated run, of a stream that goes on
    UNSETTLED = 1  # some windows of an endless stream
    WHOLE = 2


class Cover(NamedTuple):
    reach: Reach = Reach.WHOLE
    words: str = ""  # such as "first 6 steps only"; empty if it is whole


@dataclass(frozen=True, eq=False)
class Standing:
    """One mapping at one budget, with its verdicts. Its numbers are means over shared starts."""

    label: str
    budget: float
    variant: Variant
    designed_bits: float
    deployed_bits: float
    distortion: float  # deployed, or measured where that cannot be computed
    error_quantized: float
    error_released: float
    attack: Any  # the strongest of the outcome's `compared_attacks`, or None
    elsewhere: Any  # the strongest working attack at a start that is not shared
    faced: frozenset[tuple[str, str, int]]  # the working attacks that `attack` is the best of
    certificate: Any  # its row for the mean over all windows, or None
    cover: Cover  # of that certificate
    uncertified: bool  # whether it has none, in a study that certifies
    windows: pd.DataFrame  # its own rows at all starts
    observers: pd.DataFrame
    attacks: pd.DataFrame
    protection: Any  # its row of that table, or None
    spells: pd.DataFrame
    costs: pd.DataFrame
    receiver: pd.DataFrame
    needs: pd.DataFrame
    control: Any  # its row of that table, or None
    control_cost: float  # NaN unless it is in a loop that has a cost
    trade: Trade  # of a log's useful columns for its private ones
    mean_checks: Checks  # of each sensor's tolerance
    alarm_checks: Checks
    spending: BudgetCheck
    bound: Checks  # of the observer's shift against ϑ√ε
    limit: LimitVerdict
    exposes: bool  # whether the study found it to leak more than no mapping
    certified_so_far: bool  # whether the limit holds in every window that has a certificate
    unsolved: bool
    uncalibrated: bool
    disguised: bool  # whether the study found it to be a blackout in all but name

    def bits(self, basis: Basis) -> float:
        """The leakage by which it is ranked, or NaN if it has none on that basis."""
        if basis == "ceiling":
            return getattr(self.certificate, "ceiling_bits", nan)
        return getattr(self.attack, "bits", nan) if basis == "attack" else self.deployed_bits

    @property
    def protects(self) -> bool:
        return self.variant.traits.protects

    @property
    def yardstick(self) -> bool:
        """Whether it is a blackout, by any name. Those are compared, but not ranked."""
        return self.variant.traits.yardstick or self.disguised

    @property
    def unproven(self) -> bool:
        """Whether the study asked if it clearly removes some of the leak, and did not find so."""
        return self.protection is not None and self.protection.verdict != ProtectionVerdict.PROTECTS

    @property
    def diverges(self) -> bool:
        """Whether any run left all bounds. Such a mapping is shown, but not ranked."""
        return self.control is not None and bool(self.control.diverged > 0)

    @property
    def fails_receiver(self) -> bool:
        return bool(self.mean_checks.violated or self.alarm_checks.violated)

    @property
    def barred(self) -> str:
        """Why it is never recommended, in words that follow its name. Empty if it may be."""
        return (
            "lets runs diverge" * self.diverges
            or "leaks more than no mapping" * self.exposes
            or "fails the receiver" * self.fails_receiver
            or self.trade.objection
        )

    @property
    def distortion_drift(self) -> tuple[float, float]:
        """What a log's mean window spends in training, and in the held-back rows."""
        both = self.windows[["training_distortion", "measured_distortion"]].dropna()
        return _mean(both["training_distortion"]), _mean(both["measured_distortion"])

    @property
    def drifts_over(self) -> bool:
        """Whether a log's held-back rows visibly overspent, if only by chance."""
        held_back = self.windows.dropna(subset="training_distortion")["measured_distortion"]
        return bool(held_back.max() > VISIBLE_EXCESS * self.budget)

    @property
    def spell_counts(self) -> dict[str, int]:
        """Each count of `spells`, summed over the secret's rare values."""
        counts = self.spells.loc[:, "spells":"unprotected_false_alarms"]
        return {str(name): round(total) for name, total in counts.sum().items()}

    @property
    def loose(self) -> bool:
        return self.certificate is not None and not self.certificate.tight

    @property
    def observer_changes(self) -> tuple[float, float]:
        """The share by which the observer's error grows, in all windows and in the worst one."""
        rows = self.observers[self.observers["error_quantized"] > 0]
        if rows.empty:
            return nan, nan
        before, after = rows["error_quantized"], rows["error_released"]
        return float(after.mean() / before.mean() - 1), float((after / before).max() - 1)

    @property
    def excess_bits(self) -> float:
        """How much more it leaks as deployed than as designed, over the windows that have both."""
        return float((self.windows["deployed_bits"] - self.windows["designed_bits"]).mean())

    @property
    def leaks_more(self) -> bool:
        return self.excess_bits > VISIBLE_BITS


@dataclass(frozen=True, eq=False)
class Contest:
    """The real mappings at one budget."""

    budget: float
    basis: Basis
    ranked: list[Standing]  # least leakage first
    leaders: list[Standing]  # those that no other clearly beats
    unranked: list[Standing]
    yardsticks: list[Standing]  # least leakage first; they are in none of the other lists
    diverging: list[Standing]  # nor are these

    @property
    def candidates(self) -> list[Standing]:
        return self.ranked + self.unranked

    @property
    def field(self) -> list[Standing]:
        return self.candidates + self.yardsticks + self.diverging

    def black_box(self, standing: Standing) -> bool:
        """Whether it is judged by attacks that, unlike those on tables, do not know its chances."""
        return self.basis == "attack" and standing.variant.mechanism

    @property
    def unjudged(self) -> list[Standing]:
        """The unranked that a whole study, and not only a design, could not judge."""
        return [s for s in self.unranked if self.basis != "deployed" or s.uncertified]

    def below(self, standing: Standing) -> list[Standing]:
        """The yardsticks whose value is visibly lower than this one's."""
        own = standing.bits(self.basis)
        return [dark for dark in self.yardsticks if dark.bits(self.basis) < own - VISIBLE_BITS]

    @property
    def even(self) -> bool:
        """Whether the same attacks worked against every mapping."""
        return self.basis != "attack" or len({standing.faced for standing in self.ranked}) <= 1


@dataclass(frozen=True, eq=False)
class Ranking:
    """A scenario's mappings. It has none if the scenario failed, or was an attack on a table."""

    outcome: Outcome
    standings: list[Standing]  # by rising budget
    contests: list[Contest]

    @property
    def real(self) -> list[Standing]:
        return [standing for standing in self.standings if standing.protects]

    @property
    def bare(self) -> Standing | None:
        """The identity, if it was run."""
        return next((standing for standing in self.standings if not standing.protects), None)

    @property
    def by_mapping(self) -> dict[str, list[Standing]]:
        groups: dict[str, list[Standing]] = {}
        for standing in self.standings:
            groups.setdefault(standing.label, []).append(standing)
        return groups

    @property
    def as_listed(self) -> list[Standing]:
        """In the order of the tables: mapping by mapping, as the scenario lists them."""
        return sorted(self.standings, key=lambda standing: standing.windows.index[0])

    @property
    def in_order(self) -> list[Standing]:
        """By rising budget, and within one by rising ceiling where there are ceilings."""
        fields = [contest.field for contest in self.contests if contest.basis == "ceiling"]
        places = {standing: place for field in fields for place, standing in enumerate(field, 1)}
        return sorted(self.standings, key=lambda s: (s.budget, places.get(s, 0)))


def rank(outcome: Outcome) -> Ranking:
    """Rank by the ceiling, or by the strongest attack if all faced one, or by deployed leakage."""
    groups = outcome.windows.groupby(["label", "budget"], sort=False)
    standings = [_standing(outcome, windows) for _, windows in groups]
    standings.sort(key=lambda standing: (standing.budget, standing.protects))
    contests = [contest_at(outcome, budget, standings) for budget in outcome.budgets]
    return Ranking(outcome, standings, contests)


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


def _standing(outcome: Outcome, windows: pd.DataFrame) -> Standing:
    label, budget = windows["label"].iloc[0], float(windows["budget"].iloc[0])
    own = partial(rows_of, label, budget)
    observers, attacks = own(outcome.observers), own(outcome.attacks)
    shared, watched = outcome.shared(windows), outcome.shared(observers)
    starts, tried = set(outcome.shared_starts), records(strongest_first(attacks))
    certificates, needs = own(outcome.certificates), own(outcome.needs)
    is_mean = certificates["start"].isna()
    listed = [variant for variant in outcome.variants if variant.label == label]
    certificate = next(iter(records(certificates[is_mean])), None)
    # A spreadsheet that saved the table again may have rounded its budgets.
    variant = min(listed, key=lambda v: (v.budget != budget, abs(v.budget - budget)))
    control = next(iter(records(own(outcome.control))), None)
    on_average = variant.key in warned(outcome.warnings, "overspends_on_average")
    return Standing(
        label=label,
        budget=budget,
        variant=variant,
        designed_bits=_mean(shared["designed_bits"]),
        deployed_bits=_mean(shared["deployed_bits"]),
        distortion=_mean(spent(shared)),
        error_quantized=_mean(watched["error_quantized"]),
        error_released=_mean(watched["error_released"]),
        attack=next(iter(records(own(outcome.compared_attacks))), None),
        elsewhere=next((row for row in tried if row.start not in starts), None),
        faced=frozenset((r.adversary, r.view, r.start) for r in tried if r.start in starts),
        certificate=certificate,
        cover=_cover(outcome, variant, certificates),
        uncertified=certificate is None and outcome.certifies,
        windows=windows,
        observers=observers,
        attacks=attacks,
        protection=next(iter(records(own(outcome.protection))), None),
        spells=own(outcome.spells),
        costs=own(outcome.costs),
        receiver=own(outcome.receiver),
        needs=needs,
        control=control,
        control_cost=getattr(control, "cost", nan) if outcome.source.feedback else nan,
        trade=trade(outcome, label, budget),
        mean_checks=Checks.of(needs["mean_verdict"]),
        alarm_checks=Checks.of(needs["alarm_verdict"]),
        spending=check_budget(windows, certificates, outcome.skips_windows(label), on_average),
        bound=Checks.of(observers["verdict"]),
        limit=LimitVerdict(getattr(certificate, "verdict", "")),
        exposes=variant.key in warned(outcome.warnings, "leaks_more_than_none"),
        certified_so_far=set(certificates["verdict"][~is_mean]) == {LimitVerdict.CERTIFIED},
        unsolved=bool(windows.index.isin(outcome.unsolved.index).any()),
        uncalibrated=bool(windows.index.isin(outcome.uncalibrated.index).any()),
        disguised=variant.key in warned(outcome.warnings, "like_blackout"),
    )


def _cover(outcome: Outcome, variant: Variant, certificates: pd.DataFrame) -> Cover:
    if variant.key not in warned(outcome.warnings, "unsettled"):
        return Cover()
    endless, steps = certificates["start_up"].notna().any(), outcome.settings.get("steps")
    windows = counted(certificates["start"].nunique(), "window")
    length = windows if endless or not steps else counted(steps, "step")
    return Cover(Reach.UNSETTLED if endless else Reach.RUN, f"first {length} only")


def _beats(rival: Standing, standing: Standing) -> bool:
    """By attacks. A mechanism faces weaker ones, so its low score does not beat a table."""
    comparable = standing.variant.mechanism or not rival.variant.mechanism
    return comparable and exceeds(standing.attack, rival.attack)


def _mean(values: "pd.Series[float]") -> float:
    """NaN unless every window has a value, since a mean over fewer would not be like for like."""
    return float(values.to_numpy().mean()) if len(values) else nan


def contest_at(outcome: Outcome, budget: float, standings: list[Standing]) -> Contest:
    basis: Basis
    real = [standing for standing in standings if standing.protects and standing.budget == budget]
    diverging = [standing for standing in real if standing.diverges]
    yardsticks = [standing for standing in real if standing.yardstick and not standing.diverges]
    apart = yardsticks + diverging
    field = [standing for standing in real if standing not in apart] or yardsticks or diverging
    attacked = [standing for standing in field if standing.attack is not None]
    if certified := [standing for standing in field if standing.certificate is not None]:
        # Of those that leak nothing, the one that spends least comes first.
        basis, reach = "ceiling", max(standing.cover.reach for standing in certified)
        ranked = [standing for standing in certified if standing.cover.reach == reach]
        ranked.sort(key=lambda s: (max(s.bits("ceiling"), _NO_BITS), s.distortion))
        pairs = outcome.comparisons[outcome.comparisons["budget"] == budget]
        aside = {s.variant.key[:2] for s in apart + field if s in apart or s not in ranked}
        others = zip(pairs["other_mapping"], pairs["other_schedule"], strict=True)
        pairs = pairs.loc[[other not in aside for other in others]]
        beaten = set(pairs["label"][pairs["verdict"] == ComparisonVerdict.HIGHER])
        leaders = [standing for standing in ranked if standing.label not in beaten]
    elif attacked == field or (attacked and len(outcome.protection)):
        basis, ranked = "attack", sorted(attacked, key=lambda s: s.bits("attack"))
        leaders = [s for s in ranked if not any(_beats(rival, s) for rival in ranked)]
    else:
        known = [standing for standing in field if not isnan(standing.deployed_bits)]
        basis, ranked = "deployed", sorted(known, key=lambda s: s.deployed_bits)
        slack = _integration_bits(outcome) + _ROUNDING
        leaders = [s for s in ranked if s.deployed_bits <= ranked[0].deployed_bits + slack]
    yardsticks = sorted(yardsticks, key=lambda s: (isnan(s.bits(basis)), s.bits(basis)))
    if field[0] in apart:
        return Contest(budget, basis, [], [], [], yardsticks, diverging)
    if basis != "ceiling" and any(standing.uncertified for standing in field):
        return Contest(budget, basis, [], [], field, yardsticks, diverging)
    unranked = [standing for standing in field if standing not in ranked]
    return Contest(budget, basis, ranked, leaders, unranked, yardsticks, diverging)
