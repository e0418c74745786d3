"""What each mapping does to its loop: the cost of control, divergence and the secret's entropy."""

from math import inf

from reports.ranking import Ranking, Standing
from reports.sentences.control import diverged_share
from reports.tables.cells import bound_cells, score_cell
from reports.tables.table import Cell, TextTable, tabulate
from reports.wording import MISSING, bits, budget_text, number


def control_table(ranking: Ranking) -> TextTable:
    rows, certified = [], len(ranking.outcome.certificates)
    for standing in (each for each in ranking.in_order if each.control is not None):
        colour, lost = ranking.outcome.looks[standing.label].colour, standing.control.diverged
        row = {
            Cell("Budget"): Cell(budget_text(standing.budget)),
            Cell("Mapping"): Cell(standing.label, colour=colour),
            Cell("Cost of control", "mean, 95%"): _cost(standing),
            Cell("Diverged", "share of runs"): Cell(
                diverged_share(lost), tone="broken" * standing.diverges
            ),
            Cell("Entropy", "of the secret, bits"): Cell(bits(standing.control.entropy_bits)),
        }
        attack = {Cell("Strongest attack", "bits, 95%"): score_cell(standing.attack)}
        rows.append(row | (bound_cells(standing) if certified else attack))
    caption = "The entropy is that of one window's secret, as a mean over windows."
    if any(standing.diverges for standing in ranking.standings):
        caption += (
            " A run that diverges has no finite cost. In every other figure it counts with its "
            "last state within bounds."
        )
    return tabulate("Each mapping's loop", caption, rows)


def _cost(standing: Standing) -> Cell:
    row = standing.control
    if not row.cost < inf:
        return Cell(number(row.cost))
    return Cell(number(row.cost, 4), f"{number(row.cost_low, 4)} to {number(row.cost_high, 4)}")


def cost_cells(standing: Standing, bare: Standing | None = None) -> dict[Cell, Cell]:
    """For a table of other things. With `bare`, the cost with no mapping stands beneath."""
    note = f"no mapping {number(bare.control_cost)}" if bare and bare.control_cost < inf else ""
    cell = Cell(number(standing.control_cost), note)
    if standing.diverges:
        cell = Cell("diverges", f"{diverged_share(standing.control.diverged)} of runs", "broken")
    return {Cell("Cost", "of control"): cell if cell.text != MISSING else Cell(MISSING)}
