"""Sentences on how much leaks, which mapping leaks least, and what that costs the observer."""

from math import isnan, nan

from reports.outcome import Outcome, records
from reports.ranking import Contest, Ranking, Standing, exceeds
from reports.sentences.certificates import MEANING, ceiling, particulars
from reports.sentences.control import left_out
from reports.sentences.yardstick import yardstick_findings
from reports.wording import (
    Finding,
    bits,
    budget_text,
    digits_apart,
    estimate,
    listed,
    named,
    number,
)
from testbed.errors import counted
from testbed.results.verdicts import BudgetVerdict

JUDGES = {
    "ceiling": "paired comparisons",
    "attack": "the intervals",
    "deployed": "the computed values",
}
"""What decides a tie, for each basis of a ranking."""
_MOST_SEPARATE_BUDGETS = 5


def leakage_findings(ranking: Ranking) -> list[Finding]:
    outcome = ranking.outcome
    found = [_raw(outcome, ranking.bare)] * (not isnan(outcome.mean_raw_bits))
    found += [Finding(MEANING)] * (not outcome.certificates.empty)
    found += map(Finding, left_out(outcome))
    if not ranking.contests:
        return [*found, Finding("Only the identity was run, so there is no mapping to rank.")]
    if any(contest.basis == "deployed" for contest in ranking.contests):
        found.append(_fallback(outcome))
    contested = [contest for contest in ranking.contests if contest.candidates]
    if outcome.source.no_promises:
        contested = [contest for contest in contested if contest.basis != "deployed"]
    found += [_least_leaky(outcome, contests) for contests in _groups(contested)]
    return found + yardstick_findings(ranking) + _reversals(ranking)


def scope(outcome: Outcome) -> str:
    """What a mean is taken over."""
    starts = outcome.shared_starts
    blocks = " that begin a block" * (len(starts) < outcome.windows["start"].nunique())
    several = f"on average over the {counted(len(starts), 'window')}{blocks}"
    windows = f"in window {starts[0]}" if len(starts) == 1 else several
    return outcome.source.scope.format(windows=windows)


def _raw(outcome: Outcome, bare: Standing | None) -> Finding:
    text = f"With no mapping, {bits(outcome.mean_raw_bits)} bits leak per window, {scope(outcome)}."
    if bare and (certificate := bare.certificate) is not None:
        covered = bare.cover.words or "whole stream"
        text += (
            f" That is to someone who sees one window. For the {covered}, the mean ceiling over "
            f"all windows is {ceiling(certificate)}. {particulars(certificate)}"
        )
    elif bare and (attack := bare.attack) is not None:
        rows = bare.windows if outcome.source.feedback else outcome.windows
        alone = bits(rows["raw_bits"][rows["start"] == attack.start].max())
        place = outcome.source.raw_attack_place.format(start=attack.start, bits=alone)
        text += f" {place} the strongest attack learned {estimate(attack)}."
    return Finding(text)


def _fallback(outcome: Outcome) -> Finding:
    if outcome.attacks.empty:
        cause = "No attack was run"
    elif outcome.working_attacks.empty:
        cause = "No attack worked, which is no evidence of privacy"
    elif outcome.compared_attacks.empty:
        cause = "No working attack was on a window that every mapping has"
    else:
        cause = "Some mappings faced no working attack"
    if outcome.source.no_promises:
        text = f"{cause}. In a loop, only certificates or attacks can rank the mappings."
        return Finding(text, "caution")
    blocks = outcome.source.starts_are_phases and outcome.straddled(2)
    across = " So may one who sees a window across two blocks." if blocks else ""
    return Finding(
        f"{cause}. The ranking falls back on deployed leakage: a computed value for an adversary "
        f"who sees one window. One who sees the whole stream may learn more.{across}",
        "caution",
    )


def _groups(contests: list[Contest]) -> list[list[Contest]]:
    """Each budget alone, or where there are many, those with the same leaders together."""
    if len(contests) <= _MOST_SEPARATE_BUDGETS:
        return [[contest] for contest in contests]
    groups: dict[object, list[Contest]] = {}
    for contest in contests:
        leaders = frozenset(standing.label for standing in contest.leaders)
        groups.setdefault((contest.basis, leaders, len(contest.ranked)), []).append(contest)
    return list(groups.values())


def _least_leaky(outcome: Outcome, contests: list[Contest]) -> Finding:
    """Who leaks least at these budgets, and at what cost."""
    first, last = contests[0], contests[-1]
    where = f"At {_budgets(outcome, [contest.budget for contest in contests])}"
    if not first.leaders:
        lack = "a ceiling" if outcome.certifies else "a value"
        return Finding(f"{where}, no mapping has {lack} to rank by.", "caution")
    best, measure = first.leaders[0], _measure(outcome, first)
    if first.basis == "ceiling":
        text = f"{where}, {_lowest_ceiling(first, last)}"
    elif len(first.leaders) > 1:
        judge = "the attacks" if any(map(first.black_box, first.leaders)) else JUDGES[first.basis]
        names = listed(standing.label for standing in first.leaders)
        lowest = ", which leak least" if len(first.leaders) < len(first.ranked) else ""
        text = f"{where}, {judge} cannot separate {names}{lowest} {measure}."
        text += f" The lowest value is {_value(first, best)}." * (first is last)
    else:
        rivals = [standing.bits(first.basis) for standing in first.ranked[1:2] if first is last]
        value = _value(first, best, *rivals)
        if first is not last:
            value = f"from {value} to {_value(last, last.leaders[0])}"
        if len(first.ranked) == 1:
            verb = "leaks at least" if first.basis == "attack" else "leaks"
            text = f"{where}, {best.label} {verb} {value} {measure}."
        else:
            second = first.ranked[1]
            next_bits = bits(second.bits(first.basis), best.bits(first.basis))
            text = f"{where}, {best.label} leaks least {measure}: {value}."
            text += f" Next is {second.label}, with {next_bits}." * (first is last)
    opening = "The" if first is last else f"At budget {budget_text(last.budget)} the"
    # In a loop, the error from the quantized readings differs from leader to leader too.
    costed = last.leaders[:1] if outcome.source.feedback else last.leaders
    sentences = [text, _cost(costed, opening), *_caveats(contests)]
    return Finding(" ".join(filter(None, sentences)))


def _lowest_ceiling(first: Contest, last: Contest) -> str:
    """A lower ceiling is a better guarantee, but need not be less leakage, and is not called so."""
    best, found, rivals = first.leaders[0], first.leaders[0].certificate, first.ranked[1:2]
    if len(first.leaders) > 1:
        names = listed(standing.label for standing in first.leaders)
        lowest = ", whose ceilings are lowest" * (len(first.leaders) < len(first.ranked))
        text = f"{JUDGES['ceiling']} cannot separate {names}{lowest}."
        mean = f" For {best.label}, the mean ceiling is {ceiling(found)}. {particulars(found)}"
        return text + mean * (first is last)
    text = f"{best.label} has " + ("the lowest mean ceiling:" if rivals else "a mean ceiling of")
    if first is not last:
        return f"{text} {ceiling(found)}, moving to {ceiling(last.leaders[0].certificate)}."
    others = [standing.bits("ceiling") for standing in rivals]
    text += f" {ceiling(found, *others)}. {particulars(found)}"
    for rival, value in zip(rivals, others, strict=True):
        text += f" Next is {rival.label}, with {bits(value, found.ceiling_bits)}."
    return text


def _budgets(outcome: Outcome, budgets: list[float]) -> str:
    texts = [budget_text(budget) for budget in budgets]
    between = [budget for budget in outcome.budgets if budgets[0] <= budget <= budgets[-1]]
    if len(budgets) > 2 and between == budgets:
        return f"the {len(budgets)} budgets from {texts[0]} to {texts[-1]}"
    return named("budget", texts, most=len(texts))


def _measure(outcome: Outcome, contest: Contest) -> str:
    if contest.basis != "attack":
        return "as deployed"
    starts = sorted({start for standing in contest.ranked for _, _, start in standing.faced})
    place = outcome.source.attacked.format(windows=named("window", starts))
    if any(outcome.pools(standing.label) for standing in contest.ranked):
        place += ", over all windows, those across two blocks included"
    return f"against the strongest attack on {place}"


def _value(contest: Contest, standing: Standing, beside: float = nan) -> str:
    if contest.basis == "attack":
        return estimate(standing.attack, beside=beside)
    return f"{bits(standing.deployed_bits, beside)} bits"


def _cost(leaders: list[Standing], opening: str) -> str:
    if isnan(before := leaders[0].error_quantized):
        return ""
    digits = max(digits_apart([before, standing.error_released]) for standing in leaders)
    errors = {standing.label: number(standing.error_released, digits) for standing in leaders}
    each = listed(f"{error} with {label}" for label, error in errors.items())
    after = errors[leaders[0].label] if len(set(errors.values())) == 1 else each
    return f"{opening} observer's RMS error goes from {number(before, digits)} to {after}."


def _caveats(contests: list[Contest]) -> list[str]:
    found = []
    leaders = [standing for contest in contests for standing in contest.leaders]
    which = "this budget" if len(contests) == 1 else "one or more of these budgets"
    own = dict.fromkeys(s.label for s in leaders if s.spending.verdict is BudgetVerdict.OVERSPENT)
    across = {s.label: None for s in leaders if s.spending.verdict.broken and s.label not in own}
    for over, where in ((own, ""), (across, " in windows across two blocks")):
        if over:
            found.append(f"But {listed(over)} overspend{'s' * (len(over) == 1)} {which}{where}.")
    if lost := dict.fromkeys(s.label for contest in contests for s in contest.diverging):
        found.append(f"Left out at {which}, since runs diverge: {listed(lost)}.")
    if not all(contest.even for contest in contests):
        found.append("The ranking is uneven: not every attack worked against every mapping.")
    if boxes := dict.fromkeys(s.label for c in contests for s in c.ranked if c.black_box(s)):
        found.append(f"Attacked only as a black box, and so may leak more: {listed(boxes)}.")
    unranked = [standing for contest in contests for standing in contest.unranked]
    if missing := dict.fromkeys(s.label for s in unranked if not s.cover.words):
        lack = "ceiling" if contests[0].basis == "ceiling" else "deployed value"
        found.append(f"Left out, with no {lack}: {listed(missing)}.")
    if short := dict.fromkeys(f"{s.label} ({s.cover.words})" for s in unranked if s.cover.words):
        found.append(f"Left out, with a ceiling that covers less of the stream: {listed(short)}.")
    return found


def _reversals(ranking: Ranking) -> list[Finding]:
    """A warning for each leader that clearly loses on a window across two of its blocks."""
    outcome = ranking.outcome
    strongest = records(outcome.working_attacks.drop_duplicates(["label", "budget", "start"]))
    leaders = {(standing.label, c.budget) for c in ranking.contests for standing in c.leaders}
    losses: dict[tuple[str, int], set[float]] = {}
    for row in strongest:
        if (row.label, row.budget) in leaders and outcome.straddles(row.label, row.start):
            rivals = (o for o in strongest if (o.budget, o.start) == (row.budget, row.start))
            if any(exceeds(row, rival) for rival in rivals):
                losses.setdefault((row.label, row.start), set()).add(row.budget)
    return [
        Finding(
            f"In window {start}, which straddles two of its blocks, {label} leaks more than "
            f"another mapping at {named('budget', map(budget_text, sorted(budgets)))}.",
            "caution",
        )
        for (label, start), budgets in losses.items()
    ]
