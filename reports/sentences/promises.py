"""Sentences on which promises held: the budget, the observer bound and the designed leakage."""

from collections.abc import Iterator
from math import isnan

from reports.outcome import Outcome, records
from reports.ranking import Ranking
from reports.sentences.attack_promises import attack_findings
from reports.sentences.budgets import budget_findings
from reports.sentences.certificates import certificate_findings
from reports.sentences.control import divergence
from reports.wording import Finding, beyond, bits, budget_text, listed, named, number
from testbed.errors import counted
from testbed.results.verdicts import Checks, Verdict


def promise_findings(ranking: Ranking) -> list[Finding]:
    """Broken promises first."""
    found = [
        *divergence(ranking),
        *certificate_findings(ranking),
        *budget_findings(ranking),
        *_deployed_leakage(ranking),
        *attack_findings(ranking),
        *_bound_findings(ranking.outcome),
        *_stopped_short(ranking.outcome),
    ]
    return sorted(found, key=lambda each: ("broken", "caution", "held").index(each.tone))


def undesigned_note(outcomes: list[Outcome]) -> str:
    """What the designed values of saved mappings stand for; empty if there are none."""
    promising = (outcome for outcome in outcomes if not outcome.source.no_promises)
    labels = dict.fromkeys(label for outcome in promising for label in outcome.undesigned)
    if not labels:
        return ""
    text = (
        f"Nothing was designed here for {listed(labels)}: a saved mapping is the same at every "
        "budget, and its designed values only repeat its deployed ones."
    )
    if any(set(outcome.undesigned) & set(outcome.under_ceiling) for outcome in outcomes):
        text += " Where it has none, only a ceiling can judge an attack on it."
    return text


def _bound_findings(outcome: Outcome) -> list[Finding]:
    """The verdicts on ϑ√ε, leaving out infinite budgets, at which it says nothing."""
    rows = outcome.bounded_observers
    violated, judged, _ = Checks.of(rows["verdict"])
    if not violated and judged < len(rows):
        labels = rows["label"][rows["verdict"] == Verdict.UNJUDGED].unique()
        text = (
            f"The observer bound could not be judged in {len(rows) - judged:,} of "
            f"{counted(len(rows), 'check')}, for {listed(labels)}."
        )
        return [Finding(text + " It is violated in no other." * bool(judged), "caution")]
    if not judged:
        vacuous = Finding("The observer bound says nothing at an infinite budget.", "caution")
        return [vacuous] if len(outcome.observers) else []
    if not violated:
        checks = "the one check" if judged == 1 else f"all {judged:,} checks"
        text = f"The observer's mean shift is within its bound in {checks}"
        near = int((rows["mean_shift"] > rows["bound"]).sum())
        return [Finding(text + f", allowing for chance in {near:,}" * bool(near) + ".", "held")]
    broken = rows[rows["verdict"] == Verdict.VIOLATED]
    worst = max(records(broken), key=lambda row: row.mean_shift - row.bound)
    shift, bound = beyond(worst.mean_shift, worst.bound, limit_digits=3)
    text = (
        f"The observer bound is violated in {violated:,} of {counted(judged, 'check')}, by "
        f"{listed(broken['label'].unique())}. The worst is {worst.label} at budget "
        f"{budget_text(worst.budget)} in window {worst.start}: a mean shift of "
        f"{shift} against {bound}."
    )
    return [Finding(text, "broken")]


def _deployed_leakage(ranking: Ranking) -> Iterator[Finding]:
    for label, standings in ranking.by_mapping.items():
        if leaky := [standing for standing in standings if standing.leaks_more]:
            worst = max(leaky, key=lambda standing: standing.excess_bits)
            rows = worst.windows[["designed_bits", "deployed_bits"]].dropna()
            designed, deployed = map(bits, rows.mean())
            over = f", on average over its {len(rows):,} windows" * (len(rows) > 1)
            text = (
                f"{label} leaks more as deployed than it was designed to, most at budget "
                f"{budget_text(worst.budget)}: {deployed} bits against {designed}{over}."
            )
            yield Finding(text, "broken")


def _stopped_short(outcome: Outcome) -> Iterator[Finding]:
    """Solvers that did not converge, and calibrations that did not meet the budget."""
    unsolved = "is not proven optimal at {}: its solver did not converge in {}{}."
    uncalibrated = "may overspend at {}: its calibration did not meet the budget in {}."
    for table, text in ((outcome.unsolved, unsolved), (outcome.uncalibrated, uncalibrated)):
        for label, rows in table.groupby("label", sort=False):
            budgets = named("budget", map(budget_text, rows["budget"].unique()))
            gap, windows = rows["gap_bits"].max(), counted(len(rows), "window")
            far = f", and may be up to {number(gap, 2)} bits from the optimum" * (not isnan(gap))
            yield Finding(f"{label} {text.format(budgets, windows, far)}", "caution")
