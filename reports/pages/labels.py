"""The section on a log's private and useful columns."""

from reports.figures.labels import label_charts
from reports.pages.page import Part, Section
from reports.recommendation import Assessment
from reports.sentences.labels import RULE, bad_trades
from reports.tables.labels import label_table

_HOW = (
    "Learners practise on the released training log, and guess each column from the released "
    "held-back log. Where a column is constant through each recording, their evidence is pooled "
    "over it. Chance is always naming the commonest value."
)


def label_section(scenario: Assessment) -> Section:
    """It has no parts unless the scenario is a log with `group` or `useful`."""
    _, ranking, chosen = scenario
    parts: list[Part] = []
    if any(standing.trade.guesses for standing in ranking.real):
        charts = label_charts(ranking, chosen.standing if chosen and chosen.met else None)
        text = f"{_HOW} {RULE}" if charts else _HOW
        parts = [text, *bad_trades(ranking), *charts, label_table(ranking)]
    return Section("labels", "What does the release still show?", parts)
