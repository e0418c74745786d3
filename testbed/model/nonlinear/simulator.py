"""A user's own code as a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Floats
from testbed.errors import InputError, counted, located, users_code
from testbed.model.nonlinear.control_systems import ControlSystem
from testbed.model.nonlinear.noise import Noise
from testbed.model.nonlinear.rows import PROBED_RUNS, RowForm, as_rows
from testbed.model.plant import checked_covariance


@dataclass(frozen=True, eq=False)
class Simulator:
    """Any plant that can be stepped, as three functions of a batch with a row for each run.

    Give it to a scenario under the key `simulator`, in place of `[plant]`. All that a run remembers
    must be in its row of `states`, and all its chance must come from `random`, a NumPy generator.
    Both are checked when the scenario is loaded. Steps are counted from 1.

    Attributes:
        initial: `initial(random, count)` gives the states of so many runs at step 1.
        step: `step(random, states, k, released)` gives the states at step k + 1. `released` holds
            the levels of step k, with a column for each released sensor.
        outputs: `outputs(random, states, k)` gives a pair: the readings, and the private outputs.
        sensor_covariance: That of Gaussian noise that is added to the readings: a matrix, its
            diagonal or one variance. It gives far tighter certificates than noise that `outputs`
            draws for itself.

    Example:
        >>> import scenarios, testbed
        >>> drift = testbed.Simulator(
        ...     initial=lambda random, count: random.normal(size=(count, 1)),
        ...     step=lambda random, x, k, released: random.normal(0.9 * x - 0.2 * released, 0.5),
        ...     outputs=lambda random, x, k: (x, x),
        ...     sensor_covariance=0.1,
        ... )
        >>> keys = {"simulator": drift, "steps": 10, "horizon": 1, "budgets": ["50%"]}
        >>> keys |= {"sensor_quantizer": [{"count": 4}], "private_quantizer": [{"edges": [0]}]}
        >>> scenarios.check(keys | {"mapping": [{"kind": "dropout"}]})[0].windows
        10
    """

    initial: Callable[[np.random.Generator, int], ArrayLike]
    step: Callable[[np.random.Generator, Any, int, Floats], ArrayLike]
    outputs: Callable[[np.random.Generator, Any, int], tuple[ArrayLike, ArrayLike]]
    sensor_covariance: ArrayLike | None = None
    users_own: ClassVar[bool] = True

    @classmethod
    def from_control(
        cls,
        system: Any,
        *,
        private: Sequence[str | int] | Callable[[Floats], ArrayLike],
        process_covariance: ArrayLike,
        sensor_covariance: ArrayLike | None,
        initial_mean: ArrayLike,
        initial_covariance: ArrayLike,
        inputs: Callable[[int, Floats], ArrayLike] | None = None,
        sample_time: float | None = None,
        params: dict[str, Any] | None = None,
    ) -> Self:
        """Wrap a system from python-control's `nlsys`, whose outputs are the sensors.

        Its functions are called with a column for each run, so they must be written in NumPy. That
        is checked. Step k is at the time (k − 1) × `sample_time`. Inputs are held over a step, and
        the process noise is added after it.

        Args:
            system: The `nlsys`, in continuous or discrete time. No output may depend on an input.
            private: The names or positions of the states to hide, or a function from the states
                `[run, state]` to the private outputs.
            process_covariance: That of the noise over one step, as in `make_plant`.
            sensor_covariance: That of the noise in a reading.
            initial_mean: The mean of the state at step 1.
            initial_covariance: Its covariance.
            inputs: `inputs(k, released)` gives the system's inputs, as `[run, input]` or a list
                with an entry for each. It is required if the system has any.
            sample_time: The time between readings, for a system in continuous time.
            params: Values that replace the system's own parameters.

        Returns:
            The `Simulator`.

        Raises:
            InputError: An argument does not fit the system, a batch does not give what its rows
                give, or an output depends on an input.
        """
        with located("Simulator.from_control: "):
            if not getattr(system, "nstates", None) or not hasattr(system, "updfcn"):
                raise InputError("the system must come from control.nlsys, and state its states.")
            noise = Noise.of(
                "", system.nstates, initial_mean, initial_covariance, process_covariance
            )
            model = ControlSystem.of(system, params or {}, sample_time, inputs, private, noise)
        return cls(model.initial, model.step, model.outputs, sensor_covariance)


@dataclass(frozen=True, eq=False)
class CheckedSimulator:
    """The `Model` of a simulator. It is given copies, and all that it returns is checked."""

    simulator: Simulator
    form: RowForm
    sensors: int
    secrets: int
    sensor_covariance: Floats | None

    @classmethod
    def of(cls, simulator: Simulator, released: Sequence[bool], secrets: int) -> Self:
        """`released` says of each sensor whether it is."""
        random, sensors = np.random.default_rng(0), len(released)
        noise = simulator.sensor_covariance
        if noise is not None:
            noise = checked_covariance("sensor_covariance", noise, sensors, "sensor", "simulator.")
        with located("simulator.initial "), users_code("failed: "):
            form = RowForm.of(start := simulator.initial(random, PROBED_RUNS))
        model = cls(simulator, form, sensors, secrets, noise)
        with located("simulator.step, at step 1, "), users_code("failed: "):
            zeros = np.zeros((PROBED_RUNS, sum(released)))
            moved = simulator.step(random, np.array(start), 1, zeros)
            form = form.widened_for(moved)
            if (shape := np.shape(moved)) != np.shape(start):
                raise InputError(f"gave states of shape {shape} for those of {np.shape(start)}.")
            return replace(model, form=form)

    def initial(self, random: np.random.Generator, count: int) -> Floats:
        with located("simulator.initial "), users_code("failed: "):
            return self.form.rows(self.simulator.initial(random, count), count, "states")

    def step(self, random: np.random.Generator, states: Floats, k: int, released: Floats) -> Floats:
        with located(f"simulator.step, at step {k}, "), users_code("failed: "):
            with np.errstate(all="ignore"):
                moved = self.simulator.step(random, self.form.given(states), k, released.copy())
            return self.form.rows(moved, len(states), "states", overflow=True)

    def outputs(self, random: np.random.Generator, states: Floats, k: int) -> tuple[Floats, Floats]:
        with located(f"simulator.outputs, at step {k}, "), users_code("failed: "):
            pair = self.simulator.outputs(random, self.form.given(states), k)
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise InputError("must give a pair: the readings, and the private outputs.")
            readings, private = (
                as_rows(values, len(states), width, name, f"{key} has {counted(width, 'table')}")
                for values, width, name, key in (
                    (pair[0], self.sensors, "readings", "sensor_quantizer"),
                    (pair[1], self.secrets, "private outputs", "private_quantizer"),
                )
            )
            return readings, private
