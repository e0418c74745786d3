"""Which mapping to use, by a rule that the report states, and what is wrong with that one."""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, partial
from math import isnan
from typing import Literal, NamedTuple

from reports.outcome import Outcome, outcomes
from reports.ranking import VISIBLE_EXCESS, Basis, Contest, Ranking, Standing, exceeds, rank
from testbed.results.reading import Results
from testbed.results.verdicts import BudgetVerdict, LimitVerdict
from testbed.results.warning_records import WarningRecord


class Fault(Enum):
    """What can be wrong with a mapping, the gravest first: its tone, its gist, and any more."""

    DIVERGES = "broken", "lets runs diverge"
    EXPOSES = "broken", "leaks more than no mapping"
    LIMIT_VIOLATED = "broken", "violates the leakage limit"
    OVERSPENDS = "broken", "overspends"
    BREAKS_ALARM = "broken", "can miss or falsely raise an alarm"
    MOVES_MEAN = "broken", "moves the mean beyond its tolerance"
    BAD_TRADE = "broken", "costs too much of a useful column"
    BOUND_VIOLATED = "broken", "breaks the observer bound"
    LEAKS_MORE = "broken", "leaks more than promised"
    LIMIT_OPEN = "caution", "may exceed the leakage limit"
    BLACK_BOX = "caution", "was attacked only as a black box", ", so it may leak more than it seems"
    UNCHECKED = "caution", "was not checked in every window"
    MAY_OVERSPEND = "caution", "may overspend", ": the held-back rows did, perhaps by chance"
    LOOP_MAY_OVERSPEND = "caution", "may overspend", ": the trials did, perhaps by chance"
    MAY_MOVE_MEAN = "caution", "may move the mean too far", ": the trials did, perhaps by chance"
    UNCONVERGED = "caution", "did not converge"
    COARSE = "caution", "is no nearer the readings than a constant"
    NO_BETTER = "caution", "is not clearly better than no mapping"

    def __init__(self, tone: str, gist: str, rest: str = "") -> None:
        self.tone, self.gist, self.text = tone, gist, gist + rest


@dataclass(frozen=True, eq=False)
class Recommendation:
    """The mapping that the first screen is about. If none meets the rule, it is the nearest."""

    ranking: Ranking
    rule: Basis | Literal["limit"]
    contest: Contest
    standing: Standing
    met: bool
    passed_over: Standing | None = None  # the rule's own choice, if that is barred

    @property
    def outcome(self) -> Outcome:
        return self.ranking.outcome

    @property
    def left_out(self) -> list[Standing]:
        """Those that may be better, but have no value or were not checked in every window."""
        if (
            self.rule == "limit"
            or self.standing.unproven
            or self.standing not in self.contest.candidates
        ):
            return []
        ahead = self.contest.field[: self.contest.field.index(self.standing)]
        unchecked = [r for r in ahead if not (r.spending.verdict.broken or r.unproven)]
        rivals = dict.fromkeys(unchecked + self.contest.unranked)
        return [rival for rival in rivals if not rival.barred]

    @property
    def provisional(self) -> bool:
        """Whether it rests on designs alone, which could not judge a log, a mean or some rival."""
        outcome = self.outcome
        sensors = outcome.settings.get("sensor_quantizer", [])
        needs_trials = outcome.source.held_back or any("mean_tolerance" in s for s in sensors)
        untried = needs_trials and outcome.windows["measured_distortion"].isna().all()
        return self.rule == "deployed" and bool(self.left_out or untried)

    @property
    def tied(self) -> list[Standing]:
        """The others that would do as well, for all that the trials can tell."""
        leaders = self.contest.leaders if self.standing in self.contest.leaders else []
        return [
            rival
            for rival in leaders
            if rival is not self.standing
            and not (rival.unproven or rival.barred)
            and rival.spending.verdict is BudgetVerdict.KEPT
            and (self.rule != "limit" or rival.limit is LimitVerdict.CERTIFIED)
        ]

    @cached_property
    def faults(self) -> list[Fault]:
        standing, bare, attacks = self.standing, self.ranking.bare, self.standing.attacks
        budget, measured = standing.spending.verdict, standing.windows["measured_distortion"]
        enforced = attacks["held"].fillna(False) | attacks["to_ceiling"]
        paired, needs = standing.protection is not None, standing.needs
        unprotected = bare.attack if bare and self.rule == "attack" and not paired else None
        found = {
            Fault.DIVERGES: standing.diverges,
            Fault.EXPOSES: standing.exposes,
            Fault.LIMIT_VIOLATED: standing.limit is LimitVerdict.VIOLATED,
            Fault.OVERSPENDS: budget.broken,
            Fault.BREAKS_ALARM: standing.alarm_checks.violated,
            Fault.MOVES_MEAN: standing.mean_checks.violated,
            Fault.BAD_TRADE: standing.trade.lost is not None,
            Fault.BOUND_VIOLATED: standing.bound.violated,
            Fault.LEAKS_MORE: standing.leaks_more or (attacks["beats"] & enforced).any(),
            Fault.LIMIT_OPEN: standing.limit is LimitVerdict.OPEN,
            Fault.BLACK_BOX: self.contest.black_box(standing),
            Fault.UNCHECKED: budget is BudgetVerdict.UNCHECKED,
            Fault.MAY_OVERSPEND: self.outcome.source.held_back
            and not budget.broken
            and measured.max() > VISIBLE_EXCESS * standing.budget,
            Fault.LOOP_MAY_OVERSPEND: self.outcome.source.feedback
            and not budget.broken
            and standing.distortion > VISIBLE_EXCESS * standing.budget,
            Fault.MAY_MOVE_MEAN: not standing.mean_checks.violated
            and (needs["shift"].abs() > VISIBLE_EXCESS * needs["tolerance"]).any(),
            Fault.UNCONVERGED: standing.unsolved or standing.uncalibrated,
            Fault.COARSE: not standing.costs["beats_constant"].all(),
            Fault.NO_BETTER: standing.unproven
            or (unprotected and not exceeds(unprotected, standing.attack)),
        }
        return [fault for fault in Fault if found[fault]]

    @property
    def warnings(self) -> list[WarningRecord]:
        """Those about the chosen mapping, the latest first, and then those about the whole run.

        Before all come a changed mapping file, which voids the results, secrets that training
        never saw, which weaken every attack, and a slow secret, which the headline does not cover.
        """
        key, every = self.standing.variant.key, self.outcome.warnings
        said = {
            "like_blackout",
            "leaks_more_than_none",
            "diverges",
        }  # by the verdict, or as a fault
        own = [w for w in reversed(every) if key in w.variants and w.kind not in said]
        general = [warning for warning in every if not warning.variants]
        first = ("changed_mapping", "strangers", "slow_secret")
        return sorted(own + general, key=lambda warning: [warning.kind != kind for kind in first])


class Assessment(NamedTuple):
    """All that is decided about one scenario. The page and the terminal only word it."""

    outcome: Outcome
    ranking: Ranking
    chosen: Recommendation | None  # None if no mapping has a value to rank by


def assess(results: Results) -> list[Assessment]:
    rankings = map(rank, outcomes(results))
    return [Assessment(ranking.outcome, ranking, choose(ranking)) for ranking in rankings]


def choose(ranking: Ranking) -> Recommendation | None:
    """The rule's choice. If that is barred, the rule is put to those that are not."""
    best = _recommend(ranking)
    if best is None or not best.standing.barred:
        return best
    whole = {c.budget: c for c in ranking.contests if c.budget or best.rule == "limit"}
    serving = [
        replace(contest, ranked=[s for s in contest.ranked if not s.barred], unranked=[])
        for contest in whole.values()
    ]
    other = _recommend(replace(ranking, contests=[c for c in serving if c.ranked]))
    if other is None or not (other.met or other.provisional):
        return replace(best, met=False)
    contest = whole[other.contest.budget]
    return replace(other, ranking=ranking, contest=contest, passed_over=best.standing)


def _recommend(ranking: Ranking) -> Recommendation | None:
    outcome = ranking.outcome
    contests = [c for c in ranking.contests if c.ranked or (c.unranked and len(outcome.protection))]
    dark = _unranked(ranking)
    if not contests:
        return dark
    certified = [(c, standing) for c in contests if c.basis == "ceiling" for standing in c.ranked]
    if outcome.leakage_limit is not None and certified:
        if passed := [pair for pair in certified if pair[1].limit is LimitVerdict.CERTIFIED]:
            # A mapping that overspends does not have the budget that it is listed at.
            best = min(passed, key=lambda pair: pair[1].spending.verdict is not BudgetVerdict.KEPT)
        else:
            best = min(certified, key=lambda pair: pair[1].certificate.worst_bits_high)
        return Recommendation(ranking, "limit", *best, met=bool(passed))
    contests.sort(key=partial(_from_half, outcome))
    if dark and dark.contest.budget and not contests[0].budget:
        return dark
    if len(outcome.protection):
        field = [(contest, standing) for contest in contests for standing in contest.candidates]
        proven = [pair for pair in field if not pair[1].unproven]
    else:
        field = proven = [(contests[0], standing) for standing in contests[0].ranked]
    kept = [pair for pair in proven if pair[1].spending.verdict is BudgetVerdict.KEPT]
    contest, standing = (kept or proven or field)[0]
    return Recommendation(ranking, contest.basis, contest, standing, bool(kept))


def _unranked(ranking: Ranking) -> Recommendation | None:
    """A blackout, and a design if any is among those; or else one that has no ceiling, or diverges.

    Nothing is recommended, but the first screen is about this one.
    """
    aside = [(c, s) for c in ranking.contests for s in c.yardsticks + c.diverging]
    undecided = [contest for contest in ranking.contests if not contest.ranked]
    aside += [(c, s) for c in undecided for s in c.unranked if s.uncertified]
    if not (pairs := [(c, s) for c, s in aside if not isnan(s.bits(c.basis))]):
        return None
    half = partial(_from_half, ranking.outcome)
    contest, standing = min(
        pairs, key=lambda pair: (pair[1].diverges, half(pair[0]), not pair[1].disguised)
    )
    return Recommendation(ranking, contest.basis, contest, standing, met=False)


def _from_half(outcome: Outcome, contest: Contest) -> tuple[bool, float]:
    """Budget 0 is no mapping at all, so it is chosen only if there is nothing else."""
    return contest.budget == 0, abs(contest.budget - outcome.silence / 2)
