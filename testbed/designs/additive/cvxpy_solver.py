"""The paper's program stated in CVXPY: slow, and a cross-check on our own solver."""

import warnings
from functools import reduce

import numpy as np

from testbed.arrays import Floats
from testbed.designs.additive.interior_point import solve_interior_point
from testbed.designs.additive.noise_leakage import NoiseLeakage
from testbed.designs.additive.noise_program import NoiseProgram, NoiseSolution
from testbed.errors import InputError
from testbed.laws.window_law import WindowLaw

MOST_COEFFICIENTS = 2**26


def solve_cvxpy(program: NoiseProgram, tolerance: float) -> NoiseSolution:
    """Solve with Clarabel, and with SCS if that leaves a gap above `tolerance`.

    Their status is not taken on trust, and they give no proof. So the noise law is theirs, and
    the bound beneath it is that of our own solver: the gap shows how well the two agree.
    """
    bound = solve_interior_point(program, tolerance / 100).lower_bound
    leakages = [NoiseLeakage(law, program.noise_levels) for law in program.laws]
    best, least = None, np.inf
    for solver in ("CLARABEL", "SCS"):
        laws = cvxpy_noise_laws(program, solver, tolerance)
        if laws is not None:
            bits = np.mean([leakage.at(q).bits for leakage, q in zip(leakages, laws, strict=True)])
            if bits < least:
                best, least = laws, float(bits)
        if least - bound <= tolerance:
            break
    if best is None:
        raise InputError('neither Clarabel nor SCS found a solution. Leave out solver = "cvxpy".')
    return NoiseSolution(best, bound)


def cvxpy_noise_laws(program: NoiseProgram, solver: str, tolerance: float) -> Floats | None:
    """[window, noise sequence]: the answer of one of CVXPY's solvers, or None if it fails."""
    import cvxpy as cp  # Its import takes a second, and few runs need it.

    levels, horizon = program.noise_levels, program.horizon
    noise = [cp.Variable(levels**horizon, nonneg=True) for _ in program.laws]
    leakage, constraints = [], []
    for q, law in zip(noise, program.laws, strict=True):
        mixing = _mixing(law, levels)
        mixing = mixing[mixing.any(axis=(1, 2))][:, mixing.any(axis=(0, 2))]
        # Cells are scaled up to a mean of one, where the solvers' tolerances mean something.
        scale = mixing.shape[0] * mixing.shape[1]
        released = cp.Variable(mixing.shape[1])
        constraints += [cp.sum(q) == 1, released == scale * mixing.sum(axis=0) @ q]
        for row in mixing:
            terms = cp.rel_entr(scale * row @ q, row[:, 0].sum() * released)
            leakage.append(cp.sum(terms) / scale)
        if np.isfinite(program.budget):
            constraints.append(_costs(program, law) @ q <= program.budget)
        constraints += [excess @ q <= 0 for excess in program.spell_excess]
    for q, following in zip(noise, noise[1:] + noise[: program.stationary], strict=False):
        tail = cp.sum(cp.reshape(q, (levels, -1), order="C"), axis=0)
        constraints.append(tail == cp.sum(cp.reshape(following, (-1, levels), order="C"), axis=1))
    accuracy = {"eps": tolerance / 10, "max_iters": 20_000} if solver == "SCS" else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            cp.Problem(cp.Minimize(sum(leakage)), constraints).solve(solver=solver, **accuracy)
    except cp.SolverError:
        return None
    if noise[0].value is None:
        return None
    laws = np.maximum(np.array([q.value for q in noise]), 0)
    return program.within_limits(laws / laws.sum(axis=1, keepdims=True))


def _mixing(law: WindowLaw, noise_levels: int) -> Floats:
    """[private, released, noise]: p(s̃, ỹ) at ỹ = z − v, as in Lemma 1."""
    steps = tuple(range(1, law.horizon + 1))
    sequences = np.ndindex(*[noise_levels] * law.horizon)
    moved = [np.roll(law.by_step, noise, steps).reshape(law.pmf.shape) for noise in sequences]
    return np.stack(moved, axis=-1)


def _costs(program: NoiseProgram, law: WindowLaw) -> Floats:
    """[noise]: Lemma 2, summed over whole sequences."""
    levels = program.quantizer.levels * np.sqrt(program.quantizer.weights)
    quantized = law.by_step.sum(axis=0)
    errors = [((np.roll(levels, -v, 0) - levels) ** 2).sum(1) for v in range(program.noise_levels)]
    sequences = np.ndindex(*[program.noise_levels] * law.horizon)
    return np.array(
        [(quantized * reduce(np.add.outer, [errors[v] for v in each])).sum() for each in sequences]
    )
