"""Sentences on which adversary learned most, and on those that failed or broke."""

from math import isnan
from typing import Any

from reports.outcome import Outcome, records, rows_of, views_in
from reports.sentences.certificates import ceiling
from reports.wording import Finding, bits, budget_text, estimate, listed, percent, views_named
from testbed.errors import counted
from testbed.results.verdicts import AttackVerdict

_VERDICTS = {
    AttackVerdict.ABOVE: "above",
    AttackVerdict.CONSISTENT: "close to",
    AttackVerdict.BELOW: "below",
}


def strongest_findings(outcome: Outcome) -> list[Finding]:
    """For each mapping, its strongest attack at any budget, set against that window's design."""
    rows = records(outcome.working_attacks.drop_duplicates("label"))
    strongest = {row.label: row for row in rows}
    return [_strongest(outcome, strongest[label]) for label in outcome.looks if label in strongest]


def failure_findings(outcome: Outcome) -> list[Finding]:
    """Attacks that are left out of every ranking."""
    endings = {
        "failed": f"failed{{}}: it {outcome.source.failed_attack}. Its scores are no evidence of "
        "privacy, and are left out of the rankings.",
        "error": "broke{}, and gave no numbers there.",
    }
    found = []
    for status, ending in endings.items():
        chosen = outcome.attacks[outcome.attacks["status"] == status]
        for adversary, rows in chosen.groupby("adversary", sort=False):
            views = views_in(rows)
            total = int((outcome.attacks["adversary"] == adversary).sum())
            where = f" in {len(rows):,} of its {counted(total, 'attack')}" * (total > 1)
            where += f", on {views_named(views)}" * bool(views)
            found.append(Finding(f"The adversary {adversary} {ending.format(where)}", "caution"))
    return found


def table_findings(outcome: Outcome) -> list[Finding]:
    """What the learners found in a table of secrets and observations."""
    working = records(outcome.working_attacks)
    if not working:
        text = (
            "No adversary worked. The observations may say nothing about the secret, or the "
            "learners may lack examples: this is no evidence of privacy."
        )
        return [Finding(text, "caution")]
    best, surest = working[0], min(working, key=lambda row: row.bayes_risk)
    text = (
        f"The adversary {best.adversary} learned most about {outcome.data['secret']}: "
        f"{estimate(best)} per row. That is a lower bound on the leakage."
    )
    if tied := [row.adversary for row in working[1:] if row.bits_high >= best.bits_low]:
        text += f" The intervals cannot separate it from {listed(tied)}."
    guess = (
        f"The best guesser, {surest.adversary}, is right in {percent(surest.accuracy)} of the test "
        f"rows, against {percent(surest.prior_accuracy)} for a blind guess. That is a Bayes risk "
        f"of {surest.bayes_risk:.3f}, as far as these attacks show."
    )
    return [Finding(text), Finding(guess)]


def _strongest(outcome: Outcome, row: Any) -> Finding:
    bare = row.label in outcome.identities
    where = "" if bare else f" at budget {budget_text(row.budget)}"
    where += f" {outcome.source.attack_place.format(start=row.start)}"
    where += outcome.source.across(row.start)
    text = (
        f"Against {row.label}, {row.adversary} on the {row.view} view learned most: "
        f"{estimate(row)}{where}."
    )
    if outcome.straddles(row.label, row.start) and not outcome.source.no_promises:
        return Finding(f"{text} That window straddles two blocks, so nothing was promised for it.")
    if isnan(row.held_to) or row.verdict not in _VERDICTS:
        text += " There is no designed value to set it against."
        own = rows_of(row.label, row.budget, outcome.certificates).dropna(subset="start")
        for certificate in records(own[own["start"] == row.start]):
            text += f" That window's ceiling is {ceiling(certificate)}."
        return Finding(text)
    value = "that the window alone leaks" if bare else outcome.promise_name([row.label])
    limit = f"the {bits(row.held_to)} bits {value}"
    if row.to_ceiling:
        limit = f"that window's ceiling of {bits(row.held_to)} bits"
    if row.undecided:
        return Finding(f"{text} There were too few trials to tell whether that is above {limit}.")
    text += f" That is {_VERDICTS[row.verdict]} {limit}."
    return Finding(text, ("broken" if row.held else "caution") if row.beats else "")
