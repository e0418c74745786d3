"""Sentences on which promises held: the budget, the observer bound and the designed leakage."""

import pandas as pd

from reports.outcome import Outcome, records
from reports.ranking import VISIBLE_BITS, Ranking
from reports.sentences.attack_promises import attack_findings
from reports.sentences.budgets import budget_findings, tally
from reports.sentences.certificates import certificate_findings
from reports.wording import (
    Finding,
    beyond,
    bits,
    budget_text,
    listed,
    named,
    number,
)
from testbed.errors import counted


def promise_findings(outcome: Outcome, ranking: Ranking) -> list[Finding]:
    """Broken promises first."""
    found = [
        *certificate_findings(outcome, ranking),
        *budget_findings(outcome, ranking),
        *_deployed_leakage(ranking),
        *attack_findings(outcome, ranking),
        *bound_findings(outcome),
        *_convergence(outcome),
        *_calibration(outcome),
    ]
    return sorted(found, key=lambda each: ("broken", "caution", "held").index(each.tone))


def saved_note(outcomes: list[Outcome]) -> str:
    """What the designed values of saved mappings stand for; empty if there are none."""
    if not (labels := list(dict.fromkeys(label for each in outcomes for label in each.saved))):
        return ""
    text = (
        f"Nothing was designed here for {listed(labels)}: a saved mapping is the same at every "
        "budget, and its designed values only repeat its deployed ones."
    )
    if any(set(each.saved) & set(each.under_ceiling) for each in outcomes):
        text += " Where it has none, only a ceiling can judge an attack on it."
    return text


def bound_findings(outcome: Outcome) -> list[Finding]:
    """The verdicts on ϑ√ε, leaving out infinite budgets, at which it says nothing."""
    rows = outcome.observers[outcome.observers["budget"] < float("inf")]
    violated, judged = tally(rows["verdict"])
    if not violated and judged < len(rows):
        labels = rows["label"][rows["verdict"] == ""].unique()
        text = (
            f"The observer bound could not be judged in {len(rows) - judged:,} of "
            f"{counted(len(rows), 'check')}, for {listed(labels)}."
        )
        return [Finding(text + " It is violated in no other." * bool(judged), "caution")]
    if not judged:
        vacuous = Finding("The observer bound says nothing at an infinite budget.", "caution")
        return [vacuous] if len(outcome.observers) else []
    if not violated:
        text = f"The observer's mean shift is within its bound in {_all(judged, 'check')}"
        near = int((rows["mean_shift"] > rows["bound"]).sum())
        return [Finding(text + f", allowing for chance in {near:,}" * bool(near) + ".", "held")]
    broken = rows[rows["verdict"] == "violated"]
    worst = max(records(broken), key=lambda row: row.mean_shift - row.bound)
    shift, bound = beyond(worst.mean_shift, worst.bound, limit_digits=3)
    text = (
        f"The observer bound is violated in {violated:,} of {counted(judged, 'check')}, by "
        f"{listed(broken['label'].unique())}. The worst is {worst.label} at budget "
        f"{budget_text(worst.budget)} in window {worst.start}: a mean shift of "
        f"{shift} against {bound}."
    )
    return [Finding(text, "broken")]


def _all(count: int, noun: str) -> str:
    return f"the one {noun}" if count == 1 else f"all {count:,} {noun}s"


def _deployed_leakage(ranking: Ranking) -> list[Finding]:
    found = []
    for label, standings in ranking.by_mapping.items():
        pairs = [each.windows[["designed_bits", "deployed_bits"]].dropna() for each in standings]
        means = [
            (each.budget, len(rows), *rows.mean())
            for each, rows in zip(standings, pairs, strict=True)
            if len(rows)
        ]
        if not means:
            continue
        budget, count, designed, deployed = max(means, key=lambda each: each[3] - each[2])
        if deployed - designed > VISIBLE_BITS:
            over = f", on average over its {count:,} windows" if count > 1 else ""
            text = (
                f"{label} leaks more as deployed than it was designed to, most at budget "
                f"{budget_text(budget)}: {bits(deployed)} bits against {bits(designed)}{over}."
            )
            found.append(Finding(text, "broken"))
    return found


def _calibration(outcome: Outcome) -> list[Finding]:
    return [
        Finding(
            f"{label} may overspend at "
            f"{named('budget', map(budget_text, rows['budget'].unique()))}: its calibration did "
            f"not meet the budget in {counted(len(rows), 'window')}.",
            "caution",
        )
        for label, rows in outcome.uncalibrated.groupby("label", sort=False)
    ]


def _convergence(outcome: Outcome) -> list[Finding]:
    return [
        Finding(
            f"{label} is not proven optimal at "
            f"{named('budget', map(budget_text, rows['budget'].unique()))}: its solver did not "
            f"converge in {counted(len(rows), 'window')}{_from_optimum(rows['gap_bits'].max())}.",
            "caution",
        )
        for label, rows in outcome.unsolved.groupby("label", sort=False)
    ]


def _from_optimum(gap: float) -> str:
    return "" if pd.isna(gap) else f", and may be up to {number(gap, 2)} bits from the optimum"
