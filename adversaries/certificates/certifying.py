"""Certificates from Python: of any mapping on any system, and as a check for property tests."""

from dataclasses import replace
from functools import reduce
from operator import add, index

import pandas as pd

from adversaries.certificates.certificate import Certificate
from adversaries.certificates.estimates import CEILING, FLOOR, USUAL_TRIALS, Effort, estimate_batch
from adversaries.certificates.experiment import (
    Experiment,
    as_swept,
    certified_windows,
    private_priors,
)
from adversaries.certificates.tightening import MOST_PARTICLES, choose_effort
from testbed.designs.problem import Design, Designer, run_designer
from testbed.errors import InputError, check_count, logger
from testbed.laws.window_law import check_size
from testbed.mappings.deployment import deploy
from testbed.mappings.guided import as_read
from testbed.mappings.mapping import Mapping, all_sensors, has_tables
from testbed.mappings.mechanisms.mechanism import Mechanised, Mechanism, as_mapping
from testbed.model.quantizer import same_cells
from testbed.model.system import ModelSystem, System, as_model
from testbed.numerics.intervals import interval_columns, margin
from testbed.results.columns import KEYS, TABLES
from testbed.simulation.counted_laws import counted_priors, law_runs
from testbed.simulation.engine import no_states, run_model
from testbed.simulation.measurement import Spending, measure_spending
from testbed.simulation.mechanism_runs import probed_on_model
from testbed.strategies import Case

_CHECKS_PER_FALSE_ALARM = 10**6


def certify(
    system: System | ModelSystem,
    mapping: Mapping | Mechanism,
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

    Some eavesdropper learns at least the floor, and none who sees only the stream learns more than
    the ceiling. Both come from particle filters on simulated runs, so they are statistical bounds
    with 95% intervals, and hold under the plant's model.

    If a linear plant has a period and the mapping repeats, the stream has no end. The rows are then
    the start-up and every phase of the cycle, whatever `steps` is, and the mean is the cycle's.

    Args:
        system: The `System`, which is the plant with its quantizers, or any scenario's `system`.
        mapping: The `Mapping` or the `Mechanism` to certify. Of a `Design`, pass its `mapping`.
        steps: The length of the run.
        horizon: The number of steps in a window.
        trials: The number of simulated runs. More of them narrow the intervals.
        seed: A whole number that fixes all the noise.
        gap: Particles are added until the mean ceiling is within so many bits of the mean floor.
            The default is the larger of 0.02 bits and a tenth of the ceiling.
        most_particles: The limit on the particles. If it stops them short of `gap`, the bounds are
            loose but still true, and the column `tight` is False.
        leakage_limit: The most bits that a window may leak. With it, each row's `verdict` is
            `certified`, `violated` or `open`.

    Returns:
        A DataFrame with a row for each window's `start`, and a last row with no `start` for their
        mean. The columns are named as in `certificates.csv`. The main ones are `floor_bits`,
        `ceiling_bits` and `ceiling_bits_high`, which is the top of the ceiling's interval.

    Raises:
        InputError: The mapping has other levels than the system or ends before `steps`, `horizon`
            is not from 1 to `steps`, another number is out of range, or a mechanism keeps state
            outside its memory.

    Example:
        >>> import adversaries, scenarios, testbed
        >>> system = scenarios.load("reactor").system
        >>> problem = testbed.make_problem(system, steps=3, horizon=1)
        >>> mapping = testbed.Baseline("dropout")(problem, budget=0.5).mapping
        >>> table = adversaries.certify(system, mapping, 3, 1, trials=200, leakage_limit=0.8)
        >>> len(table), table["verdict"].iloc[-1]  # three windows, and then their mean
        (4, 'certified')
    """
    counts = {
        "steps": steps,
        "horizon": horizon,
        "trials": trials,
        "most_particles": most_particles,
    }
    for name, number in counts.items():
        if number >= 1:  # The checks below state each one's range.
            check_count(name, number)
    steps, horizon, trials, most_particles = map(index, (steps, horizon, trials, most_particles))
    _check_effort(trials, most_particles, gap)
    _check_limit(leakage_limit)
    mapping = as_mapping(mapping, system.sensor_quantizer)
    experiment = make_experiment(system, mapping, steps, horizon)
    effort = choose_effort(experiment, gap, most_particles, seed)
    experiment = experiment.cut_at(effort.reach)
    certificate = certificate_at(experiment, effort, trials, seed, gap)
    if certificate.doubt:
        logger.warning("the certificate %s", certificate.doubt)
    # Inside the swept model a mechanism's values are the readings, and would seem to cost nothing.
    spender = (
        experiment if has_tables(mapping) else replace(experiment, system=system, mapping=mapping)
    )
    rows, spent = list(certificate.rows(leakage_limit)), spending(spender, trials, seed)
    for row, (distortion, error) in zip(rows, spent.with_mean(experiment.start_up), strict=True):
        row |= interval_columns("distortion", distortion, error, least=0)
    types = {name: kind.value for name, kind in TABLES["certificates"].types.items()}
    columns = ["start", *(name for name in types if name not in KEYS and name in rows[-1])]
    return pd.DataFrame(rows)[columns].astype({name: types[name] for name in columns})


def check_certificate(
    design: Designer | Design | Mapping, case: Case, leakage_limit: float | None = None
) -> None:
    """Certify a mapping in a property test, and hold the result against what else is known.

    It fails a sound mapping about once in a million calls.

    Args:
        design: A `Design`, a `Mapping`, or a function of the problem and the budget that makes one.
        case: The `Case` to test on, such as `testbed.strategies.cases` draws.
        leakage_limit: The most bits that the stream may leak about a window, if there is a limit.

    Raises:
        AssertionError: In some window the floor is above the limit or the ceiling, or the window
            alone is computed to leak more than the ceiling.
        InputError: The mapping does not fit the case, or the limit is negative.
    """
    _check_limit(leakage_limit)
    made = run_designer(design, case.problem, case.budget) if callable(design) else design
    mapping = as_mapping(
        made.mapping if isinstance(made, Design) else made, case.system.sensor_quantizer
    )
    experiment = make_experiment(case.system, mapping, case.steps, case.problem.horizon)
    certificate = certificate_at(experiment, Effort(32), USUAL_TRIALS, case.seed)
    bounds = certificate.bounds(margin(_CHECKS_PER_FALSE_ALARM))
    for start in case.problem.starts:
        place = experiment.place(start)
        floor, ceiling = bounds.low[FLOOR, place], bounds.high[CEILING, place]
        law = case.problem.laws[start]
        deployed = deploy(mapping, law, start) if has_tables(mapping) else None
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


def make_experiment(
    system: System | ModelSystem, mapping: Mapping, steps: int, horizon: int
) -> Experiment:
    """A mapping on a system, checked to fit it."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"a Mapping is needed, not a {type(mapping).__name__}.")
    if not 1 <= horizon <= steps:
        raise InputError(f"horizon is {horizon}, but it must be from 1 to steps = {steps}.")
    if isinstance(mapping, Mechanised):
        if reason := probed_on_model(system, mapping, steps):
            raise InputError(f"the mechanism gets no ceiling: {reason}.")
        windows = steps - horizon + 1
        priors = counted_priors(as_model(system, steps), mapping, windows, horizon, law_runs(steps))
        return Experiment(*as_swept(system, mapping, steps), horizon, priors)
    system, mapping = as_read(system, mapping)
    if not same_cells(system.sensor_quantizer, all_sensors(mapping)):
        raise InputError("the mapping's edges or levels are not those of the system's sensors.")
    check_size(1, system.private_quantizer.size, horizon)
    mapping.channel(steps)
    if isinstance(system, System):
        priors = private_priors(system, steps, horizon)
    else:
        priors = counted_priors(system, mapping, steps - horizon + 1, horizon, law_runs(steps))
    if mapping.repeat_from is None:
        priors = priors[: steps - horizon + 1]
    return Experiment(system, mapping, horizon, *certified_windows(system, mapping, priors))


def spending(experiment: Experiment, trials: int, seed: int) -> Spending:
    """The distortion measured in each of its windows."""
    steps = len(experiment.priors) + experiment.horizon - 1
    system = as_model(experiment.system, steps)
    runs = run_model(system, experiment.mapping, steps, trials, seed, "trials", no_states)
    return measure_spending(system, experiment.horizon, (batch.trials for batch in runs))


def certificate_at(
    experiment: Experiment, effort: Effort, trials: int, seed: int, gap: float | None = None
) -> Certificate:
    """The certificate at a given effort, with its batches run one after the other."""
    batches = enumerate(experiment.batches(trials))
    estimates = (estimate_batch(experiment, effort, size, seed, batch) for batch, size in batches)
    return Certificate(experiment, effort, reduce(add, estimates), gap)


def _check_effort(trials: int, particles: int, gap: float | None) -> None:
    for name, value in (("trials", trials), ("most_particles", particles)):
        if value < 2:
            raise InputError(f"{name} is {value}, but must be at least 2.")
    if gap is not None and not gap > 0:
        raise InputError(f"gap is {gap:g}, but must be above 0.")


def _check_limit(limit: float | None) -> None:
    if limit is not None and not limit >= 0:
        raise InputError(f"leakage_limit is {limit:g}, but a leakage is 0 or more.")
