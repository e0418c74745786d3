"""Sentences on the floor and the ceiling: what they are, their slack, and the leakage limit."""

from collections.abc import Iterable
from math import nan
from typing import Any

from reports.outcome import Outcome
from reports.ranking import Ranking, Standing
from reports.wording import Finding, bits, budget_text, listed, named, number, percent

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
    "violated": ("is violated by {}: in some window the floor is above it", "broken"),
    "open": (
        "is open for {}: in some window it is neither above the ceiling's interval nor below the "
        "floor's",
        "caution",
    ),
    "": ("could not be checked for {}", "caution"),
    "certified": ("is certified in every window, at 95% under the model, for {}", "held"),
}


def certificate_findings(outcome: Outcome, ranking: Ranking) -> list[Finding]:
    """The verdicts on the limit, the loose certificates, or why there is no ceiling."""
    found = _limit(outcome, ranking)
    if outcome.source.no_ceiling:
        found.append(Finding(outcome.source.no_ceiling, "caution"))
    if loose := [each for each in ranking.standings if each.loose]:
        text = (
            f"The certificate is loose for {variants(outcome, loose)}: floor and ceiling are "
            "further apart than certificate_gap. The ceiling is still valid, but may overstate "
            "the leakage, and so cost a mapping its rank."
        )
        found.append(Finding(text, "caution"))
    return found


def ceiling(certificate: Any, beside: float = nan) -> str:
    """A ceiling with its interval, told apart from a value that stands `beside` it."""
    interval = f"{bits(certificate.ceiling_bits_low)} to {bits(certificate.ceiling_bits_high)}"
    return f"{bits(certificate.ceiling_bits, beside)} bits (95%: {interval})"


def particulars(certificate: Any) -> str:
    """What goes with a mean ceiling: the floor, the worst window and the guess."""
    return (
        f"The floor is {bits(certificate.floor_bits)}. In the worst window, "
        f"{certificate.worst_start}, the ceiling is {bits(certificate.worst_bits)} (95%: "
        f"{bits(certificate.worst_bits_low)} to {bits(certificate.worst_bits_high)}). The ceiling "
        f"on guessing the secret is {percent(certificate.ceiling_accuracy)}, against "
        f"{percent(certificate.prior_accuracy)} for a blind guess."
    )


def variants(outcome: Outcome, standings: Iterable[Standing]) -> str:
    """'a at budgets 2 and 3; b at budget 3'."""
    budgets: dict[str, list[str]] = {}
    for each in standings:
        budgets.setdefault(each.label, []).append(budget_text(each.budget))
    groups: dict[str, list[str]] = {}
    for label, own in budgets.items():
        where = "" if label in outcome.identities else f" at {named('budget', own)}"
        groups.setdefault(where, []).append(label)
    return "; ".join(listed(labels) + where for where, labels in groups.items())


def _limit(outcome: Outcome, ranking: Ranking) -> list[Finding]:
    if outcome.leakage_limit is None:
        return []
    real = [each for each in ranking.standings if each.label not in outcome.identities]
    subject = f"The leakage limit of {number(outcome.leakage_limit, 6)} bits"
    windows = outcome.certificates.dropna(subset="start").groupby(["label", "budget"])["verdict"]
    so_far = windows.agg(lambda verdicts: set(verdicts) == {"certified"})

    def verdict_of(each: Standing) -> str:
        unsettled = each.limit_verdict == "open" and so_far.get((each.label, each.budget))
        return "unsettled" if unsettled else each.limit_verdict

    return [
        Finding(f"{subject} {words.format(variants(outcome, chosen))}.", tone)
        for verdict, (words, tone) in _LIMIT_VERDICTS.items()
        if (chosen := [each for each in real if verdict_of(each) == verdict])
    ]
