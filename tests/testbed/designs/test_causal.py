from dataclasses import replace
from itertools import product

import cvxpy as cp
import numpy as np
import plain
import pytest
from examples import scalar_system, two_sensor_system
from hypothesis import given
from scipy.stats import laplace, norm

from testbed import Additive, Baseline, Causal, deploy, make_problem, strategies

BASELINES = ["dropout", "randomized_response", "laplace", "gaussian"]


@pytest.mark.parametrize(
    ("budget", "low", "high"), [(2, 0.1854, 0.1868), (3, 0.1006, 0.1016), (7, 0, 0)]
)
def test_reactor_lies_in_the_reference_intervals(reactor_problem, budget, low, high):
    design = Causal()(replace(reactor_problem, steps=3), budget)
    deployed = deploy(design.mapping, reactor_problem.laws[1], 1)
    assert low <= round(deployed.bits, 4) <= high
    assert design.promises[1].gap <= 2e-4
    assert deployed.distortion <= budget * (1 + 1e-12)


def test_the_optimum_agrees_with_cvxpy_on_the_causal_polytope():
    problem = make_problem(scalar_system(initial_mean=0.4, private_edges=[-0.3, 0.5]), 2, 2)
    pmf, budget = problem.laws[1].pmf, 0.4
    channel = cp.Variable((9, 9), nonneg=True)
    first_release = channel @ np.kron(np.eye(3), np.ones((3, 1)))
    constraints = [
        first_release[3 * a + b] == first_release[3 * a] for a, b in product(range(3), (1, 2))
    ]
    spent = cp.sum(
        cp.multiply(pmf.sum(axis=0)[:, None] * plain.distances(problem.quantizer, 2), channel)
    )
    independent = np.outer(pmf.sum(axis=1), pmf.sum(axis=0)) @ channel
    leakage = cp.sum(cp.rel_entr(pmf @ channel, independent)) / np.log(2)
    best = cp.Problem(
        cp.Minimize(leakage), [*constraints, cp.sum(channel, axis=1) == 1, spent <= budget]
    ).solve("CLARABEL")
    promise = Causal(tolerance=2e-5)(problem, budget).promises[1]
    assert promise.bits - promise.gap - 1e-7 <= best <= promise.bits + 1e-7
    assert promise.converged


@given(strategies.cases())
def test_causal_is_never_worse_than_additive_and_is_silent_when_it_can_be(case):
    problem = replace(case.problem, steps=case.problem.horizon)
    law = problem.laws[1]
    promise = Causal()(problem, case.budget).promises[1]
    assert promise.converged
    assert promise.bits - promise.gap <= Additive()(problem, case.budget).promises[1].bits + 1e-9
    silence = law.silence_distortion(problem.quantizer)
    assert deploy(Causal()(problem, silence).mapping, law, 1).bits < 1e-12


@pytest.mark.parametrize("kind", BASELINES)
def test_a_baseline_spends_its_budget_and_no_more_than_helps(kind):
    problem = make_problem(two_sensor_system(), 4, 2)
    for start in problem.starts:
        spending, saturated = (
            deploy(Baseline(kind)(problem, b).mapping, problem.laws[start], start)
            for b in (0.6, 99)
        )
        assert 0.6 * (1 - 1e-3) < spending.distortion <= 0.6
        assert 0 < spending.bits < problem.laws[start].raw_bits
        assert saturated.bits < 1e-12
        assert saturated.distortion < 99


@pytest.mark.parametrize(("kind", "noise"), [("laplace", laplace), ("gaussian", norm)])
def test_rounded_noise_has_the_law_of_its_name(kind, noise):
    matrix = (
        Baseline(kind)(make_problem(scalar_system(), 1, 1), 0.3).mapping.channels[0].probability[0]
    )
    scale = 0.5 / noise.ppf(matrix[0, 0])
    samples = np.arange(3)[:, None] + noise.rvs(0, scale, (3, 200_000), random_state=0)
    expected = [np.bincount(row) / len(row) for row in np.clip(samples.round(), 0, 2).astype(int)]
    assert matrix == pytest.approx(np.array(expected), abs=0.004)


def test_dropout_and_randomized_response_have_their_closed_forms():
    problem = make_problem(scalar_system(), 1, 1)
    outer = 2 * norm.cdf(-0.6 / np.sqrt(1.25))
    dropout, response = (
        Baseline(k)(problem, 0.3).mapping.channels[0].probability[0] for k in BASELINES[:2]
    )
    assert dropout[0] == pytest.approx([1 - 0.3 / outer, 0.3 / outer, 0], abs=1e-3)
    assert response[0, 2] == pytest.approx(0.3 / (5 * outer + 2 * (1 - outer)), abs=1e-3)
