"""A scenario's seeds as one assessment: means of their numbers, and the worst of their verdicts."""

from collections.abc import Sequence
from dataclasses import replace
from math import isclose
from statistics import fmean
from typing import Any

import pandas as pd

from reports.outcome import REPORTED_TABLES, Outcome, records
from reports.ranking import Contest, Ranking, Standing, contest_at
from reports.recommendation import Assessment, choose
from testbed.results.seed_pools import Entrant, SeedPool, seed_pools
from testbed.results.verdicts import BudgetCheck, BudgetVerdict, Checks, LimitVerdict, Verdict
from testbed.results.warning_records import with_warnings

_MEANS = (
    *("designed_bits", "deployed_bits", "distortion"),
    *("error_quantized", "error_released", "control_cost"),
)
_TABLES = ("windows", "observers", "attacks", "costs", "receiver", "needs")
_CHECKS = ("mean_checks", "alarm_checks", "bound")
_FAULTS = ("exposes", "unsolved", "uncalibrated", "disguised", "uncertified")
_BOUNDS = [f"{bound}_bits{end}" for bound in ("floor", "ceiling") for end in ("", "_low", "_high")]
_WORST = ("worst_start", "worst_bits", "worst_bits_low", "worst_bits_high")


def pool_seeds(scenarios: list[Assessment], leaderboard: pd.DataFrame) -> list[Assessment]:
    """Those that differ only in their seed become one, in the first one's place.

    A seed that failed stays apart, so that it is still reported.
    """
    finished = {
        scenario.outcome.name: scenario for scenario in scenarios if scenario.ranking.standings
    }
    pooled: dict[Outcome, Assessment | None] = {s.outcome: s for s in scenarios}
    for pool in seed_pools(scenario.outcome.entry for scenario in finished.values()):
        if len(seeds := [finished[entry["name"]] for entry in pool.entries]) > 1:
            pooled |= dict.fromkeys(seed.outcome for seed in seeds)
            board = records(leaderboard[leaderboard["scenario"] == pool.name])
            pooled[seeds[0].outcome] = _assessment(pool, seeds, board)
    return [scenario for scenario in pooled.values() if scenario]


def _assessment(pool: SeedPool, seeds: list[Assessment], board: list[Any]) -> Assessment:
    found = {(s.outcome.name, *own.variant.key): own for s in seeds for own in s.ranking.standings}
    budgets: dict[float | str, float] = {}  # A share of silence may come to another in each seed.
    members: dict[Standing, list[Standing]] = {}
    for entrant in pool.entrants:
        if own := [found[key] for key in entrant.keys if key in found]:
            budget = budgets.setdefault(entrant.asked, entrant.budget)
            members[_standing(own, budget, _board_row(entrant, board))] = own
    standings = sorted(members, key=lambda standing: (standing.budget, standing.protects))
    outcome = _outcome(pool, [seed.outcome for seed in seeds], members)
    led = {leader for seed in seeds for c in seed.ranking.contests for leader in c.leaders}
    ever_led = {standing for standing, own in members.items() if led.intersection(own)}
    contests = [
        _with_ties(contest_at(outcome, budget, standings), ever_led)
        for budget in sorted({standing.budget for standing in standings if standing.protects})
    ]
    ranking = Ranking(outcome, standings, contests)
    return Assessment(outcome, ranking, choose(ranking))


def _board_row(entrant: Entrant, board: list[Any]) -> Any:
    own = (row for row in board if (row.mapping, row.schedule) == entrant[:2])
    return next((row for row in own if isclose(row.budget, entrant.budget)), None)


def _with_ties(contest: Contest, ever_led: set[Standing]) -> Contest:
    """The lowest mean leads, with any mapping that no other clearly beat at some seed."""
    tied = [standing for standing in contest.ranked[1:] if standing in ever_led]
    return replace(contest, leaders=contest.ranked[:1] + tied)


def _outcome(
    pool: SeedPool, seeds: list[Outcome], members: dict[Standing, list[Standing]]
) -> Outcome:
    keys = {own.variant.key: pooled.variant.key for pooled in members for own in members[pooled]}
    warnings = [
        warning.about(*(keys.get(key, key) for key in warning.variants))
        for seed in seeds
        for warning in seed.warnings
    ]
    failures = [failure for seed in seeds for failure in seed.entry["failures"]]
    entry = seeds[0].entry | {"name": pool.name, "swept": pool.swept, "failures": failures}
    tables: dict[str, Any] = {name: _stacked(seeds, name) for name in REPORTED_TABLES}
    return replace(
        seeds[0],
        entry=with_warnings(entry, warnings),
        looks={label: look for seed in seeds for label, look in seed.looks.items()},
        seeds=tuple(seeds),
        **tables,
    )


def _standing(seeds: list[Standing], budget: float, board_row: Any) -> Standing:
    def of(name: str) -> list[Any]:
        return [getattr(seed, name) for seed in seeds]

    fields: dict[str, Any] = {name: fmean(of(name)) for name in _MEANS}
    fields |= {name: _stacked(seeds, name) for name in _TABLES}
    fields |= {name: Checks.together(of(name)) for name in _CHECKS}
    fields |= {name: any(of(name)) for name in _FAULTS}
    unproven_first = sorted(seeds, key=lambda seed: not seed.unproven)
    return replace(
        seeds[0],
        budget=budget,
        attack=_mean_row(of("attack")),
        faced=frozenset.intersection(*of("faced")),
        certificate=_certificate(of("certificate"), board_row),
        cover=min(of("cover")),
        protection=_mean_row([seed.protection for seed in unproven_first]),
        control=_mean_row(of("control")),
        spells=_spells(of("spells")),
        spending=_spending(of("spending")),
        limit=min(of("limit"), key=list(LimitVerdict).index),
        certified_so_far=all(of("certified_so_far")),
        **fields,
    )


def _stacked(seeds: Sequence[Outcome | Standing], table: str) -> pd.DataFrame:
    tables: list[pd.DataFrame] = [getattr(seed, table) for seed in seeds]
    return pd.concat(tables)


def _spells(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Every seed replays the same spells, so each rare value keeps one row, of mean counts."""
    rows = pd.concat(table.reset_index(drop=True) for table in tables)
    counts = rows.loc[:, "spells":"unprotected_false_alarms"].groupby(level=0).mean()
    return rows[~rows.index.duplicated()].assign(**{name: counts[name] for name in counts.columns})


def _mean_row(rows: list[Any]) -> Any:
    """The first row with the means of all rows' floats, so that no interval narrows.

    It is None unless every seed has a row.
    """
    if any(row is None for row in rows):
        return None
    return rows[0]._make(
        fmean(cells) if all(isinstance(cell, float) for cell in cells) else cells[0]
        for cells in zip(*rows, strict=True)
    )


def _certificate(rows: list[Any], board_row: Any) -> Any:
    """Its bounds are the leaderboard's, if the folder has one. Its worst window is any seed's."""
    if (mean := _mean_row(rows)) is None:
        return None
    worst = max(rows, key=lambda row: row.worst_bits_high)
    cells = {name: getattr(worst, name) for name in _WORST}
    cells |= {name: getattr(board_row or mean, name) for name in _BOUNDS}
    # The seeds' spread widens the interval, and no worst window leaks less than the mean.
    cells["worst_bits_high"] = max(worst.worst_bits_high, cells["ceiling_bits_high"])
    return mean._replace(tight=all(row.tight for row in rows), **cells)


def _spending(checks: list[BudgetCheck]) -> BudgetCheck:
    gravity = [
        *(BudgetVerdict.OVERSPENT, BudgetVerdict.OVERSPENT_ACROSS),
        *(BudgetVerdict.UNCHECKED, BudgetVerdict.KEPT),
    ]
    worst = [Verdict.VIOLATED, Verdict.UNJUDGED, Verdict.HOLDS].index
    return replace(
        min(checks, key=lambda check: gravity.index(check.verdict)),
        fails_strict=any(check.fails_strict for check in checks),
        computed=Checks.together(check.computed for check in checks),
        measured=Checks.together(check.measured for check in checks),
        certified=Checks.together(check.certified for check in checks),
        excess=float(pd.Series([check.excess for check in checks]).max()),
        across=min((check.across for check in checks), key=worst),
        later=min((check.later for check in checks), key=worst),
        on_average=any(check.on_average for check in checks),
    )
