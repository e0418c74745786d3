"""Sentences on whether each mapping keeps its budget, as computed and as measured."""

import pandas as pd

from reports.outcome import Outcome, records
from reports.ranking import VISIBLE_EXCESS, Ranking, Standing, spent
from reports.sentences.certificates import variants
from reports.sources import HeldBack
from reports.wording import (
    Finding,
    beyond,
    budget_text,
    capitalised,
    digits_apart,
    listed,
    number,
)
from testbed.errors import counted

_MOST_CASES = 4


def budget_findings(outcome: Outcome, ranking: Ranking) -> list[Finding]:
    return _budgets(outcome, ranking) + _measured_budgets(outcome, ranking)


def tally(verdicts: "pd.Series[str]") -> tuple[int, int]:
    """How many are violated, and how many were judged."""
    return int((verdicts == "violated").sum()), int((verdicts != "").sum())


def _cases(texts: list[str]) -> str:
    rest = [f"and at {counted(len(texts) - _MOST_CASES, 'more budget')}"]
    return "; ".join(texts[:_MOST_CASES] + rest * (len(texts) > _MOST_CASES))


def _budgets(outcome: Outcome, ranking: Ranking) -> list[Finding]:
    """A tick goes only to a mapping whose every window was judged, across two blocks too."""
    found, kept, in_blocks, unjudged = [], [], [], []
    source = outcome.source
    for label, standings in ranking.by_mapping.items():
        cases = [case for each in standings if (case := _overspent(outcome, each))]
        across = [_overspent_across(each) for each in standings if each.overspends_across]
        if cases:
            receding = standings[0].windows["schedule"].iloc[0] == "receding"
            subject = f"{label}, on the paper's receding schedule," if receding else label
            text = f"{subject} overspends its budget{source.budget_broken}: {_cases(cases)}."
            found.append(Finding(text, "broken"))
        if across:
            text = f"{label} overspends once windows across two blocks count: {_cases(across)}."
            found.append(Finding(text, "caution"))
        if any((each.windows["budget_verdict"] == "").any() for each in standings):
            unjudged.append(label)
        elif cases or across or label in outcome.identities:
            continue
        elif any(each.unchecked_across for each in standings):
            in_blocks.append(label)
        elif source.held_back or not any(each.overspends for each in standings):
            kept.append(label)
    if kept:
        seen = any(e.skips_windows and e.all_windows for e in ranking.standings if e.label in kept)
        where = source.budget_kept.format(blocks=", those across two blocks included," * seen)
        found.append(Finding(f"The budget holds {where} for {listed(kept)}.", "held"))
    if in_blocks:
        text = (
            f"The budget holds in every block{source.budget_broken} for {listed(in_blocks)}. "
            "Windows across two blocks were not checked, and may overspend."
        )
        found.append(Finding(text, "caution"))
    if unjudged:
        text = f"The budget could not be checked in every window for {listed(unjudged)}."
        found.append(Finding(text, "caution"))
    return found


def _overspent(outcome: Outcome, standing: Standing) -> str:
    if standing.overspends_later:
        return _overspent_anywhere(standing)
    rows = standing.windows
    violated, judged = tally(rows["budget_verdict"])
    if not violated:
        return ""
    over = rows[rows["budget_verdict"] == "violated"]
    worst = over["peak_distortion"].fillna(spent(over)).max()
    share = outcome.source.share_broken.format(violated=violated, windows=counted(judged, "window"))
    distortion, budget = beyond(worst, standing.budget)
    return f"at budget {budget}{share}, with a distortion of up to {distortion}"


def _overspent_anywhere(standing: Standing) -> str:
    every = standing.all_windows
    assert every is not None
    return (
        f"at budget {budget_text(standing.budget)} in {every.violated:,} of "
        f"{counted(every.judged, 'window')}{every.by and f', {every.by}'}"
    )


def _overspent_across(standing: Standing) -> str:
    violated, judged = tally(standing.windows["budget_verdict"])
    return f"{_overspent_anywhere(standing)} ({violated:,} of {counted(judged, 'block')})"


def _measured_budgets(outcome: Outcome, ranking: Ranking) -> list[Finding]:
    """What held-back data show, or a simulation that contradicts the computed verdict."""
    found = []
    source = outcome.source
    for label, standings in ranking.by_mapping.items():
        cases = []
        for each in standings:
            rows = each.windows[each.windows["measured_verdict"] == "violated"]
            if not source.held_back:
                rows = rows[rows["budget_verdict"] != "violated"]
            if len(rows):
                worst = max(records(rows), key=lambda row: row.measured_distortion)
                place = source.in_window.format(start=worst.start)
                distortion, budget = beyond(worst.measured_distortion, each.budget)
                digits = digits_apart([worst.measured_distortion_low, each.budget])
                cases.append(
                    f"at budget {budget} the measured distortion{place} is {distortion} (95%: "
                    f"{number(worst.measured_distortion_low, digits)} to "
                    f"{number(worst.measured_distortion_high, digits)})"
                )
        if cases:
            text = f"{capitalised(source.measured_on)} breaks the budget of {label}"
            found.append(Finding(f"{text}: {_cases(cases)}.", "broken"))
    if source.held_back:
        found += _unproven_overspending(outcome, ranking, source.held_back, bool(found))
    return found


def _unproven_overspending(
    outcome: Outcome, ranking: Ranking, held_back: HeldBack, broken: bool
) -> list[Finding]:
    """Held-back data can overspend by far, and still be too few to prove that others would."""
    found = []
    for label, standings in ranking.by_mapping.items():
        cases = [
            f"by {row.measured_distortion / row.budget - 1:.0%} at budget {budget_text(row.budget)}"
            for each in standings
            for row in records(
                each.windows[each.windows["measured_verdict"] == "holds"].nlargest(
                    1, "measured_distortion"
                )
            )
            if row.measured_distortion > VISIBLE_EXCESS * row.budget > 0
        ]
        if cases:
            text = f"On the {held_back.name}, {label} overspends: {_cases(cases)}."
            text += f" {held_back.too_little}"
            found.append(Finding(text, "caution"))
    real = [each for each in ranking.standings if each.label not in outcome.identities]
    unjudged = [each for each in real if (each.windows["measured_verdict"] == "").any()]
    if not tally(outcome.windows["measured_verdict"])[1]:
        return found
    if unjudged:
        text = f"On the {held_back.name}, the budget could not be checked for"
        found.append(Finding(f"{text} {variants(outcome, unjudged)}.", "caution"))
    elif real and not (found or broken):
        text = f"On the {held_back.name}, no measured distortion is above its budget beyond chance."
        if any(each.unchecked_across for each in real):
            text += " That leaves out windows across two blocks."
        found.append(Finding(text, "held"))
    return found
