"""Sentences on whether an attack learned more than a designed value or a ceiling."""

from typing import Any

import pandas as pd

from reports.outcome import Outcome, records
from reports.ranking import Ranking
from reports.sentences.certificates import variants
from reports.sentences.closeness import undecided
from reports.sentences.leakage import score
from reports.wording import (
    Finding,
    bits,
    budget_text,
    listed,
)
from testbed.errors import counted
from testbed.simulation.views import VIEWS


def attack_findings(outcome: Outcome, ranking: Ranking) -> list[Finding]:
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
    if clear := [label for label in ranking.by_mapping if label not in doubted]:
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
