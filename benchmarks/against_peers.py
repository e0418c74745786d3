"""Ours against SciPy, CVXPY and plain NumPy, at equal accuracy, with the cache off."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import inf
from tempfile import TemporaryDirectory

import numpy as np

import scenarios
from benchmarks.peers import numpy_simulation, scipy_law
from benchmarks.timing import Row, python, timed
from testbed import Additive, System, deploy, integrate_window, kalman_gain, make_problem, simulate
from testbed.designs.additive.cvxpy_solver import cvxpy_noise_laws
from testbed.designs.additive.interior_point import solve_interior_point
from testbed.designs.additive.noise_leakage import NoiseLeakage
from testbed.designs.additive.noise_program import NoiseProgram
from testbed.simulation.measurement import measure

LAW_ERROR, GAP, TRIALS = 2e-4, 1e-6, 200_000
PLANTS = {"reactor": (5, [2, 3, 7, inf]), "quadruple-tank": (15, [0.02])}
"""The noise levels and budgets of each plant."""
PAPER = {"mapping": [{"kind": "additive", "schedule": "receding", "noise_levels": 5}]}


def rows() -> Iterator[Row]:
    for name, (noise_levels, budgets) in PLANTS.items():
        scenario = scenarios.load(name)
        system, horizon = scenario.system, scenario.settings.horizon
        found = [_law(name, system, horizon)]
        yield found[0]
        law = integrate_window(system, 1, horizon)
        for budget in budgets:
            found.append(
                design_row(name, NoiseProgram([law], system.sensor_quantizer, noise_levels, budget))
            )
            yield found[-1]
        if name == "reactor":
            yield from _whole_design(27 * sum(row["peer (s)"] for row in found))
        yield _engine(name, system, horizon)


def _row(job: str, ours: float, error: object, peer: str, theirs: float, peer_error: object) -> Row:
    times = {"job": job, "ours (s)": ours, "our error": error, "peer": peer, "peer (s)": theirs}
    return times | {"peer's error": peer_error, "ratio": f"{theirs / ours:,.1f}"}


def _law(name: str, system: System, horizon: int) -> Row:
    """SciPy is timed at the loosest setting that meets the error, measured from a far finer law."""
    truth = integrate_window(system, 1, horizon, LAW_ERROR / 50).pmf.ravel()
    law, ours = timed(partial(integrate_window, system, 1, horizon, LAW_ERROR), repeats=5)
    for accuracy in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
        masses, theirs = timed(partial(scipy_law, system, 1, horizon, accuracy))
        if (peer_error := np.abs(masses - truth).sum()) <= LAW_ERROR:
            break
    error = np.abs(law.pmf.ravel() - truth).sum()
    return _row(f"{name}: window law", ours, error, "SciPy", theirs, peer_error)


def design_row(name: str, program: NoiseProgram) -> Row:
    """Errors are bits above a proven bound. The peer is the faster solver among the accurate."""
    bound = solve_interior_point(program, GAP / 1000).lower_bound
    leakage = NoiseLeakage(program.laws[0], program.noise_levels)
    solution, ours = timed(lambda: solve_interior_point(replace(program), GAP), repeats=5)
    peers = []
    for solver in ("CLARABEL", "SCS"):
        laws, seconds = timed(partial(cvxpy_noise_laws, program, solver, 10 * GAP))
        error = inf if laws is None else leakage.at(laws[0]).bits - bound
        peers.append((error > GAP, seconds, error, solver))
    _, theirs, peer_error, solver = min(peers)
    error = leakage.at(solution.noise_laws[0]).bits - bound
    job = f"{name}: additive design, budget {program.budget:g}"
    return _row(job, ours, error, f"CVXPY, {solver}", theirs, peer_error)


def _whole_design(theirs: float) -> Iterator[Row]:
    """The peers' time is that of window 1, times the 27 that the receding schedule needs."""
    script = (
        "import json, sys, scenarios; "
        "found = scenarios.design('reactor', sys.argv[1], changes=json.loads(sys.argv[2])); "
        "print(found.windows['gap_bits'].max())"
    )
    with TemporaryDirectory() as folder:
        for job in ("design, whole process, compiling", "design, whole process"):
            done = python(
                "-c", script, f"{folder}/{job}", json.dumps(PAPER), NUMBA_CACHE_DIR=folder
            )
            gap = float(done.output.split()[-1])
            yield _row(f"reactor: {job}", done.seconds, gap, "both, 27 × window 1", theirs, "")


def _engine(name: str, system: System, horizon: int) -> Row:
    """The error is the largest of the measured distortion, as a share of the deployed one."""
    problem, gain = make_problem(system, 27, horizon), kalman_gain(system.plant)
    budget = problem.laws[1].silence_distortion(problem.quantizer) / 2
    mapping = Additive("sliding", 5)(problem, budget).mapping
    exact = np.array([deploy(mapping, problem.laws[k], k).distortion for k in problem.starts])
    found, ours = timed(
        lambda: measure(system, gain, horizon, simulate(system, mapping, 27, TRIALS, 0)), 3
    )
    table, theirs = timed(partial(numpy_simulation, system, mapping, gain, 27, horizon, TRIALS), 3)
    error, peer_error = (np.abs(each / exact - 1).max() for each in (found.distortion, table[:, 0]))
    return _row(f"{name}: engine, {TRIALS:,} trials", ours, error, "NumPy", theirs, peer_error)
