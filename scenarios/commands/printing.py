"""What the commands print."""

from math import inf, nan
from textwrap import fill, indent

import pandas as pd

from reports.outcome import Outcome, outcomes
from reports.ranking import VISIBLE_EXCESS, Ranking, Standing, rank
from reports.recommendation import recommendations
from reports.sentences.advice import advice
from reports.sentences.certificates import MEANING, certificate_findings
from reports.sentences.promises import saved_note
from reports.sentences.suite_advice import suite_advice
from reports.sources import source_profile
from reports.wording import bits, listed, percent
from scenarios.commands.check import Checked
from testbed.results.reading import Results

_VARIANT = ["scenario", "mapping", "schedule", "budget"]


def summary(results: Results) -> str:
    """One line for each mapping and budget, compared on the windows that all mappings have."""
    windows, attacks = results.windows, results.attacks
    if windows.empty:
        return _attack_summary(results) if len(attacks) else "No scenario finished."
    rankings = {each: rank(each) for each in outcomes(results) if len(each.windows)}
    shared = pd.concat(each.shared(each.windows) for each in rankings)
    columns = ["raw_bits", "designed_bits", "deployed_bits", "deployed_distortion"]
    table = shared.groupby(_VARIANT, sort=False)[columns].mean(skipna=False)
    table.columns = pd.Index(["raw", "designed", "deployed", "distortion"])
    table["overspent"] = windows.groupby(_VARIANT)["budget_verdict"].agg(_violations)
    standings = [each for ranking in rankings.values() for each in ranking.standings]
    if any(each.skips_windows or each.overspends_later for each in standings):
        counts = {_key(each): _all_windows(each) for each in standings}
        table["of all windows"] = [counts.get(key, "-") for key in table.index]
    if windows["measured_distortion"].notna().any():
        table.insert(4, "measured", shared.groupby(_VARIANT)["measured_distortion"].mean())
    if len(results.observers):
        table["past bound"] = results.observers.groupby(_VARIANT)["verdict"].agg(_violations)
    if best := {_key(each): each.attack for each in standings if each.attack is not None}:
        found = [best.get(key) for key in table.index]
        table["best attack"] = [each.bits if each else nan for each in found]
        table["95%"] = [_span(each.bits_low, each.bits_high) if each else "-" for each in found]
    shown = table.reset_index()
    if shown["scenario"].nunique() == 1:
        shown = shown.drop(columns="scenario")
    note = "Bits and distortion are means over the windows that all mappings have."
    if "best attack" in shown:
        everywhere = all(each.source.starts_are_phases for each in rankings)
        place = (
            "as a mean over the attacked starts" if everywhere else "on the attacked window alone"
        )
        note += f"\nThe best attack is over all views, {place}."
        note += " It is a lower bound."
    if "of all windows" in shown:
        note += "\nOverspent counts a mapping's own windows. "
        note += "The next column adds those across two blocks, and any later ones."
    profiles = dict.fromkeys(map(source_profile, results.manifest["scenarios"]))
    note += "".join(f"\n{each.summary_note}" for each in profiles if each.summary_note)
    note += "".join(f"\n{each.no_ceiling}" for each in profiles if each.no_ceiling)
    note += _design_notes(list(rankings))
    certified = {key: each for key, each in rankings.items() if len(key.certificates)}
    return "\n\n".join([_text(shown), note, *_ceilings(certified, "scenario" in shown)])


def recommendation(results: Results) -> str:
    """The report's first screen in a few lines; empty if there is no mapping to rank."""
    rankings = {each: rank(each) if len(each.windows) else None for each in outcomes(results)}
    if not (chosen := recommendations(rankings)):
        return ""
    folder = str(results.folder)
    if len(rankings) > 1:
        said = suite_advice(chosen, list(rankings), folder)
    else:
        said = advice(*next(iter(chosen.items())), folder)
    lines = [said.verdict, " ".join(each.text for each in said.findings), said.rule]
    command = [f"{said.purpose}:", indent(said.command, "  ")] * bool(said.command)
    return "\n".join([*(fill(each, 100) for each in lines), *command])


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
    return f"{_text(shown)}\n\n" + "\n".join(fill(each, 100) for each in notes)


def _design_notes(scenarios: list[Outcome]) -> str:
    """What the designs do not promise, each on a line of its own."""
    notes = []
    if labels := sorted({label for each in scenarios for label in each.budget_only}):
        notes.append(
            f"No leakage is promised for {listed(labels)}, only the budget, and no optimum is "
            "claimed."
        )
    if note := saved_note(scenarios):
        notes.append(fill(note, 100))
    if any(len(each.unsolved) for each in scenarios):
        notes.append("Some designs did not converge, and are not proven optimal: see gap_bits.")
    if labels := sorted({label for each in scenarios for label in each.uncalibrated["label"]}):
        notes.append(f"Calibration did not meet the budget for {listed(labels)}: it may overspend.")
    return "".join(f"\n{each}" for each in notes)


def _attack_summary(results: Results) -> str:
    columns = ["adversary", "bits", "bits_low", "bits_high", "control_bits", "bayes_risk", "status"]
    table = results.manifest["scenarios"][0]["table"]
    left_out = [f"{name} ({why})" for name, why in table.get("columns_left_out", {}).items()]
    return (
        f"{_text(results.attacks[columns])}\n\n"
        f"Secret: {table['secret']}\n"
        f"Columns used: {', '.join(table['observations'])}\n"
        f"Columns left out: {', '.join(left_out) or 'none'}"
    )


def _ceilings(rankings: dict[Outcome, Ranking], name_scenarios: bool) -> list[str]:
    """The mappings ranked by their ceilings, and the words that go with that table."""
    if not rankings:
        return []
    rows, notes = [], []
    for outcome, ranking in rankings.items():
        leaders = {each for contest in ranking.contests for each in contest.leaders}
        rows += [_ceiling_row(outcome, each, each in leaders) for each in ranking.in_order]
        place = f"{outcome.name}: " * name_scenarios
        notes += [place + each.text for each in certificate_findings(outcome, ranking)]
    table = pd.DataFrame(rows).drop(columns=[] if name_scenarios else ["scenario"])
    key = (
        "Floor and ceiling are in bits, as means over all windows; worst is the highest ceiling of "
        "one window, with its start. Guess is the ceiling on guessing the secret, beside the blind "
        "guess. * marks the lowest ceiling at a budget, and any that paired comparisons cannot "
        "tell from it."
    )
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
        exempt = standing.label in outcome.identities
        row["limit"] = "-" if exempt else standing.limit_verdict or "not judged"
    return row


def _span(low: float, high: float) -> str:
    """An interval of leakage, which cannot be below 0."""
    return f"{bits(max(low, 0))}-{bits(max(high, 0))}"


def _key(standing: Standing) -> tuple[object, ...]:
    return tuple(standing.windows[_VARIANT].iloc[0])


def _all_windows(standing: Standing) -> str:
    if (every := standing.all_windows) is not None:
        count = _count(every.violated, every.judged, every.windows)
        return f"{count} {every.by}".rstrip()
    if standing.skips_windows:
        return "not judged"
    return _violations(standing.windows["budget_verdict"])


def _violations(verdicts: "pd.Series[str]") -> str:
    return _count(int((verdicts == "violated").sum()), int((verdicts != "").sum()), len(verdicts))


def _count(violated: int, judged: int, total: int) -> str:
    if not judged:
        return "-"
    return f"{violated}/{judged}" + f" ({total - judged} not judged)" * (judged < total)


def _schedules(table: pd.DataFrame) -> "pd.Series[str]":
    """Each schedule, unless the mapping's name says it already."""
    return table["schedule"].where(table["schedule"] != table["mapping"], "")


def _text(table: pd.DataFrame) -> str:
    if "schedule" in table:
        table = table.assign(schedule=_schedules(table))
    general = dict.fromkeys(("budget", "distortion", "measured", "deployed_distortion"), _general)
    return table.to_string(
        index=False, na_rep="-", float_format="{:z.3f}".format, formatters=general
    )


def _general(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= value < 1e9 else f"{value:.4g}"
