"""Are the intervals honest? Many small runs, counted against values that are known exactly."""

from collections.abc import Iterator

import numpy as np

from adversaries import Adversary, Bayes, Kalman, Score, Target, attack_stream
from adversaries.registry import LEARNERS
from benchmarks.timing import Row
from testbed import Additive, Quantizer, System, deploy, make_axis, make_plant, make_problem
from testbed.numerics.intervals import margin

RUNS, TRIALS = 200, 500


def rows() -> Iterator[Row]:
    """The sensor reads the first of two independent states, and either may be the secret."""
    leaking, independent = _target([1, 0], "window"), _target([0, 1], "whole")
    exact = deploy(leaking.mapping, leaking.law, leaking.start).bits
    for name, adversary in {"bayes": Bayes(64), "kalman": Kalman(), **LEARNERS}.items():
        low, high = _intervals(adversary, leaking)
        yield {
            "adversary": name,
            f"covers the exact {exact:.3f} bits": int(((low <= exact) & (exact <= high)).sum()),
            "lies above it": int((low > exact).sum()),
            "lies above 0 for an independent secret": int(
                (_intervals(adversary, independent)[0] > 1e-6).sum()
            ),
            "runs": RUNS,
        }


def _target(private: list[int], view: str) -> Target:
    plant = make_plant(
        A=np.diag([0.8, 0.7]),
        C=[1, 0],
        private=private,
        process_covariance=[0.36, 0.51],
        sensor_covariance=0.25,
        initial_mean=0,
        initial_covariance=1,
    )
    sensors, secret = make_axis([-0.6, 0.6], [-1.3, 0, 1.3]), make_axis([0], [-1, 1])
    system = System(plant, Quantizer((sensors,)), Quantizer((secret,)))
    problem = make_problem(system, 4, 2, tolerance=1e-5)
    return Target(system, Additive()(problem, 1).mapping, problem.laws[3], 3, 4, view)


def _intervals(adversary: Adversary, target: Target) -> np.ndarray:
    scores: list[Score] = [attack_stream(adversary, target, TRIALS, seed) for seed in range(RUNS)]
    bits, errors = np.array([(score.bits, score.standard_error) for score in scores]).T
    return np.array([bits - margin() * errors, bits + margin() * errors])
