from dataclasses import replace
from functools import reduce
from math import inf

import numpy as np
import plain
import pytest
from examples import scalar_system, two_sensor_system
from hypothesis import given
from hypothesis import strategies as st

from testbed import Additive, deploy, kalman_gain, make_problem, observer_sensitivity, strategies
from testbed.designs.additive import interior_point
from testbed.designs.additive.noise_leakage import NoiseLeakage
from testbed.mappings.convolution import noise_costs

# start, budget, raw, designed and deployed bits, deployed distortion. They were computed without
# this project, by SciPy and CVXPY, a separate Newton solver, and 20 million simulated runs.
REFERENCE = [
    (1, 2, 0.39060, 0.28207, 0.30475, 2.59536),
    (1, 3, 0.39060, 0.23955, 0.26038, 3.77931),
    (1, 7, 0.39060, 0.11039, 0.10478, 7.96435),
    (1, inf, 0.39060, 0.04913, 0.0522, 11.120),
    (5, 2, 0.21920, 0.15028, 0.1729, 1.919),
    (5, 3, 0.21920, 0.12828, 0.1526, 2.827),
    (5, 7, 0.21920, 0.07327, 0.0868, 6.437),
    (5, inf, 0.21920, 0.06201, 0.0644, 9.835),
]


@pytest.mark.parametrize(("start", "budget", "raw", "designed", "bits", "distortion"), REFERENCE)
def test_receding_matches_the_reference(
    reactor_problem, start, budget, raw, designed, bits, distortion
):
    problem = replace(reactor_problem, steps=start + 2)
    design = Additive("receding", 5)(problem, budget)
    deployed = deploy(design.mapping, problem.laws[start], start)
    assert problem.laws[start].raw_bits == pytest.approx(raw, abs=0.001)
    assert design.promises[start].bits == pytest.approx(designed, abs=0.001)
    assert design.promises[start].gap <= 1e-5
    assert deployed.bits == pytest.approx(bits, abs=0.005)
    assert deployed.distortion == pytest.approx(distortion, rel=0.02)


def test_reactor_gain_and_theta_match_the_reference(reactor):
    gain = kalman_gain(reactor.plant)
    assert gain[:, 0] == pytest.approx([0.218367, 0.431509, 0.000055, 0.000055], abs=1e-6)
    assert observer_sensitivity(reactor.plant, gain, 3) == pytest.approx(0.552725, abs=1e-6)


def deployed_everywhere(design, problem):
    found = [deploy(design.mapping, problem.laws[start], start) for start in problem.starts]
    return np.array([each.bits for each in found]), np.array([each.distortion for each in found])


@pytest.mark.parametrize(
    ("budget", "receding_bits", "largest", "sliding_bits"),
    [(2, 0.1583, 2.75, 0.1474), (7, 0.0684, 8.08, 0.0652)],
)
def test_receding_overspends_and_sliding_does_not(
    reactor_problem, budget, receding_bits, largest, sliding_bits
):
    bits, spent = deployed_everywhere(
        Additive("receding", 5)(reactor_problem, budget), reactor_problem
    )
    assert bits.mean() == pytest.approx(receding_bits, abs=0.001)
    assert spent.max() == pytest.approx(largest, abs=0.01)

    sliding = Additive("sliding", 5)(reactor_problem, budget)
    bits, spent = deployed_everywhere(sliding, reactor_problem)
    assert bits.mean() == pytest.approx(sliding_bits, abs=0.001)
    assert spent.max() <= budget * (1 + 1e-12)
    assert bits == pytest.approx([each.bits for each in sliding.promises.values()], abs=1e-10)
    assert sliding.promises[1].gap <= 1e-4


@pytest.mark.parametrize("budget", [0.3, 2.0, inf])
def test_two_sensors_and_three_private_levels_agree_with_cvxpy(budget):
    problem = make_problem(two_sensor_system(), steps=2, horizon=2)
    ours = Additive(noise_levels=4)(problem, budget).promises[1]
    theirs = Additive(noise_levels=4, solver="cvxpy")(problem, budget).promises[1]
    assert ours.bits - ours.gap - 1e-9 <= theirs.bits <= ours.bits + 1e-5
    assert theirs.distortion <= budget * (1 + 1e-12)
    assert theirs.converged


@pytest.mark.parametrize("steps", [5, None])
def test_sliding_agrees_with_cvxpy(steps):
    system = scalar_system(B=1, input=[[0.5], [-0.7], [0.2]], initial_mean=0.4)
    problem = replace(make_problem(system, steps=5, horizon=3), steps=steps)
    ours = Additive("sliding", tolerance=1e-6)(problem, 0.8).promises
    theirs = Additive("sliding", solver="cvxpy")(problem, 0.8).promises
    means = [np.mean([promise.bits for promise in each.values()]) for each in (ours, theirs)]
    assert means[0] == pytest.approx(means[1], abs=2e-5)


def test_stationary_sliding_noise_keeps_its_promise_for_ever():
    problem = replace(make_problem(scalar_system(initial_mean=0.4), steps=3, horizon=3), steps=None)
    design = Additive("sliding")(problem, 0.8)
    for start in (1, 2, 3, 50):
        deployed = deploy(design.mapping, problem.laws[1], start)
        assert deployed.bits == pytest.approx(design.promises[1].bits, abs=1e-9)
        assert deployed.distortion <= 0.8 + 1e-9


def test_a_solve_that_is_cut_short_says_so_and_its_gap_still_holds(reactor_problem, monkeypatch):
    monkeypatch.setattr(interior_point, "_MOST_STEPS", 6)
    promise = Additive(noise_levels=5)(replace(reactor_problem, steps=3), 2).promises[1]
    assert not promise.converged
    assert promise.bits - promise.gap < 0.28207 < promise.bits
    assert promise.distortion <= 2


@st.composite
def windows_with_noise(draw):
    problem = draw(strategies.cases()).problem
    noise_levels = draw(st.integers(1, problem.quantizer.size))
    laws = [draw(strategies.noise_laws(noise_levels, problem.horizon)) for _ in range(2)]
    return problem.laws[1], problem.quantizer, noise_levels, *laws


@given(windows_with_noise())
def test_leakage_is_the_plain_sum_and_lies_between_zero_and_raw(window):
    law, quantizer, noise_levels, noise, _ = window
    matrix = plain.noise_matrix(noise, quantizer.size, noise_levels, law.horizon)
    bits = NoiseLeakage(law, noise_levels).at(noise).bits
    assert bits == pytest.approx(plain.bits(law.pmf @ matrix), abs=1e-10)
    assert -1e-10 <= bits <= law.raw_bits + 1e-10


@given(windows_with_noise(), st.floats(0, 1))
def test_leakage_is_convex_and_lies_above_its_tangents(window, share):
    law, _, noise_levels, first, second = window
    at = NoiseLeakage(law, noise_levels).at
    mixed = at(share * first + (1 - share) * second).bits
    assert mixed <= share * at(first).bits + (1 - share) * at(second).bits + 1e-10
    assert at(first).gradient @ second <= at(second).bits + 1e-10


@given(windows_with_noise(), st.floats(0, 1))
def test_distortion_is_linear_in_the_noise_law(window, share):
    law, quantizer, noise_levels, first, second = window
    costs = noise_costs(law, quantizer, noise_levels)
    mixed = share * first + (1 - share) * second
    matrix = plain.noise_matrix(mixed, quantizer.size, noise_levels, law.horizon)
    expected = plain.distortion(law.pmf, matrix, quantizer, law.horizon)
    assert share * costs @ first + (1 - share) * costs @ second == pytest.approx(
        expected, abs=1e-10
    )


def test_curvature_is_the_slope_of_the_gradient():
    leakage = NoiseLeakage(make_problem(two_sensor_system(), 2, 2).laws[1], 3)
    noise = np.random.default_rng(0).dirichlet(np.full(9, 5.0))
    steps = 1e-6 * np.eye(9)
    slopes = (
        np.array([leakage.at(noise + h).gradient - leakage.at(noise - h).gradient for h in steps])
        / 2e-6
    )
    curvature = leakage.curvature(leakage.at(noise).joint)
    assert np.array([curvature.times(row) for row in np.eye(9)]) == pytest.approx(slopes, abs=1e-6)
    assert curvature.diagonal == pytest.approx(np.diag(slopes), abs=1e-6)


@given(strategies.cases())
def test_uniform_noise_over_all_shifts_leaks_nothing(case):
    law, levels = case.problem.laws[1], case.problem.quantizer.size
    uniform = np.full(levels**law.horizon, float(levels) ** -law.horizon)
    assert NoiseLeakage(law, levels).at(uniform).bits == pytest.approx(0, abs=1e-10)


@given(strategies.cases(), st.data())
def test_optimum_is_feasible_beats_any_noise_and_never_rises_with_the_budget(case, data):
    problem = replace(case.problem, steps=case.problem.horizon)
    law, quantizer = problem.laws[1], problem.quantizer
    noise_levels = data.draw(st.integers(1, quantizer.size))
    rival = data.draw(strategies.noise_laws(noise_levels, law.horizon))
    matrix = plain.noise_matrix(rival, quantizer.size, noise_levels, law.horizon)
    spent = plain.distortion(law.pmf, matrix, quantizer, law.horizon)
    budgets = [0, spent / 1000, spent / 3, spent, inf]
    promises = [Additive(noise_levels=noise_levels)(problem, each).promises[1] for each in budgets]
    for budget, promise in zip(budgets, promises, strict=True):
        assert promise.distortion <= budget * (1 + 1e-12)
        assert promise.gap <= 1e-5
        assert promise.noise_law.min() >= 0
        assert promise.noise_law.sum() == pytest.approx(1)
    assert (np.diff([promise.bits for promise in promises]) <= 1e-5).all()
    assert promises[3].bits - promises[3].gap <= plain.bits(law.pmf @ matrix) + 1e-10


@given(strategies.cases(), st.sampled_from(["block", "receding", "sliding"]))
def test_budget_zero_gives_the_identity(case, schedule):
    mapping = Additive(schedule)(case.problem, 0).mapping
    readings = np.random.default_rng(case.seed).integers(
        mapping.quantizer.size, size=(case.steps, 99)
    )
    assert (mapping.release(readings, np.random.default_rng(0)) == readings).all()


@given(strategies.cases(), st.sampled_from(["block", "sliding"]))
def test_block_and_sliding_deploy_what_they_design(case, schedule):
    design = Additive(schedule)(case.problem, case.budget)
    for start in set(design.promises) & set(case.problem.starts):
        deployed, promise = (
            deploy(design.mapping, case.problem.laws[start], start),
            design.promises[start],
        )
        assert (deployed.bits, deployed.distortion) == pytest.approx(
            (promise.bits, promise.distortion), abs=1e-9
        )
        assert promise.converged


def test_receding_sends_the_product_of_first_marginals():
    problem = make_problem(scalar_system(initial_mean=0.5), steps=3, horizon=3)
    design = Additive("receding")(problem, 1.0)
    firsts = [design.promises[k].noise_law.reshape(3, -1).sum(axis=1) for k in (1, 2, 3)]
    expected = plain.noise_matrix(reduce(np.kron, firsts), 3, 3, 3)
    assert plain.channel_matrix(design.mapping, 3) == pytest.approx(expected)
