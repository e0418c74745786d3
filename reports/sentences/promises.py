"""Sentences on which promises held: the budget, the observer bound and the designed leakage."""

import pandas as pd

from reports.outcome import Study, records
from reports.ranking import Ranking, Standing, spent
from reports.sentences.leakage import score
from reports.wording import Finding, beyond, bits, budget_text, digits_apart, listed, named, number
from testbed.errors import counted
from testbed.simulation.views import VIEWS

_MOST_CASES = 4
_VISIBLE_BITS = 1e-3
_VISIBLE_EXCESS = 1.05


def promise_findings(study: Study, ranking: Ranking) -> list[Finding]:
    """Broken promises first."""
    found = [
        *_budgets(study, ranking),
        *_measured_budgets(study, ranking),
        *_deployed_leakage(ranking),
        *_attacks(study),
        *bound_findings(study),
        *_convergence(study),
    ]
    return sorted(found, key=lambda each: ("broken", "caution", "held").index(each.tone))


def tally(verdicts: "pd.Series[str]") -> tuple[int, int]:
    """How many are violated, and how many were judged."""
    return int((verdicts == "violated").sum()), int((verdicts != "").sum())


def bound_findings(study: Study) -> list[Finding]:
    """The verdicts on ϑ√ε, leaving out infinite budgets, at which it says nothing."""
    rows = study.observers[study.observers["budget"] < float("inf")]
    violated, judged = tally(rows["verdict"])
    if not judged:
        vacuous = Finding("The observer bound says nothing at an infinite budget.", "caution")
        return [vacuous] if len(study.observers) else []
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


def _budgets(study: Study, ranking: Ranking) -> list[Finding]:
    found, kept, unjudged = [], [], []
    where = " on the training log" if study.from_log else ""
    for label, standings in _by_mapping(ranking).items():
        cases = []
        for each in standings:
            violated, judged = tally(each.windows["budget_verdict"])
            if violated:
                worst = spent(each.windows[each.windows["budget_verdict"] == "violated"]).max()
                share = "" if study.from_log else f" in {violated} of {counted(judged, 'window')}"
                distortion, budget = beyond(worst, each.budget)
                cases.append(f"at budget {budget}{share}, with a distortion of up to {distortion}")
        if cases:
            receding = standings[0].windows["schedule"].iloc[0] == "receding"
            subject = f"{label}, on the paper's receding schedule," if receding else label
            found.append(
                Finding(f"{subject} overspends its budget{where}: {_cases(cases)}.", "broken")
            )
        elif any((each.windows["budget_verdict"] == "").any() for each in standings):
            unjudged.append(label)
        elif label not in study.identities:
            kept.append(label)
    if kept:
        rows = study.windows[study.windows["label"].isin(kept)]
        blocks = (
            " (for a block schedule, in every block)" * (rows["schedule"] == "block").any().item()
        )
        where = where or f" in every window{blocks}"
        found.append(Finding(f"The budget holds{where} for {listed(kept)}.", "held"))
    if unjudged:
        text = f"The budget could not be checked in every window for {listed(unjudged)}."
        found.append(Finding(text, "caution"))
    return found


def _measured_budgets(study: Study, ranking: Ranking) -> list[Finding]:
    """What the held-back log shows, or a simulation that contradicts the computed verdict."""
    found = []
    source = "The held-back log" if study.from_log else "The simulation"
    for label, standings in _by_mapping(ranking).items():
        cases = []
        for each in standings:
            rows = each.windows[each.windows["measured_verdict"] == "violated"]
            if not study.from_log:
                rows = rows[rows["budget_verdict"] != "violated"]
            if len(rows):
                worst = max(records(rows), key=lambda row: row.measured_distortion)
                place = "" if study.from_log else f" in window {worst.start}"
                distortion, budget = beyond(worst.measured_distortion, each.budget)
                digits = digits_apart([worst.measured_distortion_low, each.budget])
                cases.append(
                    f"at budget {budget} the measured distortion{place} is {distortion} (95%: "
                    f"{number(worst.measured_distortion_low, digits)} to "
                    f"{number(worst.measured_distortion_high, digits)})"
                )
        if cases:
            found.append(
                Finding(f"{source} breaks the budget of {label}: {_cases(cases)}.", "broken")
            )
    return found + (_unproven_overspending(study, ranking, bool(found)) if study.from_log else [])


def _unproven_overspending(study: Study, ranking: Ranking, broken: bool) -> list[Finding]:
    """A short log can overspend by far, and still be too short to prove that others would."""
    found = []
    for label, standings in _by_mapping(ranking).items():
        cases = [
            f"by {row.measured_distortion / row.budget - 1:.0%} at budget {budget_text(row.budget)}"
            for each in standings
            for row in records(each.windows[each.windows["measured_verdict"] == "holds"])
            if row.measured_distortion > _VISIBLE_EXCESS * row.budget > 0
        ]
        if cases:
            text = (
                f"On the held-back log, {label} overspends: {_cases(cases)}. The log is too short "
                "to tell that from chance."
            )
            found.append(Finding(text, "caution"))
    if study.budgets and not (found or broken) and tally(study.windows["measured_verdict"])[1]:
        text = "On the held-back log, no measured distortion is above its budget beyond chance."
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
        if deployed - designed > _VISIBLE_BITS:
            over = f", on average over its {count:,} windows" if count > 1 else ""
            text = (
                f"{label} leaks more as deployed than it was designed to, most at budget "
                f"{budget_text(budget)}: {bits(deployed)} bits against {bits(designed)}{over}."
            )
            found.append(Finding(text, "broken"))
    return found


def _attacks(study: Study) -> list[Finding]:
    """One sentence for the views that `--strict` holds the scenario to, and one for the rest."""
    attacks, found = study.attacks, []
    telling = (attacks["status"] == "ok") & (attacks["verdict"] != "")
    judged = attacks[telling | (attacks["verdict"] == "above")]
    for held in (True, False):
        rows = judged[judged["held"].fillna(False) == held]
        if rows.empty:
            continue
        views = [view for view in VIEWS if view in set(rows["view"])]
        where = (
            f"On the {listed(views)} view{'s' * (len(views) > 1)}"
            f"{' of the held-back log' * study.from_log}, which --strict "
            f"{'enforces' if held else 'does not enforce'}"
        )
        above = rows[rows["verdict"] == "above"]
        if above.empty:
            text = f"{where}, no attack learned more than the designed value beyond chance."
            found.append(Finding(text, "held"))
            continue
        worst = max(records(above), key=lambda row: row.bits - row.designed_bits)
        place = "" if study.from_log else f" in window {worst.start}"
        text = (
            f"{where}, {len(above):,} of {counted(len(rows), 'attack')} learned more than the "
            f"designed value, against {listed(above['label'].unique())}. The widest gap is for "
            f"{worst.label} at budget {budget_text(worst.budget)}{place}: {worst.adversary} on "
            f"the {worst.view} view learned {score(worst, worst.designed_bits)} against "
            f"{bits(worst.designed_bits, worst.bits)} designed."
        )
        found.append(Finding(text, "broken" if held else "caution"))
    return found


def _convergence(study: Study) -> list[Finding]:
    stopped = study.windows[study.windows["converged"].eq(False).fillna(False)]
    return [
        Finding(
            f"{label} is not proven optimal at "
            f"{named('budget', map(budget_text, rows['budget'].unique()))}: its solver did not "
            f"converge in {counted(len(rows), 'window')}, and may be up to "
            f"{number(rows['gap_bits'].max(), 2)} bits from the optimum.",
            "caution",
        )
        for label, rows in stopped.groupby("label", sort=False)
    ]
