"""The table of every attack, ranked, with its control and its guesses."""

from typing import Any

import pandas as pd

from reports.outcome import Outcome, records
from reports.tables.cells import design_cell, held_to_name, score_cell
from reports.tables.table import Cell, TextTable, tabulate
from reports.wording import MISSING, bits, budget_text, percent

_MOST_ROWS = 2000
_MOST_UNFOLDED_ROWS = 24


def attack_table(outcome: Outcome) -> TextTable:
    """Within each mapping, budget and window, the working attacks come first, strongest on top."""
    places = {label: place for place, label in enumerate(outcome.looks)}
    group = ["budget", "place", "start"]
    attacks = outcome.attacks.assign(
        place=outcome.attacks["label"].map(places), idle=outcome.attacks["status"] != "ok"
    ).sort_values([*group, "idle", "bits"], ascending=[True] * 4 + [False], kind="stable")
    attacks["position"] = attacks.groupby(group, dropna=False).cumcount() + 1
    caption = (
        "The control is the same learner trained on shuffled secrets, and should score about 0 or "
        "less. Accuracy is the share of secrets guessed right, and the Bayes risk is one minus "
        "that. Min-entropy leakage is log₂ of the accuracy over the blind guess's. A negative "
        "score means that the adversary did worse than the prior."
    )
    if attacks["exact_bayes_risk"].notna().any():
        caption += " Computed values are those of the best possible guess, from the window law."
    if len(attacks) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS:,} rows: attacks.csv has {len(attacks):,}."
    rows = [_row(outcome, attack) for attack in records(attacks[:_MOST_ROWS])]
    return tabulate("Every attack, ranked", caption, rows, len(rows) > _MOST_UNFOLDED_ROWS)


def _row(outcome: Outcome, attack: Any) -> dict[Cell, Cell]:
    row = {}
    if outcome.source.has_mappings:
        row = {
            Cell("Budget"): Cell(budget_text(attack.budget)),
            Cell("Mapping"): Cell(attack.label, colour=outcome.looks[attack.label].colour),
            Cell("Window"): Cell(str(attack.start)),
        }
    works = attack.status == "ok"
    row |= {
        Cell("Rank"): Cell(str(attack.position)) if works else Cell(attack.status, tone="caution"),
        Cell("Adversary"): Cell(attack.adversary),
        Cell("View"): Cell(attack.view),
        Cell("Score", "bits, 95%"): score_cell(attack),
    }
    if outcome.source.has_mappings:
        # A failed attack that scores low says nothing about the design, so it gets no verdict.
        judged = attack if works or attack.beats else attack._replace(verdict="", undecided=False)
        row[Cell(held_to_name(outcome), "bits")] = design_cell(outcome, judged)
    return row | {
        Cell("Control", "bits"): Cell(bits(attack.control_bits)),
        Cell("Accuracy"): Cell(percent(attack.accuracy)),
        Cell("Blind guess"): Cell(percent(attack.prior_accuracy)),
        Cell("Bayes risk"): _beside_exact(attack.bayes_risk, attack.exact_bayes_risk),
        Cell("Min-entropy leakage", "bits"): _beside_exact(
            attack.min_entropy_bits, attack.exact_min_entropy_bits
        ),
    }


def _beside_exact(measured: float, exact: float) -> Cell:
    if pd.isna(measured):
        return Cell(MISSING)
    return Cell(bits(measured), "" if pd.isna(exact) else f"computed {bits(exact)}")
