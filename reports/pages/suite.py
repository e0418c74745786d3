"""A suite's front page: the comparison, then each scenario's findings and a link to its page."""

from dataclasses import replace
from math import inf

from reports.figures.suite import suite_charts
from reports.figures.summary import suite_summary_chart
from reports.outcome import Outcome
from reports.pages.page import Link, Opening, Page, Part, Section
from reports.pages.scenario import scenario_page
from reports.pooling import pool_seeds
from reports.ranking import Contest, Ranking, Standing
from reports.recommendation import Assessment
from reports.sentences.certificates import MEANING
from reports.sentences.protection import true_rows_notice
from reports.sentences.reproduction import reproduction
from reports.sentences.suite import suite_findings
from reports.sentences.suite_advice import suite_advice
from reports.tables.cells import (
    BLACK_BOX,
    bound_cells,
    budget_cell,
    limit_cell,
    named_verdicts,
    removed_cells,
    scenario_cell,
    score_cell,
    verdict_cell,
)
from reports.tables.control import cost_cells
from reports.tables.leaderboard import best_standings
from reports.tables.summary import suite_summary_table
from reports.tables.table import Cell, tabulate
from reports.wording import bits, budget_text, capitalised, listed
from testbed.io.text import file_stem
from testbed.results.reading import Results
from testbed.results.verdicts import BudgetVerdict, Checks
from testbed.results.warning_records import VariantKey


def suite_pages(results: Results, scenarios: list[Assessment]) -> list[Page]:
    """The front page, then a page for each scenario that finished."""
    pages, sections, anchors, links, opening = [], [], {}, {}, None
    pooled = pool_seeds(scenarios, results.leaderboard)
    if (best := best_standings(results, [scenario.ranking for scenario in scenarios])) is not None:
        keys = {
            (s.outcome, own.variant.key)
            for s in scenarios
            for own in s.ranking.standings
            if own in best
        }
        pooled = [s._replace(ranking=_led_by(keys, s.ranking)) for s in pooled]
    tightest = {
        outcome: min(ranking.contests, key=lambda contest: contest.budget == 0)
        for outcome, ranking, _ in pooled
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
        sections.append(Section(f"scenario-{place}", outcome.title, parts, bool(ranking.standings)))
        anchors[outcome] = f"#scenario-{place}"
    for outcome in (scenario.outcome for scenario in pooled if scenario.outcome.seeds):
        anchors[outcome], links[outcome] = anchors[outcome.seeds[0]], links[outcome.seeds[0]]
    rows = [_row(ranking, tightest.get(own), anchors[own]) for own, ranking, _ in pooled]
    if choices := [scenario.chosen for scenario in pooled if scenario.chosen]:
        table = suite_summary_table(choices, links)
        opening = Opening(suite_advice(pooled), suite_summary_chart(choices), table)
    caption = (
        "Leakage is in bits per window, at each scenario's smallest positive budget. Raw and "
        "deployed values are means over the windows that all mappings have; an attack belongs to "
        "one window. Verdicts count every mapping, budget and window, and name those at fault."
    )
    if any(len(scenario.outcome.certificates) for scenario in scenarios):
        caption += f" Floors and ceilings are over all windows. {MEANING}"
    if best is not None:
        caption += (
            " The least and its ties are those that the leaderboard sets in bold: mappings whose "
            "ranges overlap are tied, and one that overspends is never among them."
        )
    if any(contest.black_box(s) for contest in tightest.values() for s in contest.leaders):
        caption += f" {BLACK_BOX}"
    if any(scenario.outcome.seeds for scenario in pooled):
        ties = "A mapping is tied if at some seed no other clearly beat it. " * (best is None)
        caption += (
            " Values are means over seeds, and a verdict or a worst window is the worst seed's. "
            f"{ties}An attack's interval is the mean of the seeds' own, without their spread."
        )
    if charts := suite_charts(tightest):
        sections.insert(0, Section("comparison", "Across scenarios", charts))
    origin = Section("reproduce", "How to reproduce", reproduction(results.manifest, None))
    front = Page(
        title=results.manifest["name"],
        description=results.manifest["description"],
        findings=suite_findings([scenario.ranking for scenario in pooled], best is not None),
        headline=tabulate("The scenarios compared", caption, rows),
        sections=[*sections, origin],
        opening=opening,
        notice=true_rows_notice(scenario.outcome for scenario in scenarios),
    )
    return [front, *pages]


def _led_by(best: set[tuple[Outcome, VariantKey]], ranking: Ranking) -> Ranking:
    """With the leaderboard's best as its leaders. That has no deployed values to rank."""
    seeds = ranking.outcome.seeds or (ranking.outcome,)

    def led(contest: Contest) -> Contest:
        bold = [s for s in contest.ranked if any((seed, s.variant.key) in best for seed in seeds)]
        return contest if contest.basis == "deployed" else replace(contest, leaders=bold)

    return replace(ranking, contests=list(map(led, ranking.contests)))


def _row(ranking: Ranking, contest: Contest | None, link: str) -> dict[Cell, Cell]:
    outcome = ranking.outcome
    if not ranking.standings:
        return {Cell("Scenario"): Cell(outcome.title, "failed", "broken", link=link)}
    row = {
        Cell("Scenario"): scenario_cell(outcome, link),
        Cell("Raw", "bits, mean"): Cell(bits(outcome.mean_raw_bits)),
    }
    if contest and contest.leaders:
        first, *tied = contest.leaders
        spending = first.spending.verdict
        boxes = [each.label for each in contest.leaders if contest.black_box(each)]
        notes = {
            f"tied with {listed(each.label for each in tied)}": tied,
            "by deployed leakage": contest.basis == "deployed",
            "by the ceiling": contest.basis == "ceiling",
            f"{first.label} does not clearly protect": first.unproven,
            f"black box: {listed(boxes)}": boxes,
            f"not ranked: {listed(each.label for each in contest.unjudged)}": contest.unjudged,
            "uneven attacks": not contest.even,
            f"{first.label} overspends": spending is BudgetVerdict.OVERSPENT,
            f"{first.label} overspends across blocks": spending is BudgetVerdict.OVERSPENT_ACROSS,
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
    elif contest and contest.candidates and contest.basis != "deployed":
        row[Cell("Budget")] = Cell(budget_text(contest.budget))
        row[Cell("Leaks least")] = Cell("none qualifies", tone="caution")
    if lost := list(dict.fromkeys(s.label for s in ranking.standings if s.diverges)):
        row[Cell("Diverges", "at some budget")] = Cell(listed(lost, 3), tone="broken")
    if outcome.leakage_limit is not None:
        row[Cell("Leakage limit")] = named_verdicts(ranking.real, limit_cell)
    row[Cell("Budget verdict")] = named_verdicts(ranking.standings, budget_cell)
    measured = Checks.together(standing.spending.measured for standing in ranking.standings)
    if (held_back := outcome.source.held_back) and measured.judged:
        row[Cell(capitalised(held_back.name))] = named_verdicts(ranking.standings, _held_back)
    return row | {Cell("Observer bound"): named_verdicts(ranking.standings, _bound)}


def _held_back(standings: list[Standing]) -> Cell:
    return verdict_cell(Checks.together(standing.spending.measured for standing in standings))


def _bound(standings: list[Standing]) -> Cell:
    return verdict_cell(Checks.together(s.bound for s in standings if s.budget < inf))
