"""The certificates of a study: a pilot for each variant, and then its trials in batches."""

from functools import reduce
from operator import add
from typing import NamedTuple

from adversaries.certificates.certificate import Certificate
from adversaries.certificates.certifying import spending
from adversaries.certificates.estimates import estimate_batch
from adversaries.certificates.experiment import Experiment, as_swept, certified_windows
from adversaries.certificates.tightening import choose_effort
from scenarios.execution.tasks import (
    Failure,
    Rounds,
    Task,
    both,
    done,
    required,
    side_by_side,
    surviving,
)
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from testbed.designs.runs import Finite
from testbed.mappings.deployed_values import deployed_values
from testbed.mappings.mapping import has_tables
from testbed.simulation.measurement import Spending


class Distortions(NamedTuple):
    measured: Spending
    deployed: dict[int, float]  # by start, wherever the laws give it


def certificates(
    scenario: Scenario, designed: dict[Variant, Designed]
) -> Rounds[dict[Variant, Certificate | Failure]]:
    """Certify every variant that can be, and all tables on the same trajectories."""
    settings = scenario.settings
    tightening = (settings.certificate_gap, settings.certificate_particles, settings.seed)
    steps = scenario.starts[-1] + settings.horizon - 1

    def certificate(variant: Variant) -> Rounds[Certificate]:
        label, mapping = f"the certificate of {variant.label}", designed[variant].design.mapping
        priors = yield from scenario.source.priors_under(mapping)
        if not has_tables(mapping):  # Its run ends, whatever the plant's period.
            priors = priors[: len(scenario.starts)]
        system, mapping = as_swept(scenario.system, mapping, steps)
        windows = yield from done(Task.of(label, certified_windows, system, mapping, priors))
        experiment = Experiment(system, mapping, settings.horizon, *windows)
        effort = yield from done(Task.of(label, choose_effort, experiment, *tightening))
        experiment = experiment.cut_at(effort.reach)
        tasks = {
            batch: Task.of(label, estimate_batch, experiment, effort, size, settings.seed, batch)
            for batch, size in enumerate(experiment.batches(scenario.certificate_trials))
        }
        batches = yield from required(tasks)
        estimates = reduce(add, (batches[batch] for batch in tasks))
        return Certificate(experiment, effort, estimates, settings.certificate_gap)

    able = (variant for variant, made in designed.items() if not made.no_ceiling)
    return (yield from side_by_side({v: surviving(certificate(v)) for v in able}))


def certified_distortions(
    scenario: Scenario,
    designed: dict[Variant, Designed],
    certified: dict[Variant, Certificate],
    measured: dict[Variant, Spending],
) -> Rounds[dict[Variant, Distortions]]:
    """Those of every certified window. A stream with no end has more than were `measured`."""
    sampling, run = (scenario.settings.trials, scenario.settings.seed), scenario.source.run
    endless = {v: found.experiment for v, found in certified.items() if found.experiment.endless}
    measuring, deploying = {}, {}
    for variant, experiment in endless.items():
        by_phase = {run.same_law(start): law for start, law in designed[variant].laws.items()}
        # One block more, on which the last windows across two blocks rest.
        longer = Finite(len(experiment.priors) + 2 * run.horizon, run.horizon)
        starts = longer.held(experiment.mapping, variant.choice.in_blocks)
        laws = {start: by_phase[run.same_law(start)] for start in starts}
        measuring[variant] = Task.of(variant.label, spending, experiment, *sampling)
        deploying[variant] = Task.of(variant.label, deployed_values, experiment.mapping, laws, 0)
    again, deployed = yield from both(required(measuring), required(deploying))
    known = {v: Distortions(measured[v], designed[v].distortions) for v in certified}
    return known | {v: Distortions(again[v], deployed[v].distortions) for v in endless}
