"""The section on a loop: leakage against the cost of control, its table, and sample paths."""

from reports.figures.control import control_charts, loop_charts
from reports.pages.page import Fold, Part, Section
from reports.recommendation import Assessment
from reports.sentences.control import OWN_LOOP, STEADY, divergence
from reports.tables.control import control_table
from testbed.arrays import Arrays

_OPEN = "No input uses the releases, so no mapping changes what the plant does."
_NO_COST = "There is no curve of leakage against cost: give [controller] a cost to get one."


def control_section(scenario: Assessment, details: Arrays) -> Section:
    """It has no parts for an open loop, unless that has a cost or diverges."""
    outcome, ranking, chosen = scenario
    costed, lost = outcome.control["cost"].notna().any(), divergence(ranking)
    parts: list[Part] = []
    if outcome.source.feedback:
        if len(outcome.control):
            curves = control_charts(ranking, chosen.standing if chosen and chosen.met else None)
            words = [] if curves else [STEADY, *[_NO_COST] * (not costed)]
            parts = [OWN_LOOP, *words, *lost, *curves, control_table(ranking)]
        parts += _paths(scenario, details)
    elif costed or lost:
        parts = [_OPEN, *lost, control_table(ranking)]
    return Section("control", "What does the mapping do to the plant?", parts)


def _paths(scenario: Assessment, details: Arrays) -> list[Part]:
    """No mapping, the chosen one, and then the others at its budget."""
    outcome, ranking, chosen = scenario
    budget = chosen.contest.budget if chosen else outcome.pictured_budgets[0]
    first = filter(None, [ranking.bare, chosen.standing if chosen else None])
    shown = dict.fromkeys([*first, *(s for s in ranking.in_order if s.budget == budget)])
    charts = loop_charts(outcome, details, list(shown))
    return [*charts[:1], *[Fold("The other mappings", charts[1:])] * (len(charts) > 1)]
