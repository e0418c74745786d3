"""The first screen, of a scenario and of a suite."""

from reports.figures.summary import suite_summary_chart, summary_chart
from reports.outcome import Outcome
from reports.pages.page import Opening
from reports.ranking import Ranking
from reports.recommendation import Recommendation, recommendations
from reports.sentences.advice import advice
from reports.sentences.suite_advice import suite_advice
from reports.tables.summary import suite_summary_table, summary_table


def scenario_opening(outcome: Outcome, ranking: Ranking, chosen: Recommendation) -> Opening:
    chart, table = summary_chart(outcome, ranking, chosen), summary_table(outcome, chosen)
    return Opening(advice(outcome, chosen), chart, table)


def suite_opening(
    rankings: dict[Outcome, Ranking | None], links: dict[Outcome, str]
) -> Opening | None:
    """None if no scenario has a mapping to rank."""
    if not (chosen := recommendations(rankings)):
        return None
    chart, table = suite_summary_chart(chosen, rankings), suite_summary_table(chosen, links)
    return Opening(suite_advice(chosen, list(rankings)), chart, table)
