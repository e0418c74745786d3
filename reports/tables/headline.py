"""The headline table: one row for each mapping at each budget."""

from math import inf
from typing import Any

import pandas as pd

from reports.outcome import Outcome, records
from reports.ranking import Ranking, Standing
from reports.sentences.leakage import scope
from reports.sentences.promises import undesigned_note
from reports.tables.cells import (
    BLACK_BOX,
    bound_cells,
    budget_cell,
    design_cell,
    error_cells,
    evidence_note,
    held_to_name,
    limit_cell,
    removed_cells,
    score_cell,
    verdict_cell,
    worst_tenth_cells,
    yardstick_note,
)
from reports.tables.control import cost_cells
from reports.tables.table import Cell, TextTable, tabulate
from reports.wording import MISSING, bits, budget_text, listed, number, percent
from testbed.results.verdicts import Verdict


def headline(ranking: Ranking) -> TextTable:
    outcome = ranking.outcome
    leaders = {
        standing
        for contest in ranking.contests
        for standing in contest.leaders
        if len(contest.leaders) < len(contest.ranked) and not standing.unproven
    }
    caption = (
        f"Designed and deployed leakage and distortion are per window, {scope(outcome)}; with no "
        f"mapping, {bits(outcome.mean_raw_bits)} bits leak."
    )
    if outcome.source.no_promises:
        caption = f"Each mapping is in its own loop. Distortion is taken {scope(outcome)}."
    if len(outcome.certificates):
        short = any(standing.cover.words for standing in ranking.standings)
        covered = "the stream leaks, but only in its first part where a cell says so"
        caption += (
            " Floor and ceiling bound what "
            f"{covered if short else 'the whole stream leaks, over all windows'}: the ceiling "
            "is a 95% statistical bound, under the model, against someone who sees only the "
            "stream. The worst window's interval allows for its having been picked."
        )
    if len(outcome.working_attacks):
        caption += (
            f" An attack's score is a lower bound on leakage, and {outcome.source.score_note}."
        )
    notes = {s: evidence_note(contest, s) for contest in ranking.contests for s in contest.field}
    if any(contest.black_box(s) for contest in ranking.contests for s in contest.field):
        caption += f" {BLACK_BOX}"
    if pooled := [label for label in outcome.looks if outcome.pools(label)]:
        caption += (
            f" For {listed(pooled)}, the strongest attack is the mean over the starts in a block, "
            "so that all windows count. The attacker, the designed value and the verdict beside it "
            "are those of the first start."
        )
    if outcome.budget_only:
        caption += f" No leakage is promised for {listed(outcome.budget_only)}, only the budget."
    if note := undesigned_note([outcome]):
        caption += f" {note}"
    if len(outcome.protection):
        caption += (
            " The leak removed is a share of what the strongest attack learned with no mapping, on "
            "the same rows. It is unclear unless it is above 0 with allowance for the number of "
            "mappings, and then the mapping is never bold. A typical error is a root mean square, "
            "against the true held-back readings. The worst tenth is the same attack's bits per "
            "window in the tenth of the secret's spells in which it learned most."
        )
    caption += outcome.source.verdict_note
    if leaders:
        best = "with the lowest ceiling" if len(outcome.certificates) else "that leak least"
        caption += f" Bold marks the mappings {best} at a budget, ties included."
        caption += " One that diverges is never bold." * any(s.diverges for s in ranking.real)
        caption += " A blackout is never bold." * any(s.yardstick for s in ranking.real)
    rows = [_row(outcome, s, s in leaders, notes.get(s, "")) for s in ranking.in_order]
    return tabulate("The mappings compared", caption, rows)


def _row(outcome: Outcome, standing: Standing, leads: bool, evidence: str) -> dict[Cell, Cell]:
    attack, source, basis = standing.attack, outcome.source, outcome.source.basis
    doubts = ["not proven optimal"] * standing.unsolved + ["not calibrated"] * standing.uncalibrated
    notes = filter(None, [yardstick_note(standing), evidence, *doubts])
    colour = outcome.looks[standing.label].colour
    row = {
        Cell("Budget"): Cell(budget_text(standing.budget)),
        Cell("Mapping"): Cell(standing.label, "; ".join(notes), "best" * leads, colour),
        **bound_cells(standing),
    }
    if (found := standing.certificate) is not None:
        guess = Cell(percent(found.ceiling_accuracy), f"blind {percent(found.prior_accuracy)}")
        row[Cell("Guessed right", "ceiling, mean")] = guess
    if outcome.leakage_limit is not None:
        row[Cell("Limit", f"{number(outcome.leakage_limit, 6)} bits")] = limit_cell([standing])
    row |= {
        Cell("Designed", f"bits, {basis}"): Cell(bits(standing.designed_bits)),
        Cell("Deployed", f"bits, {basis}"): Cell(bits(standing.deployed_bits)),
        Cell("Distortion", basis): Cell(budget_text(standing.distortion)),
        Cell("Budget verdict", source.verdict_basis): budget_cell([standing]),
        **cost_cells(standing),
    }
    if source.feedback and standing.control is not None:
        row[Cell("Entropy", "of the secret, bits")] = Cell(bits(standing.control.entropy_bits))
    if source.held_back:
        row[Cell("Distortion", f"{source.held_back.name}, 95%")] = _held_back(standing.windows)
    attacker = Cell(MISSING)
    if attack is not None:
        attacker = Cell(
            attack.adversary, attack.view + source.start_note.format(start=attack.start)
        )
    before, after = standing.error_quantized, standing.error_released
    change = f"{after / before - 1:+z.1%}" if before > 0 else ""
    bound = verdict_cell(standing.bound) if standing.budget < inf else Cell(MISSING)
    return row | {
        Cell("Strongest attack", "bits, 95%"): score_cell(attack),
        **worst_tenth_cells(standing),
        **removed_cells(standing),
        **error_cells(standing),
        Cell("By", "and view"): attacker,
        Cell(held_to_name(outcome), "bits, that window"): design_cell(outcome, attack),
        Cell("Across blocks", "attack, bits"): _elsewhere(outcome, standing.elsewhere),
        Cell("Observer error", "RMS, mean"): Cell(number(after), change),
        Cell("Observer bound"): bound,
    }


def _held_back(windows: pd.DataFrame) -> Cell:
    """The first start's measurement, unless another breaks the budget."""
    window = records(windows)[int((windows["measured_verdict"] == Verdict.VIOLATED).argmax())]
    if pd.isna(window.measured_distortion):
        return Cell(MISSING)
    text = number(window.measured_distortion)
    note = f"{number(window.measured_distortion_low)} to {number(window.measured_distortion_high)}"
    if window.measured_verdict == Verdict.VIOLATED:
        return Cell(f"{text}, violated", note, "broken")
    return Cell(text, note)


def _elsewhere(outcome: Outcome, attack: Any) -> Cell:
    if attack is None:
        return Cell(MISSING)
    straddles = ", straddles" if outcome.straddles(attack.label, attack.start) else ""
    half = bits((attack.bits_high - attack.bits_low) / 2)
    return Cell(f"{bits(attack.bits)} ± {half}", f"start {attack.start}{straddles}")
