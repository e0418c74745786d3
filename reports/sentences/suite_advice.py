"""The recommendation for a suite: each scenario's choice, counted, and the one that hides least."""

from collections import Counter
from math import isnan

from reports.outcome import Outcome
from reports.recommendation import Recommendation
from reports.sentences.advice import (
    Advice,
    faults,
    learned,
    next_step,
    observer_changes,
    relevant_warnings,
)
from reports.wording import Finding, listed
from testbed.errors import counted

_RULES = {
    "limit": "Rule: the least certified budget.",
    "ceiling": "Rule: the lowest ceiling that keeps the budget nearest half of silence.",
    "attack": "Rule: the least attack score that keeps the budget nearest half of silence.",
    "deployed": "Rule: the least one-window leakage that keeps the budget nearest half of silence.",
}
_MIXED = "Rule: each scenario's own, which its page states."


def suite_advice(
    chosen: dict[Outcome, Recommendation], scenarios: list[Outcome], folder: str = ""
) -> Advice:
    uses = Counter(
        each.standing.label for each in chosen.values() if each.met and not each.provisional
    )
    counts = [f"{label} in {count:,}" for label, count in uses.most_common(3)]
    total = counted(len(scenarios), "scenario")
    verdict = f"Use {listed(counts)} of {total}." if uses else f"No choice is made in {total}."
    outcome, leakiest = max(chosen.items(), key=lambda pair: _bits(pair[1]))
    text = f"The most bits are in {outcome.name}. {learned(outcome, leakiest)} {_costs(chosen)}"
    purpose, command = next_step(outcome, leakiest, folder)
    rules = {each.rule for each in chosen.values()}
    return Advice(
        verdict,
        [Finding(text.strip()), *_wrong(chosen, scenarios)],
        f"{purpose} ({outcome.name})",
        command,
        _RULES[leakiest.rule] if len(rules) == 1 else _MIXED,
    )


def _bits(chosen: Recommendation) -> float:
    standing, basis = chosen.standing, chosen.contest.basis
    if basis == "ceiling":
        return float(standing.certificate.ceiling_bits)
    return float(standing.attack.bits) if basis == "attack" else standing.deployed_bits


def _costs(chosen: dict[Outcome, Recommendation]) -> str:
    changes = [observer_changes(each.standing)[1] for each in chosen.values() if each.met]
    known = [each for each in changes if not isnan(each)]
    return f"Observers' errors grow by up to {max(*known, 0):.1%}." if known else ""


def _wrong(chosen: dict[Outcome, Recommendation], scenarios: list[Outcome]) -> list[Finding]:
    tones = {key: {each.tone for each in faults(key, best)} for key, best in chosen.items()}
    groups = {
        ("Something failed in {}.", "broken"): [e for e in scenarios if e.entry["failures"]],
        ("The choice breaks a promise in {}.", "broken"): [
            each for each in chosen if chosen[each].met and "broken" in tones[each]
        ],
        ("No mapping qualifies in {}.", "caution"): [
            each
            for each in scenarios
            if each.finished and not (each in chosen and chosen[each].met)
        ],
        ("There are doubts or warnings in {}.", "caution"): [
            each
            for each, best in chosen.items()
            if "caution" in tones[each] or relevant_warnings(each, best)
        ],
    }
    found = [
        Finding(text.format(counted(len(group), "scenario")), tone)
        for (text, tone), group in groups.items()
        if group
    ]
    return found or [Finding("No check on these choices failed.", "held")]
