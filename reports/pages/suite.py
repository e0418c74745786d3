"""A suite's front page: the comparison, then each scenario's findings and a link to its page."""

from collections import Counter
from dataclasses import replace
from math import inf

from reports.figures.suite import suite_charts
from reports.outcome import Outcome
from reports.pages.page import FRONT_PAGE, Link, Page, Part, Section
from reports.pages.scenario import scenario_page
from reports.ranking import Contest, Ranking
from reports.sentences.leakage import mean_raw_bits
from reports.sentences.promises import tally
from reports.sentences.reproduction import reproduction
from reports.tables.headline import score_cell, verdict_cell
from reports.tables.table import Cell, tabulate
from reports.wording import Finding, bits, budget_text, capitalised, listed
from testbed.errors import counted
from testbed.io.text import file_stem
from testbed.results.reading import Results


def suite_pages(results: Results, rankings: dict[Outcome, Ranking | None]) -> list[Page]:
    """The front page, then a page for each scenario that finished."""
    pages, sections, rows = [], [], []
    tightest = {
        outcome: min(ranking.contests, key=lambda contest: contest.budget == 0)
        for outcome, ranking in rankings.items()
        if ranking and ranking.contests
    }
    for place, (outcome, ranking) in enumerate(rankings.items(), 1):
        page, stem = scenario_page(results, outcome, ranking), file_stem(outcome.name)
        parts: list[Part] = [*filter(None, [page.description]), *page.findings]
        if page.headline:
            own = f"scenarios/{stem}"
            pages.append(replace(page, path=f"{own}.html", figures=f"figures/{stem}", exports=own))
            parts += [page.headline, Link("All figures and attacks", f"{own}.html")]
        sections.append(Section(f"scenario-{place}", outcome.name, parts))
        rows.append(_row(outcome, tightest.get(outcome), f"#scenario-{place}"))
    caption = (
        "Leakage is in bits per window, at each scenario's smallest positive budget. Raw and "
        "deployed values are means over the windows that all mappings have; an attack belongs to "
        "one window. Verdicts count every mapping, budget and window."
    )
    comparison = (
        [Section("comparison", "Across scenarios", [*suite_charts(tightest)])] if tightest else []
    )
    origin = Section("reproduce", "How to reproduce", [*reproduction(results.manifest, None)])
    front = Page(
        path=FRONT_PAGE,
        figures="figures",
        exports="headline",
        title=results.manifest["name"],
        description=results.manifest["description"],
        findings=_findings(rankings),
        headline=tabulate("The scenarios compared", caption, rows),
        sections=[*comparison, *sections, origin],
    )
    return [front, *pages]


def _row(outcome: Outcome, contest: Contest | None, link: str) -> dict[Cell, Cell]:
    if not outcome.finished:
        return {Cell("Scenario"): Cell(outcome.name, "failed", "broken", link=link)}
    row = {
        Cell("Scenario"): Cell(outcome.name, link=link),
        Cell("Raw", "bits, mean"): Cell(bits(mean_raw_bits(outcome))),
    }
    if contest and contest.leaders:
        first, *tied = contest.leaders
        notes = [f"tied with {listed(each.label for each in tied)}"] * bool(tied)
        notes += ["by deployed leakage"] * (not contest.by_attack)
        notes += ["uneven attacks"] * (not contest.even)
        notes += ["overspends"] * first.overspends
        colour = outcome.looks[first.label].colour
        row |= {
            Cell("Budget"): Cell(budget_text(contest.budget)),
            Cell("Leaks least"): Cell(first.label, "; ".join(notes), colour=colour),
            Cell("Deployed", "bits, mean"): Cell(bits(first.deployed_bits)),
            Cell("Strongest attack", "bits, 95%"): score_cell(first.attack),
        }
    bounded = outcome.observers[outcome.observers["bound"] < inf]
    row[Cell("Budget verdict")] = verdict_cell(outcome.windows["budget_verdict"])
    if held_back := outcome.source.held_back:
        row[Cell(capitalised(held_back.name))] = verdict_cell(outcome.windows["measured_verdict"])
    return row | {Cell("Observer bound"): verdict_cell(bounded["verdict"])}


def _findings(rankings: dict[Outcome, Ranking | None]) -> list[Finding]:
    done = [outcome for outcome in rankings if outcome.finished]
    text = f"{len(done):,} of {counted(len(rankings), 'scenario')} finished."
    failed = [outcome.name for outcome in rankings if not outcome.finished]
    found = [Finding(f"{text} Failed: {listed(failed)}.", "broken") if failed else Finding(text)]
    contests = [
        contest
        for ranking in filter(None, rankings.values())
        for contest in ranking.contests
        if len(contest.ranked) > 1
    ]
    for by_attack in (True, False):
        if chosen := [contest for contest in contests if contest.by_attack == by_attack]:
            found.append(_wins(chosen, by_attack))
    found += _promises(done)
    if wary := [
        outcome.name for outcome in done if outcome.entry["warnings"] or outcome.entry["failures"]
    ]:
        text = (
            f"There are warnings or errors in {counted(len(wary), 'scenario')}: {listed(wary, 4)}."
        )
        found.append(Finding(text, "caution"))
    return found


def _wins(contests: list[Contest], by_attack: bool) -> Finding:
    wins = Counter(each.leaders[0].label for each in contests if len(each.leaders) == 1)
    measure = "the strongest attack" if by_attack else "deployed leakage, for want of attacks"
    tallies = [f"{label} leaks least in {count:,}" for label, count in wins.most_common()]
    if ties := len(contests) - wins.total():
        judge = "the intervals" if by_attack else "the computed values"
        tallies.append(f"{judge} cannot separate the leaders in {ties:,}")
    return Finding(
        f"Of {counted(len(contests), 'case')} (a scenario at a budget) ranked by {measure}, "
        f"{listed(tallies)}."
    )


def _promises(done: list[Outcome]) -> list[Finding]:
    """For each kind of promise, in how many scenarios each mapping broke it."""
    checks = {"The budget": [(outcome.windows, "budget_verdict") for outcome in done]}
    for outcome in done:
        if held_back := outcome.source.held_back:
            subject = f"On {held_back.name}s, the budget"
            checks.setdefault(subject, []).append((outcome.windows, "measured_verdict"))
    checks["The observer bound"] = [
        (outcome.observers[outcome.observers["bound"] < inf], "verdict") for outcome in done
    ]
    found = []
    for subject, tables in checks.items():
        broken = Counter(
            label
            for rows, column in tables
            for label in rows["label"][rows[column] == "violated"].unique()
        )
        if broken:
            found.append(Finding(f"{subject} is violated by {_counts(broken)}.", "broken"))
        elif any(tally(rows[column])[1] for rows, column in tables):
            found.append(Finding(f"{subject} holds wherever it was checked.", "held"))
    for held, views, tone in ((True, "enforces", "broken"), (False, "does not enforce", "caution")):
        above = Counter(
            label
            for rows in (outcome.attacks for outcome in done)
            for label in rows["label"][
                (rows["verdict"] == "above") & (rows["held"] == held)
            ].unique()
        )
        if above:
            text = f"On views that --strict {views}, attacks beat the designed value of"
            found.append(Finding(f"{text} {_counts(above)}.", tone))
    return found


def _counts(scenarios: Counter[str]) -> str:
    return listed(f"{label} in {counted(n, 'scenario')}" for label, n in scenarios.most_common())
