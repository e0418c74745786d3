"""The least budget at which a mapping's ceiling is within so many bits in every window."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import inf, nan
from typing import Any

import numpy as np

from adversaries.certificates.certificate import Certificate
from adversaries.certificates.estimates import Estimates
from scenarios.commands.budget_search import narrowed, rounded_up, steps_up
from scenarios.commands.side_effects import side_effects
from scenarios.execution.tasks import Rounds, done, succeeded
from scenarios.study.certifying import certificates
from scenarios.study.choices import MappingChoice
from scenarios.study.designing import Designed, Variant, designs
from scenarios.study.scenario import Scenario
from testbed.designs.problem import Problem
from testbed.errors import InputError
from testbed.numerics.random_streams import random_stream
from testbed.results.verdicts import LimitVerdict

_ROOM = 1.0005
"""A silent mapping's distortion is integrated too, and may come out a little above silence."""
_REPORTED = ("floor_bits", "ceiling_bits", "worst_bits", "worst_bits_high", "worst_start")


@dataclass(frozen=True, eq=False)
class _Judge:
    """Certifies one mapping on the trials of `scenario`, once for each budget."""

    scenario: Scenario
    problem: Problem
    choice: MappingChoice
    designed: dict[float, Designed] = field(default_factory=dict)
    certified: dict[float, Certificate] = field(default_factory=dict)

    def on_other_trials(self) -> "_Judge":
        """A judge that shares this one's designs, and none of its trials."""
        settings = self.scenario.settings
        seed = int(random_stream(settings.seed, "least distortion").integers(2**62))
        other = replace(self.scenario, settings=settings.model_copy(update={"seed": seed}))
        return replace(self, scenario=other, certified={})

    def leakage(self, budget: float) -> Rounds[float]:
        """The bound that holds for all windows at once."""
        variant = Variant(self.choice, budget)
        if budget not in self.designed:
            made = yield from designs(self.scenario, self.problem, [variant], [])
            self.designed[budget] = made[variant]
        if budget not in self.certified:
            found = yield from certificates(self.scenario, {variant: self.designed[budget]})
            if reason := self.designed[budget].no_ceiling:
                raise InputError(f"{variant.label} gets no ceiling: {reason}.")
            self.certified[budget] = succeeded(found[variant])
        certificate = self.certified[budget]
        if certificate.doubt:
            raise InputError(f"the certificate of {variant.label} {certificate.doubt}")
        return float(_summary(certificate)["worst_bits_high"])


def least_certified(
    scenario: Scenario, problem: Problem, choice: MappingChoice, bits: float
) -> Rounds[dict[str, Any]]:
    """One mapping's row. It is searched for on other trials, and confirmed on the scenario's own.

    A search keeps the budgets at which its trials were lucky, so those trials cannot vouch for it.
    """
    confirming = _Judge(scenario, problem, choice)
    searching = confirming.on_other_trials()
    silences = (problem.laws[k].silence_distortion(problem.quantizer) for k in problem.starts)
    silence = rounded_up(_ROOM * max(silences))
    most = rounded_up(problem.horizon * problem.quantizer.squared_distances.max())
    budgets = [0.0]
    if choice.designer.spends and not choice.designer.brought:
        found = yield from _search(searching, bits, silence, most)
        budgets = list(steps_up(found, silence, most))
    for budget in budgets:
        if (yield from confirming.leakage(budget)) <= bits:
            break
    return (yield from _row(confirming, searching, budget, bits))


def _search(judge: _Judge, bits: float, silence: float, most: float) -> Rounds[float]:
    """The least budget that passes on these trials; infinite if none was found."""
    if (yield from judge.leakage(0.0)) <= bits:
        return 0.0
    rising = [0.0, silence]
    if (yield from judge.leakage(silence)) > bits:
        # Noise that is added to a reading hides it only at more than the cost of silence.
        if (yield from judge.leakage(inf)) > bits:
            return inf
        rising += [each for each in steps_up(silence, silence, most) if silence < each < inf]
    for low, high in pairwise(rising):
        above, below = (yield from judge.leakage(low)), (yield from judge.leakage(high))
        if below > bits:
            continue
        if low == 0 and bits <= _least_certifiable(judge.certified[0.0]):
            return high  # Nothing short of silence can pass.
        return (yield from narrowed(judge.leakage, bits, (low, above), (high, below)))
    return inf


def _row(
    confirming: _Judge, searching: _Judge, budget: float, bits: float
) -> Rounds[dict[str, Any]]:
    scenario, designed = confirming.scenario, confirming.designed[budget]
    certificate, label = confirming.certified[budget], Variant(confirming.choice, budget).label
    measured = yield from done(scenario.source.measuring(label, designed.design.mapping))
    found, deployed = _summary(certificate, bits), designed.deployed.values()
    exact = len(deployed) == len(designed.starts)
    reached = found["verdict"] == LimitVerdict.CERTIFIED
    tried = [*searching.certified.values(), *confirming.certified.values()]
    # Whether only the width of its interval kept some mapping that does send readings from passing.
    doubted = any(
        each["worst_bits"] <= bits < each["worst_bits_high"] for each in map(_summary, tried)
    )
    least = max(map(_least_certifiable, tried))
    spent = max(each.distortion for each in deployed) if exact else nan
    worst = float(measured.distortion.max())
    if confirming.choice.designer.brought:  # It keeps any budget that it can pay.
        budget = rounded_up(spent if exact else worst)
    return {
        "budget": budget,
        "deployed_bits": max(each.bits for each in deployed) if exact else nan,
        "deployed_distortion": spent,
        "reached": reached,
        "converged": all(each.converged for each in (designed.design.promises or {}).values()),
        "silence_share": budget / scenario.silence if budget and scenario.silence else 0.0,
        "measured_distortion": worst,
        **{column: found[column] for column in _REPORTED},
        "tight": certificate.tight,
        "trials": found["trials"],
        "least_certifiable_bits": least,
        "too_few_trials": (certificate.experiment.silent or not reached)
        and confirming.choice.designer.spends
        and (bits < least or doubted),
        **side_effects(scenario, Variant(confirming.choice, budget), designed, measured),
    }


def _summary(certificate: Certificate, limit: float | None = None) -> dict[str, Any]:
    """Its row for all windows together."""
    *_, last = certificate.rows(limit)
    return last


def _least_certifiable(certificate: Certificate) -> float:
    """What its bound would be if no trial leaked anything: the allowance for unseen events."""
    nothing = Estimates.of(np.zeros((3, len(certificate.experiment.priors), 2)))
    moments = replace(nothing.moments, count=certificate.estimates.moments.count)
    spotless = replace(certificate, estimates=replace(nothing, moments=moments))
    return float(_summary(spotless)["worst_bits_high"])
