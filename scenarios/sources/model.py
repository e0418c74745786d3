"""Any model as a source, in its loop: its laws are counted, for each mapping if that moves it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from adversaries.protocol import Knowledge
from scenarios.execution.tasks import Rounds, Task, at_once, done
from scenarios.sources.protocol import SamplePath, Source
from scenarios.sources.simulated import SimulatedSource, measured
from scenarios.sources.slow_secret import SLOW_WINDOWS, slow_secret
from scenarios.spec.loops import build_loop, loop_system
from scenarios.spec.schema import ScenarioFile
from testbed.arrays import Floats
from testbed.designs.problem import Problem, plant_problem
from testbed.designs.runs import Finite, Periodic
from testbed.errors import counted
from testbed.laws.window_law import WindowLaw
from testbed.mappings.mapping import Mapping
from testbed.model.observer import error_dynamics
from testbed.model.plant import Plant, realisation
from testbed.model.system import ModelSystem, System, released_system
from testbed.results.warning_records import WarningRecord, warning
from testbed.simulation.control import Control, along
from testbed.simulation.counted_laws import counted_laws, counted_priors, law_runs, no_mapping
from testbed.simulation.engine import BATCH, Trials, no_states, run_model
from testbed.simulation.measurement import Spending

_RUNS_PER_TRIAL, _MOST_LAW_RUNS = 4, 2**24
_SHARES_STEPS = 2**21
_LONG_RUN = 512
"""A settled loop is run for so many more steps, since the mapping unsettles it at first."""


class ModelSource(SimulatedSource):
    """The system of `[equations]`, of a `simulator`, or of a `[plant]` in a loop."""

    model: ModelSystem
    offers = Source.offers | Knowledge.MODEL

    def __init__(self, settings: ScenarioFile, table: Any, folder: Path) -> None:
        super().__init__(settings)
        self._loop = loop = build_loop(settings)
        self.model = system = loop_system(settings, loop, self.steps)
        self.feedback = system.feedback
        self.ready(self._linear(loop.plant) if loop.plant else None)
        wanted = min(_RUNS_PER_TRIAL * settings.trials, _MOST_LAW_RUNS)
        self._runs = max(law_runs(self.steps), wanted)

    def _linear(self, plant: Plant) -> System:
        """For the observers, which start from the mean of the states that the loop starts from."""
        if self.run.endless:
            start = self.model.model.initial(np.random.default_rng(0), BATCH)
            plant = replace(plant, initial_mean=start[:, : plant.states].mean(axis=0))
        return System(plant, self.model.sensor_quantizer, self.model.private_quantizer)

    @cached_property
    def _unmapped(self) -> tuple[list[Floats], list[Floats], float]:
        """The `cell_shares` with no mapping, and the secret's mean spell."""
        system, steps = self.model, self.run.starts[-1] + self.settings.horizon - 1
        steps = max(steps, self.steps)
        runs = min(max(_SHARES_STEPS // steps, BATCH), 2**17)
        quantizers, changes = (system.private_quantizer, system.sensor_quantizer), 0
        counts = [np.zeros((steps, quantizer.size)) for quantizer in quantizers]
        for batch in run_model(system, no_mapping(system), steps, runs, 0, "laws", no_states):
            changes += int(np.count_nonzero(np.diff(batch.trials.private, axis=0)))
            for total, cells in zip(
                counts, (batch.trials.private, batch.trials.quantized), strict=True
            ):
                total += [np.bincount(row, minlength=total.shape[1]) for row in cells]
        private, sensors = (
            _by_axis(total / runs, quantizer.shape, self.run)
            for total, quantizer in zip(counts, quantizers, strict=True)
        )
        return private, sensors, (steps - 1) * runs / max(changes, 1)

    def cell_shares(self) -> tuple[list[Floats], list[Floats]]:
        return self._unmapped[:2]

    def problem(self, starts: Sequence[int]) -> Rounds[Problem]:
        alike = {start: self.run.same_law(start) for start in starts}
        laws = yield from self._laws(no_mapping(self.model), sorted(set(alike.values())))
        return plant_problem(self.model, {k: laws[alike[k]] for k in starts}, self.run)

    def laws_under(self, mapping: Mapping, problem: Problem) -> Rounds[dict[int, WindowLaw]]:
        if not self.feedback:
            return at_once(problem.laws)
        return self._laws(mapping, list(self.run.judged.starts))

    def _laws(self, mapping: Mapping, starts: list[int]) -> Rounds[dict[int, WindowLaw]]:
        counting = (self.model, mapping, starts, self.settings.horizon, self._runs)
        return done(Task.of("the window laws", counted_laws, *counting))

    def priors_under(self, mapping: Mapping) -> Rounds[Floats]:
        mapping = mapping if self.feedback else no_mapping(self.model)
        counting = (len(self.run.judged.starts), self.settings.horizon, self._runs)
        return done(Task.of("the secret's prior", counted_priors, self.model, mapping, *counting))

    def measuring(self, label: str, mapping: Mapping) -> Task[Spending]:
        observing = (self.linear, self.gain)
        sampling = (self.settings.trials, self.settings.seed)
        return Task.of(label, _measure, self.model, *observing, mapping, self.run, *sampling)

    def sample_path(self, mapping: Mapping) -> SamplePath:
        path, system = super().sample_path(mapping), self.model
        if not system.inputs:
            return path
        (runs,) = run_model(system, mapping, self.steps, 1, self.settings.seed, "path")
        return path._replace(inputs=along(system.inputs, system, runs.trials)[..., 0])

    def warnings(self) -> Iterator[WarningRecord]:
        yield from super().warnings()
        if self.settings.integration_tolerance:
            gist, keys = "integration_tolerance is not used", ["integration_tolerance"]
            rest = ": this model's laws are counted. To count more runs, raise trials."
            yield warning("unused_keys", gist, rest, keys=keys)
        spell, horizon = self._unmapped[2], self.settings.horizon
        if self.private_quantizer.size > 1 and self.steps > 1 and spell > SLOW_WINDOWS * horizon:
            lasts = f"{spell:,.0f} steps on average" if spell < 1e4 else "the whole run"
            rest = f": it keeps its value for {lasts}. Judge by the ceiling, or the whole view."
            yield slow_secret(counted(horizon, "step"), rest, steps=round(spell))

    def resolved(self) -> dict[str, Any]:
        found = {"steps": self.steps, "feedback": self.feedback, "law_runs": self._runs}
        observer = {} if self.gain is None else {"observer_gain": self.gain.tolist()}
        return found | observer | {"inputs": list(self._loop.input_names)}


def _by_axis(shares: Floats, shape: tuple[int, ...], run: Finite | Periodic) -> list[Floats]:
    """For each axis, [step, cell]. A settled plant's steps at one phase are pooled."""
    period, steps = len(run.step_starts), run.starts[-1] + run.horizon - 1
    pooled = np.array([shares[step % period :: period].mean(axis=0) for step in range(steps)])
    grid = pooled.reshape(steps, *shape)
    return [np.moveaxis(grid, at, 1).reshape(steps, n, -1).sum(2) for at, n in enumerate(shape, 1)]


def _measure(
    system: ModelSystem,
    linear: System | None,
    gain: Floats | None,
    mapping: Mapping,
    run: Finite | Periodic,
    trials: int,
    seed: int,
) -> Spending:
    steps, controls = run.judged.steps, list[Control]()
    batches = _controlled(system, mapping, steps, trials, seed, controls)
    if linear and gain is not None:
        batches = (_as_if_unforced(system, linear, gain, batch) for batch in batches)
    spending = measured(linear or system, gain, mapping, run, batches)
    control = reduce(add, controls)
    # If every window keeps the budget, so does each of the blocks that cover the run.
    average = _average(control, steps / len(run.judged.block_starts)) if system.feedback else None
    if run.endless and system.feedback:
        later = _long_run(system, mapping, run, trials, seed)
        average = _average(later, run.horizon)
        control = max(later, control, key=lambda found: found.diverged_share)
    return replace(spending, control=control, average=average)


def _average(control: Control, steps: float) -> Floats:
    return steps * np.concatenate([control.spent.mean, control.spent.standard_error])


def _long_run(
    system: ModelSystem, mapping: Mapping, run: Finite | Periodic, trials: int, seed: int
) -> Control:
    """Over the second half of long runs."""
    cycle = run.cycle(run.horizon)
    half = -(-_LONG_RUN // 2 // cycle) * cycle
    trials = max(trials * run.judged.steps // (2 * half), min(trials, BATCH))
    batches = run_model(system, mapping, 2 * half, trials, seed, "trials")
    return reduce(add, (Control.of(system, batch.trials, half) for batch in batches))


def _controlled(
    system: ModelSystem,
    mapping: Mapping,
    steps: int,
    trials: int,
    seed: int,
    controls: list[Control],
) -> Iterator[Trials]:
    """Batches of trials. Each one's `Control` is put in `controls` as it goes by."""
    for batch in run_model(system, mapping, steps, trials, seed, "trials"):
        controls.append(Control.of(system, batch.trials))
        yield batch.trials


def _as_if_unforced(system: ModelSystem, linear: System, gain: Floats, trials: Trials) -> Trials:
    """With what the inputs add to an observer's estimates taken off the states instead.

    Both observers know the inputs, so their errors are then those of observers with none.
    """
    assert system.inputs
    plant = released_system(linear).plant
    form, closed_loop = realisation(plant), error_dynamics(plant, gain)
    states = trials.states[:, : plant.states].copy()
    response = np.zeros_like(states[0])
    for step, inputs in enumerate(along(system.inputs, system, trials)):
        states[step] -= form.to_plant(response)
        response = closed_loop @ response + form.B @ inputs
    return replace(trials, states=states)
