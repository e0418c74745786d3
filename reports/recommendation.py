"""Which mapping to use, by a rule that the report states."""

from dataclasses import dataclass
from typing import Literal

from reports.outcome import Outcome
from reports.ranking import Contest, Ranking, Standing


@dataclass(frozen=True, eq=False)
class Recommendation:
    """The mapping that the first screen is about. If none meets the rule, it is the nearest."""

    rule: Literal["limit", "ceiling", "attack", "deployed"]
    contest: Contest
    standing: Standing
    met: bool
    bare: Standing | None  # the identity, if it was run

    @property
    def left_out(self) -> list[Standing]:
        """Those that may be better, but have no value or were not checked in every window."""
        ahead = self.contest.ranked[: self.contest.ranked.index(self.standing)]
        unchecked = [each for each in ahead if not each.breaks_budget]
        return [] if self.rule == "limit" else unchecked + self.contest.unranked

    @property
    def provisional(self) -> bool:
        """Whether it rests on designs alone, which could not judge some of its rivals."""
        return self.rule == "deployed" and bool(self.left_out)

    @property
    def tied(self) -> list[Standing]:
        """The others that would do as well, for all that the trials can tell."""
        leaders = self.contest.leaders if self.standing in self.contest.leaders else []
        return [
            each
            for each in leaders
            if each is not self.standing
            and each.keeps_budget
            and (self.rule != "limit" or each.limit_verdict == "certified")
        ]


def recommend(outcome: Outcome, ranking: Ranking) -> Recommendation | None:
    """None if no mapping has a value to rank by."""
    contests = [each for each in ranking.contests if each.ranked]
    if not contests:
        return None
    bare = next((e for e in ranking.standings if e.label in outcome.identities), None)
    certified = [each for each in contests if each.basis == "ceiling"]
    if outcome.leakage_limit is not None and certified:
        return _within_limit(certified, bare)
    # Budget 0 is no mapping at all, so it is chosen only if there is nothing else.
    contest = min(contests, key=lambda e: (e.budget == 0, abs(e.budget - outcome.silence / 2)))
    kept = [each for each in contest.ranked if each.keeps_budget]
    return Recommendation(contest.basis, contest, (kept or contest.ranked)[0], bool(kept), bare)


def _within_limit(contests: list[Contest], bare: Standing | None) -> Recommendation:
    passed = [(c, each) for c in contests for each in c.ranked if each.limit_verdict == "certified"]
    if passed:  # A mapping that overspends does not have the budget that it is listed at.
        contest, best = min(passed, key=lambda pair: not pair[1].keeps_budget)
        return Recommendation("limit", contest, best, True, bare)
    contest, nearest = min(
        ((contest, each) for contest in contests for each in contest.ranked),
        key=lambda pair: pair[1].certificate.worst_bits_high,
    )
    return Recommendation("limit", contest, nearest, False, bare)


def recommendations(rankings: dict[Outcome, Ranking | None]) -> dict[Outcome, Recommendation]:
    """For each scenario that has one."""
    found = {each: recommend(each, ranking) for each, ranking in rankings.items() if ranking}
    return {each: chosen for each, chosen in found.items() if chosen}
