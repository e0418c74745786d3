"""A certificate as cells of a table."""

from typing import Any

from reports.outcome import Outcome
from reports.ranking import Standing
from reports.tables.table import Cell
from reports.wording import MISSING, bits, number, percent

_LIMIT_TONES = {"certified": "", "violated": "broken"}


def certificate_cells(outcome: Outcome, standing: Standing) -> dict[Cell, Cell]:
    """The headline table's cells for one mapping at one budget."""
    cells = bound_cells(standing)
    if (row := standing.certificate) is not None:
        guess = Cell(percent(row.ceiling_accuracy), f"blind {percent(row.prior_accuracy)}")
        cells[Cell("Guessed right", "ceiling, mean")] = guess
    if outcome.leakage_limit is not None:
        heading = Cell("Limit", f"{number(outcome.leakage_limit, 6)} bits")
        exempt = standing.label in outcome.identities
        cells[heading] = Cell(MISSING) if exempt else limit_cell([standing.limit_verdict])
    return cells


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
    cells = (
        Cell(bits(row.floor_bits)),
        Cell(bits(row.ceiling_bits) + mark, _interval(row, "ceiling_bits"), tone),
        Cell(f"{bits(row.worst_bits)} at {row.worst_start}", _interval(row, "worst_bits")),
    )
    return dict(zip(headings, cells, strict=True))


def limit_cell(verdicts: list[str]) -> Cell:
    """The worst of these verdicts on the leakage limit."""
    for verdict in ("violated", "", "open", "certified"):
        if count := verdicts.count(verdict):
            share = f"{count:,} of {len(verdicts):,}" * (len(verdicts) > 1)
            return Cell(verdict or "not judged", share, _LIMIT_TONES.get(verdict, "caution"))
    return Cell(MISSING)


def _interval(row: Any, column: str) -> str:
    return " to ".join(bits(getattr(row, f"{column}_{end}")) for end in ("low", "high"))
