"""The three questions, each with its terms, a verdict and a figure; then windows, and means."""

from collections.abc import Callable
from dataclasses import replace

from reports.figures.attacks import views_charts
from reports.figures.canvas import Chart
from reports.figures.certificates import certificate_chart
from reports.figures.promises import distortion_chart, leakage_chart, shift_chart
from reports.outcome import Outcome
from reports.pages.page import Fold, Part, Section
from reports.recommendation import Assessment
from reports.sentences.certificates import MEANING
from reports.sentences.questions import budget_verdict, leakage_verdict, observer_verdict
from reports.sentences.receiver import drift, needs_verdict
from reports.tables.receiver import receiver_table
from reports.wording import budget_text, listed, number

_BUDGET = (
    "A mapping changes some readings at random before they are sent. A window is a few consecutive "
    "steps, and its start is the first of them. Its distortion is the squared change to its "
    "readings, summed over the window and averaged over runs. The budget is the limit on that. The "
    "mapping called identity changes nothing."
)
_BLOCKS = (
    "A block mapping is designed for windows laid end to end, its blocks. It promises nothing for "
    "a window that lies across two."
)
_PHASES = (
    "Here a start is a place in a block: start 1 is every window that begins a block, and the "
    "others lie across two. For a mapping with no blocks, start 1 is all windows."
)
_OBSERVERS = (
    "An observer estimates the plant's state from the readings. Take two that start a window from "
    "one estimate, and feed one the true quantized readings and the other the released ones. The "
    "difference between their estimates is the shift. The paper bounds its mean by ϑ√ε, where ε is "
    "the budget, and ϑ says how strongly this observer reacts to an error. Here ϑ is {}."
)
_OPTIMISED = (
    "The optimised or designed value is what a design promises against someone who sees that one "
    "window. "
)
_LEAKAGE = (
    "Leakage is the mutual information between a window's secret and what an eavesdropper sees: "
    "one bit is the answer to one even yes-or-no question. It is an average, and is not "
    "differential privacy. {}Simulated attacks measure it on three views: the window, the past up "
    "to its end, and the whole stream. A better attack might learn more."
)


def question_sections(scenario: Assessment) -> list[Section]:
    outcome, ranking, chosen = scenario
    budget = chosen.contest.budget if chosen else outcome.pictured_budgets[0]
    field = [standing for standing in ranking.in_order if standing.budget == budget]
    field = [standing for standing in field if standing.protects] or field

    def figures(draw: Callable[[Outcome], Chart]) -> list[Part]:
        """One for the chosen budget, and then a fold with the others."""
        if len(outcome.budgets) < 2:
            return [draw(outcome)]
        one = draw(replace(outcome, focus=budget))
        others = Fold("Other budgets", [*pictured(outcome), draw(outcome)])
        return [replace(one, name=f"{one.name}-chosen"), others]

    kept: list[Part] = [_BUDGET, *_blocks(outcome), *budget_verdict(field)]
    observed: list[Part] = []
    if len(outcome.observers):
        text = _OBSERVERS.format(number(outcome.observers["theta"].max()))
        observed = [text, *observer_verdict(field), *figures(shift_chart)]
    asked = "How does measured leakage compare with the optimised value?"
    leaked: list[Part] = [_LEAKAGE.format(_OPTIMISED), *leakage_verdict(field)]
    if unpromised := outcome.source.no_promises:
        asked = "What do the attacks learn?"
        leaked = [_LEAKAGE.format(""), unpromised] if len(outcome.working_attacks) else []
    if not unpromised or outcome.windows["measured_distortion"].notna().any():
        kept += figures(distortion_chart)
    if views_charts(outcome) and views_charts(replace(outcome, focus=budget)):
        leaked += figures(lambda each: views_charts(each)[0])
    by_window: list[Part] = []
    if len(outcome.certificates):
        by_window = [MEANING, *figures(certificate_chart)]
    elif not unpromised:
        by_window = figures(leakage_chart)
    received: list[Part] = []
    if len(outcome.receiver):
        moved = drift(outcome, chosen.standing) if chosen else []
        received = [*needs_verdict(field), *moved, receiver_table(ranking)]
    return [
        Section("budget", "Does the mapping keep its budget?", kept),
        Section("observers", "Does the observer bound ϑ√ε hold?", observed),
        Section("optimised", asked, leaked),
        Section("certificates", "Leakage window by window", by_window),
        Section("receiver", "What does the receiver get?", received),
    ]


def pictured(outcome: Outcome) -> list[str]:
    """Which budgets the figures show, unless that is all."""
    if len(outcome.pictured_budgets) >= len(outcome.budgets):
        return []
    budgets = listed(map(budget_text, outcome.pictured_budgets))
    return [f"The figures show budgets {budgets}. The tables have all {len(outcome.budgets)}."]


def _blocks(outcome: Outcome) -> list[str]:
    if not (outcome.windows["schedule"] == "block").any():
        return []
    return [_BLOCKS, *[_PHASES] * outcome.source.starts_are_phases]
