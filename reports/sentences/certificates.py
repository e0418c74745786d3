"""Sentences on the floor and the ceiling: what they are, their slack, and the leakage limit."""

from collections.abc import Iterable
from math import nan
from typing import Any

from reports.ranking import Ranking, Standing
from reports.wording import (
    Finding,
    bits,
    budget_text,
    estimate,
    interval,
    listed,
    named,
    number,
    percent,
)
from testbed.results.verdicts import LimitVerdict

MEANING = (
    "A ceiling, taken at the top of its interval, is a 95% statistical bound, under the model, on "
    "what someone who sees only the stream can learn about a window's secret. It is not a proof. "
    "Some adversary learns at least the floor, so the leakage lies between the two."
)
_LIMIT_VERDICTS = {
    "unsettled": (
        "is open for {}: it holds in the certified windows, but later ones may leak more",
        "caution",
    ),
    LimitVerdict.VIOLATED: ("is violated by {}: in some window the floor is above it", "broken"),
    LimitVerdict.OPEN: (
        "is open for {}: in some window it is neither above the ceiling's interval nor below the "
        "floor's",
        "caution",
    ),
    LimitVerdict.UNJUDGED: ("could not be checked for {}", "caution"),
    LimitVerdict.CERTIFIED: (
        "is certified in every window, at 95% under the model, for {}",
        "held",
    ),
}


def certificate_findings(ranking: Ranking) -> list[Finding]:
    """The verdicts on the limit, the loose certificates, or why there is no ceiling."""
    found, outcome = _limit(ranking), ranking.outcome
    if outcome.source.no_ceiling:
        found.append(Finding(outcome.source.no_ceiling, "caution"))
    if loose := [standing for standing in ranking.standings if standing.loose]:
        text = (
            f"The certificate is loose for {variants(loose)}: floor and ceiling are "
            "further apart than certificate_gap. The ceiling is still valid, but may overstate "
            "the leakage, and so cost a mapping its rank."
        )
        found.append(Finding(text, "caution"))
    return found


def ceiling(certificate: Any, beside: float = nan) -> str:
    return estimate(certificate, "ceiling_bits", beside)


def particulars(certificate: Any) -> str:
    """What goes with a mean ceiling: the floor, the worst window and the guess."""
    return (
        f"The floor is {bits(certificate.floor_bits)}. In the worst window, "
        f"{certificate.worst_start}, the ceiling is {bits(certificate.worst_bits)} (95%: "
        f"{interval(certificate, 'worst_bits')}). The ceiling on guessing the secret is "
        f"{percent(certificate.ceiling_accuracy)}, against "
        f"{percent(certificate.prior_accuracy)} for a blind guess."
    )


def variants(standings: Iterable[Standing]) -> str:
    """'a at budgets 2 and 3; b at budget 3'."""
    budgets: dict[str, list[str]] = {}
    for standing in standings:
        own = budgets.setdefault(standing.label, [])
        own += [budget_text(standing.budget)] * standing.protects
    groups: dict[str, list[str]] = {}
    for label, own in budgets.items():
        where = f" at {named('budget', own)}" * bool(own)
        groups.setdefault(where, []).append(label)
    return "; ".join(listed(labels) + where for where, labels in groups.items())


def _limit(ranking: Ranking) -> list[Finding]:
    if (limit := ranking.outcome.leakage_limit) is None:
        return []

    def case(standing: Standing) -> str:
        unsettled = standing.limit is LimitVerdict.OPEN and standing.certified_so_far
        return "unsettled" if unsettled else standing.limit

    subject = f"The leakage limit of {number(limit, 6)} bits"
    return [
        Finding(f"{subject} {words.format(variants(chosen))}.", tone)
        for verdict, (words, tone) in _LIMIT_VERDICTS.items()
        if (chosen := [standing for standing in ranking.real if case(standing) == verdict])
    ]
