"""The linear algebra of one Newton step: conjugate gradients within linear constraints."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import csr_array

from testbed.arrays import Floats

_MOST_ITERATIONS = 60
_ENOUGH_REDUCTION = 0.15


class Constraints:
    """E x = target, for unknowns x[window, unknown].

    Only neighbouring windows share rows, so E D Eᵀ is banded for any diagonal D, and a Newton
    step costs time in proportion to the number of windows.
    """

    def __init__(self, matrix: csr_array, target: Floats, windows: int) -> None:
        self.target = target
        self._matrix, self._transposed, self._windows = matrix, matrix.T.tocsr(), windows
        # The band of E D Eᵀ is linear in D: each unknown adds the outer product of its column.
        columns = self._transposed
        unknown = np.repeat(np.arange(columns.shape[0]), np.diff(columns.indptr))
        parts = []
        for apart in range(np.diff(columns.indptr).max()):
            first = np.flatnonzero(unknown[apart:] == unknown[: len(unknown) - apart])
            upper, lower = columns.indices[first], columns.indices[first + apart]
            place = (lower - upper).astype(np.int64) * len(target) + upper
            parts.append((columns.data[first] * columns.data[first + apart], place, unknown[first]))
        self._products, self._places, self._unknowns = map(np.concatenate, zip(*parts, strict=True))

    def apply(self, x: Floats) -> Floats:
        result: Floats = self._matrix @ x.ravel()
        return result

    def transpose(self, multipliers: Floats) -> Floats:
        result: Floats = self._transposed @ multipliers
        return result.reshape(self._windows, -1)

    def band(self, diagonal: Floats) -> Floats:
        """The lower band of E diag(diagonal) Eᵀ."""
        rows = len(self.target)
        size = (self._places.max() // rows + 1) * rows
        terms = self._products * diagonal.ravel()[self._unknowns]
        return np.bincount(self._places, terms, size).astype(float).reshape(-1, rows)


@dataclass(frozen=True, eq=False)
class Step:
    """A Newton step, and the constraints' multipliers at its end."""

    x: Floats
    multipliers: Floats


def newton_step(
    times: Callable[[Floats], Floats],
    diagonal: Floats,
    force: Floats,
    constraints: Constraints,
    residual: Floats,
) -> Step:
    """Solve H step + Eᵀ multipliers = force roughly, and E step = residual exactly.

    H is positive definite, and known by its product `times` and its `diagonal`.
    """
    project = _projection(1 / diagonal, constraints)
    step = project(np.zeros_like(force), residual).x
    direction, multipliers = np.zeros_like(force), np.zeros_like(residual)
    sizes: list[float] = []
    for _ in range(_MOST_ITERATIONS):
        descent = project(force, np.zeros_like(residual))
        multipliers += descent.multipliers
        force = descent.x * diagonal
        sizes.append(float(np.vdot(force, descent.x)))
        if sizes[-1] <= _ENOUGH_REDUCTION**2 * sizes[0]:
            break
        direction = descent.x + direction * (sizes[-1] / sizes[-2] if len(sizes) > 1 else 0)
        response = times(direction)
        length = sizes[-1] / np.vdot(direction, response)
        step += length * direction
        force -= length * response
    return Step(step, multipliers)


def _projection(inverse: Floats, constraints: Constraints) -> Callable[[Floats, Floats], Step]:
    """The exact solver for a diagonal H with this inverse."""
    band = constraints.band(inverse)
    band[0] *= 1 + 1e-13  # Constraints on vanishing noise make the band nearly singular.
    factor = (cholesky_banded(band, lower=True, check_finite=False), True)

    def project(force: Floats, residual: Floats) -> Step:
        x, multipliers = inverse * force, np.zeros_like(residual)
        for _ in range(2):  # The second round removes the first one's rounding error.
            change = cho_solve_banded(factor, constraints.apply(x) - residual, check_finite=False)
            x -= inverse * constraints.transpose(change)
            multipliers += change
        return Step(x, multipliers)

    return project
