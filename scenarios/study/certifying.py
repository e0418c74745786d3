"""The certificates of a study: a pilot for each variant, and then its trials in batches."""

from functools import reduce
from operator import add

from adversaries.certificates.certificate import Certificate
from adversaries.certificates.tally import Subject, private_priors, tally_batch
from adversaries.certificates.tightening import choose_effort
from scenarios.execution.tasks import Rounds, Task, required
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario


def certificates(
    scenario: Scenario, designed: dict[Variant, Designed]
) -> Rounds[dict[Variant, Certificate]]:
    """Certify every variant on the same trajectories."""
    settings, system = scenario.settings, scenario.system
    run = (system, scenario.starts[-1] + settings.horizon - 1, settings.horizon)
    (priors,) = (yield from required({0: Task("the secret's prior", private_priors, run)})).values()
    subjects = {
        variant: Subject(system, each.design.mapping, settings.horizon, priors)
        for variant, each in designed.items()
    }
    labels = {variant: f"the certificate of {variant.label}" for variant in subjects}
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
