"""The certificates of a study: a pilot for each variant, and then its trials in batches."""

from functools import reduce
from operator import add
from typing import NamedTuple

from adversaries.certificates.certificate import Certificate
from adversaries.certificates.certifying import spending
from adversaries.certificates.tally import Subject, private_priors, tally_batch
from adversaries.certificates.tightening import choose_effort
from scenarios.execution.tasks import Rounds, Task, both, done, required
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from testbed.designs.runs import Finite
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
    priors = yield from done(Task.of("the secret's prior", private_priors, *run))
    labels = {variant: f"the certificate of {variant.label}" for variant in designed}
    subjects = {}
    for variant, found in designed.items():
        with located(f"{labels[variant]}: "):
            subjects[variant] = Subject.of(system, found.design.mapping, settings.horizon, priors)
    tightening = (settings.certificate_gap, settings.certificate_particles, settings.seed)
    efforts = yield from required(
        {v: Task.of(labels[v], choose_effort, each, *tightening) for v, each in subjects.items()}
    )
    batches = {v: each.batches(scenario.certificate_trials) for v, each in subjects.items()}
    tallies = yield from required(
        {
            (v, batch): Task.of(
                labels[v], tally_batch, each, efforts[v], size, settings.seed, batch
            )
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
    designed: dict[Variant, Designed],
    certified: dict[Variant, Certificate],
    known: dict[Variant, Distortions],
) -> Rounds[dict[Variant, Distortions]]:
    """Those of every certified window. A stream with no end has more than are `known`."""
    sampling, run = (scenario.settings.trials, scenario.settings.seed), scenario.source.run
    endless = {variant: each.subject for variant, each in certified.items() if each.subject.endless}
    measuring, deploying = {}, {}
    for variant, subject in endless.items():
        by_phase = {run.same_law(start): law for start, law in designed[variant].laws.items()}
        # One block more, on which the last windows across two blocks rest.
        longer = Finite(len(subject.priors) + 2 * run.horizon, run.horizon)
        starts = longer.held(subject.mapping, variant.choice.in_blocks)
        laws = {start: by_phase[run.same_law(start)] for start in starts}
        measuring[variant] = Task.of(variant.label, spending, subject, *sampling)
        deploying[variant] = Task.of(variant.label, deployed_values, subject.mapping, laws, 0)
    measured, deployed = yield from both(required(measuring), required(deploying))
    return known | {v: Distortions(measured[v], deployed[v].distortions) for v in endless}
