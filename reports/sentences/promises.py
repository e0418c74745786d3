"""Sentences on which promises held: the budget, the observer bound and the designed leakage."""

from typing import Any

import pandas as pd

from reports.outcome import Outcome, records
from reports.ranking import VISIBLE_BITS, VISIBLE_EXCESS, Ranking, Standing, spent
from reports.sentences.certificates import certificate_findings, variants
from reports.sentences.closeness import undecided
from reports.sentences.leakage import score
from reports.sources import HeldBack
from reports.wording import (
    Finding,
    beyond,
    bits,
    budget_text,
    capitalised,
    digits_apart,
    listed,
    named,
    number,
)
from testbed.errors import counted
from testbed.simulation.views import VIEWS

_MOST_CASES = 4


def promise_findings(outcome: Outcome, ranking: Ranking) -> list[Finding]:
    """Broken promises first."""
    found = [
        *certificate_findings(outcome, ranking),
        *_budgets(outcome, ranking),
        *_measured_budgets(outcome, ranking),
        *_deployed_leakage(ranking),
        *_attacks(outcome, ranking),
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


def tally(verdicts: "pd.Series[str]") -> tuple[int, int]:
    """How many are violated, and how many were judged."""
    return int((verdicts == "violated").sum()), int((verdicts != "").sum())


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
        text = f"The observer's mean shift is within its bound in {_all(judged, 'check')}."
        return [Finding(text, "held")]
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


def _by_mapping(ranking: Ranking) -> dict[str, list[Standing]]:
    groups: dict[str, list[Standing]] = {}
    for each in ranking.standings:
        groups.setdefault(each.label, []).append(each)
    return groups


def _cases(texts: list[str]) -> str:
    rest = [f"and at {counted(len(texts) - _MOST_CASES, 'more budget')}"]
    return "; ".join(texts[:_MOST_CASES] + rest * (len(texts) > _MOST_CASES))


def _budgets(outcome: Outcome, ranking: Ranking) -> list[Finding]:
    """A tick goes only to a mapping whose every window was judged, across two blocks too."""
    found, kept, in_blocks, unjudged = [], [], [], []
    source = outcome.source
    for label, standings in _by_mapping(ranking).items():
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
    for label, standings in _by_mapping(ranking).items():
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
    for label, standings in _by_mapping(ranking).items():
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


def _deployed_leakage(ranking: Ranking) -> list[Finding]:
    found = []
    for label, standings in _by_mapping(ranking).items():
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


def _attacks(outcome: Outcome, ranking: Ranking) -> list[Finding]:
    """One sentence for the views that `--strict` holds the scenario to, and one for the rest."""
    attacks, found = outcome.attacks, []
    telling = (attacks["status"] == "ok") & (attacks["verdict"] != "")
    judged = attacks[telling | (attacks["verdict"] == "above")]
    for held in (True, False):
        rows = judged[judged["held"].fillna(False) == held]
        tried = attacks[attacks["held"].fillna(False) == held]
        if rows.empty:
            continue
        views = [view for view in VIEWS if view in set(rows["view"])]
        where = (
            f"On the {listed(views)} view{'s' * (len(views) > 1)}"
            f"{outcome.source.views_of}, which --strict "
            f"{'enforces' if held else 'does not enforce'}"
        )
        above = rows[rows["verdict"] == "above"]
        found += _undecided(outcome, where, rows)
        if above.empty:
            found += _unbeaten(outcome, ranking, where, rows, tried[tried["view"].isin(views)])
            continue
        for ceiling in (False, True):
            if beaten := [e for e in records(above) if outcome.held_to_ceiling(e) == ceiling]:
                text = f"{where}, {len(beaten):,} of {counted(len(rows), 'attack')} learned more"
                tone = "broken" if held else "caution"
                found.append(Finding(f"{text} than {_beaten(outcome, beaten, ceiling)}", tone))
    return found


def _undecided(outcome: Outcome, where: str, rows: pd.DataFrame) -> list[Finding]:
    """Attacks that look higher than their limit, but not beyond chance among so many."""
    high = [e for e in records(rows) if undecided(outcome, e) and e.bits_low > outcome.held_to(e)]
    if not high:
        return []
    worst = max(high, key=lambda row: row.bits - outcome.held_to(row))
    text = (
        f"{where}, there were too few trials to tell whether {counted(len(high), 'attack')} "
        f"learned more than promised. The widest gap is for {worst.label} at budget "
        f"{budget_text(worst.budget)}: {score(worst)} against {bits(outcome.held_to(worst))}."
    )
    return [Finding(text, "caution")]


def _beaten(outcome: Outcome, attacks: list[Any], ceiling: bool) -> str:
    """What these attacks beat, a ceiling or else a designed value, and by how much at most."""
    worst = max(attacks, key=lambda row: row.bits - outcome.held_to(row))
    limit, place = outcome.held_to(worst), outcome.source.in_window.format(start=worst.start)
    value = bits(limit, worst.bits)
    origin = "deployed" if all(row.label in outcome.saved for row in attacks) else "designed"
    return (
        f"the {'ceiling' if ceiling else f'{origin} value'}, against "
        f"{listed(dict.fromkeys(row.label for row in attacks))}. The widest gap is for "
        f"{worst.label} at budget {budget_text(worst.budget)}{place}: {worst.adversary} on "
        f"the {worst.view} view learned {score(worst, limit)} against "
    ) + (
        f"a ceiling of {value}. No attack should, so do not rely on that certificate."
        if ceiling
        else f"{value} {origin}."
    )


def _unbeaten(
    outcome: Outcome, ranking: Ranking, where: str, judged: pd.DataFrame, tried: pd.DataFrame
) -> list[Finding]:
    """A tick for the mappings that were judged on each view and promised window that was tried."""
    keys = ["label", "budget", "view", "start"]
    done = set(records(judged[keys]))
    missed = [row for row in records(tried[keys]) if row not in done]
    gaps = {
        (row.label, row.budget) for row in missed if not outcome.straddles(row.label, row.start)
    }
    seen = {(row.label, row.budget) for row in done} - gaps
    unjudged = [each for each in ranking.standings if (each.label, each.budget) not in seen]
    doubted = {each.label for each in unjudged}
    found = []
    if clear := [label for label in _by_mapping(ranking) if label not in doubted]:
        whom = f" on {listed(clear)}" * bool(unjudged)
        limits = _limits(outcome, judged, clear)
        text = f"{where}, no attack{whom} learned more than {limits} beyond chance."
        if any(row.label in clear for row in missed):
            text += " Windows across two blocks have no such value, and are not counted."
        found.append(Finding(text, "held"))
    if unjudged:
        ceilings = " or ceiling" * any(label in outcome.under_ceiling for label in doubted)
        text = (
            f"{where}, the leakage of {variants(outcome, unjudged)} could not be judged in full, "
            f"for want of a working attack or of a designed value{ceilings}."
        )
        found.append(Finding(text, "caution"))
    return found


def _limits(outcome: Outcome, judged: pd.DataFrame, labels: list[str]) -> str:
    """What the attacks on these mappings were held against."""
    held = {(row.label, outcome.held_to_ceiling(row)) for row in records(judged)}
    designed = [label for label in labels if (label, False) in held]
    ceilings = [label for label in labels if label not in designed]
    if not designed:
        return "the ceiling"
    notes = [f"for {listed(ceilings)}, the ceiling"] * bool(ceilings)
    if partly := [label for label in designed if (label, True) in held]:
        notes.append(f"for {listed(partly)}, the ceiling in windows that have none")
    value = "deployed" if set(designed) <= set(outcome.saved) else "designed"
    return f"the {value} value" + f" ({'; '.join(notes)})" * bool(notes)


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
