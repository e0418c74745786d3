"""Sentences on a log's columns: how many recordings give the secret away, and show the task."""

from math import isnan
from typing import Any

from reports.labels import Guess, shows
from reports.ranking import Ranking, Standing
from reports.wording import Finding, budget_text, listed, whole_percent

RULE = (
    "A mapping is not recommended if it removes a greater share of a useful column's bits than of "
    "the secret's, or if it leaves no clear sign of that column."
)
_MOST_OF_A_ROLE = 2


def both_sides(standing: Standing) -> str:
    """One sentence on the private and the useful columns, and one on any that never showed."""
    guesses = standing.trade.guesses
    clauses: list[str] = []
    for role in ("private", "useful"):
        own = [g for g in guesses if g.row.role == role and (shows(g.bare) or shows(g.row))]
        clauses += map(_clause, own[:_MOST_OF_A_ROLE])
    which = f"{standing.label} at budget {budget_text(standing.budget)}"
    said = [f"Through {which}, {listed(clauses)}."] * bool(clauses)
    if unseen := listed((g.row.column for g in guesses if not (shows(g.bare) or shows(g.row))), 2):
        said.append(f"Even with no mapping, the release shows no clear sign of {unseen}.")
    return " ".join(said)


def _clause(guess: Guess) -> str:
    row, bare = guess
    named = amount(row, row.accuracy)
    units = (
        f"{named} of {row.count:,} recordings" if row.unit == "recording" else f"{named} of windows"
    )
    what = f"give {row.column} away" if row.role == "private" else f"still show {row.column}"
    return (
        f"{units} {what} ({amount(bare, bare.accuracy)} with no mapping, "
        f"{amount(row, row.prior_accuracy)} by chance)"
    )


def amount(row: Any, share: float) -> str:
    """A share of a row's units: a number of recordings, or a percentage of windows."""
    return f"{share * row.count:,.0f}" if row.unit == "recording" else whole_percent(share)


def bad_trades(ranking: Ranking) -> list[Finding]:
    """Why each mapping that costs too much of a useful column is not recommended."""
    found = []
    for standing in ranking.real:
        trade = standing.trade
        if (lost := trade.lost) is not None:
            secret = f", and {whole_percent(trade.secret_removed)} of the secret's"
            text = (
                f"{standing.label} at budget {budget_text(standing.budget)} is not recommended, "
                f"since it {trade.objection}: {whole_percent(lost.removed)} of that column's bits "
                f"are gone{secret * (not isnan(trade.secret_removed))}."
            )
            found.append(Finding(text, "broken"))
    return found
