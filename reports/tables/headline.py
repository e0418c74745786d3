"""The headline table: one row for each mapping at each budget."""

from math import inf
from typing import Any

import pandas as pd

from reports.outcome import Outcome, records
from reports.ranking import Ranking, Standing
from reports.sentences.budgets import tally
from reports.sentences.closeness import undecided
from reports.sentences.leakage import scope
from reports.sentences.promises import saved_note
from reports.tables.certificates import certificate_cells
from reports.tables.table import Cell, TextTable, tabulate
from reports.wording import MISSING, bits, budget_text, listed, number
from testbed.errors import counted


def headline(outcome: Outcome, ranking: Ranking) -> TextTable:
    leaders = {
        each
        for contest in ranking.contests
        for each in contest.leaders
        if len(contest.leaders) < len(contest.ranked)
    }
    caption = (
        f"Designed and deployed leakage and distortion are per window, {scope(outcome)}; with no "
        f"mapping, {bits(outcome.mean_raw_bits)} bits leak."
    )
    if len(outcome.certificates):
        caption += (
            " Floor and ceiling bound what the whole stream leaks, over all windows: the ceiling "
            "is a 95% statistical bound, under the model, against someone who sees only the "
            "stream. The worst window's interval allows for its having been picked."
        )
    if len(outcome.working_attacks):
        caption += (
            f" An attack's score is a lower bound on leakage, and {outcome.source.score_note}."
        )
    if pooled := [label for label in outcome.looks if outcome.pools(label)]:
        caption += (
            f" For {listed(pooled)}, the strongest attack is the mean over the starts in a block, "
            "so that all windows count. The attacker, the designed value and the verdict beside it "
            "are those of the first start."
        )
    if outcome.budget_only:
        caption += f" No leakage is promised for {listed(outcome.budget_only)}, only the budget."
    if note := saved_note([outcome]):
        caption += f" {note}"
    caption += outcome.source.verdict_note
    if leaders:
        best = "with the lowest ceiling" if len(outcome.certificates) else "that leak least"
        caption += f" Bold marks the mappings {best} at a budget, ties included."
    rows = [_row(outcome, each, each in leaders) for each in ranking.in_order]
    return tabulate("The mappings compared", caption, rows)


def score_cell(attack: Any) -> Cell:
    if attack is None or pd.isna(attack.bits):
        return Cell(MISSING)
    return Cell(bits(attack.bits), f"{bits(attack.bits_low)} to {bits(attack.bits_high)}")


def design_cell(outcome: Outcome, attack: Any) -> Cell:
    """The designed value of the attacked window, or its ceiling, and the verdict against it."""
    if attack is None:
        return Cell(MISSING)
    if outcome.straddles(attack.label, attack.start):
        return Cell("none", "straddles two blocks")
    if pd.isna(attack.designed_bits) and not attack.verdict:
        return Cell("none")
    value = "ceiling " * outcome.held_to_ceiling(attack) + bits(outcome.held_to(attack))
    if attack.verdict == "above":
        note = "attack above, strict" if attack.held else "attack above"
        return Cell(value, note, "broken" if attack.held else "caution")
    if undecided(outcome, attack):
        return Cell(value, "attack consistent: too few trials to tell")
    return Cell(value, attack.verdict and f"attack {attack.verdict}")


def verdict_cell(verdicts: "pd.Series[str]") -> Cell:
    violated, judged = tally(verdicts)
    if violated:
        return Cell("violated", f"{violated:,} of {judged:,}" * (judged > 1), "broken")
    if unjudged := len(verdicts) - judged:
        return Cell("not judged", f"{unjudged:,} of {len(verdicts):,}" * bool(judged), "caution")
    return Cell("holds" if judged else MISSING)


def budget_cell(standings: list[Standing]) -> Cell:
    """The verdict on the mappings' own windows, with what is known of those across two blocks."""
    verdicts = pd.concat(each.windows["budget_verdict"] for each in standings)
    own = verdict_cell(verdicts)
    later = any(each.overspends_later for each in standings)
    if later or any(each.overspends_across for each in standings):
        counts = [each.all_windows for each in standings if each.all_windows]
        note = f"{sum(e.violated for e in counts):,} of all {sum(e.judged for e in counts):,} over"
        if by := max(counts, key=lambda each: each.excess if each.by else 0).by:
            note += f", {by}"
        if later:
            return Cell("violated", note, "broken")
        if own.text != "holds":
            return own._replace(note="; ".join(filter(None, [own.note, note])))
        noun = "block" if len(standings) == 1 else "promised window"
        return Cell(f"0 of {counted(len(verdicts), noun)} over", note, "caution")
    if own.text == "holds" and any(each.unchecked_across for each in standings):
        return Cell("holds in blocks", "not judged across them", "caution")
    return own


def _row(outcome: Outcome, standing: Standing, leads: bool) -> dict[Cell, Cell]:
    attack, windows = standing.attack, standing.windows
    source, basis = outcome.source, outcome.source.basis
    doubts = {"not proven optimal": outcome.unsolved, "not calibrated": outcome.uncalibrated}
    row = {
        Cell("Budget"): Cell(budget_text(standing.budget)),
        Cell("Mapping"): Cell(
            standing.label,
            "; ".join(
                text for text, rows in doubts.items() if rows.index.isin(windows.index).any()
            ),
            "best" if leads else "",
            outcome.looks[standing.label].colour,
        ),
        **certificate_cells(outcome, standing),
        Cell("Designed", f"bits, {basis}"): Cell(bits(standing.designed_bits)),
        Cell("Deployed", f"bits, {basis}"): Cell(bits(standing.deployed_bits)),
        Cell("Distortion", basis): Cell(budget_text(standing.distortion)),
        Cell("Budget verdict", source.verdict_basis): budget_cell([standing]),
    }
    if source.held_back:
        row[Cell("Distortion", f"{source.held_back.name}, 95%")] = _held_back(windows)
    row |= {
        Cell("Strongest attack", "bits, 95%"): score_cell(attack),
        Cell("By", "and view"): _attacker(outcome, attack),
        Cell("Designed", "bits, that window"): design_cell(outcome, attack),
        Cell("Across blocks", "attack, bits"): _elsewhere(outcome, standing.elsewhere),
        Cell("Observer error", "RMS, mean"): _observer_error(standing),
        Cell("Observer bound"): (
            verdict_cell(standing.observers["verdict"]) if standing.budget < inf else Cell(MISSING)
        ),
    }
    return row


def _held_back(windows: pd.DataFrame) -> Cell:
    """The first start's measurement, unless another breaks the budget."""
    window = records(windows)[int((windows["measured_verdict"] == "violated").argmax())]
    if pd.isna(window.measured_distortion):
        return Cell(MISSING)
    text = number(window.measured_distortion)
    note = f"{number(window.measured_distortion_low)} to {number(window.measured_distortion_high)}"
    if window.measured_verdict == "violated":
        return Cell(f"{text}, violated", note, "broken")
    return Cell(text, note)


def _attacker(outcome: Outcome, attack: Any) -> Cell:
    if attack is None:
        return Cell(MISSING)
    place = outcome.source.start_note.format(start=attack.start)
    return Cell(attack.adversary, f"{attack.view}{place}")


def _elsewhere(outcome: Outcome, attack: Any) -> Cell:
    if attack is None:
        return Cell(MISSING)
    straddles = ", straddles" if outcome.straddles(attack.label, attack.start) else ""
    half = bits((attack.bits_high - attack.bits_low) / 2)
    return Cell(f"{bits(attack.bits)} ± {half}", f"start {attack.start}{straddles}")


def _observer_error(standing: Standing) -> Cell:
    before, after = standing.error_quantized, standing.error_released
    return Cell(number(after), f"{after / before - 1:+z.1%}" if before > 0 else "")
