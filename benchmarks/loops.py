"""Certificates of `[equations]`: their cost, and whether they cover. Times are processor times."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import scenarios
from adversaries.certificates.certifying import certificate_at, make_experiment
from adversaries.certificates.estimates import CEILING, FLOOR, Effort, estimate
from adversaries.certificates.experiment import Experiment
from adversaries.certificates.tightening import MOST_PARTICLES, choose_effort
from benchmarks.plain_loop import EDGES, LEVELS, PlainLoop, exact_bits
from benchmarks.timing import Row, clocked
from testbed import Channel, Mapping, System
from testbed.arrays import Floats
from testbed.model.system import ModelSystem
from testbed.numerics.intervals import margin
from testbed.numerics.random_streams import random_stream

RUNS, TRIALS = 200, 300
_MATRICES = {"identity": np.eye(4), "noisy": 0.4 * np.eye(4) + 0.15}
WELLS: dict[str, Any] = {
    "name": "two-wells",
    "steps": 30,
    "horizon": 1,
    "budgets": [1],
    "equations": {
        "states": ["x"],
        "inputs": {"u": "-0.3 * z1"},
        "next": ["0.5 * x + 0.8 * tanh(2 * x) + u"],
        "sensors": ["x"],
        "private": ["x"],
        "process_covariance": 0.36,
        "sensor_covariance": 1,
        "initial_mean": 0,
        "initial_covariance": 1,
    },
    "sensor_quantizer": [{"edges": EDGES.tolist(), "levels": LEVELS.tolist()}],
    "private_quantizer": [{"edges": [0]}],
    "mapping": [{"kind": "identity"}],
}
_REACTOR = {
    "states": ["c", "t", "jacket", "coolant"],
    "inputs": {
        "feed": "50 * cos(0.5 * k)^2",
        "heat": "50 * tanh(3 * k)",
        "u": "-70 * sin(0.1 * k)",
    },
    "next": [
        "0.8353 * c + 0.0458 * feed",
        "0.8324 * t + 0.0031 * coolant + 0.0457 * heat",
        "0.0001 * t + 0.1633 * jacket + 0.0231 * u",
        "0.0001 * t + 0.1633 * jacket + 0.0007 * heat + 0.0006 * u",
    ],
    "sensors": ["c + t"],
    "private": ["c"],
    "initial_mean": [6.94, 13.76, 1, 1],
    "initial_covariance": 1,
    "process_covariance": [0.1, 0.2, 0.3, 0.4],
    "sensor_covariance": 0.1,
}


def rows() -> Iterator[Row]:
    with threadpool_limits(1):
        for part in (_speed, _reactor, _coverage):
            for job, result in part():
                yield {"measure": part.__name__[1:], "job": job, "result": result}


def _experiment(
    system: System | ModelSystem, matrix: Floats, steps: int, horizon: int
) -> Experiment:
    mapping = Mapping(system.sensor_quantizer, (Channel.memoryless(matrix),), 1)
    experiment = make_experiment(system, mapping, steps, horizon)
    certificate_at(experiment, Effort(8), 2, 0)  # It loads the compiled loops.
    return experiment


def _speed() -> Iterator[tuple[str, str]]:
    """Both sweeps, on the same runs."""
    system = scenarios.load(WELLS).system
    for name, matrix in _MATRICES.items():
        experiment = _experiment(system, matrix, 30, 1)
        for particles, trials in ((256, 1000), (2048, 128)):
            proposal, (runs,) = experiment.proposal(), experiment.runs(trials, 0, "speed")
            sweeping = (proposal.reference(runs), Effort(particles), random_stream(0, "speed"))
            ours, seconds = clocked(partial(estimate, experiment, proposal, *sweeping))
            truth = (experiment.priors, runs.trials.states[:, 0], runs.trials.released)
            peer, slow = clocked(partial(PlainLoop(matrix, particles, 0).bounds, *truth))
            floor, ceiling = ours.moments.mean[[FLOOR, CEILING], -1]
            yield (
                f"two wells, {name}, {particles:,} particles, {trials:,} trials",
                f"ours {seconds:.2f} s, {floor:.3f} to {ceiling:.3f} bits; NumPy {slow:.2f} s, "
                f"{peer[0]:.3f} to {peer[1]:.3f}; ratio {slow / seconds:.1f}",
            )


def _reactor() -> Iterator[tuple[str, str]]:
    """From the system to its certificate: at equal particles, and with those that a gap needs."""
    eye, written = np.eye(8), {"plant": None, "equations": _REACTOR}
    systems = [scenarios.load("reactor", changes).system for changes in ({}, written)]

    def certified(system: System | ModelSystem, gap: float | None) -> str:
        experiment = _experiment(system, 0.7 * eye + 0.3 * eye[4], 27, 3)
        effort = choose_effort(experiment, gap, MOST_PARTICLES, 0) if gap else Effort(256)
        found = certificate_at(experiment, effort, 1000, 0).bounds(margin())
        floor, ceiling = found.value[[FLOOR, CEILING], -1]
        error = found.high[CEILING, -1] - ceiling
        return f"{floor:.3f} to {ceiling:.3f} ± {error:.3f} bits, {effort.particles:,} particles"

    for system in systems:
        _experiment(system, eye, 3, 3)
    for gap in (None, 0.03):
        (linear, quick), (sampled, slow) = (clocked(partial(certified, s, gap)) for s in systems)
        yield (
            f"dropout, to a gap of {gap} bits" if gap else "dropout, equal particles",
            f"[plant] {quick:.1f} s, {linear}; [equations] {slow:.1f} s, {sampled}; "
            f"ratio {slow / quick:.1f}",
        )


def _coverage() -> Iterator[tuple[str, str]]:
    """The second window's 95% intervals, against a sum over every stream of four steps."""
    system = scenarios.load(WELLS).system
    for name, matrix in _MATRICES.items():
        experiment, exact = _experiment(system, matrix, 4, 1), exact_bits(matrix, 4, 2)
        for effort in (Effort(2), Effort(128), Effort(128, 1)):
            runs = [
                certificate_at(experiment, effort, TRIALS, seed).bounds(margin())
                for seed in range(RUNS)
            ]
            value, low, high = np.array(runs)[..., 1].swapaxes(0, 1)
            yield (
                f"{name}, {effort.particles} particles, {'cut' if effort.reach else 'uncut'}",
                f"exact {exact:.4f} bits; mean floor {value[:, FLOOR].mean():.4f} and ceiling "
                f"{value[:, CEILING].mean():.4f}; of {RUNS} runs, the floor's low end holds in "
                f"{(low[:, FLOOR] <= exact).sum()} and the ceiling's high end in "
                f"{(high[:, CEILING] >= exact).sum()}",
            )
