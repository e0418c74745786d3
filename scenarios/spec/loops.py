"""From a scenario whose model can only be stepped to a system, fitted and checked on its runs."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from scenarios.spec.equations import Loop, equations_loop, linear_loop, simulator_loop
from scenarios.spec.formula import RELEASE
from scenarios.spec.schema import ControllerTable, QuantizerTable, ScenarioFile
from scenarios.spec.systems import MOST_STATE_STEPS
from testbed.arrays import Floats
from testbed.errors import InputError, counted, located
from testbed.model.fitting import sample_centroids, sample_edges
from testbed.model.guides import split
from testbed.model.nonlinear.bounded import Bounded, diverged
from testbed.model.nonlinear.probes import Moment, check_kernel, check_period, heeds_release
from testbed.model.nonlinear.simulator import CheckedSimulator
from testbed.model.quantizer import Axis, Quantizer, increasing, make_axis
from testbed.model.system import ModelSystem, check_outputs
from testbed.simulation.settling import Step, divergence_bound, settled, unmapped_steps

_FITTED_NUMBERS, _FEWEST_RUNS, _MOST_RUNS = 2**20, 256, 2**16
_FITTED_POOL = 2**13


def in_a_loop(file: ScenarioFile) -> bool:
    """Whether a `[plant]` has a controller, or an input that uses a release."""
    formulas = (file.plant and file.plant.input) or []
    named = (re.search(rf"\b{RELEASE}\b", str(formula)) for formula in formulas)
    return file.controller is not None or any(named)


def build_loop(file: ScenarioFile) -> Loop:
    controller, settles = file.controller or ControllerTable(), file.period is not None
    released = [table.is_released for table in file.sensor_quantizer]
    sensors, secrets = len(released), len(file.private_quantizer)
    if table := file.equations:
        for key, axes, name in (("sensor", sensors, "sensors"), ("private", secrets, "private")):
            if axes != (formulas := len(getattr(table, name))):
                raise InputError(
                    f"{key}_quantizer covers {counted(axes, 'output')}, but equations.{name} has "
                    f"{counted(formulas, 'formula')}. Give one for each."
                )
        return equations_loop(table, controller, sum(released), settles)
    if file.plant:
        loop = linear_loop(file.plant, controller, sum(released), settles)
        assert loop.plant
        check_outputs("sensor_quantizer", sensors, "C", loop.plant.sensors)
        check_outputs("private_quantizer", secrets, "private", len(loop.plant.private))
        return loop
    model = CheckedSimulator.of(file.simulator, released, secrets)
    return simulator_loop(model, int(np.prod(model.form.shape)), controller, sum(released))


def loop_system(file: ScenarioFile, loop: Loop, steps: int) -> ModelSystem:
    """Its quantizers are fitted in the loop that is fed the unquantized readings."""
    model, period = Bounded(loop.model), file.period
    width = model.initial(np.random.default_rng(0), 2).shape[1] - 1
    if width * steps > MOST_STATE_STEPS:
        raise InputError(
            f"the model has {counted(width, 'state')} and steps is {steps:,}. The limit is "
            f"{MOST_STATE_STEPS:,} for their product."
        )
    places = [at for at, table in enumerate(file.sensor_quantizer) if table.is_released]
    length = -(-steps // period) * period if period else steps
    runs = int(np.clip(_FITTED_NUMBERS // length // (width // 4 + 1), _FEWEST_RUNS, _MOST_RUNS))

    def ideal(readings: Floats) -> Floats:
        return readings[:, places]

    def sampled(model: Bounded) -> list[Step]:
        return list(islice(unmapped_steps(model, ideal, runs, "fitting"), length))

    ideal_steps = sampled(model)
    moments = _moments(ideal_steps)
    for k, states, sent in moments:
        if loop.cost:
            loop.cost.numbers(states.T, sent.T, k, overflow=True)
    if file.simulator:
        check_kernel(loop.model, moments, "simulator")
    if period:
        check_period(loop.model, moments, period)
        ideal_steps = sampled(model := settled(model, ideal, period, _FITTED_POOL))
        moments += _moments(ideal_steps)
    sensors = _quantizer("sensor_quantizer", file.sensor_quantizer, ideal_steps, "readings")
    private = _quantizer("private_quantizer", file.private_quantizer, ideal_steps, "private")
    released = split(sensors)[0]
    if feedback := heeds_release(loop.model, moments, released.levels):
        model = replace(model, bound=divergence_bound(ideal_steps, released.levels))
    if period:
        model = settled(model, lambda y: released.decode(released.encode(y[:, places])), period)
    return ModelSystem(model, sensors, private, feedback, period, loop.cost, loop.inputs)


def _moments(steps: list[Step]) -> list[Moment]:
    """Of the runs that have not diverged, in the model's own rows."""
    moments = ((step, ~diverged(step.states)) for step in steps)
    return [Moment(s.k, s.states[live, :-1], s.released[live]) for s, live in moments if live.any()]


def _quantizer(key: str, tables: list[QuantizerTable], steps: list[Step], field: str) -> Quantizer:
    """Runs that diverge later are left out of the fit, unless all do."""
    kept = ~diverged(steps[-1].states)
    values = np.concatenate([getattr(step, field)[kept if kept.any() else ~kept] for step in steps])
    axes = []
    for position, (table, column) in enumerate(zip(tables, values.T, strict=True), start=1):
        with located(f"{key}[{position}]."):
            axes.append(_axis(table, column))
    return Quantizer(tuple(axes))


def _axis(table: QuantizerTable, values: Floats) -> Axis:
    if table.count is None:
        edges = increasing("edges", table.edges)
    elif len(edges := sample_edges(values, table.count)) + 1 < table.count:
        raise InputError(
            f"count is {table.count}, but the output takes only {counted(len(edges) + 1, 'value')}."
        )
    levels = sample_centroids(values, edges) if table.levels is None else table.levels
    return make_axis(
        edges, levels, "", table.weight or 1, released=table.is_released, **table.receiver_keys
    )
