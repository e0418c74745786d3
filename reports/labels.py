"""What a mapping leaves of a log's private and useful columns, and whether that is a bad trade."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan, nan
from typing import Any, NamedTuple

from reports.outcome import Outcome, records, rows_of

_ALIKE = 0.01
"""Shares that differ by less read the same as whole percentages."""


class Guess(NamedTuple):
    """One column's rows of `labels`: through a mapping, and with none."""

    row: Any
    bare: Any

    @property
    def removed(self) -> float:
        """The share of its bits that the mapping removes. NaN if there were none to remove."""
        if not (shows(self.bare) and self.bare.bits > 0):
            return nan
        return min(max(1 - float(self.row.bits / self.bare.bits), 0), 1)


def shows(row: Any) -> bool:
    """Whether a column was guessed clearly better than by chance."""
    return bool(row.bits_low > 0 or row.accuracy_low > row.prior_accuracy)


@dataclass(frozen=True)
class Trade:
    """One mapping at one budget. A column is judged by recordings where it can be."""

    guesses: list[Guess]  # the private columns first
    leak_removed: float  # by `protection`, for a secret of which `labels` finds nothing

    @property
    def secret_removed(self) -> float:
        """Of the private column that it hides least."""
        return min((guess.removed for guess in self._judged("private")), default=self.leak_removed)

    @property
    def secret_shows(self) -> bool:
        """Whether some private column is clearly given away with no mapping."""
        return any(guess.row.role == "private" and shows(guess.bare) for guess in self.guesses)

    @property
    def lost(self) -> Guess | None:
        """The useful column that fares worst, if it fares worse than the secret or is gone."""
        lost = (
            guess
            for guess in self._judged("useful")
            if guess.removed > max(self.secret_removed, 0) + _ALIKE or not shows(guess.row)
        )
        return max(lost, key=lambda guess: guess.removed, default=None)

    @property
    def objection(self) -> str:
        """Why it is a bad trade, in words that follow the mapping's name. Empty if it is not."""
        if (lost := self.lost) is None:
            return ""
        if shows(lost.row):
            return f"removes more of {lost.row.column} than of the secret"
        return f"leaves no clear sign of {lost.row.column}"

    def _judged(self, role: str) -> Iterator[Guess]:
        return (g for g in self.guesses if g.row.role == role and not isnan(g.removed))


def trade(outcome: Outcome, label: str, budget: float) -> Trade:
    """It has no guesses unless the scenario is a log with `group` or `useful`."""
    pooled = outcome.labels["column"][outcome.labels["unit"] == "recording"]
    rows = outcome.labels[
        (outcome.labels["unit"] == "recording") | ~outcome.labels["column"].isin(pooled)
    ]
    unprotected = rows[(rows["mapping"] == "identity") & (rows["budget"] == 0)]
    bare = {(row.role, row.column): row for row in records(unprotected)}
    own = records(rows_of(label, budget, rows))
    guesses = [
        Guess(row, bare[row.role, row.column]) for row in own if (row.role, row.column) in bare
    ]
    return Trade(guesses, next(iter(rows_of(label, budget, outcome.protection)["removed"]), nan))
