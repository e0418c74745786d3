"""The one screen with which `testbed run` ends: the answer, a few rows, and the warnings."""

from textwrap import indent, shorten, wrap

from reports.pooling import pool_seeds
from reports.recommendation import assess
from reports.sentences.advice import advice
from reports.sentences.protection import true_rows_notice
from reports.sentences.suite_advice import suite_advice
from reports.tables.summary import suite_summary_table, summary_table
from reports.tables.table import Cell, TextTable
from scenarios.commands.log_summary import time_notes
from testbed.errors import counted
from testbed.results.reading import Results

MOST_LINES = 40
_WIDTH, _MOST_WARNINGS = 100, 5


def last_screen(results: Results, place: str) -> str:
    """`place` is the line that says where the report is. The findings give way to all else."""
    scenarios, folder = assess(results), str(results.folder)
    pooled, outcomes = pool_seeds(scenarios, results.leaderboard), [s.outcome for s in scenarios]
    gists = list(dict.fromkeys(record.gist for each in outcomes for record in each.warnings))
    warnings = [shorten(f"Warning: {gist}.", _WIDTH) for gist in gists[:_MOST_WARNINGS]]
    if (more := len(gists) - len(warnings)) > 0:
        warnings.append(f"The report has {counted(more, 'more warning')}.")
    ending = [*warnings, *wrap(true_rows_notice(outcomes), _WIDTH)]
    ending += time_notes(results.manifest).splitlines()[1:3]  # of a training and a test log
    ending += [""] * bool(ending) + [place, "Add --verbose for the full tables."]
    if not (choices := [scenario.chosen for scenario in pooled if scenario.chosen]):
        ran = any(scenario.ranking.standings for scenario in scenarios)
        return "\n".join(
            ["No mapping could be ranked." if ran else "No scenario finished.", *ending]
        )

    if len(scenarios) > 1:
        said = suite_advice(pooled, folder)
        table = suite_summary_table(choices, {chosen.outcome: "" for chosen in choices})
    else:
        said, table = advice(choices[0], folder), summary_table(choices[0])
    command = [f"{said.purpose}:", *indent(said.command, "  ").splitlines()] * bool(said.command)
    verdict, rest = (
        wrap(said.verdict, _WIDTH),
        [*wrap(said.rule, _WIDTH), *command, "", *_lines(table), "", *ending],
    )
    findings = wrap(" ".join(finding.text for finding in said.findings), _WIDTH)
    if len(findings) > (room := MOST_LINES - len(verdict) - len(rest)):
        findings = [*findings[: max(room - 1, 0)], "[...] The report has the rest."]
    return "\n".join([*verdict, *findings, *rest])


def _lines(table: TextTable) -> list[str]:
    """Its title, and then its columns side by side. A heading's note has a line of its own."""

    def spelled(cell: Cell) -> str:
        return " ".join(f"{cell.text} ({cell.note})".removesuffix(" ()").split())

    headings = [[cell.text for cell in table.header], [cell.note for cell in table.header]]
    rows = [*filter(any, headings), *(list(map(spelled, row)) for row in table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return [f"{table.title}. {table.caption}".rstrip(), *lines]
