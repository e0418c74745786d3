"""The recommendation for a suite: each scenario's choice, counted, and the one that hides least."""

from collections import Counter
from math import isnan

from reports.ranking import Standing
from reports.recommendation import Assessment, Recommendation
from reports.sentences.advice import PAIRED_RULE, Advice, learned, lost_file, next_step
from reports.wording import Finding, listed
from testbed.errors import counted

_RULES = {
    "limit": "Rule: the least certified budget.",
    "ceiling": "Rule: the lowest ceiling that keeps the budget nearest half of silence.",
    "attack": "Rule: the least attack score that keeps the budget nearest half of silence.",
    "deployed": "Rule: the least one-window leakage that keeps the budget nearest half of silence.",
}
_MIXED = "Rule: each scenario's own, which its page states."


def suite_advice(scenarios: list[Assessment], folder: str = "") -> Advice:
    """For a suite in which some scenario has a recommendation."""
    choices = [scenario.chosen for scenario in scenarios if scenario.chosen]
    uses = Counter(c.standing.label for c in choices if c.met and not c.provisional)
    counts = [f"{label} in {count:,}" for label, count in uses.most_common(3)]
    total = counted(len(scenarios), "scenario")
    verdict = f"Use {listed(counts)} of {total}." if uses else f"No choice is made in {total}."
    if lost := listed(filter(None, map(lost_file, choices)), most=2):
        verdict = f"Do not deploy {lost}: missing, or not what the run wrote. Run the suite again."
    found = [chosen for chosen in choices if not chosen.standing.unproven or chosen.standing.attack]
    found = [chosen for chosen in found if not chosen.standing.diverges]
    leakiest = max(found or choices, key=lambda chosen: chosen.standing.bits(chosen.contest.basis))
    where = f"{leakiest.outcome.title}, with {leakiest.standing.label}"
    text = f"The most bits are in {where}. {learned(leakiest)} {_costs(choices)}"
    if not found:
        text = "No attack clearly found a leak. That is no evidence of privacy."
    if leakiest.standing.diverges:
        text = f"See {leakiest.outcome.title}. {learned(leakiest)}"
    purpose, command = next_step(leakiest, folder)
    rules = {_RULES[c.rule] if c.standing.protection is None else PAIRED_RULE for c in choices}
    return Advice(
        verdict,
        [Finding(text.strip()), *_wrong(choices, scenarios)],
        f"{purpose} ({leakiest.outcome.title})",
        command,
        rules.pop() if len(rules) == 1 else _MIXED,
    )


def _costs(choices: list[Recommendation]) -> str:
    changes = [chosen.standing.observer_changes[1] for chosen in choices if chosen.met]
    known = [change for change in changes if not isnan(change)]
    return f"Observers' errors grow by up to {max(*known, 0):.1%}." if known else ""


def _named(scenarios: list[list[Standing]]) -> str:
    return listed(dict.fromkeys(standing.label for own in scenarios for standing in own), 3)


def _wrong(choices: list[Recommendation], scenarios: list[Assessment]) -> list[Finding]:
    tones = {chosen: {fault.tone for fault in chosen.faults} for chosen in choices}
    lost = [[s for s in own.ranking.standings if s.diverges] for own in scenarios]
    breaking = [[c.standing] for c in choices if c.met and "broken" in tones[c]]
    disguised = [[s for s in c.ranking.real if s.disguised] for c in choices]
    unjudged = [[s for c in own.ranking.contests for s in c.unjudged] for own in scenarios]
    boxes = [[c.standing] for c in choices if c.met and c.contest.black_box(c.standing)]
    short = [c for c in choices if c.met and c.standing.cover.words]
    covered = listed(dict.fromkeys(chosen.standing.cover.words for chosen in short), 2)
    counts = {
        ("Something failed", "broken"): sum(bool(s.outcome.entry["failures"]) for s in scenarios),
        (f"Runs diverge under {_named(lost)}", "broken"): sum(map(bool, lost)),
        (f"The choice ({_named(breaking)}) breaks a promise", "broken"): len(breaking),
        ("No mapping clearly protects", "caution"): sum(c.standing.unproven for c in choices),
        ("No mapping qualifies", "caution"): sum(
            outcome.finished and not (chosen and (chosen.met or chosen.standing.unproven))
            for outcome, _, chosen in scenarios
        ),
        (f"A mapping ({_named(unjudged)}) is not fully judged, and so left out,", "caution"): sum(
            map(bool, unjudged)
        ),
        (f"The choice ({_named(boxes)}) was attacked only as a black box", "caution"): len(boxes),
        (f"The choice's ceiling covers the {covered}", "caution"): len(short),
        (f"A design ({_named(disguised)}) is a blackout in all but name", "caution"): sum(
            map(bool, disguised)
        ),
        ("A blackout scores lower than the choice", "caution"): sum(
            bool(c.met and c.contest.below(c.standing)) for c in choices
        ),
        ("The secret outlasts the window", "caution"): sum(
            any(warning.kind == "slow_secret" for warning in chosen.warnings) for chosen in choices
        ),
        ("There are doubts or warnings", "caution"): sum(
            "caution" in tones[chosen] or bool(chosen.warnings) for chosen in choices
        ),
    }
    return [
        Finding(f"{text} in {counted(count, 'scenario')}.", tone)
        for (text, tone), count in counts.items()
        if count
    ] or [Finding("No check on these choices failed.", "held")]
