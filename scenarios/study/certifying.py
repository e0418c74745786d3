"""The certificates of a study: a pilot for each variant, and then its trials in batches."""

from functools import reduce
from operator import add

from adversaries.certificates.certificate import Certificate
from adversaries.certificates.certifying import spending
from adversaries.certificates.tally import Subject, private_priors, tally_batch
from adversaries.certificates.tightening import choose_effort
from scenarios.execution.tasks import Rounds, Task, required
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from testbed.errors import located
from testbed.simulation.measurement import Spending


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


def certified_spending(
    scenario: Scenario, certified: dict[Variant, Certificate], measured: dict[Variant, Spending]
) -> Rounds[dict[Variant, Spending]]:
    """The distortion in each certified window. A stream with no end has more than the study ran."""
    sampling = (scenario.settings.trials, scenario.settings.seed)
    tasks = {
        variant: Task(variant.label, spending, (each.subject, *sampling))
        for variant, each in certified.items()
        if each.subject.endless
    }
    return measured | (yield from required(tasks))
