"""The second half of a study: trials through each mapping, for the observers and the attacks."""

from dataclasses import dataclass
from itertools import product

from adversaries.registry import built_in
from adversaries.scoring import Score
from scenarios.execution.tasks import Failure, Rounds, Task, raise_failures
from scenarios.sources.protocol import AttackRequest
from scenarios.study.choices import IDENTITY
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from testbed.designs.baselines import identity
from testbed.designs.problem import Problem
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


def simulations(
    scenario: Scenario, problem: Problem, designed: dict[Variant, Designed]
) -> Rounds[Simulated]:
    """Measure and attack every variant. A user's adversary may fail without harm to the rest."""
    settings, source = scenario.settings, scenario.source
    mappings = {variant: each.design.mapping for variant, each in designed.items()}
    measuring = {each: source.measuring(each.label, mapping) for each, mapping in mappings.items()}

    attacking: dict[Attack, Task] = {}
    targets = {UNPROTECTED: identity(problem).mapping} | mappings
    for variant, start, choice, view in product(
        targets, scenario.attack_windows, scenario.adversaries, dict.fromkeys(settings.views)
    ):
        ours = choice.custom is None
        request = AttackRequest(
            label=f"adversary {choice.name!r}",
            adversary=built_in(choice.name, settings.particles) if ours else choice.custom,
            cached=ours,
            mapping=targets[variant],
            deploys=variant not in designed or bool(designed[variant].deployed),
            law=problem.laws[start],
            start=start,
            view=view,
        )
        if task := source.attacking(request):
            attacking[Attack(variant, start, choice.name, view)] = task

    results = yield {**attacking, **measuring}
    measurements = {variant: results[variant] for variant in measuring}
    raise_failures(measurements)
    return Simulated(measurements, {attack: results[attack] for attack in attacking})
