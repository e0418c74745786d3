"""What all sources share whose trials are simulated."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from adversaries.protocol import Target
from adversaries.scoring import Score
from adversaries.stream_attack import attack_stream
from scenarios.execution.tasks import Task
from scenarios.sources.protocol import AttackRequest, Declined, SamplePath, Source
from scenarios.spec.schema import MOST_STEPS, ScenarioFile
from scenarios.spec.systems import build_gain
from testbed.arrays import Floats, Indices
from testbed.designs.runs import Finite, Periodic
from testbed.errors import InputError, NoTablesError
from testbed.inference.darkness import SHORTEST_RUN, runs_like_a_blackout
from testbed.mappings.mapping import Mapping
from testbed.mappings.mechanisms.mechanism import Mechanised
from testbed.mappings.settling import cycle
from testbed.model.guides import split
from testbed.model.observer import NoObserverError, observer_sensitivity
from testbed.model.system import ModelSystem, System, released_system
from testbed.results.warning_records import WarningRecord, general_warning, warning
from testbed.simulation.engine import BATCH, Trials, released_trials, simulate
from testbed.simulation.measurement import Spending, measure, measure_spending
from testbed.simulation.mechanism_runs import probed_on_model
from testbed.simulation.reception import Reception

_FEW_TRIALS = 1000
_USUAL_ATTACK_TRIALS = 20_000
_SAMPLED_STEPS = 50_000
_USUAL_SETTLED_STEPS = 24
_SCREENED_STEPS = 2048


class SimulatedSource(Source):
    """A subclass builds its `model`, and then calls `ready`."""

    model: System | ModelSystem
    run: Finite | Periodic

    def __init__(self, settings: ScenarioFile) -> None:
        self.settings, self.run = settings, _run(settings)
        self.steps = self.run.judged.steps  # of a simulated run
        self.attack_trials = settings.attack_trials or min(settings.trials, _USUAL_ATTACK_TRIALS)
        if not settings.private_quantizer:
            raise InputError("private_quantizer is missing.")

    def ready(self, linear: System | None) -> None:
        """Take the model's quantizers, and give it an observer if it has matrices."""
        self.sensor_quantizer, self.guides = split(self.model.sensor_quantizer)
        self.private_quantizer, self.linear = self.model.private_quantizer, linear
        self.gain: Floats | None = None
        self.why_no_observer = ""
        if linear is None and self.settings.observer.model_fields_set:
            raise InputError("observer applies only to a linear [plant]. Leave it out.")
        try:
            if linear:
                self.gain = build_gain(released_system(linear).plant, self.settings.observer)
        except NoObserverError as cause:
            self.why_no_observer = str(cause)

    @property
    def theta(self) -> float | None:
        if self.linear is None or self.gain is None:
            return None
        plant, weights = released_system(self.linear).plant, self.sensor_quantizer.weights
        return observer_sensitivity(plant, self.gain, self.settings.horizon, weights)

    def probing(self, label: str, mapping: Mechanised) -> Task[str]:
        return Task.of(label, probed_on_model, self.model, mapping, self.steps)

    def screening(self, label: str, mapping: Mapping) -> Task[bool] | None:
        endless = self.run.endless and mapping.covers(_SCREENED_STEPS)
        steps = max(self.steps, _SCREENED_STEPS * endless)
        if steps < SHORTEST_RUN:
            return None
        return Task.of(label, runs_like_a_blackout, self.model, mapping, steps, self.settings.seed)

    def attacking(self, request: AttackRequest) -> Task[Score | Declined]:
        target = Target(
            self.model, request.mapping, request.law, request.start, self.steps, request.view
        )
        sampling = (self.attack_trials, self.settings.seed)
        return Task.of(request.label, _attack, request.adversary, target, *sampling)

    def sample_path(self, mapping: Mapping) -> SamplePath:
        (run,) = simulate(self.model, mapping, self.steps, 1, self.settings.seed, "path")
        run = released_trials(self.all_sensors, run)
        return SamplePath(run.readings[..., 0], run.private_outputs[..., 0], run.released[:, 0])

    def sample_releases(self, mapping: Mapping) -> tuple[Indices, Indices]:
        trials = min(-(-_SAMPLED_STEPS // self.steps), BATCH)
        (runs,) = simulate(self.model, mapping, self.steps, trials, self.settings.seed, "releases")
        return released_trials(self.all_sensors, runs).quantized, runs.released

    def warnings(self) -> Iterator[WarningRecord]:
        if self.why_no_observer:
            lack = "The results have no observer rows; the rest is unaffected."
            yield general_warning(f"{self.why_no_observer} {lack}", "no_observer")

    def trial_warnings(self) -> Iterator[WarningRecord]:
        if (trials := min(self.settings.trials, self.attack_trials)) < _FEW_TRIALS:
            rest = f": below {_FEW_TRIALS:,}, intervals and verdicts are only rough."
            yield warning("few_trials", f"{trials} trials are few", rest, trials=trials)


def _attack(adversary: Any, target: Target, trials: int, seed: int) -> Score | Declined:
    try:
        return attack_stream(adversary, target, trials, seed)
    except NoTablesError as lack:
        return Declined(str(lack))


def _run(settings: ScenarioFile) -> Finite | Periodic:
    if settings.period is None:
        if settings.steps is None:
            raise InputError("steps is missing. Give it, or a period for a plant that has settled.")
        return Finite(settings.steps, settings.horizon)
    run = Periodic(settings.period, settings.horizon, settings.steps or _USUAL_SETTLED_STEPS)
    if run.judged.steps > MOST_STEPS:
        raise InputError(
            f"period is {settings.period:,} and horizon is {settings.horizon}, so a cycle of "
            f"blocks needs a run of {run.judged.steps:,} steps, and the limit is {MOST_STEPS:,}. "
            "Choose a horizon that divides the period."
        )
    return run


def measured(
    system: System | ModelSystem,
    gain: Floats | None,
    mapping: Mapping,
    run: Finite | Periodic,
    trials: Iterable[Trials],
) -> Spending:
    """The reception is counted over the last whole cycles, so that no phase weighs more."""
    steps, repeat = run.judged.steps, run.cycle(cycle(mapping))
    first = steps % (repeat if repeat <= steps else run.cycle())
    quantizer = split(system.sensor_quantizer)[0]
    got: Reception | None = None

    def batches() -> Iterator[Trials]:
        nonlocal got
        for batch in trials:
            own = released_trials(system.sensor_quantizer, batch)
            part = Reception.of(quantizer, own.quantized[first:], own.released[first:])
            got = got + part if got else part
            yield batch

    if gain is None or isinstance(system, ModelSystem):
        spending = measure_spending(system, run.horizon, batches())
    else:
        spending = measure(system, gain, run.horizon, batches())
    return replace(spending, reception=got)
