"""The joint law of a window's private and quantized sequences: all that a design sees."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import log2, log10
from operator import index

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.errors import InputError, check_count, logger
from testbed.laws.cell_tree import cell_tree
from testbed.laws.information import entropy, mutual_information
from testbed.laws.integration import Integral, cell_masses
from testbed.laws.strata import NEGLIGIBLE, RARE, Stratum, strata
from testbed.model.fitting import cell_shares
from testbed.model.gaussian import Gaussian, lifted_outputs
from testbed.model.guides import released_cells, split
from testbed.model.quantizer import Quantizer
from testbed.model.system import System
from testbed.numerics.random_streams import random_stream

MOST_CELLS = 2**24
MOST_HORIZON = 24
MOST_SENSOR_LEVELS = 256

_BITS_SHARE = 0.01
"""The leakage is integrated to within this share of itself."""
_NO_LEAKAGE = 1e-3
"""A leakage below this share of a step's private entropy is held to the accuracy of that much."""
_LEAST_BITS, _COUNTED_BITS = 1e-10, 0.02
_MUCH_RARER = 4
_MANY_CELLS = 4096
"""Over so many cells the estimates of their errors average out, and need no widening."""


@dataclass(frozen=True, eq=False)
class WindowLaw:
    """The joint probabilities of the secret and the quantized readings in one window.

    A window is `horizon` consecutive steps, and its secret is the sequence of private cells at
    those steps. A sequence is numbered as if its cells were digits, with the first step's the most
    significant. `integrate_window` computes the law of a plant.

    Attributes:
        pmf: The probabilities, as a read-only array `[private sequence, quantized sequence]`.
        horizon: The number of steps in the window.
        levels: The number of cells of the sensors' quantizer, which is the paper's N_Y.
        error: An estimate of the sum of the absolute errors in `pmf`.
        bits_error: How far `raw_bits` may be from the true leakage.
        guided: If there are guides, the law with the cells of all sensors, and otherwise None. The
            rest is about the released sensors alone.
        runs: If it was counted from a model's runs, their number, and otherwise None.
    """

    pmf: Floats  # [private sequence, quantized sequence]
    horizon: int
    levels: int  # N_Y
    error: float = 0.0  # estimated L1 distance from the true law
    bits_error: float = 0.0  # how far `raw_bits` may be from the true leakage
    guided: "WindowLaw | None" = None
    runs: int | None = None

    def __post_init__(self) -> None:
        shared = self.pmf.view()  # Every design sees this one array, a user's own too.
        shared.flags.writeable = False
        object.__setattr__(self, "pmf", shared)

    @property
    def by_step(self) -> Floats:
        """The `pmf` with an axis for each reading, `[private sequence, first, ..., last]`."""
        return self.pmf.reshape(-1, *[self.levels] * self.horizon)

    @property
    def private_levels(self) -> int:
        """The number of cells of the private quantizer, which is the paper's N_S."""
        return round(float(len(self.pmf) ** (1 / self.horizon)))

    @property
    def prior(self) -> Floats:
        """The probability of each private sequence, before anything is observed."""
        prior: Floats = self.pmf.sum(axis=1)
        return prior

    @cached_property
    def step_marginals(self) -> Floats:
        """The probabilities of each step's quantized reading, as an array `[step, level]`."""
        return step_marginals(self.pmf.sum(axis=0), self.levels, self.horizon)

    @cached_property
    def raw_bits(self) -> float:
        """The leakage with no mapping, which is what the quantized readings say of the secret."""
        return mutual_information(self.pmf)

    @property
    def doubt(self) -> str | None:
        """A warning if the leakage is not known closely, and otherwise None.

        An integral should be within 1% of itself, and a count within 0.02 bits or a tenth.
        """
        if self.runs and self.bits_error > max(_COUNTED_BITS, self.raw_bits / 10):
            return (
                f"{self.runs:,} runs give its leakage of {self.raw_bits:.3g} bits only to within "
                f"{self.bits_error:.1g}. Raise trials, or reduce the horizon or the levels."
            )
        if self.runs or self.bits_error <= _allowed_bits(self):
            return None
        return (
            f"its leakage of {self.raw_bits:.3g} bits is known only to within "
            f"{self.bits_error:.1g}, which is more than {_BITS_SHARE:.0%} of it."
        )

    def silence_distortion(self, quantizer: Quantizer) -> float:
        """Compute the cost of sending the best fixed sequence, which leaks nothing.

        Args:
            quantizer: The sensors' `Quantizer`.

        Returns:
            That sequence's distortion in the window. No larger budget is needed to hide the secret.
        """
        return float((self.step_marginals @ quantizer.squared_distances).min(axis=1).sum())


def step_marginals(pmf: Floats, size: int, horizon: int) -> Floats:
    """[step, value]: the marginals of a law over sequences."""
    return np.array([pmf.reshape(size**step, size, -1).sum(axis=(0, 2)) for step in range(horizon)])


def released_law(law: WindowLaw, sensors: Quantizer) -> WindowLaw:
    """p(s, ỹ) = Σ_g p(s, ỹ, g), from the law of all `sensors`, which it keeps as `guided`."""
    released, guides = split(sensors)
    if guides is None:
        return law
    pmf, within = law.by_step, np.eye(released.size)[released_cells(sensors)]
    for _ in range(law.horizon):
        pmf = np.tensordot(pmf, within, (1, 0))
    return WindowLaw(pmf.reshape(len(pmf), -1), law.horizon, released.size, law.error, guided=law)


def check_size(sensor_levels: int, private_levels: int, horizon: int) -> None:
    """Refuse a window law that is too large, without building anything of its size."""
    if sensor_levels > MOST_SENSOR_LEVELS:
        raise InputError(
            f"sensor_quantizer has {sensor_levels:,} levels in all, and the limit is "
            f"{MOST_SENSOR_LEVELS}. The sensors' counts multiply, so use fewer sensors or fewer "
            "levels: 2 sensors can have 16 each, 3 can have 6, 4 can have 4, 5 can have 3, and up "
            "to 8 can have 2."
        )
    per_step = sensor_levels * private_levels
    if horizon * log2(per_step) > log2(MOST_CELLS):
        digits = horizon * log10(per_step)
        cells = f"{per_step**horizon:,}" if digits < 24 else f"about 10^{digits:.0f}"
        raise InputError(
            f"horizon {horizon} gives a window law of ({sensor_levels} sensor levels × "
            f"{private_levels} private levels)^{horizon} = {cells} cells, and the limit is "
            f"2^24 = {MOST_CELLS:,}. Reduce the horizon, or the levels of sensor_quantizer or "
            "private_quantizer."
        )
    if horizon > MOST_HORIZON:
        raise InputError(f"horizon is {horizon}, and the limit is {MOST_HORIZON}.")


def integration_tolerance(cells: int) -> float:
    """The default L1 tolerance: 2e-4 up to 4,096 cells, and twice that for 16 times as many."""
    return float(2e-4 * max(cells / 4096, 1) ** 0.25)


def integrate_window(
    system: System, start: int, horizon: int, tolerance: float | None = None
) -> WindowLaw:
    """Compute the joint probabilities of the secret and the quantized readings in one window.

    The plant's Gaussian law is integrated numerically over the quantizers' cells, and the same
    arguments always give the same result. A warning is logged unless the leakage is right to 1% of
    itself, however rare the secret.

    Args:
        system: The `System`, which is the plant with its quantizers.
        start: The window's first step, counted from 1.
        horizon: The number of steps in the window.
        tolerance: The sum of absolute errors to aim for. The default is 2e-4 for a law of up to
            4,096 entries, and grows slowly beyond that.

    Returns:
        The `WindowLaw`. Its `error` is within `tolerance`, unless the limit on work came first.

    Raises:
        InputError: `start` or `horizon` is below 1, or the law is too large. The limits are 2²⁴
            entries, 24 steps and 256 sensor levels.
    """
    sensors, private = system.sensor_quantizer, system.private_quantizer
    if start < 1 or horizon < 1:
        raise InputError(f"start and horizon count from 1, but they are {start} and {horizon}.")
    check_count("start", start)
    check_count("horizon", horizon)
    start, horizon = index(start), index(horizon)
    check_size(sensors.size, private.size, horizon)
    outputs = lifted_outputs(system.plant, [start], horizon)[start]
    law = integrate_outputs(outputs, sensors, private, horizon, tolerance)
    if law.doubt:
        logger.warning("window %d: %s", start, law.doubt, extra={"coarse_law": True})
    return law


def integrate_outputs(
    outputs: Gaussian, sensors: Quantizer, private: Quantizer, horizon: int, tolerance: float | None
) -> WindowLaw:
    """The window law of outputs laid out as `lifted_outputs` gives them."""
    edges = [axis.edges for axis in private.axes * horizon + sensors.axes * horizon]
    secrets, readings = np.split(np.arange(len(edges)), [len(private.axes) * horizon])
    by_step = np.hstack([readings.reshape(horizon, -1), secrets.reshape(horizon, -1)])
    priority = by_step[outwards(horizon)].ravel().tolist()
    cells = (sensors.size * private.size) ** horizon
    usual = integration_tolerance(cells)
    allowed = usual if tolerance is None else tolerance
    rare = _hinges_on_rare_cells(outputs, edges, by_step, len(sensors.axes))
    whole = [Stratum(cell_tree(outputs.root, edges, priority), 1.0)]

    def law(integral: Integral) -> WindowLaw:
        pmf = integral.masses.reshape(private.size**horizon, -1)
        bits_error = _bits_error(pmf, integral.replicates)
        found = released_law(
            WindowLaw(pmf, horizon, sensors.size, integral.error, bits_error), sensors
        )
        if found.guided is None:
            return found
        parts = (
            WindowLaw(r.reshape(pmf.shape), horizon, sensors.size) for r in integral.replicates
        )
        replicates = np.array([released_law(part, sensors).pmf for part in parts])
        return replace(found, bits_error=_bits_error(found.pmf, replicates))

    def excess(integral: Integral) -> float:
        """A caller who loosens the tolerance loosens that of the leakage with it."""
        found = law(integral)
        bits = _allowed_bits(found) * max(allowed / usual, 1)
        return max(found.error / allowed, found.bits_error / bits)

    parts = strata(outputs, edges, priority) if rare else whole
    careful = rare or cells < _MANY_CELLS
    return law(cell_masses(outputs.mean, parts, excess, careful, random_stream(0, "window law")))


def _hinges_on_rare_cells(
    outputs: Gaussian, edges: list[Floats], by_step: Indices, sensors: int
) -> bool:
    """Whether a private cell is rare or a sensor seldom leaves one cell.

    That is so over the window as a whole, or much more so at one of its steps.
    """
    shares = [
        cell_shares(outputs.mean[steps], outputs.deviations[steps], edges[steps[0]])
        for steps in by_step.T
    ]
    elsewhere = [1 - each.max(axis=1, keepdims=True) for each in shares[:sensors]]
    masses = np.hstack([*elsewhere, *shares[sensors:]])  # [step, ·]
    scarce = np.vstack([masses.mean(axis=0), masses * _MUCH_RARER])
    return bool(((scarce > NEGLIGIBLE) & (scarce < RARE)).any())


def _bits_error(pmf: Floats, replicates: Floats) -> float:
    """Five standard errors of the leakage, and the jackknife's estimate of its bias."""
    bits = np.array([mutual_information(r.reshape(pmf.shape) / r.sum()) for r in replicates])
    bias = abs(bits.mean() - mutual_information(pmf)) / (len(bits) - 1)
    return float(5 * bits.std(ddof=1) / len(bits) ** 0.5 + bias)


def _allowed_bits(law: WindowLaw) -> float:
    """The step with the least to give away may be the only one that leaks, so it sets the scale."""
    entropies = map(entropy, step_marginals(law.prior, law.private_levels, law.horizon))
    scale = min([1, *(each for each in entropies if each > _LEAST_BITS)])
    return max(_BITS_SHARE * max(law.raw_bits, _NO_LEAKAGE * scale), _LEAST_BITS)


def outwards(horizon: int) -> Indices:
    """A window's steps from the middle outwards, the order in which they are best integrated.

    With each step's sensors before its secrets, this has about a tenth of the error, on the
    reactor, of going forwards in time with the secrets first.
    """
    return np.argsort(np.abs(np.arange(horizon) - horizon / 2 + 0.25))
