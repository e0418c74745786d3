"""The leakage as a convex function of the noise law (Lemma 1), with its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Floats
from testbed.laws.window_law import WindowLaw
from testbed.mappings.convolution import Convolution

_FLOOR = 1e-17
"""Keeps logarithms finite where the FFT leaves only rounding error."""
_CURVATURE_FLOOR = 1e-13
"""Cells of next to no mass would swamp the FFT with their reciprocals."""


@dataclass(frozen=True, eq=False)
class Tangent:
    """The leakage at a noise law, and a plane below it: leakage(q) ≥ gradient · q for every q."""

    bits: float
    gradient: Floats  # [noise sequence]
    joint: Floats  # [private sequence, released sequence]


@dataclass(frozen=True, eq=False)
class Curvature:
    """A Hessian, known by its diagonal and its product with a direction."""

    diagonal: Floats  # [noise sequence]
    times: Callable[[Floats], Floats]


class NoiseLeakage:
    """I[S̃; Z] in one window, in bits."""

    def __init__(self, law: WindowLaw, noise_levels: int) -> None:
        self.sequences: int = noise_levels**law.horizon
        possible = law.prior > 0
        table = law.by_step[possible]
        self._log_prior = np.log2(law.prior[possible])[:, None]
        self._mixing = Convolution(table, noise_levels)
        self._squares = Convolution(table**2, noise_levels)
        self._squared_sum = Convolution(table.sum(axis=0, keepdims=True) ** 2, noise_levels)

    def at(self, noise_law: Floats) -> Tangent:
        """The value and gradient. Any posterior bounds I from below, so the floor is harmless."""
        joint = np.maximum(self._mixing.apply(noise_law), _FLOOR)
        evidence = np.log2(joint / joint.sum(axis=0))
        evidence -= self._log_prior
        gradient = self._mixing.transpose(evidence)
        return Tangent(float(gradient @ noise_law), gradient, joint)

    def curvature(self, joint: Floats) -> Curvature:
        """Σ_s M_sᵀ M_s / p(s, z) − Mᵀ M / p(z), where M_s maps the noise law to p(s, z)."""
        floored = (joint + _CURVATURE_FLOOR) * np.log(2)
        inverse, inverse_released = 1 / floored, 1 / floored.sum(axis=0)

        def times(direction: Floats) -> Floats:
            change = self._mixing.apply(direction)
            shared = change.sum(axis=0) * inverse_released
            change *= inverse
            change -= shared
            return self._mixing.transpose(change)

        diagonal = self._squares.transpose(inverse) - self._squared_sum.transpose(inverse_released)
        return Curvature(np.maximum(diagonal, 0), times)
