"""The linear-Gaussian plant, and the checks that its matrices fit together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Floats
from testbed.errors import InputError, check_count, counted
from testbed.model.coordinates import exponential
from testbed.model.realisation import Realisation
from testbed.model.steady_state import MOST_PERIOD, one_period, steady_state

_ROUNDING = 1e-10
"""How far a correlation matrix may be from symmetric and semidefinite."""
_NO_VARIANCE = 1e-14
"""An eigenvalue of a correlation matrix up to this is rounding error."""
BEARABLE_DOUBT = 1e-5
"""The share of a variance that may be a covariance's rounding error."""


@dataclass(frozen=True, eq=False)
class Plant:
    """A discrete-time linear plant with Gaussian noise, its sensors and its private outputs.

    The state follows X(k+1) = A X(k) + B U(k) + M(k). The sensors read Y(k) = C X(k) + W(k), and
    the private outputs are S(k) = private X(k). The noises M and W are white and independent, and
    the input U is known to everyone. Build a plant with `make_plant`, which checks the shapes.

    Attributes:
        A: The state matrix, `[state, state]`.
        B: The input matrix, `[state, input]`.
        C: The sensors' matrix, `[sensor, state]`.
        private: The matrix of the outputs to hide, `[private output, state]`. It is the paper's D.
        process_covariance: The covariance of M, `[state, state]`.
        sensor_covariance: The covariance of W, `[sensor, sensor]`.
        initial_mean: The mean of X(1), `[state]`.
        initial_covariance: The covariance of X(1), `[state, state]`.
        input: The input, `[step, input]`. Row 0 is U(1), and the last row holds from then on.
        period: If it is not None, the input repeats every so many steps instead, and the plant
            starts in its steady state.
    """

    A: Floats  # [states, states]
    B: Floats  # [states, inputs]
    C: Floats  # [sensors, states]
    private: Floats  # [private outputs, states]; the paper's D
    process_covariance: Floats  # [states, states]
    sensor_covariance: Floats  # [sensors, sensors]
    initial_mean: Floats  # [states]
    initial_covariance: Floats  # [states, states]
    input: Floats  # [steps, inputs]; row 0 is U(1), and the last row holds from then on
    period: int | None = None  # if set, the input repeats instead, and the plant starts settled

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def sensors(self) -> int:
        """The number of sensors."""
        return len(self.C)

    def drive(self, step: int) -> Floats:
        """Give what the input adds to the next state.

        Args:
            step: The step k, counted from 1.

        Returns:
            The vector B U(k), `[state]`.

        Raises:
            InputError: `step` is not a whole number from 1.
        """
        check_count("step", step)
        drive: Floats = self.B @ input_at(self, step)
        return drive

    @cached_property
    def _realisation(self) -> Realisation:
        return _realise(self)


def realisation(plant: Plant) -> Realisation:
    """The plant in the coordinates in which its laws, runs and filters are computed."""
    return plant._realisation


def input_at(plant: Plant, step: int) -> Floats:
    """U(k), for a step counted from 1."""
    row = (step - 1) % plant.period if plant.period else step - 1
    signals: Floats = plant.input[min(row, len(plant.input) - 1)]
    return signals


def make_plant(
    *,
    A: ArrayLike,
    C: ArrayLike,
    private: ArrayLike,
    process_covariance: ArrayLike,
    sensor_covariance: ArrayLike,
    initial_mean: ArrayLike | None = None,
    initial_covariance: ArrayLike | None = None,
    B: ArrayLike | None = None,
    input: ArrayLike | None = None,
    sample_time: float | None = None,
    period: int | None = None,
) -> Plant:
    """Build a plant from its matrices, and check that they fit together.

    The model is X(k+1) = A X(k) + B U(k) + M(k), with readings Y(k) = C X(k) + W(k). Each
    covariance may be a matrix, a list that is its diagonal, or one variance for every entry.

    Args:
        A: The state matrix, `[state, state]`.
        C: The sensors' matrix, `[sensor, state]`.
        private: The matrix that gives the outputs to hide, `[private output, state]`.
        process_covariance: The covariance of the process noise M over one discrete step.
        sensor_covariance: The covariance of the sensor noise W in one reading.
        initial_mean: The mean of X(1), as a vector or one number for every state. It is required
            unless there is a `period`.
        initial_covariance: The covariance of X(1). It is required unless there is a `period`.
        B: The input matrix, `[state, input]`. Give it together with `input`, or give neither.
        input: The known input, `[step, input]`. Its last row holds from then on.
        sample_time: If it is given, A and B are continuous-time matrices, and are discretised by a
            zero-order hold of this length. The covariances are not converted.
        period: If it is given, the input repeats every so many steps, and the plant starts in its
            steady state. `initial_mean` and `initial_covariance` are then ignored.

    Returns:
        The discrete-time `Plant`.

    Raises:
        InputError: A shape does not fit, an entry is not finite, a covariance is not symmetric and
            positive semidefinite, `sample_time` is not above 0, or a required argument is missing.
            With a `period`, also if the plant is unstable or the input does not have that period.

    Example:
        The continuous-time lag dx/dt = −x, sampled every 0.1 seconds:

        >>> import testbed
        >>> plant = testbed.make_plant(
        ...     A=-1, C=1, private=1, process_covariance=0.1, sensor_covariance=0.01,
        ...     initial_mean=0, initial_covariance=1, sample_time=0.1,
        ... )
        >>> plant.A.round(3)
        array([[0.905]])
    """
    dynamics = _matrix("A", A)
    states = len(dynamics)
    if dynamics.shape[1] != states:
        raise InputError(f"plant.A must be square, but it is {states} × {dynamics.shape[1]}.")
    sensors = _output_matrix("C", C, states)
    actuation, inputs = _actuation(B, input, states)
    if sample_time is not None:
        dynamics, actuation = _zero_order_hold(dynamics, actuation, sample_time)
    outputs = _output_matrix("private", private, states)
    process = checked_covariance("process_covariance", process_covariance, states, "state")
    noise = checked_covariance("sensor_covariance", sensor_covariance, len(sensors), "sensor")
    matrices = (dynamics, actuation, sensors, outputs, process, noise)
    if period is None:
        return Plant(*matrices, *_given_start(initial_mean, initial_covariance, states), inputs)
    period = _checked_period(period)
    at_rest = Plant(*matrices, np.zeros(states), 0 * process, one_period(inputs, period), period)
    form = realisation(at_rest)
    mean, covariance = _plant_start(form, *_settled(at_rest, form))
    return replace(at_rest, initial_mean=mean, initial_covariance=covariance)


def covariance_root(covariance: Floats) -> Floats:
    """A matrix R with R Rᵀ = covariance, and one column for each direction that has variance.

    It works on the correlations, so variances of very different sizes keep their precision.
    """
    deviations, correlation = _standardised(covariance)
    values, vectors = np.linalg.eigh(correlation)
    kept = values > _NO_VARIANCE
    root: Floats = deviations[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    return root


def _realise(plant: Plant) -> Realisation:
    roots = covariance_root(plant.process_covariance), covariance_root(plant.initial_covariance)
    given = Realisation(plant.A, plant.B, plant.C, plant.private, *roots, plant.initial_mean)
    form = given.conditioned(settled=plant.period is not None)
    if form is given:
        return form
    form = replace(form, process_doubt=_doubt(plant.process_covariance, form))
    if plant.period is not None:
        if form.process_doubt is not None:
            raise too_few_digits("process_covariance")
        # The plant's own start is the steady state rounded, unless it has been replaced.
        mean, covariance = _settled(plant, form)
        rounded_mean, rounded_covariance = _plant_start(form, mean, covariance)
        if _same(plant.initial_mean, rounded_mean):
            form = replace(form, initial_mean=mean)
        if _same(plant.initial_covariance, rounded_covariance):
            certain = given.unmoved_by(given.process_root)
            return replace(form, initial_root=covariance_root(covariance), certain=certain)
    return replace(form, initial_doubt=_doubt(plant.initial_covariance, form))


def _settled(plant: Plant, form: Realisation) -> tuple[Floats, Floats]:
    """The steady state's mean and covariance, in the coordinates of `form`."""
    root = form.process_root
    process = plant.process_covariance if form.W is None else root @ root.T
    try:
        return steady_state(form.A, plant.input @ form.B.T, process)
    except InputError as error:
        if form.W is None:
            raise
        raise InputError(
            f"{error} In this form of the plant, rounding the entries of A may have moved its "
            "poles. If so, build it in modal form, or from second-order sections."
        ) from None


def _plant_start(form: Realisation, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    covariance = form.to_plant(form.to_plant(covariance).T)
    return form.to_plant(mean), (covariance + covariance.T) / 2


def _same(first: Floats, second: Floats) -> bool:
    return bool(np.abs(first - second).max() <= 1e-12 * np.abs(second).max())


def _doubt(covariance: Floats, form: Realisation) -> Floats | None:
    """A root of the rounding error of a covariance whose variances fade into it, unless slight."""
    deviations, correlation = _standardised(covariance)
    values = np.linalg.eigvalsh(correlation)
    if not ((values > _NO_VARIANCE) & (values < 1e-8)).any():
        return None
    share = max(values[values <= _NO_VARIANCE].max(initial=0), np.finfo(float).eps)
    doubt = form.from_plant(np.diag(deviations * np.sqrt(share)))
    root = form.from_plant(covariance_root(covariance))
    return doubt if np.sum(doubt**2) > BEARABLE_DOUBT * np.sum(root**2) else None


def too_few_digits(name: str, step: int | None = None) -> InputError:
    """The refusal of a covariance whose rounding error matters, from a step on or in the end."""
    when = f" from step {step:,} on" if step else ""
    return InputError(
        f"plant.{name} is so nearly singular that, with this plant.A, its rounding error "
        f"would change the results{when}. Give the plant in balanced or modal form. To start it in "
        "its steady state, give a period."
    )


def _given_start(
    mean: ArrayLike | None, covariance: ArrayLike | None, states: int
) -> tuple[Floats, Floats]:
    if mean is None or covariance is None:
        missing = "initial_mean" if mean is None else "initial_covariance"
        raise InputError(f"plant.{missing} is missing. Give it, or a period for a settled plant.")
    given = checked_numbers("initial_mean", mean)
    if given.shape not in {(), (states,)}:
        raise InputError(
            f"plant.initial_mean has {_size(given)}, but plant.A has {counted(states, 'state')}."
        )
    return given + np.zeros(states), checked_covariance(
        "initial_covariance", covariance, states, "state"
    )


def _checked_period(period: object) -> int:
    if not isinstance(period, int | np.integer) or not 1 <= int(period) <= MOST_PERIOD:
        raise InputError(
            f"period is {period!r}, but it must be a whole number from 1 to {MOST_PERIOD:,}."
        )
    return int(period)


def _standardised(covariance: Floats) -> tuple[Floats, Floats]:
    deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
    divisors = np.where(deviations > 0, deviations, 1)
    return deviations, covariance / divisors / divisors[:, None]


def checked_numbers(name: str, value: ArrayLike, table: str = "plant.") -> Floats:
    try:
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{table}{name} must hold numbers, in rows of equal length.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{table}{name} holds NaN or an infinity; every entry must be finite.")
    return array


def _size(array: Floats) -> str:
    if array.ndim == 1:
        return counted(len(array), "value")
    return f"shape {' × '.join(map(str, array.shape))}"


def _matrix(name: str, value: ArrayLike) -> Floats:
    matrix = np.atleast_2d(checked_numbers(name, value))
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"plant.{name} must be a matrix: a list of rows, none of them empty.")
    return matrix


def _output_matrix(name: str, value: ArrayLike, states: int) -> Floats:
    matrix = _matrix(name, value)
    if matrix.shape[1] != states:
        raise InputError(
            f"plant.{name} has {counted(matrix.shape[1], 'column')}, "
            f"but plant.A has {counted(states, 'state')}."
        )
    return matrix


def _actuation(B: ArrayLike | None, input: ArrayLike | None, states: int) -> tuple[Floats, Floats]:
    if B is None and input is None:
        return np.zeros((states, 0)), np.zeros((1, 0))
    if B is None or input is None:
        missing, given = ("B", "input") if B is None else ("input", "B")
        raise InputError(f"plant.{missing} is missing: give it with plant.{given}, or neither.")
    actuation, inputs = _matrix("B", B), _matrix("input", input)
    if len(actuation) != states:
        raise InputError(
            f"plant.B has {counted(len(actuation), 'row')}, "
            f"but plant.A has {counted(states, 'state')}."
        )
    if inputs.shape[1] != actuation.shape[1]:
        raise InputError(
            f"plant.input has {counted(inputs.shape[1], 'signal')}, "
            f"but plant.B has {counted(actuation.shape[1], 'column')}."
        )
    return actuation, inputs


def _zero_order_hold(A: Floats, B: Floats, sample_time: float) -> tuple[Floats, Floats]:
    given = np.asarray(sample_time)
    if given.size != 1 or given.dtype.kind not in "iuf" or not 0 < given.item() < np.inf:
        raise InputError(
            f"plant.sample_time is {sample_time!r}, but it must be a finite number above 0."
        )
    states, inputs = B.shape
    with np.errstate(all="ignore"):
        held = exponential(np.block([[A, B], [np.zeros((inputs, states + inputs))]]), given.item())
    if not np.isfinite(held).all():
        raise InputError(f"plant.sample_time is {sample_time:g}, over which plant.A overflows.")
    return held[:states, :states].copy(), held[:states, states:].copy()


def checked_covariance(
    name: str, value: ArrayLike, size: int, noun: str, table: str = "plant."
) -> Floats:
    """From a matrix, its diagonal or one variance."""
    given = checked_numbers(name, value, table)
    if given.shape not in {(), (size,), (size, size)}:
        raise InputError(
            f"{table}{name} has {_size(given)}, but the plant has {counted(size, noun)}: "
            f"give one number, a diagonal of {size}, or a {size} × {size} matrix."
        )
    covariance = given if given.ndim == 2 else given * np.eye(size)
    deviations, correlation = _standardised(covariance)
    asymmetry = np.abs(correlation - correlation.T)
    if asymmetry.max() > _ROUNDING:
        row, column = np.argwhere(asymmetry > _ROUNDING)[0] + 1
        raise InputError(
            f"{table}{name} is not symmetric: entries ({row}, {column}) and ({column}, {row}) "
            "differ."
        )
    if covariance[deviations == 0].any() or np.linalg.eigvalsh(correlation)[0] < -_ROUNDING:
        raise InputError(
            f"{table}{name} is not positive semidefinite: "
            "it gives some combination a negative variance."
        )
    return (covariance + covariance.T) / 2
