"""A suite's front page: the comparison, then each scenario's findings and a link to its page."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from math import inf

from reports.figures.suite import suite_charts
from reports.outcome import Outcome, records
from reports.pages.opening import suite_opening
from reports.pages.page import FRONT_PAGE, Link, Page, Part, Section
from reports.pages.scenario import scenario_page
from reports.ranking import Contest, Ranking, Standing
from reports.sentences.budgets import tally
from reports.sentences.certificates import MEANING
from reports.sentences.leakage import JUDGES
from reports.sentences.reproduction import reproduction
from reports.tables.certificates import bound_cells, limit_cell
from reports.tables.headline import budget_cell, score_cell, verdict_cell
from reports.tables.table import Cell, tabulate
from reports.wording import Finding, bits, budget_text, capitalised, listed
from testbed.errors import counted
from testbed.io.text import file_stem
from testbed.results.reading import Results

_MEASURES = {
    "ceiling": "the ceiling",
    "attack": "the strongest attack",
    "deployed": "deployed leakage, for want of attacks",
}


def suite_pages(results: Results, rankings: dict[Outcome, Ranking | None]) -> list[Page]:
    """The front page, then a page for each scenario that finished."""
    pages, sections, rows, links = [], [], [], {}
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
            links[outcome] = f"{own}.html"
            pages.append(replace(page, path=f"{own}.html", figures=f"figures/{stem}", exports=own))
            parts += [page.headline, Link("All figures and attacks", f"{own}.html")]
        sections.append(Section(f"scenario-{place}", outcome.name, parts, folded=bool(ranking)))
        rows.append(_row(outcome, ranking, tightest.get(outcome), f"#scenario-{place}"))
    caption = (
        "Leakage is in bits per window, at each scenario's smallest positive budget. Raw and "
        "deployed values are means over the windows that all mappings have; an attack belongs to "
        "one window. Verdicts count every mapping, budget and window."
    )
    if any(len(outcome.certificates) for outcome in rankings):
        caption += f" Floors and ceilings are over all windows. {MEANING}"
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
        opening=suite_opening(rankings, links),
    )
    return [front, *pages]


def _row(
    outcome: Outcome, ranking: Ranking | None, contest: Contest | None, link: str
) -> dict[Cell, Cell]:
    if ranking is None:
        return {Cell("Scenario"): Cell(outcome.name, "failed", "broken", link=link)}
    row = {
        Cell("Scenario"): Cell(outcome.name, link=link),
        Cell("Raw", "bits, mean"): Cell(bits(outcome.mean_raw_bits)),
    }
    if contest and contest.leaders:
        first, *tied = contest.leaders
        notes = [f"tied with {listed(each.label for each in tied)}"] * bool(tied)
        notes += ["by deployed leakage"] * (contest.basis == "deployed")
        notes += ["by the ceiling"] * (contest.basis == "ceiling")
        notes += ["uneven attacks"] * (not contest.even)
        notes += ["overspends"] * first.overspends
        notes += ["overspends across blocks"] * (first.overspends_across and not first.overspends)
        colour = outcome.looks[first.label].colour
        row |= {
            Cell("Budget"): Cell(budget_text(contest.budget)),
            Cell("Leaks least"): Cell(first.label, "; ".join(notes), colour=colour),
            **bound_cells(first),
            Cell("Deployed", "bits, mean"): Cell(bits(first.deployed_bits)),
            Cell("Strongest attack", "bits, 95%"): score_cell(first.attack),
        }
    bounded = outcome.observers[outcome.observers["bound"] < inf]
    if outcome.leakage_limit is not None:
        row[Cell("Leakage limit")] = limit_cell([e.limit_verdict for e in _real(outcome, ranking)])
    row[Cell("Budget verdict")] = budget_cell(ranking.standings)
    if (held_back := outcome.source.held_back) and tally(outcome.windows["measured_verdict"])[1]:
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
    for basis in _MEASURES:
        if chosen := [contest for contest in contests if contest.basis == basis]:
            found.append(_wins(chosen, basis))
    ranked = {outcome: ranking for outcome, ranking in rankings.items() if ranking}
    found += _limits(ranked) + _promises(ranked)
    if wary := [
        outcome.name for outcome in done if outcome.entry["warnings"] or outcome.entry["failures"]
    ]:
        text = (
            f"There are warnings or errors in {counted(len(wary), 'scenario')}: {listed(wary, 4)}."
        )
        found.append(Finding(text, "caution"))
    return found


def _real(outcome: Outcome, ranking: Ranking) -> list[Standing]:
    return [each for each in ranking.standings if each.label not in outcome.identities]


def _scenarios_with(
    rankings: dict[Outcome, Ranking], chosen: Callable[[Standing], bool]
) -> Counter[str]:
    """For each real mapping, in how many scenarios it is chosen at some budget."""
    return Counter(
        label
        for outcome, ranking in rankings.items()
        for label in dict.fromkeys(e.label for e in _real(outcome, ranking) if chosen(e))
    )


def _limits(rankings: dict[Outcome, Ranking]) -> list[Finding]:
    limited = {key: each for key, each in rankings.items() if key.leakage_limit is not None}
    violated = _scenarios_with(limited, lambda each: each.limit_verdict == "violated")
    unsettled = _scenarios_with(limited, lambda each: each.limit_verdict in {"open", ""})
    found = []
    if violated:
        found.append(Finding(f"The leakage limit is violated by {_counts(violated)}.", "broken"))
    if unsettled:
        found.append(Finding(f"The leakage limit is open for {_counts(unsettled)}.", "caution"))
    if not found and any(ranking.contests for ranking in limited.values()):
        text = "The leakage limit is certified, at 95% under the model, for every mapping of"
        found.append(Finding(f"{text} {listed(outcome.name for outcome in limited)}.", "held"))
    if loose := _scenarios_with(rankings, lambda each: each.loose):
        found.append(Finding(f"The certificate is loose for {_counts(loose)}.", "caution"))
    return found


def _wins(contests: list[Contest], basis: str) -> Finding:
    wins = Counter(each.leaders[0].label for each in contests if len(each.leaders) == 1)
    measure, feat = _MEASURES[basis], "is lowest" if basis == "ceiling" else "leaks least"
    tallies = [f"{label} {feat} in {count:,}" for label, count in wins.most_common()]
    if ties := len(contests) - wins.total():
        tallies.append(f"{JUDGES[basis]} cannot separate the leaders in {ties:,}")
    return Finding(
        f"Of {counted(len(contests), 'case')} (a scenario at a budget) ranked by {measure}, "
        f"{listed(tallies)}."
    )


def _promises(done: dict[Outcome, Ranking]) -> list[Finding]:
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
    across = _scenarios_with(done, lambda each: each.overspends_across)
    unchecked = _scenarios_with(done, lambda each: each.unchecked_across)
    if later := _scenarios_with(done, lambda each: each.overspends_later):
        text = f"After the simulated run, the budget is violated by {_counts(later)}."
        found.append(Finding(text, "broken"))
    for subject, tables in checks.items():
        broken, unjudged = (
            Counter(
                label
                for rows, column in tables
                for label in rows["label"][rows[column] == verdict].unique()
            )
            for verdict in ("violated", "")
        )
        judged = any(tally(rows[column])[1] for rows, column in tables)
        if broken:
            found.append(Finding(f"{subject} is violated by {_counts(broken)}.", "broken"))
        if unjudged:
            text = f"{subject} could not be judged for {_counts(unjudged)}."
            found.append(Finding(text, "caution"))
        partly = subject != "The observer bound" and (across or unchecked or later)
        if judged and not (broken or unjudged or partly):
            found.append(Finding(f"{subject} holds wherever it was checked.", "held"))
    for labels, words in ((across, "is overspent by"), (unchecked, "was not checked for")):
        if labels:
            text = f"In windows across two blocks, the budget {words} {_counts(labels)}."
            found.append(Finding(text, "caution"))
    return found + _beaten(list(done))


def _beaten(done: list[Outcome]) -> list[Finding]:
    """The attacks that learned more than a designed value, or than a ceiling."""
    found = []
    for held, ceiling in product((True, False), (False, True)):
        above = Counter(
            label
            for outcome in done
            for label in dict.fromkeys(
                row.label
                for row in records(outcome.attacks[outcome.attacks["held"] == held])
                if row.verdict == "above" and outcome.held_to_ceiling(row) == ceiling
            )
        )
        if above:
            text = (
                f"On views that --strict {'enforces' if held else 'does not enforce'}, attacks "
                f"beat the {'ceiling' if ceiling else 'designed value'} of {_counts(above)}."
            )
            found.append(Finding(text, "broken" if held else "caution"))
    return found


def _counts(scenarios: Counter[str]) -> str:
    return listed(f"{label} in {counted(n, 'scenario')}" for label, n in scenarios.most_common())
