"""Pole placement by orthogonal deflation, for any poles and any sensors.

Poles may repeat any number of times, and the rows of C may be dependent or zero. The caller
scales the states and sensors to like sizes.
"""

import numpy as np
from numpy.linalg import norm, pinv, svd
from numpy.typing import NDArray

from testbed.arrays import Floats

Poles = NDArray[np.complex128]


def observable_split(A: Floats, C: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Orthonormal bases [state, ·] of what the sensors come to see, and of what they never do.

    This is the staircase reduction. A coupling below `tolerance` counts as none.
    """
    unseen, rows, size = np.eye(len(A)), C, 1.0
    seen = unseen[:, :0]
    while unseen.size and rows.size:
        _, values, directions = svd(rows @ unseen)
        rank = int(np.sum(values > tolerance * size))
        found, unseen = np.hsplit(unseen @ directions.T, [rank])
        seen, rows, size = np.hstack([seen, found]), found.T @ A, float(norm(A, 2))
    return seen, unseen


def deflated_gain(A: Floats, C: Floats, poles: Poles) -> Floats:
    """[state, sensor]: an L that gives A − LC these poles, if (A, C) is observable.

    Each round gives a pole its left eigenvectors, and leaves the states orthogonal to them as a
    smaller problem of the same kind. Complex poles come in conjugate pairs.
    """
    gain, basis = np.zeros(C.T.shape), np.eye(len(A))
    for pole, copies in zip(*np.unique(poles[poles.imag >= 0], return_counts=True), strict=True):
        while copies:
            vectors, images = _eigenvectors(basis.T @ A @ basis, C @ basis, pole, copies)
            gain += basis @ (images @ pinv(vectors)).T
            basis = basis @ svd(vectors)[0][:, vectors.shape[1] :]
            copies -= 1 if pole.imag else vectors.shape[1]
    return gain


def _eigenvectors(A: Floats, C: Floats, pole: complex, most: int) -> tuple[Floats, Floats]:
    """Real columns X, and the LᵀX that makes their span invariant with this pole.

    They solve (Aᵀ − pole I) x = Cᵀ Lᵀx. Of all solutions, these need the least gain.
    """
    states = len(A)
    pencil = np.hstack([A.T - (pole if pole.imag else pole.real) * np.eye(states), -C.T])
    solutions = svd(pencil)[2][states:].conj().T
    _, sizes, mixes = svd(solutions[:states], full_matrices=False)
    best, *others = (solutions @ mixes.conj().T).T
    if pole.imag:
        # The real and imaginary parts must span a plane, and the best alone may give only a line.
        blends = [best + turn * other for other in others[:1] for turn in (1, -1, 1j, -1j)]
        planes = [np.column_stack([each.real, each.imag]) / norm(each) for each in (best, *blends)]
        chosen = max(planes, key=lambda plane: float(norm(plane[:states], -2)))
    else:
        # Copies that are placed together share no Jordan block, so their errors die sooner.
        count = min(most, int(np.sum(sizes >= 1e-3 * sizes[0])))
        chosen = np.column_stack([best, *others])[:, :count]
    return chosen[:states], chosen[states:]
