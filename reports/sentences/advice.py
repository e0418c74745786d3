"""The recommendation in a few plain sentences, for the first screen and the terminal."""

import shlex
from math import isnan, nan
from pathlib import PurePath
from textwrap import shorten
from typing import NamedTuple

from reports.outcome import Outcome
from reports.ranking import Standing
from reports.recommendation import Fault, Recommendation
from reports.sentences.control import control_cost, diverged_share, divergence, entropy_change
from reports.sentences.labels import both_sides
from reports.sentences.protection import exposed_spells, removal, typical_errors
from reports.sentences.receiver import mean_shift
from reports.sentences.reproduction import path_argument
from reports.sentences.yardstick import UNBOUGHT, what_it_is, yardstick_advice
from reports.wording import (
    MISSING,
    Finding,
    bits,
    budget_text,
    listed,
    number,
    percent,
    upper_bits,
    upper_percent,
)
from testbed.errors import counted
from testbed.results.verdicts import ProtectionVerdict
from testbed.results.warning_records import WarningRecord

_HALF = "at the budget (allowed distortion) nearest half of silence"
_KEPT = "among mappings that keep it in every window"
_SILENCE = "Silence is the distortion of sending fixed values."
_RULES = {
    "limit": "Rule: the least budget (allowed distortion) whose ceiling is certified to be within "
    "the leakage limit in every window, preferring mappings that keep their budget.",
    "ceiling": f"Rule: the lowest ceiling, {_HALF}, {_KEPT}. {_SILENCE}",
    "attack": f"Rule: the least that the strongest attack learned, {_HALF}, {_KEPT}. {_SILENCE}",
    "deployed": f"Rule: the least leakage from one window alone, {_HALF}, {_KEPT}. {_SILENCE}",
}
PAIRED_RULE = (
    "Rule: the least leaky mapping that clearly protects and keeps its budget (allowed "
    "distortion), nearest half of silence (sending fixed values)."
)
_UNPROVEN: dict[str, str] = {
    ProtectionVerdict.NO_LEAK: "No leak was clearly found with no mapping, so none is recommended.",
    ProtectionVerdict.UNJUDGED: "No mapping was judged by an attack, so none is recommended.",
}
_UNRANKED_LEAK = (
    "None is recommended. The secret shows with no mapping, but the attacks that rank mappings "
    "did not clearly find it."
)
_READING_KEYS = {"time", "missing", "where", "names", "interval", "counters"}
_STREAM = '[[mapping]]\nkind = "stream"'
_MOST_WARNINGS, _WARNING_WIDTH = 2, 110


class Advice(NamedTuple):
    verdict: str
    findings: list[Finding]  # what is learned, what it costs, and what is wrong
    purpose: str  # of the command
    command: str
    rule: str


def advice(chosen: Recommendation, folder: str = "") -> Advice:
    """`folder` is the path to the results, as the command should give it."""
    standing, bare = chosen.standing, chosen.ranking.bare
    said = [
        learned(chosen),
        entropy_change(standing, bare),
        exposed_spells(standing),
        control_cost(standing, bare),
        _cost(standing),
        mean_shift(chosen.outcome, standing),
    ]
    if standing.diverges:  # Its other figures count runs that were stopped at their bounds.
        said = [learned(chosen)]
    findings = [Finding(" ".join(filter(None, said))), *yardstick_advice(chosen), *_wrong(chosen)]
    if sides := both_sides(standing):
        findings.insert(int(standing.unproven), Finding(sides))  # After what the verdict rests on.
    rule = _RULES[chosen.rule] if chosen.standing.protection is None else PAIRED_RULE
    return Advice(_verdict(chosen), findings, *next_step(chosen, folder), rule)


def _verdict(chosen: Recommendation) -> str:
    label, budget = chosen.standing.label, budget_text(chosen.standing.budget)
    within = f"certified within {number(chosen.outcome.leakage_limit or 0, 6)} bits"
    if lost := lost_file(chosen):
        return f"Do not deploy {lost}: it is missing, or not what the run wrote. Run it again."
    if chosen.standing.diverges:
        every = all(standing.diverges for standing in chosen.ranking.real)
        which = "every mapping" + " that was judged" * (not every)
        return f"None is recommended. Runs diverge under {which}."
    if chosen.standing.yardstick:
        return f"None is recommended. {label} is {what_it_is(chosen.standing)}, and {UNBOUGHT}."
    if chosen.standing.uncertified:
        return f"None is recommended. No mapping at budget {budget} has a ceiling."
    if chosen.standing.unproven:
        no_leak = chosen.standing.protection.verdict == ProtectionVerdict.NO_LEAK
        if no_leak and chosen.standing.trade.secret_shows:
            return _UNRANKED_LEAK
        dark = any(s.yardstick and not s.unproven for s in chosen.ranking.real)
        unclear = f"No mapping{' but a blackout' * dark} clearly protects, so none is recommended."
        return _UNPROVEN.get(chosen.standing.protection.verdict, unclear)
    if why := chosen.standing.barred:
        return f"None is recommended. The best, {label} at budget {budget}, {why}."
    if chosen.provisional:
        return f"It is too early to choose. So far, {label} is best at budget {budget}."
    if chosen.met and chosen.rule == "limit" and chosen.standing.budget == 0:
        return f"No distortion is needed. At budget 0, {label} is {within}."
    if chosen.met:
        tied = listed((rival.label for rival in chosen.tied), most=2)
        text = f"Use {label} at budget {budget}" + f", {within}" * (chosen.rule == "limit")
        return f"{text}." + f" It ties with {tied}." * bool(tied)
    if chosen.rule == "limit":
        return f"No mapping is {within}. The nearest is {label} at budget {budget}."
    if chosen.standing.protection is not None:
        best = f"The best is {label} at budget {budget}."
        return f"No mapping that clearly protects is shown to keep its budget. {best}"
    return f"No mapping is shown to keep budget {budget} in every window. The best is {label}."


def lost_file(chosen: Recommendation) -> str | None:
    """The chosen mapping's file, if it is no longer the one that the results are about."""
    file = chosen.standing.variant.file
    faults = [w for w in chosen.warnings if w.kind in {"changed_mapping", "missing_mapping"}]
    return file if any(file in fault.values["files"] for fault in faults) else None


def learned(chosen: Recommendation) -> str:
    """What an eavesdropper can still learn: in guesses first, and then in bits."""
    outcome, standing, bare = chosen.outcome, chosen.standing, chosen.ranking.bare
    horizon = outcome.settings.get("horizon")
    secret = f"the secret of a {horizon}-step window" if horizon else "a window's secret"
    if standing.diverges:
        share, budget = diverged_share(standing.control.diverged), budget_text(standing.budget)
        return f"With {standing.label} at budget {budget}, {share} of the runs diverge."
    if standing.protection is not None:
        return removal(standing, secret)
    if (found := standing.certificate) is not None:
        unprotected = bare.certificate.ceiling_accuracy_high if bare and bare.certificate else nan
        covered = standing.cover.words
        who = "An eavesdropper" + " on the whole stream" * (not covered)
        text = (
            f"{who} guesses {secret} at most "
            f"{upper_percent(found.ceiling_accuracy_high)} of the time, "
            f"{_against(found.prior_accuracy, upper_percent(unprotected))}. It learns at most "
            if not isnan(found.ceiling_accuracy_high)
            else f"{who} learns, about {secret}, at most "
        )
        return (
            f"{text}{upper_bits(found.ceiling_bits_high)} bits on average, and "
            f"{upper_bits(found.worst_bits_high)} in the worst window. These ceilings are 95% "
            f"bounds, under the model{covered and f', for the {covered}'}."
        )
    if (attack := standing.attack) is not None and chosen.rule == "attack":
        unprotected = bare.attack.accuracy if bare and bare.attack else nan
        guessed = (
            f"guessed {secret} {percent(attack.accuracy)} of the time, "
            f"{_against(attack.prior_accuracy, percent(unprotected))}. It "
        )
        return (
            f"The strongest attack {guessed * (not isnan(attack.accuracy))}learned "
            f"{bits(attack.bits)} bits. {outcome.source.why_no_ceiling}. A better attack may "
            "learn more."
        )
    cause = "No attack was run" if outcome.attacks.empty else "Attacks could not rank the mappings"
    return (
        f"Someone who sees one window learns {bits(standing.deployed_bits)} bits about its secret, "
        f"against {bits(outcome.mean_raw_bits)} with no mapping. {cause}, and the whole stream "
        "may leak more."
    )


def _against(blind: float, unprotected: str) -> str:
    text = f"against {percent(blind)} blind"
    return text if unprotected == MISSING else f"{text} and {unprotected} with no mapping"


def _cost(standing: Standing) -> str:
    if len(standing.costs):
        return typical_errors(standing)
    mean, worst = standing.observer_changes
    if not isnan(mean):
        return f"A state observer's error changes by {mean:+z.1%}, and {worst:+z.1%} at worst."
    if isnan(standing.distortion) or not isnan(standing.control_cost):
        return ""
    return f"It costs a squared error of {number(standing.distortion)} per window."


def _wrong(chosen: Recommendation) -> list[Finding]:
    found = []
    said = {Fault.COARSE, Fault.NO_BETTER} if chosen.standing.unproven else {Fault.COARSE}
    said.add(Fault.DIVERGES)
    if faults := [fault for fault in chosen.faults if fault not in said]:  # by the cost or verdict
        found.append(Finding(" ".join(f"It {fault.text}." for fault in faults), faults[0].tone))
    found += divergence(chosen.ranking, but=chosen.standing)
    if (best := chosen.passed_over) is not None:
        which = f"{best.label} at budget {budget_text(best.budget)}"
        found.append(Finding(f"{which} is passed over, since it {best.barred}.", "caution"))
    others = (s for s in chosen.ranking.real if s.exposes and s not in {chosen.standing, best})
    if labels := listed((f"{s.label} at budget {budget_text(s.budget)}" for s in others), most=3):
        found.append(Finding(f"Leaking more than no mapping: {labels}.", "broken"))
    if labels := listed((rival.label for rival in chosen.left_out), most=3):
        found.append(Finding(f"Not fully judged, and so left out: {labels}.", "caution"))
    if failures := chosen.outcome.entry["failures"]:
        found.append(Finding(f"{counted(len(failures), 'task')} failed.", "broken"))
    scatter = [warning for warning in chosen.warnings if warning.kind == "mean_spread"]
    shown = [warning for warning in chosen.warnings if warning not in scatter][:_MOST_WARNINGS]
    texts = [f"Warning: {_brief(warning, chosen)}" for warning in shown + scatter[:1]]
    if rest := len(chosen.warnings) - len(texts):
        texts[-1] += f" And {counted(rest, 'more warning')}."
    found += [Finding(text, "caution") for text in texts]
    passed = not (chosen.faults or chosen.standing.yardstick)
    return found or [Finding("No check on it failed.", "held")] * passed


def _brief(warning: WarningRecord, chosen: Recommendation) -> str:
    """Its gist. But a plant's slow secret is told in full, or a ceiling would seem to cover it."""
    if warning.kind == "slow_secret" and not chosen.outcome.source.no_ceiling:
        return warning.text
    if warning.kind == "changed_mapping":
        return f"{warning.gist}: {listed(warning.values['files'], most=2)}."
    if warning.kind == "unsettled" and chosen.outcome.law_runs:
        return "its certificate covers only the simulated run. A longer stream may leak more."
    gist = shorten(warning.gist, _WARNING_WIDTH, placeholder=" …")
    return gist + "." * (not gist.endswith("…"))


def next_step(chosen: Recommendation, folder: str) -> tuple[str, str]:
    """What to do now, and the command for it."""
    outcome = chosen.outcome
    if lost_file(chosen):
        return "", ""
    if chosen.standing.unproven or chosen.standing.yardstick or chosen.standing.uncertified:
        return "", ""
    if chosen.standing.diverges:
        bare, tried = chosen.ranking.bare, any(v.traits.against_stream for v in outcome.variants)
        hopeless = tried or not outcome.source.feedback or (bare and bare.diverges)
        return ("", "") if hopeless else ("Add a mapping that is designed for its loop", _STREAM)
    if chosen.standing.exposes or chosen.standing.trade.lost:
        return "", ""
    if chosen.standing.fails_receiver:
        tried = any(variant.traits.against_stream for variant in outcome.variants)
        return ("", "") if tried else ("Add a mapping that keeps the receiver's needs", _STREAM)
    if chosen.rule == "limit" and not chosen.met:
        words = ["least-distortion", path_argument(outcome.origin), "--view", "whole", "--bits"]
        return "Find a budget", shlex.join(["testbed", *words, str(outcome.leakage_limit)])
    unjudged = chosen.provisional or not (chosen.met or chosen.standing.spending.verdict.broken)
    if unjudged and outcome.windows["measured_distortion"].isna().all():
        return "Test them all", shlex.join(["testbed", "run", path_argument(outcome.origin)])
    if unjudged and outcome.certificates.empty and not outcome.source.no_ceiling:
        return "To judge them all, add to the scenario", "certify = true"
    if chosen.met:
        return _deployment(chosen, folder)
    return "Add a mapping that keeps its budget", _STREAM


def _deployment(chosen: Recommendation, folder: str) -> tuple[str, str]:
    """What the command that deploys it is for, and the command; both empty if it has no file."""
    outcome, file = chosen.outcome, chosen.standing.variant.file
    if not file:
        return "", ""
    settings, path = outcome.settings, str(PurePath(folder, file))
    words = ["testbed", "apply", path_argument(path)]
    if "period" in settings:
        words += ["-", "--out", "-", "--state", "release.state", "--interval", "auto"]
    elif outcome.source.feedback:  # The next reading waits for this release.
        words += ["-", "--out", "-"]
    else:
        words += ["readings.csv", "--out", "released.csv"]
        words += [word for column in _time_columns(outcome) for word in ("--keep", column)]
    if keyed := _READING_KEYS & set(settings.get(outcome.source.key, {})):
        words += ["--scenario", path_argument(outcome.origin)]
    ends = "steps" in settings and "period" not in settings
    purpose = "Deploy it" + f" for {counted(settings.get('steps', 0), 'step')}" * ends
    place = ", from this folder" + ", with your scenario's path from there" * bool(keyed)
    return purpose + place * (not folder), shlex.join(words)


def _time_columns(outcome: Outcome) -> list[str]:
    """Those of the held-back log, which a release leaves out unless it is told to keep them."""
    return list(outcome.entry.get("log", {}).get("test", {}).get("time") or [])
