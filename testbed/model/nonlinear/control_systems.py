"""A system from python-control's `nlsys`, stepped in batches.

Its own `dynamics` flattens a batch without a word, so its update function is called directly.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Floats
from testbed.errors import InputError, counted, described, suggestion, users_code
from testbed.model.nonlinear.noise import Noise
from testbed.numerics.runge_kutta import integrated

_PROBES = 7


@dataclass(frozen=True, eq=False)
class ControlSystem:
    """The three functions of a `Simulator`. The system's own arrays are [·, run]."""

    system: Any
    params: dict[str, Any]
    interval: float
    continuous: bool
    inputs: Callable[[int, Floats], ArrayLike] | None
    private: Callable[[Floats], ArrayLike]
    noise: Noise

    @classmethod
    def of(
        cls,
        system: Any,
        params: dict[str, Any],
        sample_time: float | None,
        inputs: Callable[[int, Floats], ArrayLike] | None,
        private: Sequence[str | int] | Callable[[Floats], ArrayLike],
        noise: Noise,
    ) -> Self:
        if system.ninputs and inputs is None:
            raise InputError(
                f"inputs is missing, and the system has {counted(system.ninputs, 'input')}."
            )
        if unknown := [name for name in params if system.params and name not in system.params]:
            raise InputError(f"params has {unknown[0]!r}. {suggestion(unknown[0], system.params)}")
        hidden = private if callable(private) else _states_named(system, private)
        timing = _timing(system.dt, sample_time)
        model = cls(system, system.params | params, *timing, inputs, hidden, noise)
        model._check_batches()
        return model

    def initial(self, random: np.random.Generator, count: int) -> Floats:
        return self.noise.start(random, count).T

    def step(self, random: np.random.Generator, states: Floats, k: int, released: Floats) -> Floats:
        time, shape = (k - 1) * self.interval, (len(states), self.system.ninputs or 0)
        wanted = self.inputs(k, released) if self.inputs else 0.0
        if isinstance(wanted, list | tuple) and len(wanted) == shape[1]:  # An entry for each input.
            wanted = _stacked([np.ravel(entry) for entry in wanted], len(states)).T
        given = np.asarray(wanted, float)
        given = given[:, None] if (given.shape, shape[1]) == (shape[:1], 1) else given
        if given.shape not in {(), shape[1:], (1, shape[1]), shape}:
            raise InputError(f"got inputs of shape {given.shape}, but the system needs {shape}.")
        held = np.broadcast_to(given, shape).T
        if not self.continuous:
            moved = self._update(time, states.T, held)
        else:
            # The time within the step goes along as one more state, since each run has its own.
            start, noise = np.vstack([states.T, np.zeros(len(states))]), self.noise.deviations

            def rates(x: Floats, u: Floats) -> Floats:
                return np.vstack([self._update(time + x[-1], x[:-1], u), np.ones_like(x[-1])])

            def blame(x: Floats, u: Floats) -> None:
                if x.size and np.isnan(rates(x, u)[:, np.isfinite(x).all(axis=0)]).any():
                    raise InputError("got NaN from the system's update function.")

            moved = integrated(rates, start, held, self.interval, np.append(noise, 0), blame)[:-1]
        self.noise.disturb(random, moved)
        return moved.T

    def outputs(self, random: np.random.Generator, states: Floats, k: int) -> tuple[Floats, Any]:
        unforced = np.zeros((self.system.ninputs or 0, len(states)))
        return self._output((k - 1) * self.interval, states.T, unforced).T, self.private(states)

    def _update(self, time: float | Floats, x: Floats, u: Floats) -> Floats:
        return _stacked(self.system.updfcn(time, x.copy(), u.copy(), self.params), x.shape[1])

    def _output(self, time: float | Floats, x: Floats, u: Floats) -> Floats:
        if self.system.outfcn is None:
            return x[: self.system.noutputs]
        return _stacked(self.system.outfcn(time, x.copy(), u.copy(), self.params), x.shape[1])

    def _check_batches(self) -> None:
        """Against the library's own functions, one run at a time, near the start."""
        random, system = np.random.default_rng(0), self.system
        count = _PROBES + max(system.nstates, system.ninputs or 0)
        x = self.noise.start(random, count) * random.uniform(0.99, 1.01, (system.nstates, count))
        self.noise.disturb(random, x)
        u = random.uniform(0, 2, (system.ninputs or 0, count))
        times = random.uniform(0, self.interval, count) if self.continuous else 0.0
        for name, ours, theirs, time in (
            ("update", self._update, system.dynamics, times),
            ("output", self._output, system.output, 0.0),
        ):
            with users_code(f"its {name} function failed: "), np.errstate(all="ignore"):
                runs = zip(np.broadcast_to(time, count), x.T, u.T, strict=True)
                singly = np.array([theirs(*run, params=self.params or None) for run in runs]).T
            try:
                with np.errstate(all="ignore"):
                    batch, cause = ours(time, x, u), "it gives other values than its runs do alone"
            except Exception as error:
                batch, cause = np.zeros(0), described(error)
            near = 1e-9 * np.abs(np.nan_to_num(singly)).max(axis=1, keepdims=True)
            if batch.shape != singly.shape or not np.allclose(batch, singly, 0, near, True):
                remedy = "Write it in NumPy, with np.where and np.clip for if, min and max."
                remedy += " Return a list, with an entry for each state or output."
                if hasattr(system, "syslist"):
                    remedy = "No interconnected system can, so write its parts as one nlsys."
                raise InputError(
                    f"its {name} function cannot take a batch, with a column for each run "
                    f"({cause}). {remedy}"
                )
        if not np.allclose(self._output(0, x, u), self._output(0, x, 0 * u), 1e-12, 0, True):
            raise InputError("an output depends on an input, which comes only after the release.")


def _stacked(values: Any, runs: int) -> Floats:
    """[·, run], from a function's entries, any of which may be one number for all runs."""
    if isinstance(values, np.ndarray) and values.shape == (runs,):
        values = [values]
    return np.array([np.broadcast_to(entry, runs) for entry in values], float)


def _timing(dt: float | bool | None, sample_time: float | None) -> tuple[float, bool]:
    """The time between steps, and whether the update is a derivative."""
    if sample_time is not None and not 0 < sample_time < np.inf:
        raise InputError(f"sample_time is {sample_time!r}, but it must be a finite number above 0.")
    if dt is None:
        raise InputError("the system has dt = None. Give it 0 for continuous time, or its step.")
    if not dt and sample_time is None:
        raise InputError("sample_time is missing, and a system in continuous time needs it.")
    if dt and dt is not True and sample_time not in (None, dt):
        raise InputError(f"sample_time is {sample_time:g}, but the system's own step is {dt:g}.")
    return float(sample_time or dt), not dt


def _states_named(system: Any, private: Sequence[str | int]) -> Callable[[Floats], Floats]:
    places = []
    for name in [private] if isinstance(private, str | int) else private:
        if (place := system.state_index.get(name, name)) not in range(system.nstates):
            hint = suggestion(str(name), system.state_labels)
            raise InputError(f"private has {name!r}, which is no state. {hint}")
        places.append(place)
    return lambda states: states[:, places]
