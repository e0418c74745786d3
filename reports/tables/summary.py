"""The first screen's table: the mappings at the chosen budget, or a suite's choices."""

from math import inf, isnan

from reports.outcome import Outcome
from reports.ranking import Standing
from reports.recommendation import Recommendation
from reports.sentences.advice import faults, observer_changes, relevant_warnings
from reports.tables.certificates import limit_cell
from reports.tables.table import Cell, TextTable, tabulate
from reports.wording import MISSING, Finding, bits, budget_text, percent, upper_bits, upper_percent

_MOST_MAPPINGS, _MOST_SCENARIOS = 6, 9


def summary_table(outcome: Outcome, chosen: Recommendation) -> TextTable:
    contest = chosen.contest
    field = list(dict.fromkeys([chosen.standing, *contest.ranked, *contest.unranked]))
    rows = []
    for each in [*field[:_MOST_MAPPINGS], *filter(None, [chosen.bare])]:
        name, tone = each.label, "best" * (chosen.met and each is chosen.standing)
        note = "no mapping" * (each is chosen.bare)
        row = {Cell("Mapping"): Cell(name, note, tone, outcome.looks[name].colour)}
        row |= _leakage(each, contest.basis) | _observer(each)
        if each is not chosen.bare:
            row[Cell("Keeps", "budget")] = _kept(each)
            if chosen.rule == "limit":
                row[Cell("Limit")] = limit_cell([each.limit_verdict])
        rows.append(row)
    left = len(field) - _MOST_MAPPINGS
    caption = f"{left} more are in the full table." * (left > 0)
    return tabulate(f"At budget {budget_text(contest.budget)}", caption, rows)


def suite_summary_table(
    chosen: dict[Outcome, Recommendation], links: dict[Outcome, str]
) -> TextTable:
    rows = []
    for outcome, best in list(chosen.items())[:_MOST_SCENARIOS]:
        standing, wrong = best.standing, faults(outcome, best)
        use = Cell(standing.label, colour=outcome.looks[standing.label].colour)
        guess, leaked = _plain(standing, best.contest.basis)
        warned = relevant_warnings(outcome, best) or outcome.entry["failures"]
        checks = Cell("warning" * bool(warned), tone="caution")
        if best.rule == "limit" and not best.met:
            wrong = [Finding("limit not met", "broken")]
        if best.provisional:
            use = use._replace(note="so far")
        rows.append(
            {
                Cell("Scenario"): Cell(outcome.name, link=links[outcome]),
                Cell("Use"): use if best.met else Cell("none", f"nearest: {use.text}", "caution"),
                Cell("Budget"): Cell(budget_text(standing.budget)),
                Cell("Guessed/blind"): guess,
                Cell("Bits"): leaked,
                **_observer(standing),
                Cell("Problem"): Cell(wrong[0].text.split(":")[0], tone=wrong[0].tone)
                if wrong
                else checks,
            }
        )
    left = len(chosen) - _MOST_SCENARIOS
    return tabulate("Each scenario", f"{left:,} more are in the full table." * (left > 0), rows)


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
    if basis == "ceiling":
        found = standing.certificate
        guess = f"≤{upper_percent(found.ceiling_accuracy_high)}"
        leaked = Cell(f"≤{upper_bits(found.ceiling_bits_high)}")
    elif basis == "attack":
        found = standing.attack
        guess, leaked = percent(found.accuracy), Cell(bits(found.bits), "attack")
    else:
        return Cell(MISSING), Cell(bits(standing.deployed_bits), "one window")
    return Cell(MISSING if MISSING in guess else f"{guess}/{percent(found.prior_accuracy)}"), leaked


def _observer(standing: Standing) -> dict[Cell, Cell]:
    change, _ = observer_changes(standing)
    return {Cell("Observer", "error"): Cell(MISSING if isnan(change) else f"{change:+z.1%}")}


def _kept(standing: Standing) -> Cell:
    if standing.breaks_budget:
        return Cell("no", tone="broken")
    if standing.budget == inf:
        return Cell(MISSING)
    return Cell("yes") if standing.keeps_budget else Cell("unchecked", tone="caution")
