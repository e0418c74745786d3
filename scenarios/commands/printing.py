"""What the commands print."""

from math import inf, nan
from textwrap import fill, indent
from typing import NamedTuple

import pandas as pd

from reports.outcome import Outcome
from reports.pooling import pool_seeds
from reports.ranking import VISIBLE_EXCESS, Ranking, Standing
from reports.recommendation import Assessment, assess
from reports.sentences.advice import advice
from reports.sentences.certificates import MEANING, certificate_findings
from reports.sentences.control import STEADY, diverged_share, divergence
from reports.sentences.promises import undesigned_note
from reports.sentences.protection import true_rows_notice
from reports.sentences.suite_advice import suite_advice
from reports.tables.cells import removed_cells
from reports.wording import MISSING, bits, excess, listed, percent
from scenarios.commands.check import Checked
from testbed.results.reading import Results
from testbed.results.verdicts import BudgetCheck, Checks, Verdict


class Conclusion(NamedTuple):
    """What a run prints."""

    tables: str
    advice: str  # the report's first screen, if a mapping could be ranked


def conclusion(results: Results) -> Conclusion:
    scenarios = assess(results)
    notice = fill(true_rows_notice(scenario.outcome for scenario in scenarios), 100)
    tables = "\n\n".join(filter(None, [_summary(scenarios), notice]))
    return Conclusion(tables, _recommendation(scenarios, results))


def _summary(scenarios: list[Assessment]) -> str:
    """One line for each mapping and budget, compared on the windows that all mappings have."""
    if not (rankings := [ranking for _, ranking, _ in scenarios if ranking.standings]):
        first = scenarios[0].outcome
        return _attack_summary(first) if first.finished else "No scenario finished."
    outcomes = [ranking.outcome for ranking in rankings]
    standings = [standing for ranking in rankings for standing in ranking.standings]
    wanted = {
        "scenario": len(rankings) > 1,
        "measured": any(s.windows["measured_distortion"].notna().any() for s in standings),
        "of all windows": any(
            s.spending.skips_windows
            or s.spending.later is Verdict.VIOLATED
            or s.spending.on_average
            for s in standings
        ),
        "cost": any(outcome.control["cost"].notna().any() for outcome in outcomes),
        "removed": any(outcome.protection["removed"].notna().any() for outcome in outcomes),
        "past bound": any(standing.bound.total for standing in standings),
    } | dict.fromkeys(("best attack", "95%"), any(standing.attack for standing in standings))
    loops = [outcome for outcome in outcomes if outcome.source.feedback]
    promised = len(loops) < len(outcomes)
    wanted |= dict.fromkeys(("raw", "designed", "deployed", "distortion"), promised)
    wanted |= dict.fromkeys(("diverged", "entropy"), any(s.control for s in standings))
    wanted["overspent"] = promised or wanted["measured"]
    shown = pd.DataFrame(_row(r.outcome, standing) for r in rankings for standing in r.as_listed)
    shown = shown[[column for column in shown.columns if wanted.get(column, True)]]
    note = "Bits and distortion are means over the windows that all mappings have."
    if not promised:
        note = "Distortion is a mean over the windows that all mappings have." * wanted["measured"]
    if "best attack" in shown:
        place = "on the attacked window alone"
        if all(outcome.source.starts_are_phases for outcome in outcomes):
            place = "as a mean over the attacked starts"
        note += f"\nThe best attack is over all views, {place}. It is a lower bound."
    if "of all windows" in shown:
        note += "\nOverspent counts a mapping's own windows. "
        note += "The next column adds those across two blocks, and any later ones."
    profiles = dict.fromkeys(scenario.outcome.source for scenario in scenarios)
    note += "".join(f"\n{source.summary_note}" for source in profiles if source.summary_note)
    note += "".join(f"\n{source.no_ceiling}" for source in profiles if source.no_ceiling)
    note = (note + _design_notes(outcomes) + _control_notes(rankings)).strip()
    certified = [ranking for ranking in rankings if len(ranking.outcome.certificates)]
    return "\n\n".join([_text(shown), note, *_ceilings(certified, "scenario" in shown)])


def _row(outcome: Outcome, standing: Standing) -> dict[str, object]:
    shared, attack = outcome.shared(standing.windows), standing.attack
    control = standing.control
    (removed,) = removed_cells(standing).values()
    return {
        "scenario": outcome.name,
        **standing.variant.key._asdict(),
        "raw": nan if outcome.source.feedback else shared["raw_bits"].mean(skipna=False),
        "designed": standing.designed_bits,
        "deployed": standing.deployed_bits,
        "distortion": shared["deployed_distortion"].mean(skipna=False),
        "measured": shared["measured_distortion"].mean(),
        "overspent": _count(standing.spending.computed),
        "of all windows": _all_windows(standing.spending),
        "past bound": _count(standing.bound),
        "best attack": standing.bits("attack"),
        "95%": _span(attack.bits_low, attack.bits_high) if attack else "-",
        "removed": removed.text.replace(MISSING, "-"),
        "cost": getattr(control, "cost", nan),
        "diverged": diverged_share(control.diverged) if control else "-",
        "entropy": getattr(control, "entropy_bits", nan),
    }


def _control_notes(rankings: list[Ranking]) -> str:
    outcomes = [ranking.outcome for ranking in rankings]
    notes = [*filter(None, dict.fromkeys(outcome.source.no_promises for outcome in outcomes))]
    in_loops = [len(outcome.control) for outcome in outcomes if outcome.source.feedback]
    if any(len(outcome.control) for outcome in outcomes):
        costed = any(outcome.control["cost"].notna().any() for outcome in outcomes)
        key = (
            "Diverged is the share of runs that left all bounds, and entropy the secret's, in bits."
        )
        notes.append("Cost is that of control. " * costed + key + f" {STEADY}" * any(in_loops))
    if not all(in_loops):
        notes.append("Only a run can judge a mapping in its loop: use testbed run.")
    for ranking in rankings:
        place = f"{ranking.outcome.name}: " * (len(rankings) > 1)
        notes += [place + finding.text for finding in divergence(ranking)]
    return "".join(f"\n{fill(note, 100)}" for note in notes)


def _recommendation(scenarios: list[Assessment], results: Results) -> str:
    pooled, folder = pool_seeds(scenarios, results.leaderboard), str(results.folder)
    if not (choices := [scenario.chosen for scenario in pooled if scenario.chosen]):
        return ""
    said = suite_advice(pooled, folder) if len(scenarios) > 1 else advice(choices[0], folder)
    lines = [said.verdict, " ".join(finding.text for finding in said.findings), said.rule]
    command = [f"{said.purpose}:", indent(said.command, "  ")] * bool(said.command)
    return "\n".join([*(fill(line, 100) for line in lines), *command])


def size_summary(checked: Checked) -> str:
    """What `testbed check` says of a valid scenario."""
    levels = f"{checked.sensor_levels} sensor × {checked.private_levels} private levels"
    return (
        f"{checked.name}: valid\n"
        f"  window law  {checked.cells:,} cells ({levels}, horizon {checked.horizon})\n"
        f"  windows     {checked.windows:,}\n"
        f"  budgets     {', '.join(f'{budget:g}' for budget in checked.budgets)}\n"
        f"  silence     {checked.silence_distortion:.4g}\n"
        f"  designs     {checked.designs:,}\n"
        f"  attacks     {checked.attacks:,}"
    )


def inverse_summary(table: pd.DataFrame) -> str:
    """The answer to `testbed least-distortion`."""
    if "worst_bits_high" in table:
        return _certified_summary(table)
    note = "Bits and distortion are as deployed, in each mapping's worst window."
    if not table["reached"].all():
        note += "\nWhere the target is not reached, no budget brings that mapping so low."
    return f"{_text(table.drop(columns='scenario'))}\n\n{note}"


def _certified_summary(table: pd.DataFrame) -> str:
    shown = table[["mapping", "schedule", "budget"]].assign(
        **{"of silence": [percent(each) if each < inf else "-" for each in table["silence_share"]]},
        measured=table["measured_distortion"],
        floor=table["floor_bits"],
        ceiling=table["ceiling_bits"],
        worst=table["worst_bits"],
        bound=table["worst_bits_high"].map(bits),
        reached=table["reached"],
        **{column: table[column] for column in ("cost", "needs_kept") if column in table},
    )
    trials = f"{table['trials'].max():,} trials"
    notes = [
        "Each budget is the least that was found at which the bound is within the target. The "
        f"figures come from {trials} that the search did not use. Measured is the distortion of "
        "the worst window. Floor and ceiling are in bits, as means over all windows; worst is the "
        "highest ceiling of one window, and bound is its 95% upper limit for all windows at once.",
        MEANING,
    ]
    remarks = {
        "No budget that was tried brings {} so low.": ~table["reached"] & ~table["too_few_trials"],
        f"For {{}}, {trials} are too few to certify so small a leakage short of silence: even a "
        f"mapping that leaked nothing in them would get a bound of "
        f"{bits(table['least_certifiable_bits'].max())} bits, unless it never looks at a reading. "
        "Raise certificate_trials.": table["too_few_trials"],
        "The certificate is loose for {}, so less may be enough: see certificate_particles.": (
            ~table["tight"]
        ),
        "The worst window of {} spends over 5% more than the budget.": (
            table["measured_distortion"] > VISIBLE_EXCESS * table["budget"]
        ),
        "The solver or calibration of {} did not converge.": ~table["converged"],
    }
    labels = (table["mapping"] + " (" + _schedules(table) + ")").str.removesuffix(" ()")
    notes += [text.format(listed(labels[rows])) for text, rows in remarks.items() if rows.any()]
    return f"{_text(shown)}\n\n" + "\n".join(fill(note, 100) for note in notes)


def _design_notes(scenarios: list[Outcome]) -> str:
    """What the designs do not promise, each on a line of its own."""
    notes = []
    if labels := sorted({label for outcome in scenarios for label in outcome.budget_only}):
        notes.append(
            f"No leakage is promised for {listed(labels)}, only the budget, and no optimum is "
            "claimed."
        )
    if note := undesigned_note(scenarios):
        notes.append(fill(note, 100))
    if any(len(outcome.unsolved) for outcome in scenarios):
        notes.append("Some designs did not converge, and are not proven optimal: see gap_bits.")
    if labels := sorted(
        {label for outcome in scenarios for label in outcome.uncalibrated["label"]}
    ):
        notes.append(f"Calibration did not meet the budget for {listed(labels)}: it may overspend.")
    return "".join(f"\n{note}" for note in notes)


def _attack_summary(outcome: Outcome) -> str:
    columns = ["adversary", "bits", "bits_low", "bits_high", "control_bits", "bayes_risk", "status"]
    table = outcome.data
    left_out = [f"{name} ({why})" for name, why in table.get("columns_left_out", {}).items()]
    return (
        f"{_text(outcome.attacks[columns])}\n\n"
        f"Secret: {table['secret']}\n"
        f"Columns used: {', '.join(table['observations'])}\n"
        f"Columns left out: {', '.join(left_out) or 'none'}"
    )


def _ceilings(rankings: list[Ranking], name_scenarios: bool) -> list[str]:
    """The mappings ranked by their ceilings, and the words that go with that table."""
    if not rankings:
        return []
    rows, notes = [], []
    for ranking in rankings:
        outcome = ranking.outcome
        leaders = {standing for contest in ranking.contests for standing in contest.leaders}
        rows += [
            _ceiling_row(outcome, standing, standing in leaders) for standing in ranking.in_order
        ]
        place = f"{outcome.name}: " * name_scenarios
        notes += [place + finding.text for finding in certificate_findings(ranking)]
    table = pd.DataFrame(rows).drop(columns=[] if name_scenarios else ["scenario"])
    key = (
        "Floor and ceiling are in bits, as means over all windows; worst is the highest ceiling of "
        "one window, with its start. Guess is the ceiling on guessing the secret, beside the blind "
        "guess. * marks the lowest ceiling at a budget, and any that paired comparisons cannot "
        "tell from it."
    )
    key += " A blackout is never marked." * any(s.yardstick for r in rankings for s in r.real)
    key += " One that diverges is never marked." * any(s.diverges for r in rankings for s in r.real)
    return [_text(table), "\n".join([fill(key, 100), fill(MEANING, 100), *notes])]


def _ceiling_row(outcome: Outcome, standing: Standing, leads: bool) -> dict[str, object]:
    row: dict[str, object] = {
        "scenario": outcome.name,
        "budget": standing.budget,
        "mapping": standing.label,
        "": "*" * leads,
    }
    if (found := standing.certificate) is not None:
        row |= {
            "floor": found.floor_bits,
            "ceiling": "loose " * standing.loose + bits(found.ceiling_bits),
            "95%": _span(found.ceiling_bits_low, found.ceiling_bits_high),
            "worst": found.worst_bits,
            "worst 95%": _span(found.worst_bits_low, found.worst_bits_high),
            "start": str(found.worst_start),
            "guess": percent(found.ceiling_accuracy),
            "blind": percent(found.prior_accuracy),
        }
    if outcome.leakage_limit is not None:
        row["limit"] = (standing.limit.value or "not judged") if standing.protects else "-"
    return row


def _span(low: float, high: float) -> str:
    """An interval of leakage, which cannot be below 0."""
    return f"{bits(max(low, 0))}-{bits(max(high, 0))}"


def _all_windows(check: BudgetCheck) -> str:
    if check.on_average and not check.certified.violated:
        return "over on average"
    if check.certified.total:
        return f"{_count(check.certified)} {excess(check.excess)}".rstrip()
    return "not judged" if check.skips_windows else _count(check.computed)


def _count(checks: Checks) -> str:
    rest = f" ({checks.unjudged} not judged)" * bool(checks.unjudged)
    return f"{checks.violated}/{checks.judged}{rest}" if checks.judged else "-"


def _schedules(table: pd.DataFrame) -> "pd.Series[str]":
    """Each schedule, unless the mapping's name says it already."""
    return table["schedule"].where(table["schedule"] != table["mapping"], "")


def _text(table: pd.DataFrame) -> str:
    if "schedule" in table:
        table = table.assign(schedule=_schedules(table))
    general = dict.fromkeys(
        ("budget", "distortion", "measured", "deployed_distortion", "cost"), _general
    )
    return table.to_string(
        index=False, na_rep="-", float_format="{:z.3f}".format, formatters=general
    )


def _general(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= value < 1e9 else f"{value:.4g}"
