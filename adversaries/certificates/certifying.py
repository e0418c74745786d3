"""Certificates from Python: of any mapping on any system, and as a check for property tests."""

from functools import reduce
from operator import add, index

import pandas as pd

from adversaries.certificates.certificate import Certificate
from adversaries.certificates.sweeps import Effort
from adversaries.certificates.tally import (
    CEILING,
    FLOOR,
    USUAL_TRIALS,
    Subject,
    private_priors,
    tally_batch,
)
from adversaries.certificates.tightening import MOST_PARTICLES, choose_effort
from testbed.designs.problem import Design, Designer, run_designer
from testbed.errors import InputError, logger
from testbed.laws.window_law import check_size
from testbed.mappings.deployment import deploy
from testbed.mappings.mapping import Mapping
from testbed.model.system import System
from testbed.numerics.intervals import interval_columns, margin
from testbed.results.columns import KEYS, TABLES
from testbed.simulation.engine import simulate
from testbed.simulation.measurement import Spending, measure_spending
from testbed.strategies import Case

_CHECKS_PER_FALSE_ALARM = 10**6


def certify(
    system: System,
    mapping: Mapping,
    steps: int,
    horizon: int,
    *,
    trials: int = USUAL_TRIALS,
    seed: int = 0,
    gap: float | None = None,
    most_particles: int = MOST_PARTICLES,
    leakage_limit: float | None = None,
) -> pd.DataFrame:
    """Bound what the whole released stream says about the secret of each window.

    Particles rise, up to `most_particles`, until the mean ceiling is within `gap` bits of the mean
    floor: by default the larger of 0.02 bits and a tenth. The bounds are 95% statistical ones,
    under the model, from `trials` simulated runs of so many `steps`.

    Returns a row for each window's `start`, and a last one with no `start` for their mean. The
    columns are those of `certificates.csv`, and `verdict` is against `leakage_limit`. Raises
    `InputError` if the mapping does not fit the system or the run.

    If the plant has a period and the mapping repeats, the stream has no end and `steps` plays no
    part. The rows are then the start-up and every phase of the cycle, and the mean is the cycle's.
    """
    steps, horizon, trials, most_particles = map(index, (steps, horizon, trials, most_particles))
    _check_effort(trials, most_particles, gap)
    _check_limit(leakage_limit)
    subject = make_subject(system, mapping, steps, horizon)
    effort = choose_effort(subject, gap, most_particles, seed)
    certificate = certificate_at(subject, effort, trials, seed, gap)
    if certificate.doubt:
        logger.warning("the certificate %s", certificate.doubt)
    rows, spent = list(certificate.rows(leakage_limit)), spending(subject, trials, seed)
    for row, (distortion, error) in zip(rows, spent.with_mean(subject.start_up), strict=True):
        row |= interval_columns("distortion", distortion, error, least=0)
    types = {name: kind.value for name, kind in TABLES["certificates"].types.items()}
    columns = ["start", *(name for name in types if name not in KEYS and name in rows[-1])]
    return pd.DataFrame(rows)[columns].astype({name: types[name] for name in columns})


def check_certificate(
    design: Designer | Design | Mapping, case: Case, leakage_limit: float | None = None
) -> None:
    """Certify a mapping on a property test's `case`, and hold it against what else is known.

    In every window the floor must not pass the ceiling, nor `leakage_limit` if one is given, and
    what the window alone is computed to leak must not pass the ceiling. It raises
    `AssertionError` otherwise, and fails a sound mapping about once in a million calls.
    """
    _check_limit(leakage_limit)
    made = run_designer(design, case.problem, case.budget) if callable(design) else design
    mapping = made.mapping if isinstance(made, Design) else made
    subject = make_subject(case.system, mapping, case.steps, case.problem.horizon)
    certificate = certificate_at(subject, Effort(32), USUAL_TRIALS, case.seed)
    bounds = certificate.bounds(margin(_CHECKS_PER_FALSE_ALARM))
    for start in case.problem.starts:
        place = subject.place(start)
        floor, ceiling = bounds.low[FLOOR, place], bounds.high[CEILING, place]
        law = case.problem.laws[start]
        deployed = deploy(mapping, law, start)
        alone = deployed.bits - law.bits_error - law.error if deployed else 0.0
        faults = {
            f"the stream leaks at least {floor:.4g} bits, past the limit of {leakage_limit}": (
                leakage_limit is not None and floor > leakage_limit
            ),
            f"its floor of {floor:.4g} bits is above its ceiling of {ceiling:.4g}": floor > ceiling,
            f"it alone leaks {alone:.4g} bits, above its ceiling of {ceiling:.4g}": alone
            > ceiling + 1e-9,
        }
        for message, found in faults.items():
            if found:
                raise AssertionError(f"window {start}: {message}")


def make_subject(system: System, mapping: Mapping, steps: int, horizon: int) -> Subject:
    """A mapping on a system, checked to fit it."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"a Mapping is needed, not a {type(mapping).__name__}.")
    if not 1 <= horizon <= steps:
        raise InputError(f"horizon is {horizon}, but it must be from 1 to steps = {steps}.")
    ours, theirs = (
        [(axis.edges.tolist(), axis.levels.tolist()) for axis in quantizer.axes]
        for quantizer in (system.sensor_quantizer, mapping.quantizer)
    )
    if ours != theirs:
        raise InputError("the mapping's edges or levels are not those of the system's sensors.")
    check_size(1, system.private_quantizer.size, horizon)
    mapping.channel(steps)
    priors = private_priors(system, steps, horizon)
    if mapping.repeat_from is None:
        priors = priors[: steps - horizon + 1]
    return Subject.of(system, mapping, horizon, priors)


def spending(subject: Subject, trials: int, seed: int) -> Spending:
    """The distortion measured in each of its windows."""
    steps = len(subject.priors) + subject.horizon - 1
    batches = simulate(subject.system, subject.mapping, steps, trials, seed)
    return measure_spending(subject.system, subject.horizon, batches)


def certificate_at(
    subject: Subject, effort: Effort, trials: int, seed: int, gap: float | None = None
) -> Certificate:
    """The certificate at a given effort, with its batches run one after the other."""
    batches = enumerate(subject.batches(trials))
    tallies = (tally_batch(subject, effort, size, seed, batch) for batch, size in batches)
    return Certificate(subject, effort, reduce(add, tallies), gap)


def _check_effort(trials: int, particles: int, gap: float | None) -> None:
    for name, value in (("trials", trials), ("most_particles", particles)):
        if value < 2:
            raise InputError(f"{name} is {value}, but must be at least 2.")
    if gap is not None and not gap > 0:
        raise InputError(f"gap is {gap:g}, but must be above 0.")


def _check_limit(limit: float | None) -> None:
    if limit is not None and not limit >= 0:
        raise InputError(f"leakage_limit is {limit:g}, but a leakage is 0 or more.")
