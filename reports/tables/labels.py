"""How often each private and useful column of a log is guessed, through each mapping."""

from typing import Any

from reports.ranking import Ranking
from reports.tables.table import Cell, TextTable, tabulate
from reports.wording import MISSING, bits, budget_text, whole_percent


def label_table(ranking: Ranking) -> TextTable:
    standings = [standing for standing in ranking.real if standing.trade.guesses]
    bare = {Cell("Budget"): Cell(MISSING), Cell("Mapping"): Cell("no mapping")}
    for guess in standings[0].trade.guesses:
        bare |= _guessed(guess.bare) | {_heading(guess.bare): Cell(bits(guess.bare.bits))}
    rows = [bare]
    for standing in standings:
        row = {
            Cell("Budget"): Cell(budget_text(standing.budget)),
            Cell("Mapping"): Cell(
                standing.label, colour=ranking.outcome.looks[standing.label].colour
            ),
        }
        for guess in standing.trade.guesses:
            share = whole_percent(guess.removed)
            note, tone = (
                f"{share} removed" * (share != MISSING),
                "broken" * (guess is standing.trade.lost),
            )
            row |= _guessed(guess.row) | {
                _heading(guess.row): Cell(bits(guess.row.bits), note, tone)
            }
        rows.append(row)
    return tabulate("Each column", "Beneath each share guessed is its 95% interval.", rows)


def _heading(row: Any) -> Cell:
    return Cell(f"Bits of {row.column}", row.role)


def _guessed(row: Any) -> dict[Cell, Cell]:
    note = f"of {row.count:,} {row.unit}s; chance {whole_percent(row.prior_accuracy)}"
    ends = f"{whole_percent(row.accuracy_low)} to {whole_percent(row.accuracy_high)}"
    return {Cell(f"Guessed {row.column}", note): Cell(whole_percent(row.accuracy), ends)}
