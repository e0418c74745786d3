"""A study's tables without its report, for the benchmarks that run many."""

import pandas as pd

from benchmarks.timing import OUT
from scenarios import Scenario
from scenarios.execution.cache import Cache
from scenarios.execution.driver import Driver
from scenarios.execution.workers import open_workers
from scenarios.study.rounds import study


def tables(scenario: Scenario) -> dict[str, pd.DataFrame]:
    """The rows of each table, before their verdicts. Finished tasks are kept for the next time."""
    (cache := OUT / "cache").mkdir(parents=True, exist_ok=True)
    with open_workers(None, None) as workers:
        found = Driver(workers, Cache(cache), progress=False).finish(study(scenario, True), "")
    if found.entry["failures"]:
        raise RuntimeError(found.entry["failures"])
    return {name: pd.DataFrame(rows) for name, rows in found.rows.items()}


def best_attacks(attacks: pd.DataFrame) -> pd.Series:
    """The mean, over one mapping's starts, of the strongest attack at each."""
    best = attacks.loc[attacks.groupby("start")["bits"].idxmax()]
    return best[["bits", "bits_low", "bits_high"]].mean()


def strongest(attacks: pd.DataFrame) -> str:
    """`best_attacks` in bits, with half its 95% interval."""
    best = best_attacks(attacks)
    return f"{best['bits']:.3f} ± {best['bits_high'] - best['bits']:.3f}"
