"""A result folder, read whole: its manifest, and its tables as DataFrames."""

from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from testbed.arrays import Arrays
from testbed.errors import InputError, logger
from testbed.io.files import read_arrays
from testbed.results.columns import TABLES
from testbed.results.folder import ResultFolder
from testbed.results.notebook import notebook_html
from testbed.results.seed_pools import seed_pools
from testbed.results.table_file import empty_table, read_table_file
from testbed.results.verdicts import (
    AttackVerdict,
    Checks,
    LimitVerdict,
    Verdict,
    budget_checks,
)
from testbed.results.warning_records import VariantKey

_VARIANT = ["scenario", *VariantKey._fields]


@dataclass(frozen=True, eq=False)
class Results:
    """The tables of a result folder, as DataFrames, with its manifest.

    A table that the run did not make has no rows. The manual's page on result folders explains
    every column. In a notebook, this object shows a summary of the results.

    Attributes:
        folder: The folder's path.
        manifest: The content of `manifest.json`, with each scenario's settings and warnings.
        windows: The leakage and distortion of each mapping, at each budget and in each window.
        observers: How far the release moves an observer's estimates, beside the bound ϑ√ε.
        attacks: What each adversary learned.
        curves: What each learning adversary learned from fewer training examples.
        certificates: The floor and the ceiling on what the whole stream leaks about each window.
        comparisons: The difference between the ceilings of each pair of mappings at a budget.
        protection: On a log, the share of the leak that each mapping removes, and the verdict.
        spells: On a log with a rare secret, the spells that the strongest attack catches.
        costs: On a log, each sensor's typical error in its own unit.
        receiver: Each sensor's mean before and after the mapping, and its missed and false alarms.
        needs: Whether each mapping keeps a sensor's `mean_tolerance` and its alarms.
        labels: For a log with `group` or `useful`, how well each private and each useful column
            is guessed from each release.
        control: For a nonlinear model or a loop, each mapping's cost of control, the share of runs
            that diverge, and the secret's entropy.
        leaderboard: Each mapping's leakage and distortion at each budget, pooled over seeds.
    """

    folder: Path
    manifest: dict[str, Any]
    windows: pd.DataFrame
    observers: pd.DataFrame
    attacks: pd.DataFrame
    curves: pd.DataFrame
    certificates: pd.DataFrame = field(default_factory=partial(empty_table, "certificates"))
    comparisons: pd.DataFrame = field(default_factory=partial(empty_table, "comparisons"))
    protection: pd.DataFrame = field(default_factory=partial(empty_table, "protection"))
    spells: pd.DataFrame = field(default_factory=partial(empty_table, "spells"))
    costs: pd.DataFrame = field(default_factory=partial(empty_table, "costs"))
    receiver: pd.DataFrame = field(default_factory=partial(empty_table, "receiver"))
    needs: pd.DataFrame = field(default_factory=partial(empty_table, "needs"))
    labels: pd.DataFrame = field(default_factory=partial(empty_table, "labels"))
    control: pd.DataFrame = field(default_factory=partial(empty_table, "control"))
    leaderboard: pd.DataFrame = field(default_factory=partial(empty_table, "leaderboard"))

    @property
    def failures(self) -> list[str]:
        """A message for each scenario or adversary that could not finish."""
        return [text for scenario in self.manifest["scenarios"] for text in scenario["failures"]]

    @property
    def promises_hold(self) -> bool:
        """Whether the run found no broken promise, which is what `--strict` requires.

        It is False if a budget or the observer's bound is `violated`, if an attack is `above` the
        promised leakage on a view that its scenario is held to, if a `stream` mapping breaks a
        `mean_tolerance` or an alarm or lets a run diverge, or if `limits_hold` is False. A loop
        that overspends only on average violates its budget too.
        """
        budgets = budget_checks(self.manifest["scenarios"], self.windows, self.certificates)
        return self.limits_hold and not (
            any(check.fails_strict for check in budgets.values())
            or Checks.of(self.observers["verdict"]).violated
            or ((self.attacks["verdict"] == AttackVerdict.ABOVE) & self.attacks["held"]).any()
            or self._stream_fails()
        )

    def _stream_fails(self) -> bool:
        """No other kind promises to keep the tolerance and the alarms, or is made for its loop."""
        verdicts = self.needs[["mean_verdict", "alarm_verdict"]]
        unserved = self.needs[(verdicts == Verdict.VIOLATED).any(axis=1)]
        broken = pd.concat(
            [unserved[_VARIANT], self.control[self.control["diverged"] > 0][_VARIANT]]
        )
        streams = {
            (entry["name"], variant["mapping"])
            for entry in self.manifest["scenarios"]
            for variant in entry["variants"]
            if variant["kind"] == "stream"
        }
        return not streams.isdisjoint(zip(broken["scenario"], broken["mapping"], strict=True))

    @property
    def limits_hold(self) -> bool:
        """Whether, wherever `leakage_limit` is set, every mapping but `identity` is `certified`.

        It is False if a limit is set, but there is no such mapping to hold to it.
        """
        means = self.certificates[self.certificates["start"].isna()]
        passed = means[means["verdict"] == LimitVerdict.CERTIFIED][_VARIANT]
        limited = [
            e for e in self.manifest["scenarios"] if "leakage_limit" in e.get("settings", {})
        ]
        held = {
            (entry["name"], *VariantKey.of(variant))
            for entry in limited
            for variant in entry["variants"]
            if variant["kind"] != "identity"
        }
        return set(passed.itertuples(index=False, name=None)) >= held if held else not limited

    def _repr_html_(self) -> str:
        return notebook_html(self.folder, self.manifest, self.windows, self.attacks, self.control)

    def details(self, scenario: str) -> Arrays:
        """Read the arrays behind a scenario's sample paths and pictures of laws.

        Args:
            scenario: The scenario's name.

        Returns:
            A dictionary of arrays by name. It is empty if the folder has none for that name.

        Raises:
            InputError: Their file is missing or damaged.
        """
        names = [
            each.get("details") for each in self.manifest["scenarios"] if each["name"] == scenario
        ]
        listed = [name for name in names if name in self.manifest["files"]]
        return read_arrays(self.folder / listed[0]) if listed else {}


def read_results(folder: str | PathLike[str]) -> Results:
    """Read the results of an earlier run, from this release or an older one.

    A table that was edited since the run is read with a warning.

    Args:
        folder: The folder that a command, or a function such as `scenarios.run`, wrote.

    Returns:
        Its `Results`.

    Raises:
        InputError: It is not a result folder, its run was interrupted, its format is newer than
            this release knows, or a table has lost rows or columns.
    """
    store = ResultFolder(folder)
    manifest = store.manifest()
    if not manifest.get("complete") or not isinstance(manifest.get("scenarios"), list):
        raise InputError(f"{store.path}: the run was interrupted. Run it again to finish it.")
    tables = {name: _table(name, store.path, manifest) for name in TABLES}
    for name, table in tables.items():
        if store.edited(f"{name}.csv"):
            _check_edited(store.path / f"{name}.csv", table, manifest)
    return Results(store.path, manifest, **tables)


def _table(name: str, folder: Path, manifest: dict[str, Any]) -> pd.DataFrame:
    if f"{name}.csv" not in manifest["files"]:
        return empty_table(name)
    return read_table_file(name, folder / f"{name}.csv", manifest.get("columns", {}).get(name, ()))


def _check_edited(path: Path, table: pd.DataFrame, manifest: dict[str, Any]) -> None:
    """A table may have been saved again by a spreadsheet, but must still have its own rows."""
    written = manifest.get("rows", {}).get(path.stem, len(table))
    if len(table) != written:
        raise InputError(
            f"{path}: damaged: it has {len(table):,} rows, and {written:,} were written."
        )
    known = {
        (scenario["name"], variant["mapping"], variant["schedule"])
        for scenario in manifest["scenarios"]
        for variant in scenario["variants"] or [{"mapping": "", "schedule": ""}]
    }
    if path.stem == "leaderboard":
        pools = seed_pools(manifest["scenarios"])
        known = {(pool.name, own.mapping, own.schedule) for pool in pools for own in pool.entrants}
    keys = zip(table["scenario"], table["mapping"], table["schedule"], strict=True)
    for row, key in enumerate(keys, start=2):
        if key not in known:
            raise InputError(f"{path}: damaged: row {row} is of no mapping in the manifest.")
    logger.warning("%s has changed since the run wrote it.", path)
