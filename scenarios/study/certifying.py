"""The certificates of a study: a pilot for each variant, and then its trials in batches."""

from functools import reduce
from operator import add
from typing import NamedTuple

from adversaries.certificates.certificate import Certificate
from adversaries.certificates.certifying import spending
from adversaries.certificates.tally import Subject, private_priors, tally_batch
from adversaries.certificates.tightening import choose_effort
from scenarios.execution.tasks import Rounds, Task, required
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from testbed.designs.problem import Problem, Windows
from testbed.errors import located
from testbed.mappings.deployed_values import deployed_values
from testbed.simulation.measurement import Spending


class Distortions(NamedTuple):
    measured: Spending
    deployed: dict[int, float]  # by start, wherever the laws give it


def certificates(
    scenario: Scenario, designed: dict[Variant, Designed]
) -> Rounds[dict[Variant, Certificate]]:
    """Certify every variant on the same trajectories."""
    settings, system = scenario.settings, scenario.system
    run = (system, scenario.starts[-1] + settings.horizon - 1, settings.horizon)
    (priors,) = (yield from required({0: Task("the secret's prior", private_priors, run)})).values()
    labels = {variant: f"the certificate of {variant.label}" for variant in designed}
    subjects = {}
    for variant, found in designed.items():
        with located(f"{labels[variant]}: "):
            subjects[variant] = Subject.of(system, found.design.mapping, settings.horizon, priors)
    tightening = (settings.certificate_gap, settings.certificate_particles, settings.seed)
    efforts = yield from required(
        {v: Task(labels[v], choose_effort, (each, *tightening)) for v, each in subjects.items()}
    )
    batches = {v: each.batches(scenario.certificate_trials) for v, each in subjects.items()}
    tallies = yield from required(
        {
            (v, batch): Task(labels[v], tally_batch, (each, efforts[v], size, settings.seed, batch))
            for v, each in subjects.items()
            for batch, size in enumerate(batches[v])
        }
    )
    return {
        v: Certificate(
            each,
            efforts[v],
            reduce(add, (tallies[v, batch] for batch in range(len(batches[v])))),
            settings.certificate_gap,
        )
        for v, each in subjects.items()
    }


def certified_distortions(
    scenario: Scenario,
    problem: Problem,
    certified: dict[Variant, Certificate],
    known: dict[Variant, Distortions],
) -> Rounds[dict[Variant, Distortions]]:
    """Those of every certified window. A stream with no end has more than are `known`."""
    sampling, period = (scenario.settings.trials, scenario.settings.seed), problem.period or 1
    by_phase = {(start - 1) % period: law for start, law in problem.laws.items()}
    endless = {variant: each.subject for variant, each in certified.items() if each.subject.endless}
    tasks = {}
    for variant, subject in endless.items():
        # One block more, on which the last windows across two blocks rest.
        run = Windows(len(subject.priors) + 2 * problem.horizon, problem.horizon)
        laws = {k: by_phase[(k - 1) % period] for k in variant.choice.judged_starts(run)}
        tasks[variant, 0] = Task(variant.label, spending, (subject, *sampling))
        tasks[variant, 1] = Task(variant.label, deployed_values, (subject.mapping, laws, 0))
    found = yield from required(tasks)
    return known | {v: Distortions(found[v, 0], found[v, 1].distortions) for v in endless}
