"""The second half of a study: trials through each mapping, for the observers and the attacks."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from adversaries.log_attack import attack_log, log_target
from adversaries.model_based.bayes import Bayes
from adversaries.protocol import Target
from adversaries.registry import as_adversary, built_in
from adversaries.scoring import Score
from adversaries.stream_attack import attack_stream
from scenarios.execution.tasks import Failure, Rounds, Task, raise_failures
from scenarios.sources.log import Logs
from scenarios.sources.plant import PlantModel
from scenarios.study.choices import IDENTITY
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from testbed.designs.baselines import identity
from testbed.designs.problem import Problem
from testbed.mappings.mapping import Mapping
from testbed.simulation.engine import simulate
from testbed.simulation.measurement import Spending, measure, measure_spending
from testbed.simulation.replay import replayed_spending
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
    measuring = {variant: _measuring(scenario, variant, each) for variant, each in mappings.items()}

    attacking: dict[Attack, Task] = {}
    targets = {UNPROTECTED: identity(problem).mapping} | mappings
    unsettled = {variant for variant, each in designed.items() if not each.deployed}
    for variant, start, choice, view in product(
        targets, scenario.attack_windows, scenario.adversaries, dict.fromkeys(settings.views)
    ):
        ours, mapping, law = choice.custom is None, targets[variant], problem.laws[start]
        adversary = built_in(choice.name, settings.particles) if ours else choice.custom
        if isinstance(source, PlantModel):
            target, logs = Target(source.system, mapping, law, start, source.steps, view), None
        elif isinstance(adversary, Bayes) and (view != "window" or variant in unsettled):
            continue  # The counted law says nothing of the rows outside the window.
        else:
            target, logs = log_target(mapping, law, view), source
        arguments = (adversary, target, logs, scenario.attack_trials, settings.seed)
        attack = Attack(variant, start, choice.name, view)
        attacking[attack] = Task(f"adversary {choice.name!r}", _attack, arguments, cached=ours)

    results = yield {**attacking, **measuring}
    measurements = {variant: results[variant] for variant in measuring}
    raise_failures(measurements)
    return Simulated(measurements, {attack: results[attack] for attack in attacking})


def _measuring(scenario: Scenario, variant: Variant, mapping: Mapping) -> Task:
    source, horizon, seed = scenario.source, scenario.settings.horizon, scenario.settings.seed
    if isinstance(source, Logs):
        return Task(variant.label, replayed_spending, (source.test, mapping, horizon, seed))
    return Task(variant.label, _measure, (source, mapping, horizon, scenario.settings.trials, seed))


def _measure(model: PlantModel, mapping: Mapping, horizon: int, trials: int, seed: int) -> Spending:
    batches = simulate(model.system, mapping, model.steps, trials, seed)
    if model.gain is None:
        return measure_spending(model.system, horizon, batches)
    return measure(model.system, model.gain, horizon, batches)


def _attack(adversary: Any, target: Target, logs: Logs | None, trials: int, seed: int) -> Score:
    if logs is None:
        return attack_stream(adversary, target, trials, seed)
    recordings = (logs.train, logs.test)
    return attack_log(
        as_adversary(adversary), target, recordings, logs.private_quantizer, trials, seed
    )
