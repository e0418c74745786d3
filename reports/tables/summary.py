"""The first screen's table: the mappings at the chosen budget, or a suite's choices."""

from itertools import islice
from math import inf, isnan

from reports.outcome import Outcome
from reports.ranking import Standing
from reports.recommendation import Recommendation
from reports.tables.cells import (
    error_cells,
    evidence_note,
    limit_cell,
    removed_cells,
    scenario_cell,
    worst_tenth_cells,
    yardstick_note,
)
from reports.tables.control import cost_cells
from reports.tables.table import Cell, TextTable, tabulate
from reports.wording import MISSING, bits, budget_text, percent, upper_bits, upper_percent
from testbed.results.verdicts import BudgetVerdict

_MOST_MAPPINGS, _MOST_SCENARIOS, _MOST_SENSORS = 6, 9, 2


def summary_table(chosen: Recommendation) -> TextTable:
    contest, looks, rows = chosen.contest, chosen.outcome.looks, []
    field = list(dict.fromkeys([chosen.standing, *contest.field]))
    shown = list(dict.fromkeys(field[:_MOST_MAPPINGS] + contest.yardsticks[:1]))
    paired = chosen.standing.protection is not None
    for standing in [*shown, *filter(None, [chosen.ranking.bare] * (not paired))]:
        name, tone = standing.label, "best" * (chosen.met and standing is chosen.standing)
        notes = [yardstick_note(standing), evidence_note(contest, standing)]
        notes += [standing.cover.words] * (standing in contest.unranked)
        note = "; ".join(filter(None, notes)) if standing.protects else "no mapping"
        row = {Cell("Mapping"): Cell(name, note, tone, looks[name].colour)}
        row |= _on_a_log(standing) if paired else _leakage(standing, contest.basis)
        row |= cost_cells(standing) | _observer(standing)
        if standing.protects:
            row[Cell("Keeps", "budget")] = _kept(standing)
            row[Cell("Keeps", "receiver's needs")] = _serves(standing)
            if chosen.rule == "limit":
                row[Cell("Limit")] = limit_cell([standing])
        rows.append(row)
    if paired:
        bare = chosen.ranking.bare
        named = Cell(bare.label, "no mapping", colour=looks[bare.label].colour) if bare else None
        unprotected = _on_a_log(chosen.standing, unprotected=True)
        rows.append({Cell("Mapping"): named or Cell("no mapping")} | unprotected)
    left = len(field) - len(shown)
    caption = f"{left} more are in the full table." * (left > 0)
    return tabulate(f"At budget {budget_text(contest.budget)}", caption, rows)


def suite_summary_table(choices: list[Recommendation], links: dict[Outcome, str]) -> TextTable:
    rows = []
    for chosen in choices[:_MOST_SCENARIOS]:
        outcome, standing = chosen.outcome, chosen.standing
        colour = outcome.looks[standing.label].colour
        use = Cell(standing.label, "so far" * chosen.provisional, colour=colour)
        none = Cell("none", f"nearest: {use.text}" * (not standing.diverges), "caution")
        guess, leaked = _plain(standing, chosen.contest.basis)
        rows.append(
            {
                Cell("Scenario"): scenario_cell(outcome, links[outcome]),
                Cell("Use"): use if chosen.met else none,
                Cell("Budget"): Cell(budget_text(standing.budget)),
                Cell("Guessed/blind"): guess if standing.spells.empty else Cell(MISSING),
                Cell("Spells caught"): _caught(standing),
                Cell("Bits"): leaked,
                **removed_cells(standing),
                **cost_cells(standing, chosen.ranking.bare),
                **_observer(standing),
                Cell("Problem"): _problem(chosen),
            }
        )
    left = len(choices) - _MOST_SCENARIOS
    return tabulate("Each scenario", f"{left:,} more are in the full table." * (left > 0), rows)


def _problem(chosen: Recommendation) -> Cell:
    label = chosen.standing.label
    if why := chosen.standing.barred:
        return Cell(f"{label} {why}", tone="broken")
    if chosen.rule == "limit" and not chosen.met:
        return Cell(f"{label} does not meet the limit", tone="broken")
    if chosen.standing.yardstick:
        return Cell(f"{label} is only a blackout", tone="caution")
    if chosen.standing.uncertified:
        return Cell(f"{label} has no ceiling", tone="caution")
    if chosen.standing.unproven:
        return Cell(f"{label} does not clearly protect", tone="caution")
    if faults := chosen.faults:
        return Cell(f"{label} {faults[0].gist}", tone=faults[0].tone)
    warned = chosen.warnings or chosen.outcome.entry["failures"]
    return Cell("warning" * bool(warned), tone="caution")


def _on_a_log(standing: Standing, unprotected: bool = False) -> dict[Cell, Cell]:
    """What the attacks found through this mapping, or else with none, and at what cost."""
    prefix, row, counts = "unprotected_" * unprotected, standing.protection, standing.spell_counts
    cells = {Cell("Guessed", "by the attack"): Cell(percent(getattr(row, f"{prefix}accuracy")))}
    if len(standing.spells):
        caught, false = (Cell(f"{counts[prefix + key]:,}") for key in ("caught", "false_alarms"))
        heading = Cell("Spells caught", f"of {counts['spells']:,}")
        cells = {heading: caught, Cell("False alarms"): false}
    cells[Cell("Bits", "it learned")] = Cell(bits(getattr(row, f"{prefix}bits")))
    cells |= worst_tenth_cells(standing, prefix)
    errors = error_cells(standing, "quantizer_error" if unprotected else "error")
    cells |= {} if unprotected else removed_cells(standing)
    return cells | dict(islice(errors.items(), _MOST_SENSORS))


def _caught(standing: Standing) -> Cell:
    if standing.spells.empty:
        return Cell(MISSING)
    counts = standing.spell_counts
    return Cell(f"{counts['caught']:,}/{counts['spells']:,}", f"{counts['false_alarms']:,} false")


def _leakage(standing: Standing, basis: str) -> dict[Cell, Cell]:
    if basis == "ceiling" and (found := standing.certificate) is not None:
        return {
            Cell("Guessed", "at most"): Cell(upper_percent(found.ceiling_accuracy_high)),
            Cell("Bits", "at most"): Cell(upper_bits(found.ceiling_bits_high)),
            Cell("Worst", "window"): Cell(upper_bits(found.worst_bits_high)),
        }
    if basis == "attack" and (found := standing.attack) is not None:
        return {
            Cell("Guessed", "by the attack"): Cell(percent(found.accuracy)),
            Cell("Bits", "it learned"): Cell(bits(found.bits)),
        }
    if basis == "deployed":
        return {Cell("Bits", "from one window"): Cell(bits(standing.deployed_bits))}
    return {}


def _plain(standing: Standing, basis: str) -> tuple[Cell, Cell]:
    """The guess and the bits, each marked as what it is, since a suite may mix the kinds."""
    if standing.diverges:
        return Cell(MISSING), Cell(MISSING)
    if basis == "ceiling":
        found = standing.certificate
        guess = f"≤{upper_percent(found.ceiling_accuracy_high)}"
        leaked = Cell(f"≤{upper_bits(found.ceiling_bits_high)}", standing.cover.words)
    elif basis == "attack" and (found := standing.attack) is not None:
        guess, leaked = percent(found.accuracy), Cell(bits(found.bits), "attack")
    else:
        return Cell(MISSING), Cell(bits(standing.deployed_bits), "one window")
    return Cell(MISSING if MISSING in guess else f"{guess}/{percent(found.prior_accuracy)}"), leaked


def _observer(standing: Standing) -> dict[Cell, Cell]:
    change, _ = standing.observer_changes
    return {Cell("Observer", "error"): Cell(MISSING if isnan(change) else f"{change:+z.1%}")}


def _serves(standing: Standing) -> Cell:
    if standing.fails_receiver:
        return Cell("no", tone="broken")
    judged = standing.mean_checks.judged or standing.alarm_checks.judged
    return Cell("yes" if judged else MISSING)


def _kept(standing: Standing) -> Cell:
    verdict = standing.spending.verdict
    if verdict.broken:
        return Cell("no", tone="broken")
    if standing.budget == inf:
        return Cell(MISSING)
    if verdict is not BudgetVerdict.KEPT:
        return Cell("unchecked", tone="caution")
    return Cell("in training", tone="caution") if standing.drifts_over else Cell("yes")
