import numpy as np
import pytest
from examples import grid
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm, truncnorm

from testbed import strategies
from testbed.model.fitting import centroids, equal_edges


@given(st.integers(1, 3).flatmap(strategies.quantizers))
def test_coding_and_decoding_are_inverses(quantizer):
    cells = np.arange(quantizer.size)
    assert quantizer.encode(quantizer.decode(cells)).tolist() == cells.tolist()
    assert (
        quantizer.decode(quantizer.encode(quantizer.levels)).tolist() == quantizer.levels.tolist()
    )


@pytest.mark.parametrize("cells", [3, 200])
def test_a_cell_holds_its_upper_edge_and_not_its_lower(cells):
    quantizer = grid(np.arange(cells - 1.0))
    values = np.array([-np.inf, 0, np.nextafter(0, 1), 1, 1e9])[:, None]
    assert quantizer.encode(values).tolist() == [0, 0, 1, 1, cells - 1]


def test_the_first_output_changes_slowest():
    quantizer = grid([0.5], [0.5, 1.5])
    assert quantizer.levels.tolist() == [[0, 0], [0, 1], [0, 2], [1, 0], [1, 1], [1, 2]]


def test_fitted_cells_of_one_normal_are_its_quantiles_and_truncated_means():
    means, deviations = np.full(3, 5.0), np.full(3, 2.0)
    edges = equal_edges(means, deviations, 4)
    assert edges == pytest.approx(norm.ppf([0.25, 0.5, 0.75], 5, 2))
    bounds = norm.ppf([0, 0.25, 0.5, 0.75, 1])
    expected = truncnorm.mean(bounds[:-1], bounds[1:], 5, 2)
    assert centroids(means, deviations, edges) == pytest.approx(expected)


def test_fitted_cells_of_a_moving_output_agree_with_samples():
    means, deviations = np.array([0.0, 3.0, 4.0]), np.array([1.0, 0.5, 2.0])
    samples = np.random.default_rng(0).normal(means, deviations, (400_000, 3)).ravel()
    edges = equal_edges(means, deviations, 3)
    cells = np.searchsorted(edges, samples)
    assert np.bincount(cells) / len(samples) == pytest.approx([1 / 3] * 3, abs=0.002)
    expected = np.bincount(cells, samples) / np.bincount(cells)
    assert centroids(means, deviations, edges) == pytest.approx(expected, abs=0.01)


def test_cells_that_are_never_visited_get_levels_inside_them():
    levels = centroids(np.zeros(2), np.ones(2), np.array([-90.0, -80.0, 80.0]))
    assert levels[0] < -90 < levels[1] < -80 < levels[2] < 80 < levels[3]


@pytest.mark.parametrize("growth", [1.2, 1 / 1.2, 2.0])
@pytest.mark.parametrize("centre", [0.0, 3.0])
def test_the_median_of_steps_of_very_different_widths_is_their_common_centre(growth, centre):
    deviations = growth ** np.arange(250.0)
    (edge,) = equal_edges(np.full(250, centre), deviations, 2)
    assert abs(edge - centre) <= 1e-9 * deviations.min() + 1e-14 * centre


@pytest.mark.parametrize("drift", [0.0, 0.5, 12.0])
def test_cells_fitted_over_twenty_orders_of_magnitude_agree_with_samples(drift):
    deviations = 1.2 ** np.arange(250.0)
    samples = np.random.default_rng(0).normal(drift * deviations, deviations, (8000, 250)).ravel()
    edges = equal_edges(drift * deviations, deviations, 7)
    cells = np.searchsorted(edges, samples)
    assert np.bincount(cells) / len(samples) == pytest.approx([1 / 7] * 7, abs=0.001)
    expected = np.bincount(cells, samples) / np.bincount(cells)
    spread = np.sqrt(np.bincount(cells, samples**2)) / np.bincount(cells)
    assert (np.abs(centroids(drift * deviations, deviations, edges) - expected) < 5 * spread).all()


def test_an_edge_that_meets_a_certain_step_lies_exactly_on_it():
    assert equal_edges(np.full(3, 0.3), np.array([0.0, 1.0, 2.0]), 2).tolist() == [0.3]
