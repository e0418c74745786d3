"""The second half of a study: trials through each mapping, for the observers and the attacks."""

from dataclasses import dataclass, field
from itertools import product
from math import isnan

from adversaries.registry import built_in
from adversaries.scoring import Score
from scenarios.execution.tasks import Failure, Rounds, Task, raise_failures
from scenarios.sources.protocol import AttackRequest, Declined
from scenarios.study.choices import IDENTITY
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from scenarios.study.warnings import variant_key
from testbed.designs.baselines import identity
from testbed.designs.problem import Problem
from testbed.mappings.deployed_values import Deployed
from testbed.mappings.mapping import Mapping
from testbed.results.warning_records import WarningRecord, distinct, warning
from testbed.simulation.measurement import Spending
from testbed.simulation.views import View

UNPROTECTED = Variant(IDENTITY, 0.0)
"""Every attack is also tried on no mapping: one that fails there proves nothing."""


@dataclass(frozen=True)
class Attack:
    """One row of the attacks table."""

    variant: Variant
    start: int
    adversary: str
    view: View


@dataclass(frozen=True, eq=False)
class Simulated:
    """What was measured for each variant, and each attack's score."""

    measurements: dict[Variant, Spending]
    scores: dict[Attack, Score | Failure]
    declined: list[WarningRecord] = field(default_factory=list)  # of attacks that were not made


def simulations(
    scenario: Scenario, problem: Problem, designed: dict[Variant, Designed]
) -> Rounds[Simulated]:
    """Measure and attack every variant. A user's adversary may fail without harm to the rest."""
    settings, source = scenario.settings, scenario.source
    mappings = {variant: each.design.mapping for variant, each in designed.items()}
    measuring = {each: source.measuring(each.label, mapping) for each, mapping in mappings.items()}

    attacking: dict[Attack, Task] = {}
    targets = {UNPROTECTED: identity(problem).mapping} | mappings
    places = [(v, k) for v, each in targets.items() for k in _attacked_starts(scenario, each)]
    for (variant, start), choice, view in product(
        places, scenario.adversaries, dict.fromkeys(settings.views)
    ):
        own = designed.get(variant)
        ours = choice.custom is None
        request = AttackRequest(
            label=f"adversary {choice.name!r}",
            adversary=built_in(choice.name, settings.particles) if ours else choice.custom,
            cached=ours,
            mapping=targets[variant],
            deploys=not (own and isnan(own.deployed.get(start, Deployed()).bits)),
            law=own.law(problem, start) if own else problem.laws[start],
            start=start,
            view=view,
        )
        if task := source.attacking(request):
            attacking[Attack(variant, start, choice.name, view)] = task

    results = yield {**attacking, **measuring}
    measurements = {variant: results[variant] for variant in measuring}
    raise_failures(measurements)
    scores = {each: results[each] for each in attacking if not isinstance(results[each], Declined)}
    declined = distinct(
        warning(
            "declined_attacks",
            f"adversary {each.adversary!r} left out attacks on {each.variant.label}",
            f": {results[each].reason}.",
            adversary=each.adversary,
        ).about(variant_key(each.variant))
        for each in attacking
        if each not in scores and each.variant in designed
    )
    return Simulated(measurements, scores, declined)


def _attacked_starts(scenario: Scenario, mapping: Mapping) -> list[int]:
    """By default all its further starts too. Of one that it lacks, an earlier start is the like."""
    wanted, source = scenario.attack_windows, scenario.source
    own = source.further_starts(mapping)
    if scenario.settings.attack_windows is None:
        wanted = [*wanted, *own]
    folded = ((k - 1) % (len(own) + 1) + 1 if k in source.further_starts() else k for k in wanted)
    return list(dict.fromkeys(folded))
