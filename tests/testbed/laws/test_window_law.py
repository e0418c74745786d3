import numpy as np
import plain
import pytest
from examples import grid, scalar_system, two_sensor_system
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

from testbed import (
    InputError,
    System,
    identity,
    integrate_window,
    make_plant,
    make_problem,
    simulate,
    strategies,
)
from testbed.model.gaussian import lifted_outputs
from testbed.model.quantizer import sequence_index
from testbed.numerics.normal import normal_cdf, normal_quantile


def test_normal_tables_are_as_accurate_as_stated():
    points = np.linspace(-9, 9, 20_011)
    assert np.abs([normal_cdf(x) for x in points] - ndtr(points)).max() < 2e-8
    masses = np.concatenate([np.geomspace(1e-15, 0.5, 9973), np.linspace(0.01, 0.999999, 9973)])
    assert np.abs([normal_quantile(p) for p in masses] - ndtri(masses)).max() < 3e-6
    assert (normal_cdf(-np.inf), normal_cdf(np.inf)) == (0, 1)


@given(strategies.plants(), st.integers(1, 4), st.integers(1, 3))
def test_lifted_gaussian_is_the_papers_dense_formula(plant, start, horizon):
    window = range(start, start + horizon)
    mean, covariance = plain.gaussian_of(plant, window, window)
    lifted = lifted_outputs(plant, [start], horizon)[start]
    assert lifted.mean == pytest.approx(mean, abs=1e-12)
    assert lifted.covariance == pytest.approx(covariance, abs=1e-12)


def test_two_sensors_and_three_private_levels_agree_with_scipy():
    system = two_sensor_system()
    law = integrate_window(system, start=2, horizon=2, tolerance=5e-5)
    expected = plain.scipy_law(system, [2, 3], [2, 3], accuracy=2e-6)
    assert np.abs(law.pmf - expected).sum() < 3e-4
    assert law.raw_bits == pytest.approx(plain.bits(expected), abs=1e-4)


def test_error_estimate_is_the_size_of_the_true_error(reactor):
    truth = integrate_window(reactor, 5, 3, tolerance=1e-5)
    for tolerance in (5e-3, 2e-4):
        law = integrate_window(reactor, 5, 3, tolerance)
        assert law.error <= tolerance
        assert 0.5 < np.abs(law.pmf - truth.pmf).sum() / law.error < 1.5


def test_horizon_one_matches_the_orthant_formula():
    law = integrate_window(scalar_system(sensor_edges=[0.0]), 1, 1, tolerance=1e-6)
    both = 1 / 4 + np.arcsin(1 / np.sqrt(1.25)) / (2 * np.pi)
    assert law.pmf == pytest.approx(np.array([[both, 0.5 - both], [0.5 - both, both]]), abs=2e-6)


@pytest.mark.parametrize("sensor_noise", [0, 1e-11])
@pytest.mark.parametrize("sign", [1, -1])
def test_secret_that_equals_a_noiseless_sensor_has_exact_cells(sensor_noise, sign):
    system = scalar_system(private_edges=[0.2], sensor_covariance=sensor_noise, private=sign)
    law = integrate_window(system, 1, 1)
    a, b, c = ndtr([-0.6, sign * 0.2, 0.6])
    expected = np.array([[a, b - a, 0], [0, c - b, 1 - c]])[::sign]
    assert law.pmf == pytest.approx(expected, abs=1e-6)


def test_noiseless_copy_leaks_the_whole_entropy_of_the_secret():
    system = scalar_system(sensor_edges=[-0.6, 0, 0.6], sensor_covariance=0)
    same = 1 / 4 + np.arcsin(0.8) / (2 * np.pi)
    entropy = -2 * (same * np.log2(same) + (0.5 - same) * np.log2(0.5 - same))
    assert integrate_window(system, 3, 2).raw_bits == pytest.approx(entropy, abs=2e-4)


def test_known_initial_state_on_an_edge_falls_in_the_cell_below():
    law = integrate_window(scalar_system(initial_covariance=0), 1, 2)
    assert law.prior == pytest.approx([0.5, 0.5, 0, 0], abs=1e-4)


def test_state_without_noise_keeps_its_secret_constant_in_time():
    law = integrate_window(scalar_system(A=1, process_covariance=0), 4, 3)
    assert law.prior == pytest.approx([0.5, 0, 0, 0, 0, 0, 0, 0.5], abs=1e-4)


def two_states(scale=1.0, private=(1, 0), C=(1, 1), variances=(1, 1)):
    units = np.array([scale, 1 / scale])
    plant = make_plant(
        A=np.diag([0.8, 0.5]),
        C=[np.divide(C, units)],
        private=[np.divide(private, units)],
        process_covariance=0.3 * units**2 * variances,
        sensor_covariance=0.1,
        initial_mean=0,
        initial_covariance=units**2 * variances,
    )
    return System(plant, grid([-1, 0, 1]), grid([0.0]))


def test_units_that_make_variances_differ_by_1e11_and_more_change_nothing():
    law = integrate_window(two_states(), 2, 2, tolerance=2e-5)
    for scale in (1e11**0.25, 1e6):
        assert np.abs(integrate_window(two_states(scale), 2, 2).pmf - law.pmf).sum() < 4e-4


def test_independent_and_constant_secrets_leak_nothing():
    assert integrate_window(two_states(C=(0, 1)), 2, 2).raw_bits < 1e-6
    assert integrate_window(two_states(variances=(0, 1)), 2, 2).raw_bits < 1e-12


def test_cells_that_are_never_reached_have_no_mass():
    law = integrate_window(scalar_system(sensor_edges=[-50, 0, 50]), 1, 2)
    assert law.step_marginals == pytest.approx(np.array([[0, 0.5, 0.5, 0]] * 2), abs=1e-4)
    assert law.by_step[:, 0].sum() == 0


@given(strategies.cases())
def test_law_agrees_with_simulated_counts(case):
    problem, trials = case.problem, 20_000
    start, counts = problem.starts[-1], np.zeros(problem.laws[1].pmf.shape)
    for batch in simulate(case.system, identity(problem).mapping, case.steps, trials, case.seed):
        private = sequence_index(batch.private[start - 1 :].T, case.system.private_quantizer.size)
        quantized = sequence_index(batch.quantized[start - 1 :].T, problem.quantizer.size)
        np.add.at(counts, (private, quantized), 1)
    law = problem.laws[start]
    assert law.pmf.sum() == pytest.approx(1)
    allowed = 5.5 * np.sqrt(law.pmf / trials) + 6 / trials + law.error
    assert (np.abs(counts / trials - law.pmf) <= allowed).all()


def test_reactor_silence_distortion_matches_the_reference(reactor_problem):
    found = [reactor_problem.laws[k].silence_distortion(reactor_problem.quantizer) for k in (1, 5)]
    assert found == pytest.approx([4.97, 3.02], abs=0.005)


def test_law_past_the_limit_is_refused_with_its_size(reactor):
    with pytest.raises(InputError, match=r"268,435,456 cells.*Reduce the horizon"):
        make_problem(reactor, steps=7, horizon=7)
