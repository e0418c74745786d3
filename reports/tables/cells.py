"""The cells that several tables have: scores, bounds and verdicts."""

from collections.abc import Callable
from math import nan
from typing import Any

import pandas as pd

from reports.outcome import Outcome
from reports.ranking import Contest, Standing
from reports.sentences.protection import removed_interval
from reports.tables.table import Cell
from reports.wording import MISSING, bits, excess, interval, listed, number, whole_percent
from testbed.errors import counted
from testbed.results.verdicts import Checks, LimitVerdict, Verdict

BLACK_BOX = (
    "A black box is a mechanism. It faces weaker attacks than a table, whose chances the attacks "
    "know, so it may leak more than it seems, and its score never takes the lead from a table."
)
_LIMIT_TONES = {LimitVerdict.CERTIFIED: "", LimitVerdict.VIOLATED: "broken"}


def scenario_cell(outcome: Outcome, link: str) -> Cell:
    return Cell(outcome.title, f"{len(outcome.seeds):,} seeds" * bool(outcome.seeds), link=link)


def score_cell(attack: Any) -> Cell:
    if attack is None or pd.isna(attack.bits):
        return Cell(MISSING)
    return Cell(bits(attack.bits), interval(attack))


def removed_cells(standing: Standing) -> dict[Cell, Cell]:
    """The share of a log's leak that a mapping removes, marked unless it clearly protects."""
    row, heading = standing.protection, Cell("Leak removed", "95%")
    if row is None or not standing.protects or pd.isna(row.removed):
        return {heading: Cell(MISSING)}
    mark, tone = (", unclear", "caution") if standing.unproven else ("", "")
    return {heading: Cell(whole_percent(row.removed) + mark, removed_interval(row), tone)}


def worst_tenth_cells(standing: Standing, prefix: str = "") -> dict[Cell, Cell]:
    """The bits in those of the secret's spells that leak most, on a log."""
    worst = getattr(standing.protection, f"{prefix}worst_tenth_bits", nan)
    return {Cell("Worst tenth", "of spells"): Cell(bits(worst))}


def yardstick_note(standing: Standing) -> str:
    return "like a blackout" if standing.disguised else "yardstick" * standing.yardstick


def evidence_note(contest: Contest, standing: Standing) -> str:
    """How the evidence on a mapping is weaker than that on its rivals."""
    notes = ["black box"] * contest.black_box(standing)
    return "; ".join(notes + ["not ranked"] * (standing in contest.unjudged))


def error_cells(standing: Standing, column: str = "error") -> dict[Cell, Cell]:
    """Each sensor's typical error."""
    errors = zip(standing.costs["name"], standing.costs[column], strict=True)
    return {Cell("Typical error", name): Cell(number(error)) for name, error in errors}


def held_to_name(outcome: Outcome) -> str:
    """The heading of `design_cell`."""
    return "Held to" if outcome.source.no_promises else "Designed"


def design_cell(outcome: Outcome, attack: Any) -> Cell:
    """The designed value of the attacked window, or its ceiling, and the verdict against it."""
    if attack is None:
        return Cell(MISSING)
    if outcome.source.no_promises:
        if not attack.to_ceiling:
            return Cell(MISSING)
    elif outcome.straddles(attack.label, attack.start):
        return Cell("none", "straddles two blocks")
    if pd.isna(attack.designed_bits) and not attack.verdict:
        return Cell("none")
    value = "ceiling " * attack.to_ceiling + bits(attack.held_to)
    if attack.beats:
        note = "attack above, strict" if attack.held else "attack above"
        return Cell(value, note, "broken" if attack.held else "caution")
    if attack.undecided:
        return Cell(value, "attack consistent: too few trials to tell")
    return Cell(value, attack.verdict and f"attack {attack.verdict}")


def bound_cells(standing: Standing) -> dict[Cell, Cell]:
    """The mean floor, the mean ceiling and the worst window's ceiling."""
    headings = (
        Cell("Floor", "bits, mean"),
        Cell("Ceiling", "bits, mean, 95%"),
        Cell("Worst window", "ceiling, 95%"),
    )
    if (row := standing.certificate) is None:
        return dict.fromkeys(headings, Cell(MISSING))
    mark, tone = (", loose", "caution") if standing.loose else ("", "")
    note = "; ".join(filter(None, [interval(row, "ceiling_bits"), standing.cover.words]))
    cells = (
        Cell(bits(row.floor_bits)),
        Cell(bits(row.ceiling_bits) + mark, note, tone),
        Cell(f"{bits(row.worst_bits)} at {row.worst_start}", interval(row, "worst_bits")),
    )
    return dict(zip(headings, cells, strict=True))


def limit_cell(standings: list[Standing]) -> Cell:
    """The worst verdict on the leakage limit, to which the identity is not held."""
    verdicts = [standing.limit for standing in standings if standing.protects]
    for verdict in LimitVerdict:
        if count := verdicts.count(verdict):
            share = f"{count:,} of {len(verdicts):,}" * (len(verdicts) > 1)
            return Cell(verdict or "not judged", share, _LIMIT_TONES.get(verdict, "caution"))
    return Cell(MISSING)


def named_verdicts(standings: list[Standing], verdict: Callable[[list[Standing]], Cell]) -> Cell:
    """For a row with several mappings: who has the gravest verdict, and beneath it any others."""
    mappings: dict[str, list[Standing]] = {}
    for standing in standings:
        mappings.setdefault(standing.label, []).append(standing)
    cells = {label: verdict(own) for label, own in mappings.items()}
    faulty: dict[str, list[str]] = {}
    for label in sorted(cells, key=lambda label: cells[label].tone != "broken"):
        if cells[label].tone:
            faulty.setdefault(cells[label].text, []).append(label)
    if not faulty:
        text = verdict(standings).text
        return Cell(text if text == MISSING else f"{text} for all")
    first, *others = (f"{listed(labels, 3)}: {text}" for text, labels in faulty.items())
    gravest = verdict([own for label in next(iter(faulty.values())) for own in mappings[label]])
    return Cell(first, "; ".join(filter(None, [gravest.note, *others])), gravest.tone)


def verdict_cell(checks: Checks) -> Cell:
    violated, judged, total = checks
    if violated:
        return Cell("violated", f"{violated:,} of {judged:,}" * (judged > 1), "broken")
    if checks.unjudged:
        return Cell("not judged", f"{checks.unjudged:,} of {total:,}" * bool(judged), "caution")
    return Cell("holds" if judged else MISSING)


def budget_cell(standings: list[Standing]) -> Cell:
    """The verdict on the mappings' own windows, with what is known of the others."""
    checks = [standing.spending for standing in standings]
    own = Checks.together(check.computed for check in checks)
    cell, holds = verdict_cell(own), not (own.violated or own.unjudged)
    if not own.violated and any(check.on_average for check in checks):
        return Cell("violated", "on average", "broken")
    later, across = {check.later for check in checks}, {check.across for check in checks}
    if Verdict.VIOLATED in later | across:
        every = Checks.together(check.certified for check in checks)
        by = excess(max((check.excess for check in checks if excess(check.excess)), default=0))
        note = f"{every.violated:,} of all {every.judged:,} over{by and f', {by}'}"
        if Verdict.VIOLATED in later:
            return Cell("violated", note, "broken")
        if not holds:
            return cell._replace(note="; ".join(filter(None, [cell.note, note])))
        noun = "block" if len(standings) == 1 else "promised window"
        return Cell(f"0 of {counted(own.total, noun)} over", note, "caution")
    if holds and Verdict.UNJUDGED in across:
        return Cell("holds in blocks", "not judged across them", "caution")
    return cell
