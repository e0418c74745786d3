"""Certificates: whether their intervals cover, and what they cost. Times are processor times."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import ndtr
from scipy.stats import multivariate_normal
from threadpoolctl import threadpool_limits

import scenarios
from adversaries.certificates.certifying import certificate_at, make_experiment
from adversaries.certificates.estimates import CEILING, FLOOR, Effort
from benchmarks.plain_certificate import PlainCertificate
from benchmarks.timing import Row, clocked
from testbed import Causal, Channel, Mapping, Quantizer, System, make_axis, make_plant, make_problem
from testbed.numerics.intervals import margin

RUNS, TRIALS = 200, 300
_STEPS = 4


def rows() -> Iterator[Row]:
    with threadpool_limits(1):
        for part in (_coverage, _speed, _memory, _steps):
            for job, result in part():
                yield {"measure": part.__name__[1:], "job": job, "result": result}


def _coverage() -> Iterator[tuple[str, str]]:
    """The first window's 95% intervals, against SciPy's integral over every run of four steps."""
    for edge, flip in ((0.0, 0.2), (2.5, 0.0)):
        plant = make_plant(
            A=0.8,
            C=1,
            private=1,
            process_covariance=0.36,
            sensor_covariance=0.25,
            initial_mean=0,
            initial_covariance=1,
        )
        bit = Quantizer((make_axis([edge], [0, 1]),))
        matrix = np.array([[1 - flip, flip], [flip, 1 - flip]])
        mapping = Mapping(bit, (Channel.memoryless(matrix),), 1)
        experiment = make_experiment(System(plant, bit, bit), mapping, _STEPS, 1)
        exact = _exact_bits(edge, matrix)
        for effort in (Effort(2), Effort(128), Effort(128, 1)):
            runs = [
                certificate_at(experiment, effort, TRIALS, seed).bounds(margin())
                for seed in range(RUNS)
            ]
            value, low, high = np.array(runs)[..., 0].swapaxes(0, 1)
            yield (
                f"a secret of chance {ndtr(-edge):.2g}, {effort.particles} particles, "
                + ("cut" if effort.reach else "uncut"),
                f"exact {exact:.4f} bits; mean floor {value[:, FLOOR].mean():.4f} and ceiling "
                f"{value[:, CEILING].mean():.4f}; of {RUNS} runs, the floor's low end holds in "
                f"{(low[:, FLOOR] <= exact).sum()} and the ceiling's high end in "
                f"{(high[:, CEILING] >= exact).sum()}",
            )


def _exact_bits(edge: float, matrix: np.ndarray) -> float:
    steps = np.array([0, *range(_STEPS)])  # the first secret, and then each reading
    covariance = 0.8 ** np.abs(steps - steps[:, None]) + np.diag([0] + [0.25] * _STEPS)
    normal, ends = multivariate_normal(cov=covariance, seed=0), np.array([-np.inf, edge, np.inf])
    boxes = np.array(list(np.ndindex(*[2] * len(steps))))
    joint = np.reshape([normal.cdf(ends[b + 1], lower_limit=ends[b]) for b in boxes], [2] * 5)
    for _ in range(_STEPS):
        joint = np.tensordot(joint, matrix, (1, 0))
    joint = joint.reshape(2, -1)
    return float((joint * np.log2(joint / np.outer(joint.sum(axis=1), joint.sum(axis=0)))).sum())


def _speed() -> Iterator[tuple[str, str]]:
    system = scenarios.load("reactor").system
    causal = Causal()(make_problem(system, 27, 3), 2).mapping
    for name, mapping in (("dropout", _dropout(system)), ("causal", causal)):
        experiment = make_experiment(system, mapping, 27, 3)
        certificate_at(experiment, Effort(8), 2, 0)
        for particles, trials in ((256, 1000), (2048, 128)):
            ours, seconds = clocked(
                partial(certificate_at, experiment, Effort(particles), trials, 0)
            )
            peer, slow = clocked(partial(PlainCertificate(experiment, particles, 0).bounds, trials))
            yield (
                f"{name}, {particles:,} particles, {trials:,} trials",
                f"ours {seconds:.2f} s, gap {ours.gap_found:.4f}; NumPy {slow:.2f} s, gap "
                f"{peer[1] - peer[0]:.4f}; ratio {slow / seconds:.1f}; ceilings "
                f"{ours.estimates.moments.mean[CEILING, -1]:.3f} and {peer[1]:.3f}",
            )


def _memory() -> Iterator[tuple[str, str]]:
    system = scenarios.load("reactor").system
    experiment = make_experiment(system, _dropout(system), 27, 3)
    for particles, trials in ((64, 1000), (64, 10_000), (8192, 50)):
        tracemalloc.start()
        certificate_at(experiment, Effort(particles), trials, 0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield f"{particles:,} particles, {trials:,} trials", f"{peak / 2**20:.0f} MB at the peak"


def _steps() -> Iterator[tuple[str, str]]:
    for steps in (100, 300, 1000):
        system = scenarios.load("reactor", {"steps": steps}).system
        experiment, before = clocked(partial(make_experiment, system, _dropout(system), steps, 3))
        found, seconds = clocked(partial(certificate_at, experiment, Effort(128, 8), 100, 0))
        floor, ceiling = found.estimates.moments.mean[[FLOOR, CEILING], -1]
        yield f"{steps:,} steps", f"{before + seconds:.1f} s; {floor:.3f} to {ceiling:.3f} bits"


def _dropout(system: System) -> Mapping:
    """Sends a middle level three times in ten."""
    eye = np.eye(system.sensor_quantizer.size)
    channel = Channel.memoryless(0.7 * eye + 0.3 * eye[len(eye) // 2])
    return Mapping(system.sensor_quantizer, (channel,), 1)
