"""From a scenario's `[plant]`, quantizers and `[observer]` to a checked system."""

from itertools import islice

import numpy as np

from scenarios.spec.formula import evaluate_formula
from scenarios.spec.schema import ObserverTable, PlantTable, QuantizerTable, ScenarioFile
from testbed.arrays import Floats
from testbed.errors import InputError, counted, located
from testbed.model.fitting import centroids, equal_edges
from testbed.model.gaussian import output_moments, state_laws
from testbed.model.observer import checked_gain, kalman_gain, placed_gain
from testbed.model.plant import Plant, make_plant
from testbed.model.precision import Scales
from testbed.model.quantizer import Axis, Quantizer, increasing, make_axis
from testbed.model.steady_state import one_period
from testbed.model.system import System, check_outputs

MOST_STATE_STEPS = 50_000
"""Steps × states: a batch of trials holds several arrays of that size for each trial."""
_REPEATING_STEPS = 10_000
"""An input is held to its period over so many steps."""


def build_system(file: ScenarioFile, plant_table: PlantTable, steps: int) -> System:
    """Build and check everything that a `[plant]` scenario says about its system."""
    reach = steps + file.horizon - 1  # The last designs look this far ahead.
    plant = _plant(plant_table, max(reach - 1, steps), file.period)
    if plant.states * steps > MOST_STATE_STEPS:
        raise InputError(
            f"plant.A has {counted(plant.states, 'state')} and steps is {steps:,}. The limit "
            f"is {MOST_STATE_STEPS:,} for their product."
        )
    check_outputs("sensor_quantizer", len(file.sensor_quantizer), "C", plant.sensors)
    check_outputs("private_quantizer", len(file.private_quantizer), "private", len(plant.private))
    means, deviations = _finite_moments(plant, reach)
    fitted = file.period or steps
    laws = iter(zip(means[:fitted].T, deviations[:fitted].T, strict=True))
    quantizers = {}
    for key in ("private_quantizer", "sensor_quantizer"):
        axes = []
        for position, table in enumerate(getattr(file, key), start=1):
            with located(f"{key}[{position}]."):
                axes.append(_axis(table, *next(laws)))
        quantizers[key] = Quantizer(tuple(axes))
    return System(plant, **quantizers)


def unforced_plant(table: PlantTable) -> Plant:
    """The matrices of a plant in a loop, with inputs of 0 and a start at rest if it has none."""
    start = {
        key: 0 for key in ("initial_mean", "initial_covariance") if getattr(table, key) is None
    }
    zeros = table.input and [0.0] * len(table.input)
    return _plant(table.model_copy(update=start | {"input": zeros}), 1, None)


def _plant(table: PlantTable, steps: int, period: int | None) -> Plant:
    if table.continuous and table.sample_time is None:
        raise InputError("plant.sample_time is missing, and plant.continuous needs it.")
    if table.sample_time is not None and "continuous" not in table.model_fields_set:
        raise InputError(
            "plant.sample_time is given, but not whether A and B are continuous-time. "
            "Add plant.continuous = true or false."
        )
    if period and table.input:
        # Near steps first: an input that grows should be told so before it overflows.
        one_period(_inputs(table.input, 2 * period), period)
        steps = max(_REPEATING_STEPS, 3 * period)
    return make_plant(
        **table.model_dump(exclude={"input", "continuous", "sample_time", "file"}),
        input=_inputs(table.input, steps) if table.input else None,
        sample_time=table.sample_time if table.continuous else None,
        period=period,
    )


def _inputs(signals: list[str | float], steps: int) -> Floats:
    """[step, input]."""
    columns = []
    for position, signal in enumerate(signals, start=1):
        with located(f"plant.input[{position}]: "):
            values = evaluate_formula(signal, steps) if isinstance(signal, str) else signal
        columns.append(np.full(steps, values))
    return np.column_stack(columns)


def _finite_moments(plant: Plant, steps: int) -> tuple[Floats, Floats]:
    """The outputs' moments, unless the plant outgrows the precision of a float within the run."""
    with np.errstate(all="ignore"):
        for step, state in enumerate(islice(state_laws(plant), steps), start=1):
            if not np.maximum(np.abs(state.mean), state.deviations).max() < 1e100:
                raise InputError(
                    f"plant.A is unstable, and by step {step} its state passes 1e100. Reduce steps."
                )
    if drowned := Scales.of(plant, steps).drowned():
        raise InputError(
            f"plant.A makes the state 1e12 times as large as an output's spread by step "
            f"{drowned}, which a float cannot resolve. Reduce steps."
        )
    return output_moments(plant, steps)


def _axis(table: QuantizerTable, means: Floats, deviations: Floats) -> Axis:
    if table.count is None:
        edges = increasing("edges", table.edges)
    else:
        edges = equal_edges(means, deviations, table.count)
    levels = centroids(means, deviations, edges) if table.levels is None else table.levels
    return make_axis(
        edges, levels, "", table.weight or 1, released=table.is_released, **table.receiver_keys
    )


def build_gain(plant: Plant, table: ObserverTable) -> Floats:
    """The gain that `[observer]` asks for."""
    if table.gain is not None and table.poles is not None:
        raise InputError("observer.gain and observer.poles are both given. Keep one.")
    if table.gain is not None:
        return checked_gain(plant, table.gain)
    if table.poles is None:
        return kalman_gain(plant)
    poles = table.poles if isinstance(table.poles, list) else [table.poles]
    if any(isinstance(pole, list) and len(pole) != 2 for pole in poles):
        raise InputError("observer.poles must hold numbers, or [real, imaginary] pairs.")
    return placed_gain(plant, [complex(*p) if isinstance(p, list) else p for p in poles])
