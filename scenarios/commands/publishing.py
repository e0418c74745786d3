"""From contributions to a finished result folder."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from os.path import realpath
from pathlib import Path
from typing import Any

from scenarios.execution.driver import Driver
from scenarios.execution.tasks import Task, required
from scenarios.execution.versions import code_version, versions
from scenarios.study.output.contribution import Contribution
from scenarios.study.output.leaderboard_rows import leaderboard_rows
from scenarios.study.output.verdicts import judged_table
from testbed.errors import InputError, counted, logger
from testbed.results.columns import TABLES
from testbed.results.folder import MANIFEST, ResultFolder
from testbed.results.mapping_files import mapping_files
from testbed.results.notebook import SUMMARY
from testbed.results.reading import Results, read_results
from testbed.results.table_file import table_bytes


def claim(folder: ResultFolder, command: str) -> None:
    """Before any work, refuse a folder whose files `command` has no business replacing."""
    pages = ["report.html", "headline.md", "headline.tex", "leaderboard.tex", SUMMARY]
    report = [*(f"{name}.csv" for name in TABLES), *pages]
    folder.prepare(["windows.csv"] if command == "design" else report)
    earlier = folder.manifest().get("command") if (folder.path / MANIFEST).exists() else command
    if (earlier == "attack") != (command == "attack"):
        raise InputError(
            f"{folder.path}: it holds the results of `testbed {earlier}`, which "
            f"`testbed {command}` would replace. Choose another folder with --out."
        )
    if (earlier, command) == ("run", "design"):
        logger.warning(
            "%s: the design replaces a run's tables and report. Run it again to get them back "
            "from the cache.",
            folder.path,
        )


def spare(folder: ResultFolder, mappings: Sequence[Path]) -> None:
    """Before any work, refuse a folder in which an earlier run wrote one of these mappings."""
    if not mappings or not (folder.path / MANIFEST).exists():
        return
    replaced = {realpath(folder.path / name) for name in folder.manifest()["files"]}
    for path in mappings:
        if realpath(path) in replaced:
            raise InputError(
                f"{folder.path}: it holds the saved mapping {path}, which new results there would "
                "replace or remove. Choose another folder with --out, or copy the mapping out."
            )


def publish(
    folder: ResultFolder,
    heading: dict[str, Any],
    contributions: Sequence[Contribution],
    driver: Driver,
    with_report: bool,
) -> Results:
    """Write the tables and the report, unless the folder already holds exactly these."""
    made = [name for name in TABLES if any(name in each.rows for each in contributions)]
    rows = {
        name: [row for each in contributions for row in each.rows.get(name, [])] for name in made
    }
    entries = [each.entry for each in contributions]
    swept = list(dict.fromkeys(key for entry in entries for key in entry["swept"]))
    tables = {name: judged_table(name, rows[name], swept) for name in made}
    if heading["command"] == "run":
        pooled, unpooled = (
            list(leaderboard_rows(entries, tables)),
            [k for k in swept if k != "seed"],
        )
        tables["leaderboard"] = judged_table("leaderboard", pooled, unpooled)
    manifest = heading | {
        "scenarios": entries,
        "versions": versions(),
        "code": code_version(),
        "rows": {name: len(tables.get(name, [])) for name in TABLES},
        "columns": {name: TABLES[name].names for name in tables},
    }
    files = {name: content for each in contributions for name, content in each.files.items()}
    files |= {f"{name}.csv": table_bytes(table) for name, table in tables.items()}

    with folder.locked():
        if not folder.holds(manifest, files):
            earlier = folder.manifest() if (folder.path / MANIFEST).exists() else {}
            folder.publish(manifest, files)
            _tell_replaced(folder, earlier)
        if with_report and "report.html" not in folder.manifest()["files"]:
            from reports.writing import publish_report  # Matplotlib is slow to import.

            publish_report(folder, lambda drawings: _draw_all(drawings, driver))
        return read_results(folder.path)


def _tell_replaced(folder: ResultFolder, earlier: dict[str, Any]) -> None:
    """Say which mappings are gone or changed. If they are another scenario's, it is a warning."""
    now, source = folder.manifest(), earlier.get("source")
    own = {entry["name"] for entry in now["scenarios"]} if now.get("source") == source else set()
    replaced: dict[bool, Counter[str]] = {True: Counter(), False: Counter()}
    for entry in earlier.get("scenarios", []):
        for file in mapping_files(entry):
            if now["files"].get(file) != earlier["files"].get(file):
                replaced[entry["name"] in own][entry["name"]] += 1
    for is_own, counts in replaced.items():
        if counts:
            logger.log(
                logging.INFO if is_own else logging.WARNING,
                "%s: this run has replaced %s of %s%s. To keep both, give each run its own --out.",
                folder.path,
                counted(counts.total(), "earlier mapping"),
                ", ".join(map(repr, counts)),
                f", from {source}" if source else "",
            )


def _draw_all(drawings: Sequence[Callable[[], Any]], driver: Driver) -> list[Any]:
    tasks = {i: Task.of("a figure", drawing).cached_if(False) for i, drawing in enumerate(drawings)}
    return list(driver.finish(required(tasks), "drawing").values())
