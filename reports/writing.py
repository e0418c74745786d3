"""Writing the report into its result folder."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from reports.figures.canvas import render
from reports.pages.page import FRONT_PAGE, Opening, Page, Section, html
from reports.pages.scenario import scenario_page
from reports.pages.suite import suite_pages
from reports.recommendation import assess
from reports.tables.leaderboard import leaderboard
from reports.tables.table import markdown
from reports.tables.typesetting import fitted_latex, latex
from testbed.results.folder import ResultFolder
from testbed.results.mapping_files import with_mapping_warnings
from testbed.results.notebook import SUMMARY
from testbed.results.reading import Results, read_results

DrawAll: TypeAlias = Callable[[Sequence[Callable[[], Any]]], list[Any]]
"""Calls each drawing, perhaps in other processes, and returns their results in order."""

_LEADERBOARD = "leaderboard.tex"
_REPORT_FILE = re.compile(
    r"report\.html|headline\.(md|tex)|leaderboard\.tex|summary\.json|(figures|scenarios)/.*"
)


def write_report(folder: str | PathLike[str]) -> Path:
    """Draw the report of a result folder from its saved tables, without running the study again.

    Any earlier report in the folder is replaced. If a run is writing there, this waits for it.

    Args:
        folder: The result folder.

    Returns:
        The path of `report.html`, which opens in a browser with no network.

    Raises:
        InputError: It is not a finished result folder, is damaged, or cannot be written.
    """
    store = ResultFolder(folder)
    store.manifest()  # Refuses another kind of folder before the lock is made in it.
    with store.locked():
        publish_report(store, lambda drawings: [drawing() for drawing in drawings])
    return store.path / FRONT_PAGE


def publish_report(folder: ResultFolder, draw_all: DrawAll) -> None:
    """Replace the report of a folder whose lock is held."""
    results = read_results(folder.path)
    pages = plan_pages(with_mapping_warnings(results))
    charts = [chart for page in pages for chart in page.charts()]
    drawn = draw_all([partial(render, chart.paint) for chart in charts])
    pictures = dict(zip(charts, drawn, strict=True))

    files = {}
    for page in pages:
        for chart in page.charts():
            files[f"{page.figures}/{chart.name}.png"] = pictures[chart].png
            files[f"{page.figures}/{chart.name}.pdf"] = pictures[chart].pdf
        texts = {page.path: html(page, pictures)}
        if page.headline:
            texts[f"{page.exports}.md"] = markdown(page.headline)
            texts[f"{page.exports}.tex"] = latex(page.headline)
        if page.leaderboard:
            texts[_LEADERBOARD] = fitted_latex(page.leaderboard)
        if page.opening and page.path == FRONT_PAGE:
            texts[SUMMARY] = _summary(page.opening)
        # A path from the command line may hold bytes that are not text.
        files |= {name: text.encode(errors="backslashreplace") for name, text in texts.items()}
    kept = [name for name in results.manifest["files"] if not _REPORT_FILE.fullmatch(name)]
    folder.publish(results.manifest, files, kept)


def _summary(opening: Opening) -> str:
    """The first screen as plain text, which `Results` shows in a notebook."""
    advice, table = opening.advice, opening.table
    texts = [[" ".join(filter(None, c[:2])) for c in row] for row in (table.header, *table.rows)]
    content = {
        "sentences": [advice.verdict, *(finding.text for finding in advice.findings), advice.rule],
        "title": table.title,
        "columns": texts[0],
        "rows": texts[1:],
        "caption": opening.chart.caption,
    }
    return json.dumps(content, indent=1)


def plan_pages(results: Results) -> list[Page]:
    """The front page and any others, with all their words and none of their figures drawn."""
    scenarios = assess(results)
    board = leaderboard(results, [scenario.ranking for scenario in scenarios])
    if len(scenarios) == 1:
        return [replace(scenario_page(results, scenarios[0]), leaderboard=board)]
    front, *others = suite_pages(results, scenarios)
    shown = [Section("leaderboard", "Every mapping on every scenario", [board])] if board else []
    return [replace(front, leaderboard=board, questions=[*shown, *front.questions]), *others]
