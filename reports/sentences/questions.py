"""A verdict on each of the three questions, for the mappings at one budget."""

from collections.abc import Callable
from math import inf, isnan

from reports.outcome import strongest_first
from reports.ranking import VISIBLE_BITS, Standing
from reports.wording import Finding, about, bits, budget_text, excess, number
from testbed.results.verdicts import BudgetCheck, BudgetVerdict

_BOUND = {
    "unsure": (
        "The mean shift of {} was measured just past the bound, but there were too few trials to "
        "tell whether it really is.",
        "caution",
    ),
    "violated": ("No for {}: in some window the mean shift is past the bound.", "broken"),
    "unjudged": ("Not judged for {}.", "caution"),
}
_ONE_WINDOW = {
    "kept": ("From one window, no attack clearly beat the designed value of {}.", "held"),
    "above": ("From one window, more leaks than the designed value of {}.", "broken"),
    "unsure": (
        "From one window, an attack scored above the designed value of {}, but there were too few "
        "trials to tell whether more really leaks.",
        "caution",
    ),
    "unattacked": ("No working attack saw just one window of {}.", "caution"),
}


def _by_case(
    field: list[Standing], case: Callable[[Standing], str], words: dict[str, tuple[str, str]]
) -> list[Finding]:
    """For each case in `words`, its sentence about the mappings that fall under it."""
    return [
        finding
        for name, (text, tone) in words.items()
        for finding in about((s.label for s in field if case(s) == name), text, tone)
    ]


def budget_verdict(field: list[Standing]) -> list[Finding]:
    """Does each mapping keep its budget?"""
    where = f"At budget {budget_text(field[0].budget)}"
    kept = [s.label for s in field if s.spending.verdict is BudgetVerdict.KEPT]
    unchecked = [s.label for s in field if s.spending.verdict is BudgetVerdict.UNCHECKED]
    over = {s.label: _overspent(s.spending) for s in field if s.spending.verdict.broken}
    return [
        *about(kept, f"Yes for {{}}. {where}, no window overspends beyond chance.", "held"),
        *(Finding(f"No for {label}. {where}, it {how}.", "broken") for label, how in over.items()),
        *about(unchecked, "Not known for {}: some windows were not checked.", "caution"),
    ]


def _overspent(check: BudgetCheck) -> str:
    (violated, judged, _), by = check.certified, excess(check.excess)
    if not violated:
        return "overspends" + " on average" * check.on_average
    text = f"overspends in {violated:,} of {judged:,} windows{by and f', {by}'}"
    across = check.verdict is BudgetVerdict.OVERSPENT_ACROSS
    return text + ". Those lie across two of its blocks" * across


def observer_verdict(field: list[Standing]) -> list[Finding]:
    """Does the bound ϑ√ε hold?"""
    if field[0].budget == inf:
        return [Finding("The bound says nothing at an infinite budget.", "caution")]
    clear = [standing.observers for standing in field if _bound_case(standing) == "holds"]
    shift, bound = (
        number(max((rows[column].max() for rows in clear), default=0.0))
        for column in ("mean_shift", "bound")
    )
    holds = f"Yes for {{}}. The largest mean shift is {shift}, and the bound is {bound}."
    return _by_case(field, _bound_case, {"holds": (holds, "held")} | _BOUND)


def _bound_case(standing: Standing) -> str:
    checks, rows = standing.bound, standing.observers
    if checks.violated:
        return "violated"
    if checks.unjudged or not checks.judged:
        return "unjudged"
    return "unsure" if (rows["mean_shift"] > rows["bound"]).any() else "holds"


def leakage_verdict(field: list[Standing]) -> list[Finding]:
    """How does the measured leakage compare with the optimised value?"""
    designed = [standing for standing in field if not isnan(standing.designed_bits)]
    others = [standing.label for standing in field if standing not in designed]
    return [
        *_by_case(designed, _one_window_case, _ONE_WINDOW),
        *_from_the_stream(designed),
        *about(others, "No value is promised for {}, so only the whole stream is judged there."),
    ]


def _one_window_case(standing: Standing) -> str:
    attacks = strongest_first(standing.attacks).dropna(subset="designed_bits")
    attacks = attacks[attacks["view"] == "window"]
    if standing.leaks_more or attacks["beats"].any():
        return "above"
    if (attacks["undecided"] & (attacks["bits_low"] > attacks["designed_bits"])).any():
        return "unsure"
    return "kept" if len(attacks) else "unattacked"


def _from_the_stream(designed: list[Standing]) -> list[Finding]:
    """Where a lower bound on the stream's leakage is clearly above the designed value."""
    cases = []
    for standing in designed:
        least = promised = 0.0
        if (found := standing.certificate) is not None:
            least = found.floor_bits_low
            promised = standing.windows["designed_bits"].mean()
        elif (found := standing.attack) is not None and found.view != "window":
            least, promised = found.bits_low, found.designed_bits
        if least > promised + VISIBLE_BITS:
            cases.append(f"{standing.label} at least {bits(least)} bits against {bits(promised)}")
    return about(cases, "The whole stream leaks more than the designed value: {}.", "caution")
