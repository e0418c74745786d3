"""The second half of a study: trials through each mapping, for the observers and the attacks."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from adversaries.attack import attack_stream
from adversaries.protocol import Target, View
from adversaries.registry import as_adversary, built_in
from adversaries.scoring import Score
from scenarios.designing import Designed, Variant
from scenarios.kinds import IDENTITY
from scenarios.plant_model import PlantModel
from scenarios.scenario import Scenario
from scenarios.tasks import Failure, Study, Task, raise_failures
from testbed.designs.baselines import identity
from testbed.designs.problem import Problem
from testbed.engine import simulate
from testbed.mapping import Mapping
from testbed.measurement import Measurement, measure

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

    measurements: dict[Variant, Measurement]
    scores: dict[Attack, Score | Failure]


def simulations(
    scenario: Scenario, problem: Problem, designed: dict[Variant, Designed]
) -> Study[Simulated]:
    """Measure and attack every variant. A user's adversary may fail without harm to the rest."""
    settings, source = scenario.settings, scenario.source
    mappings = {variant: each.design.mapping for variant, each in designed.items()}
    run = (settings.horizon, settings.trials, settings.seed)
    measuring = {v: Task(v.label, _measure, (source, each, *run)) for v, each in mappings.items()}

    attacking: dict[Attack, Task] = {}
    targets = {UNPROTECTED: identity(problem)} | mappings
    for variant, start, choice, view in product(
        targets, scenario.attack_starts, scenario.adversaries, dict.fromkeys(settings.views)
    ):
        target = Target(
            source.system, targets[variant], problem.laws[start], start, source.steps, view
        )
        ours = choice.custom is None
        adversary = built_in(choice.name, settings.particles) if ours else choice.custom
        arguments = (adversary, target, scenario.attack_trials, settings.seed)
        attack = Attack(variant, start, choice.name, view)
        attacking[attack] = Task(f"adversary {choice.name!r}", _attack, arguments, cached=ours)

    results = yield {**attacking, **measuring}
    measurements = {variant: results[variant] for variant in measuring}
    raise_failures(measurements)
    return Simulated(measurements, {attack: results[attack] for attack in attacking})


def _measure(
    model: PlantModel, mapping: Mapping, horizon: int, trials: int, seed: int
) -> Measurement:
    batches = simulate(model.system, mapping, model.steps, trials, seed)
    return measure(model.system, model.gain, horizon, batches)


def _attack(adversary: Any, target: Target, trials: int, seed: int) -> Score:
    return attack_stream(as_adversary(adversary), target, trials, seed)
