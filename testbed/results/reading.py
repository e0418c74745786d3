"""The tables of a run, as DataFrames and as the files of a result folder."""

import io
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from testbed.arrays import Arrays
from testbed.errors import InputError, logger, reason
from testbed.io.files import read_arrays
from testbed.io.text import plain_text, spreadsheet_text
from testbed.results.folder import ResultFolder

KEYS = ["scenario", "mapping", "schedule", "budget", "start"]
COLUMNS = {
    "windows": [
        *KEYS,
        *("raw_bits", "designed_bits", "gap_bits", "designed_distortion", "deployed_bits"),
        *("deployed_distortion", "silence_distortion", "measured_distortion", "budget_verdict"),
        *(
            "measured_distortion_low",
            "measured_distortion_high",
            "measured_verdict",
            "converged",
            "integration_error",
        ),
    ],
    "observers": [
        *KEYS,
        *("theta", "bound", "deployed_bound", "mean_shift", "rms_shift", "error_quantized"),
        *("error_released", "verdict", "mean_shift_low", "mean_shift_high"),
    ],
    "attacks": [
        *KEYS,
        *("adversary", "view", "designed_bits", "bits", "bits_low", "bits_high", "control_bits"),
        *("accuracy", "prior_accuracy", "verdict", "held", "status", "deployed_bits", "bayes_risk"),
        *("min_entropy_bits", "exact_bayes_risk", "exact_min_entropy_bits", "trials"),
    ],
    "curves": [*KEYS, "adversary", "view", "examples", "bits", "bits_low", "bits_high"],
}
_TEXT = {
    "scenario",
    "mapping",
    "schedule",
    "adversary",
    "view",
    "status",
    "verdict",
    "budget_verdict",
    "measured_verdict",
}
_FLAGS = {"converged", "held"}
_COUNTS = {"start", "trials", "examples"}


@dataclass(frozen=True, eq=False)
class Results:
    """What a result folder holds. A table that the run did not make has no rows."""

    folder: Path
    manifest: dict[str, Any]
    windows: pd.DataFrame
    observers: pd.DataFrame
    attacks: pd.DataFrame
    curves: pd.DataFrame

    @property
    def failures(self) -> list[str]:
        """A message for each scenario or adversary that could not finish."""
        return [text for scenario in self.manifest["scenarios"] for text in scenario["failures"]]

    @property
    def promises_hold(self) -> bool:
        """False if a verdict is `violated`, or `above` on a view that its scenario is held to."""
        return not (
            (self.windows[["budget_verdict", "measured_verdict"]] == "violated").any(axis=None)
            or (self.observers["verdict"] == "violated").any()
            or ((self.attacks["verdict"] == "above") & self.attacks["held"]).any()
        )

    def details(self, scenario: str) -> Arrays:
        """The arrays behind a scenario's sample paths and pictures of laws, if it has any."""
        names = [
            each.get("details") for each in self.manifest["scenarios"] if each["name"] == scenario
        ]
        listed = [name for name in names if name in self.manifest["files"]]
        return read_arrays(self.folder / listed[0]) if listed else {}


def table_bytes(table: pd.DataFrame) -> bytes:
    """A table as CSV, in which no cell or heading can become a spreadsheet formula."""

    def protect(cell: Any) -> Any:
        return spreadsheet_text(cell) if isinstance(cell, str) else cell

    text = table.select_dtypes(exclude=["number", "bool"]).columns
    protected = table.assign(
        **{column: table[column].astype(object).map(protect) for column in text}
    )
    return protected.rename(columns=protect).to_csv(index=False, lineterminator="\n").encode()


def read_results(folder: str | PathLike[str]) -> Results:
    """Read a result folder."""
    store = ResultFolder(folder)
    manifest = store.manifest()
    if not manifest.get("complete") or not isinstance(manifest.get("scenarios"), list):
        raise InputError(f"{store.path}: the run was interrupted. Run it again to finish it.")
    tables = {
        name: _table(
            name, store.path / f"{name}.csv" if f"{name}.csv" in manifest["files"] else None
        )
        for name in COLUMNS
    }
    for name, table in tables.items():
        if store.edited(f"{name}.csv"):
            _check_edited(store.path / f"{name}.csv", table, manifest)
    return Results(store.path, manifest, **tables)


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
    for row, key in enumerate(table[KEYS[:3]].itertuples(index=False, name=None), start=2):
        if key not in known:
            raise InputError(f"{path}: damaged: row {row} is of no mapping in the manifest.")
    logger.warning("%s has changed since the run wrote it.", path)


def _table(name: str, path: Path | None) -> pd.DataFrame:
    try:
        content = path.read_bytes() if path else ",".join(COLUMNS[name]).encode()
        table = pd.read_csv(
            io.BytesIO(content),
            dtype=dict.fromkeys([*COLUMNS[name], "base_scenario"], str),
            keep_default_na=False,
        )
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {reason(error)}.") from None
    except ValueError as error:
        raise InputError(f"{path}: damaged: {str(error).strip()}.") from None
    for column in COLUMNS[name]:
        if column not in table:
            raise InputError(f"{path}: damaged: the column {column} is missing.")
        try:
            table[column] = _typed(table[column], column)
        except (TypeError, ValueError) as error:
            raise InputError(f"{path}: damaged in column {column}: {error}.") from None
    if "base_scenario" in table:
        table["base_scenario"] = table["base_scenario"].map(plain_text)
    return table


def _typed(cells: "pd.Series[str]", column: str) -> "pd.Series[Any]":
    if column in _TEXT:
        return cells.map(plain_text).astype(str)
    if column in _FLAGS:
        return cells.str.lower().map({"true": True, "false": False}).astype("boolean")
    numbers = cells.replace("", "nan").astype(float)
    return numbers.astype("Int64") if column in _COUNTS else numbers
