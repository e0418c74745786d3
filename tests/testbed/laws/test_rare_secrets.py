"""Rare secrets, held against a chain on a fine grid and against quadrature."""

import numpy as np
import plain
import pytest
from examples import grid, scalar_system, small
from scipy.integrate import quad
from scipy.special import ndtr, ndtri
from scipy.stats import norm

import scenarios
from testbed import Additive, Causal, System, integrate_window, make_plant, make_problem


def chain_law(pole, noise, sensor_edges, private_edges, horizon):
    """The law for a stationary scalar state of variance 1, by Gauss–Legendre panels."""
    breaks = np.union1d(np.linspace(-9, 9, 73), private_edges)
    unit, unit_weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(breaks)[:, None] / 2
    x, weights = (breaks[:-1, None] + half * (1 + unit)).ravel(), (half * unit_weights).ravel()
    secret = np.searchsorted(private_edges, x) == np.arange(len(private_edges) + 1)[:, None]
    reading = np.diff(
        ndtr((np.r_[-np.inf, sensor_edges, np.inf][:, None] - x) / noise**0.5), axis=0
    )
    move = norm.pdf(x, pole * x[:, None], (1 - pole**2) ** 0.5) * weights
    mass = (norm.pdf(x) * weights)[None, None]
    for step in range(horizon):
        mass = mass @ move if step else mass
        mass = np.einsum("syx,ax,bx->saybx", mass, secret, reading)
        mass = mass.reshape(-1, len(reading) ** (step + 1), len(x))
    return mass.sum(axis=-1)


def rare_system(pole, noise, sensor_edges, private_edges):
    return scalar_system(
        sensor_edges, private_edges, A=pole, process_covariance=1 - pole**2, sensor_covariance=noise
    )


@pytest.mark.parametrize("chance", [1e-2, 1e-3, 1e-5])
@pytest.mark.parametrize(
    ("pole", "noise", "sensor", "horizon"),
    [(0, 0.03, "alarm", 1), (0, 0.01, "sign", 1), (0.9, 0.1, "alarm", 3), (0.5, 1, "sign", 4)],
)
def test_leakage_is_right_to_a_hundredth_and_the_stated_error_covers(
    chance, pole, noise, sensor, horizon
):
    edge = -ndtri(chance)
    case = (pole, noise, [edge] if sensor == "alarm" else [0.0], [edge])
    law, expected = integrate_window(rare_system(*case), 2, horizon), chain_law(*case, horizon)
    assert law.raw_bits == pytest.approx(plain.bits(expected), rel=0.01)
    assert 1 - law.prior[0] == pytest.approx(1 - expected[0].sum(), rel=0.01)
    assert np.abs(law.pmf - expected).sum() <= law.error <= 2e-4
    assert law.doubt is None


@pytest.mark.parametrize(
    ("sensor_edges", "private_edges"),
    [([-4, 0, 4], [-4.2, 4.2]), ([-1, 1], [0.5, 0.5001]), ([4.2], [0.0]), ([2, 3], [2.5, 4.2])],
    ids=["both tails", "a narrow cell", "a rare reading", "two grades"],
)
def test_other_rare_cells(sensor_edges, private_edges):
    case = (0.8, 0.2, sensor_edges, private_edges)
    law, expected = integrate_window(rare_system(*case), 1, 2), chain_law(*case, 2)
    assert law.raw_bits == pytest.approx(plain.bits(expected), rel=0.01)
    assert np.abs(law.pmf - expected).sum() <= law.error


def test_a_fault_that_shows_only_between_two_nearly_equal_sensors():
    """One sensor reads x and the other x + 0.05 fault. Only a large fault skips the middle cell."""
    plant = make_plant(
        A=np.zeros((2, 2)),
        C=[[1, 0], [1, 0.05]],
        private=[[0, 1]],
        process_covariance=1,
        sensor_covariance=0,
        initial_mean=0,
        initial_covariance=1,
    )
    law = integrate_window(System(plant, grid([0.0], [0.2]), grid([4.2])), 1, 1)

    def mass(fault, first, second):
        cut = 0.2 - 0.05 * fault
        low = max([-np.inf, 0][first], [-np.inf, cut][second])
        return norm.pdf(fault) * max(
            ndtr(min([0, np.inf][first], [cut, np.inf][second])) - ndtr(low), 0
        )

    expected = [
        [quad(mass, *span, (a, b), epsabs=1e-14, points=[4])[0] for a in (0, 1) for b in (0, 1)]
        for span in ((-9, 4.2), (4.2, 9))
    ]
    assert law.raw_bits == pytest.approx(plain.bits(np.array(expected)), rel=0.01)


@pytest.mark.parametrize("kind", [Additive(), Causal()])
def test_designs_for_a_rare_secret_are_optimal_to_a_hundredth_of_its_leakage(kind):
    problem = make_problem(rare_system(0.8, 0.1, [-1, 0, 1], [4.2]), 2, 2)
    promise = kind(problem, 0.5).promises[1]
    assert promise.gap < 0.01 * problem.laws[1].raw_bits


def test_a_leakage_that_cannot_be_resolved_is_a_warning(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("testbed.laws.window_law._BITS_SHARE", 1e-9)
    monkeypatch.setattr("testbed.laws.integration._MOST_WORK", 1)
    document = small({"private_quantizer.edges": [4.0]}, steps=2)
    results = scenarios.design(document, tmp_path, jobs=1)
    assert "could not be integrated" in " ".join(results.manifest["scenarios"][0]["warnings"])
    caplog.clear()
    integrate_window(scenarios.load(document).system, 1, 2)
    assert "is known only to within" in caplog.text


@pytest.mark.parametrize(("sensor_edge", "noise"), [(0.0, 0.1), (4.2, 0.05)])
def test_a_secret_that_is_common_at_one_step_and_rare_at_the_next(sensor_edge, noise):
    """The first step is a coin that no sensor sees, and the steps are independent."""
    start = {"initial_mean": 4.2, "initial_covariance": 1e-14}
    system = scalar_system(
        [sensor_edge], [4.2], A=0, process_covariance=1, sensor_covariance=noise, **start
    )
    expected = plain.bits(chain_law(0, noise, [sensor_edge], [4.2], 1))
    assert integrate_window(system, 1, 2).raw_bits == pytest.approx(expected, rel=0.01)
