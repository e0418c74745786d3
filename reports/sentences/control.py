"""Sentences on a loop: the cost of control, the secret's entropy, and the runs that diverge."""

from collections.abc import Iterable
from math import isnan

from reports.outcome import Outcome
from reports.ranking import Ranking, Standing
from reports.sentences.certificates import variants
from reports.wording import Finding, bits, digits_apart, number, percent

OWN_LOOP = (
    "The releases move the plant, so each mapping is measured, attacked and certified in its own "
    "loop. The cost of control is the controller's cost, as a mean over steps and runs."
)
STEADY = (
    "Holding the secret steady lowers its entropy, and so its leak: read each leakage beside the "
    "entropy of its own loop."
)
_NOTABLE_SHARE, _NOTABLE_BITS = 0.05, 0.01
"""By both of which two entropies differ, before the first screen gives them."""


def diverged_share(share: float) -> str:
    """Never 0% unless no run diverged."""
    return "under 0.1%" if 0 < share < 0.001 else percent(share)


def divergence(ranking: Ranking, but: Standing | None = None) -> list[Finding]:
    """Names every mapping under which runs diverge."""
    lost = [standing for standing in ranking.standings if standing.diverges and standing is not but]
    text = f"Runs diverge under {variants(lost)}."
    if any(standing.protects for standing in lost):
        text += " Such a mapping is not ranked, and never recommended."
    return [Finding(text, "broken")] * bool(lost)


def control_cost(standing: Standing, bare: Standing | None) -> str:
    """Beside that of no mapping. Empty unless there is a loop with a cost."""
    if isnan(cost := standing.control_cost):
        return ""
    if bare is None:
        return f"The cost of control is {number(cost)}."
    if bare.diverges:
        return f"The cost of control is {number(cost)}, while with no mapping runs diverge."
    own, other = (number(c, _digits([cost, bare.control_cost])) for c in (cost, bare.control_cost))
    return f"The cost of control is {own}, against {other} with no mapping."


def _digits(costs: Iterable[float]) -> int:
    return min(digits_apart(costs), 4)


def entropy_change(standing: Standing, bare: Standing | None) -> str:
    """Empty unless the mapping notably changes how much there is to learn."""
    if bare is None or standing.control is None or bare.control is None:
        return ""
    own, other = standing.control.entropy_bits, bare.control.entropy_bits
    if abs(own - other) <= max(_NOTABLE_SHARE * max(own, other), _NOTABLE_BITS):
        return ""
    return (
        f"The secret's entropy is {bits(own)} bits, against {bits(other)}, so there is "
        f"{'less' if own < other else 'more'} to leak."
    )


def left_out(outcome: Outcome) -> list[str]:
    """What a linear plant in an open loop has, and this model has not."""
    linear = "plant" in outcome.settings or not outcome.law_runs
    observer = "The observer bound ϑ√ε is for a linear plant, and is left out."
    return [*filter(None, [outcome.source.no_promises]), *[observer] * (not linear)]
