"""A verdict on each of the three questions, for the mappings at one budget."""

from collections.abc import Iterable
from math import inf, isnan

from reports.outcome import Outcome, records
from reports.ranking import VISIBLE_BITS, Standing
from reports.sentences.closeness import undecided
from reports.wording import Finding, bits, budget_text, listed, number


def budget_verdict(field: list[Standing]) -> list[Finding]:
    """Does each mapping keep its budget?"""
    over = [each for each in field if each.breaks_budget]
    kept = [each for each in field if each.keeps_budget]
    unknown = [each for each in field if each not in over + kept]
    where = f"At budget {budget_text(field[0].budget)}"
    return [
        *_about(kept, f"Yes for {{}}. {where}, no window overspends beyond chance.", "held"),
        *(Finding(f"No for {e.label}. {where}, it {_overspent(e)}.", "broken") for e in over),
        *_about(unknown, "Not known for {}: some windows were not checked.", "caution"),
    ]


def _overspent(standing: Standing) -> str:
    if (every := standing.all_windows) is None or not every.violated:
        return "overspends"
    text = f"overspends in {every.violated:,} of {every.judged:,} windows"
    text += f", {every.by}" * bool(every.by)
    across = standing.skips_windows and not standing.overspends
    return text + ". Those lie across two of its blocks" * across


def observer_verdict(field: list[Standing]) -> list[Finding]:
    """Does the bound ϑ√ε hold?"""
    if field[0].budget == inf:
        return [Finding("The bound says nothing at an infinite budget.", "caution")]
    verdicts = {each: set(each.observers["verdict"]) for each in field}
    broken = [each for each in field if "violated" in verdicts[each]]
    kept = [each for each in field if verdicts[each] == {"holds"}]
    unsure = [e for e in kept if (e.observers["mean_shift"] > e.observers["bound"]).any()]
    clear = [each for each in kept if each not in unsure]
    largest = max((each.observers["mean_shift"].max() for each in clear), default=0.0)
    text = (
        f"Yes for {{}}. The largest mean shift is {number(largest)}, and the bound is "
        f"{number(max((each.observers['bound'].max() for each in clear), default=0.0))}."
    )
    return [
        *_about(clear, text, "held"),
        *_about(
            unsure,
            "The mean shift of {} was measured just past the bound, but there were too few trials "
            "to tell whether it really is.",
            "caution",
        ),
        *_about(broken, "No for {}: in some window the mean shift is past the bound.", "broken"),
        *_about([e for e in field if e not in kept + broken], "Not judged for {}.", "caution"),
    ]


def leakage_verdict(outcome: Outcome, field: list[Standing]) -> list[Finding]:
    """How does the measured leakage compare with the optimised value?"""
    attacks = outcome.working_attacks
    attacks = attacks[(attacks["budget"] == field[0].budget) & attacks["designed_bits"].notna()]
    designed = [each for each in field if not isnan(each.designed_bits)]
    alone = {
        each: records(attacks[(attacks["label"] == each.label) & (attacks["view"] == "window")])
        for each in designed
    }
    above = [
        each
        for each in designed
        if each.leaks_more or any(row.verdict == "above" for row in alone[each])
    ]
    unsure = [
        each
        for each in designed
        if each not in above
        and any(row.bits_low > row.designed_bits and undecided(outcome, row) for row in alone[each])
    ]
    kept = [each for each in designed if alone[each] and each not in above + unsure]
    unattacked = [each for each in designed if not alone[each] and each not in above]
    one = "From one window,"
    return [
        *_about(kept, f"{one} no attack clearly beat the designed value of {{}}.", "held"),
        *_about(above, f"{one} more leaks than the designed value of {{}}.", "broken"),
        *_about(
            unsure,
            f"{one} an attack scored above the designed value of {{}}, but there were too few "
            "trials to tell whether more really leaks.",
            "caution",
        ),
        *_about(unattacked, "No working attack saw just one window of {}.", "caution"),
        *_from_the_stream(designed),
        *_about(
            [each for each in field if each not in designed],
            "No value is promised for {}, so only the whole stream is judged there.",
            "",
        ),
    ]


def _from_the_stream(designed: list[Standing]) -> list[Finding]:
    """Where a lower bound on the stream's leakage is clearly above the designed value."""
    cases = []
    for each in designed:
        least = promised = 0.0
        if (found := each.certificate) is not None:
            least = found.floor_bits_low
            promised = each.windows["designed_bits"].mean()
        elif (found := each.attack) is not None and found.view != "window":
            least, promised = found.bits_low, found.designed_bits
        if least > promised + VISIBLE_BITS:
            cases.append(f"{each.label} at least {bits(least)} bits against {bits(promised)}")
    text = f"The whole stream leaks more than the designed value: {listed(cases)}."
    return [Finding(text, "caution")] * bool(cases)


def _about(standings: Iterable[Standing], text: str, tone: str) -> list[Finding]:
    """One finding, with their labels in place of the braces; or none if there are none."""
    labels = listed(each.label for each in standings)
    return [Finding(text.replace("{}", labels, 1), tone)] * bool(labels)
