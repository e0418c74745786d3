"""The leaderboard: each mapping's leakage and distortion at each budget, pooled over seeds."""

from collections.abc import Iterator, Mapping
from math import inf, nan, sqrt
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from scenarios.study.output.rows import Row
from testbed.arrays import Floats
from testbed.numerics.intervals import margin, student_margin
from testbed.results.seed_pools import Entrant, SeedPool, seed_pools
from testbed.results.table_file import empty_table
from testbed.results.verdicts import BudgetVerdict, Verdict, budget_checks

_ENDS = ("", "_low", "_high")
_VARIANT = ["scenario", "mapping", "schedule", "budget"]

BySeed: TypeAlias = list[pd.DataFrame]
"""One entrant's rows of a table, in each of its seeds."""


def leaderboard_rows(
    entries: list[dict[str, Any]], tables: Mapping[str, pd.DataFrame]
) -> Iterator[Row]:
    """From the manifest's entries, and the other tables with their verdicts."""
    windows, attacks, certificates = (
        tables.get(name, empty_table(name)) for name in ("windows", "attacks", "certificates")
    )
    checks = budget_checks(entries, windows, certificates)
    spent, scored = _ByVariant(windows), _ByVariant(attacks.dropna(subset="bits"))
    certified = _ByVariant(certificates[certificates["start"].isna()])
    for pool in seed_pools(entries):
        entrants = pool.entrants
        faced = _common_attacks([scored.of(entrant) for entrant in entrants], pool.recorded)
        for entrant, common in zip(entrants, faced, strict=True):
            keys = {"mapping": entrant.mapping, "schedule": entrant.schedule}
            yield (
                {**pool.swept, "scenario": pool.name, **keys, "budget": entrant.budget}
                | {"seeds": len(entrant.budgets)}
                | _strongest_attack(common, pool.recorded)
                | _bounds(pool, certified.of(entrant))
                | _distortion(spent.of(entrant), certified.of(entrant), pool.recorded)
                | {"budget_verdict": _worst([checks[key].verdict for key in entrant.keys])}
            )


def pooled(
    seeds: Floats,
    same_rows: bool = False,
    biased: tuple[bool, bool] = (False, False),
    picks: int = 1,
) -> Floats:
    """The mean of `seeds[seed, (value, low, high)]`, and the ends of its 95% interval.

    Independent trials average their errors away, but a seed may also change the design. So each
    side is the wider of the trials' own error and Student's interval from the seeds' spread, which
    covers the mean however those two compare. A side that allows for a bias is never narrowed.

    The error due to `same_rows` is common to all seeds. It stays whole, and their spread is added.

    For the highest of so many `picks`, the trials' error below is widened as Bonferroni's is. A
    design's luck is not, since it moves all the attacks on that design together.
    """
    count, values = len(seeds), seeds[:, 0]
    sides = np.abs(seeds[:, 1:] - values[:, None])
    error = sides.mean(axis=0)
    if not same_rows:
        # One side may have been cut short at 0 or at the entropy, so the longer one is the error.
        averaged = np.minimum(error, np.linalg.norm(sides.max(axis=1)) / count)
        error = np.where(biased, error, averaged)
    error[0] *= margin(picks) / margin()
    spread = student_margin(1, count) * values.std(ddof=1) / sqrt(count) if count > 1 else 0.0
    common = same_rows | np.array(biased)  # The spread says nothing of an error that seeds share.
    below, above = np.where(common, np.hypot(error, spread), np.maximum(error, spread))
    mean = values.mean()
    return np.array([mean, mean - below, mean + above])


class _ByVariant:
    def __init__(self, table: pd.DataFrame) -> None:
        self._rows, self._none = dict(iter(table.groupby(_VARIANT))), table[:0]

    def of(self, entrant: Entrant) -> BySeed:
        return [self._rows.get(key, self._none) for key in entrant.keys]


def _common_attacks(field: list[BySeed], recorded: bool) -> list[BySeed]:
    """Only the attacks that every attacked mapping faced in every seed, and that worked in some.

    On a log a start is a place in a block, so each mapping has its own, which cover the same rows.
    """
    columns = ["adversary", "view"] if recorded else ["adversary", "view", "start"]

    def names(rows: pd.DataFrame) -> list[tuple[Any, ...]]:
        return list(zip(*(rows[column] for column in columns), strict=True))

    def faced(rows: pd.DataFrame) -> set[tuple[Any, ...]]:
        made, starts = names(rows), rows["start"].nunique() if recorded else 1
        return {name for name in made if made.count(name) == starts}

    every = [rows for own in field for rows in own]
    working = {name for rows in every for name in names(rows[rows["status"] == "ok"])}
    common = working.intersection(*filter(None, (faced(rows) & working for rows in every)))
    return [[rows.loc[[name in common for name in names(rows)]] for rows in own] for own in field]


def _strongest_attack(own: BySeed, recorded: bool) -> Row:
    """At each start, the attack with the highest mean over seeds. Then the mean over starts.

    To pick in each seed first would count every seed's luck as leakage.
    """
    if any(rows.empty for rows in own):
        return {}
    attack = ["start", "adversary", "view"]
    means = pd.concat(own).groupby(attack)["bits"].mean()
    best = means.groupby("start").idxmax().tolist()
    seeds = _means([rows[rows.set_index(attack).index.isin(best)] for rows in own], "bits")
    return _columns("attack_bits", pooled(seeds, recorded, picks=len(means) // len(best)), -inf)


def _bounds(pool: SeedPool, certificates: BySeed) -> Row:
    """A counted prior raises both bounds in every seed, and an endless stream may leak more."""
    counted = bool(pool.entries[0].get("resolved", {}).get("law_runs"))
    endless = any(rows["start_up"].notna().any() for rows in certificates)
    floor, ceiling = _means(certificates, "floor_bits"), _means(certificates, "ceiling_bits")
    return _columns("floor_bits", pooled(floor, biased=(counted, False))) | _columns(
        "ceiling_bits", pooled(ceiling, biased=(counted, endless))
    )


def _distortion(windows: BySeed, certificates: BySeed, recorded: bool) -> Row:
    """As measured, in the certificate's windows if there is one, and else in the mapping's own."""
    seeds = _means(certificates, "distortion")
    if np.isnan(seeds).any():
        seeds = _means(windows, "measured_distortion")
    return _columns("distortion", pooled(seeds, recorded))


def _means(own: BySeed, column: str) -> Floats:
    """[seed, (value, low, high)], over each seed's rows. They may be alike, so nothing narrows."""
    cells = (rows[[column + end for end in _ENDS]].to_numpy(float, na_value=nan) for rows in own)
    return np.array([rows.mean(axis=0) if len(rows) else np.full(3, nan) for rows in cells])


def _columns(name: str, estimate: Floats, least: float = 0.0) -> Row:
    ends = zip(_ENDS, np.maximum(estimate, least).tolist(), strict=True)
    return {name + end: value for end, value in ends}


def _worst(verdicts: list[BudgetVerdict]) -> Verdict:
    if any(verdict.broken for verdict in verdicts):
        return Verdict.VIOLATED
    return Verdict.UNJUDGED if BudgetVerdict.UNCHECKED in verdicts else Verdict.HOLDS
