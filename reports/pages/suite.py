"""A suite's front page: the comparison, then each scenario's findings and a link to its page."""

from dataclasses import replace

from reports.figures.suite import suite_charts
from reports.figures.summary import suite_summary_chart
from reports.pages.page import Link, Opening, Page, Part, Section
from reports.pages.scenario import scenario_page
from reports.ranking import Contest, Ranking
from reports.recommendation import Assessment
from reports.sentences.certificates import MEANING
from reports.sentences.protection import true_rows_notice
from reports.sentences.reproduction import reproduction
from reports.sentences.suite import suite_findings
from reports.sentences.suite_advice import suite_advice
from reports.tables.cells import (
    bound_cells,
    budget_cell,
    limit_cell,
    removed_cells,
    score_cell,
    verdict_cell,
)
from reports.tables.control import cost_cells
from reports.tables.summary import suite_summary_table
from reports.tables.table import Cell, tabulate
from reports.wording import bits, budget_text, capitalised, listed
from testbed.io.text import file_stem
from testbed.results.reading import Results
from testbed.results.verdicts import BudgetVerdict, Checks


def suite_pages(results: Results, scenarios: list[Assessment]) -> list[Page]:
    """The front page, then a page for each scenario that finished."""
    pages, sections, rows, links, opening = [], [], [], {}, None
    tightest = {
        outcome: min(ranking.contests, key=lambda contest: contest.budget == 0)
        for outcome, ranking, _ in scenarios
        if ranking.contests
    }
    for place, scenario in enumerate(scenarios, 1):
        outcome, ranking, _ = scenario
        page, stem = scenario_page(results, scenario), file_stem(outcome.name)
        parts: list[Part] = [*filter(None, [page.description]), *page.findings]
        if page.headline:
            own = f"scenarios/{stem}"
            links[outcome] = f"{own}.html"
            pages.append(replace(page, path=f"{own}.html", figures=f"figures/{stem}", exports=own))
            parts += [page.headline, Link("All figures and attacks", f"{own}.html")]
        sections.append(Section(f"scenario-{place}", outcome.name, parts, bool(ranking.standings)))
        rows.append(_row(ranking, tightest.get(outcome), f"#scenario-{place}"))
    if choices := [scenario.chosen for scenario in scenarios if scenario.chosen]:
        table = suite_summary_table(choices, links)
        opening = Opening(suite_advice(scenarios), suite_summary_chart(choices), table)
    caption = (
        "Leakage is in bits per window, at each scenario's smallest positive budget. Raw and "
        "deployed values are means over the windows that all mappings have; an attack belongs to "
        "one window. Verdicts count every mapping, budget and window."
    )
    if any(len(scenario.outcome.certificates) for scenario in scenarios):
        caption += f" Floors and ceilings are over all windows. {MEANING}"
    if charts := suite_charts(tightest):
        sections.insert(0, Section("comparison", "Across scenarios", charts))
    origin = Section("reproduce", "How to reproduce", reproduction(results.manifest, None))
    front = Page(
        title=results.manifest["name"],
        description=results.manifest["description"],
        findings=suite_findings([scenario.ranking for scenario in scenarios]),
        headline=tabulate("The scenarios compared", caption, rows),
        sections=[*sections, origin],
        opening=opening,
        notice=true_rows_notice(scenario.outcome for scenario in scenarios),
    )
    return [front, *pages]


def _row(ranking: Ranking, contest: Contest | None, link: str) -> dict[Cell, Cell]:
    outcome = ranking.outcome
    if not ranking.standings:
        return {Cell("Scenario"): Cell(outcome.name, "failed", "broken", link=link)}
    row = {
        Cell("Scenario"): Cell(outcome.name, link=link),
        Cell("Raw", "bits, mean"): Cell(bits(outcome.mean_raw_bits)),
    }
    if contest and contest.leaders:
        first, *tied = contest.leaders
        notes = {
            f"tied with {listed(each.label for each in tied)}": tied,
            "by deployed leakage": contest.basis == "deployed",
            "by the ceiling": contest.basis == "ceiling",
            "does not clearly protect": first.unproven,
            "uneven attacks": not contest.even,
            "overspends": first.spending.verdict is BudgetVerdict.OVERSPENT,
            "overspends across blocks": first.spending.verdict is BudgetVerdict.OVERSPENT_ACROSS,
        }
        note = "; ".join(text for text, applies in notes.items() if applies)
        row |= {
            Cell("Budget"): Cell(budget_text(contest.budget)),
            Cell("Leaks least"): Cell(first.label, note, colour=outcome.looks[first.label].colour),
            **bound_cells(first),
            Cell("Deployed", "bits, mean"): Cell(bits(first.deployed_bits)),
            Cell("Strongest attack", "bits, 95%"): score_cell(first.attack),
            **removed_cells(first),
            **cost_cells(first, ranking.bare),
        }
    if lost := list(dict.fromkeys(s.label for s in ranking.standings if s.diverges)):
        which = lost[0] if len(lost) == 1 else f"{len(lost):,} mappings"
        row[Cell("Diverges", "at some budget")] = Cell(which, tone="broken")
    if outcome.leakage_limit is not None:
        row[Cell("Leakage limit")] = limit_cell(ranking.standings)
    row[Cell("Budget verdict")] = budget_cell(ranking.standings)
    measured = Checks.together(standing.spending.measured for standing in ranking.standings)
    if (held_back := outcome.source.held_back) and measured.judged:
        row[Cell(capitalised(held_back.name))] = verdict_cell(measured)
    bound = Checks.of(outcome.bounded_observers["verdict"])
    return row | {Cell("Observer bound"): verdict_cell(bound)}
