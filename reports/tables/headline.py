"""The headline table: one row for each mapping at each budget."""

from math import inf
from typing import Any

import pandas as pd

from reports.outcome import Study, records
from reports.ranking import Ranking, Standing
from reports.sentences.leakage import mean_raw_bits, scope
from reports.sentences.promises import tally
from reports.tables.table import Cell, Table, tabulate
from reports.wording import MISSING, bits, budget_text, number


def headline(study: Study, ranking: Ranking) -> Table:
    leaders = {
        each
        for contest in ranking.contests
        for each in contest.leaders
        if len(contest.leaders) < len(contest.ranked)
    }
    caption = (
        f"Designed and deployed leakage and distortion are per window, {scope(study)}; with no "
        f"mapping, {bits(mean_raw_bits(study))} bits leak."
    )
    if len(study.working_attacks):
        source = (
            "comes from the held-back log"
            if study.from_log
            else ("belongs to one window: compare it with the value beside it, not with a mean")
        )
        caption += f" An attack's score is a lower bound on leakage, and {source}."
    if not study.from_log:
        caption += " Verdicts count all of a mapping's own windows."
    if leaders:
        caption += " Bold marks the mappings that leak least at a budget, ties included."
    rows = [_row(study, each, each in leaders) for each in ranking.standings]
    return tabulate("The mappings compared", caption, rows)


def score_cell(attack: Any) -> Cell:
    if attack is None or pd.isna(attack.bits):
        return Cell(MISSING)
    return Cell(bits(attack.bits), f"{bits(attack.bits_low)} to {bits(attack.bits_high)}")


def design_cell(study: Study, attack: Any) -> Cell:
    """The designed value of the attacked window, and the attack's verdict against it."""
    if attack is None:
        return Cell(MISSING)
    if study.straddles(attack.label, attack.start):
        return Cell("none", "straddles two blocks")
    if attack.verdict == "above":
        note = "attack above, strict" if attack.held else "attack above"
        return Cell(bits(attack.designed_bits), note, "broken" if attack.held else "caution")
    return Cell(bits(attack.designed_bits), attack.verdict and f"attack {attack.verdict}")


def verdict_cell(verdicts: "pd.Series[str]") -> Cell:
    violated, judged = tally(verdicts)
    if violated:
        return Cell("violated", f"{violated:,} of {judged:,}" * (judged > 1), "broken")
    return Cell("holds" if judged else MISSING)


def _row(study: Study, standing: Standing, leads: bool) -> dict[Cell, Cell]:
    attack, windows = standing.attack, standing.windows
    basis = "training log" if study.from_log else "mean"
    stopped = windows["converged"].eq(False).any()
    row = {
        Cell("Budget"): Cell(budget_text(standing.budget)),
        Cell("Mapping"): Cell(
            standing.label,
            "not proven optimal" if stopped else "",
            "best" if leads else "",
            study.looks[standing.label].colour,
        ),
        Cell("Designed", f"bits, {basis}"): Cell(bits(standing.designed_bits)),
        Cell("Deployed", f"bits, {basis}"): Cell(bits(standing.deployed_bits)),
        Cell("Distortion", basis): Cell(budget_text(standing.distortion)),
        Cell("Budget verdict", basis * study.from_log): verdict_cell(windows["budget_verdict"]),
    }
    if study.from_log:
        row[Cell("Distortion", "held-back log, 95%")] = _held_back(records(windows)[0])
    row |= {
        Cell("Strongest attack", "bits, 95%"): score_cell(attack),
        Cell("By", "and view"): _attacker(study, attack),
        Cell("Designed", "bits, that window"): design_cell(study, attack),
        Cell("Across blocks", "attack, bits"): _elsewhere(study, standing.elsewhere),
        Cell("Observer error", "RMS, mean"): _observer_error(standing),
        Cell("Observer bound"): (
            verdict_cell(standing.observers["verdict"]) if standing.budget < inf else Cell(MISSING)
        ),
    }
    return row


def _held_back(window: Any) -> Cell:
    if pd.isna(window.measured_distortion):
        return Cell(MISSING)
    text = number(window.measured_distortion)
    note = f"{number(window.measured_distortion_low)} to {number(window.measured_distortion_high)}"
    if window.measured_verdict == "violated":
        return Cell(f"{text}, violated", note, "broken")
    return Cell(text, note)


def _attacker(study: Study, attack: Any) -> Cell:
    if attack is None:
        return Cell(MISSING)
    place = "" if study.from_log else f", start {attack.start}"
    return Cell(attack.adversary, f"{attack.view}{place}")


def _elsewhere(study: Study, attack: Any) -> Cell:
    if attack is None:
        return Cell(MISSING)
    straddles = ", straddles" if study.straddles(attack.label, attack.start) else ""
    half = bits((attack.bits_high - attack.bits_low) / 2)
    return Cell(f"{bits(attack.bits)} ± {half}", f"start {attack.start}{straddles}")


def _observer_error(standing: Standing) -> Cell:
    before, after = standing.error_quantized, standing.error_released
    return Cell(number(after), f"{after / before - 1:+z.1%}" if before > 0 else "")
