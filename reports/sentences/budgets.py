"""Sentences on whether each mapping keeps its budget, as computed and as measured."""

from reports.outcome import records
from reports.ranking import VISIBLE_EXCESS, Ranking, Standing, spent
from reports.sentences.certificates import variants
from reports.sources import HeldBack, SourceProfile
from reports.wording import (
    Finding,
    about,
    beyond,
    budget_text,
    capitalised,
    digits_apart,
    excess,
    number,
)
from testbed.errors import counted
from testbed.results.verdicts import Verdict

_MOST_CASES = 4


def budget_findings(ranking: Ranking) -> list[Finding]:
    measured = _measured(ranking)
    if held_back := ranking.outcome.source.held_back:
        measured += _unproven_overspending(ranking, held_back, bool(measured))
    return _computed(ranking) + measured


def _cases(texts: list[str]) -> str:
    rest = [f"and at {counted(len(texts) - _MOST_CASES, 'more budget')}"]
    return "; ".join(texts[:_MOST_CASES] + rest * (len(texts) > _MOST_CASES))


def _computed(ranking: Ranking) -> list[Finding]:
    """A tick goes only to a mapping whose every window was judged, across two blocks too."""
    found, kept, in_blocks, unjudged = [], [], [], []
    source = ranking.outcome.source
    for label, standings in ranking.by_mapping.items():
        checks = [standing.spending for standing in standings]
        cases = [case for standing in standings if (case := _overspent(source, standing))]
        across = [s for s in standings if s.spending.across is Verdict.VIOLATED]
        if cases:
            receding = standings[0].variant.key.schedule == "receding"
            subject = f"{label}, on the paper's receding schedule," if receding else label
            text = f"{subject} overspends its budget{source.budget_broken}: {_cases(cases)}."
            found.append(Finding(text, "broken"))
        if across:
            where = _cases([_overspent_anywhere(standing, blocks=True) for standing in across])
            text = f"{label} overspends once windows across two blocks count: {where}."
            found.append(Finding(text, "caution"))
        if any(check.computed.unjudged for check in checks):
            unjudged.append(label)
        elif cases or across or not standings[0].protects:
            continue
        elif any(check.across is Verdict.UNJUDGED for check in checks):
            in_blocks.append(label)
        elif source.held_back or not any(check.verdict.broken for check in checks):
            kept.append(label)
    certified = [s for s in ranking.standings if s.label in kept and s.spending.certified.total]
    seen = any(standing.spending.skips_windows for standing in certified)
    where = source.budget_kept.format(blocks=", those across two blocks included," * seen)
    return [
        *found,
        *about(kept, f"The budget holds {where} for {{}}.", "held"),
        *about(
            in_blocks,
            f"The budget holds in every block{source.budget_broken} for {{}}. Windows across two "
            "blocks were not checked, and may overspend.",
            "caution",
        ),
        *about(unjudged, "The budget could not be checked in every window for {}.", "caution"),
    ]


def _overspent(source: SourceProfile, standing: Standing) -> str:
    if standing.spending.later is Verdict.VIOLATED:
        return _overspent_anywhere(standing)
    violated, judged, _ = standing.spending.computed
    if not violated:
        return f"at budget {budget_text(standing.budget)} on average" * standing.spending.on_average
    over = standing.windows[standing.windows["budget_verdict"] == Verdict.VIOLATED]
    distortion, budget = beyond(over["peak_distortion"].fillna(spent(over)).max(), standing.budget)
    share = source.share_broken.format(violated=violated, windows=counted(judged, "window"))
    return f"at budget {budget}{share}, with a distortion of up to {distortion}"


def _overspent_anywhere(standing: Standing, blocks: bool = False) -> str:
    """By the certificates, and with `blocks` also by the mapping's own windows."""
    (violated, judged, _), by = standing.spending.certified, excess(standing.spending.excess)
    where, own = f"at budget {budget_text(standing.budget)}", standing.spending.computed
    text = f"{where} in {violated:,} of {counted(judged, 'window')}{by and f', {by}'}"
    return text + f" ({own.violated:,} of {counted(own.judged, 'block')})" * blocks


def _measured(ranking: Ranking) -> list[Finding]:
    """What held-back data show, or a simulation that contradicts the computed verdict."""
    found, source = [], ranking.outcome.source
    for label, standings in ranking.by_mapping.items():
        cases = []
        for standing in standings:
            rows = standing.windows[standing.windows["measured_verdict"] == Verdict.VIOLATED]
            if not source.held_back:
                rows = rows[rows["budget_verdict"] != Verdict.VIOLATED]
            if len(rows):
                worst = max(records(rows), key=lambda row: row.measured_distortion)
                place = source.in_window.format(start=worst.start)
                distortion, budget = beyond(worst.measured_distortion, standing.budget)
                digits = digits_apart([worst.measured_distortion_low, standing.budget])
                cases.append(
                    f"at budget {budget} the measured distortion{place} is {distortion} (95%: "
                    f"{number(worst.measured_distortion_low, digits)} to "
                    f"{number(worst.measured_distortion_high, digits)})"
                )
        if cases:
            text = f"{capitalised(source.measured_on)} breaks the budget of {label}"
            found.append(Finding(f"{text}: {_cases(cases)}.", "broken"))
    return found


def _unproven_overspending(ranking: Ranking, held_back: HeldBack, broken: bool) -> list[Finding]:
    """Held-back data can overspend by far, and still be too few to prove that others would."""
    found = []
    for label, standings in ranking.by_mapping.items():
        holding = (s.windows[s.windows["measured_verdict"] == Verdict.HOLDS] for s in standings)
        cases = [
            f"by {row.measured_distortion / row.budget - 1:.0%} at budget {budget_text(row.budget)}"
            for rows in holding
            for row in records(rows.nlargest(1, "measured_distortion"))
            if row.measured_distortion > VISIBLE_EXCESS * row.budget > 0
        ]
        if cases:
            text = f"On the {held_back.name}, {label} overspends: {_cases(cases)}."
            text += f" {held_back.too_little}"
            found.append(Finding(text, "caution"))
    if not any(standing.spending.measured.judged for standing in ranking.standings):
        return found
    if unjudged := [standing for standing in ranking.real if standing.spending.measured.unjudged]:
        text = f"On the {held_back.name}, the budget could not be checked for"
        found.append(Finding(f"{text} {variants(unjudged)}.", "caution"))
    elif ranking.real and not (found or broken):
        text = f"On the {held_back.name}, no measured distortion is above its budget beyond chance."
        if any(standing.spending.across is Verdict.UNJUDGED for standing in ranking.real):
            text += " That leaves out windows across two blocks."
        found.append(Finding(text, "held"))
    return found
