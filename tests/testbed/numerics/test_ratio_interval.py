import numpy as np
import pytest
from scipy.signal import lfilter

from testbed.numerics.intervals import block_means, margin, ratio_interval


def slow(random, size):
    return lfilter([0.6], [1, -0.8], random.normal(size=size + 50))[50:, None]


def paired(random, ratio):
    """Both follow one slow course, and each replay has an offset that lasts throughout."""
    bottom = 1 + slow(random, 240)
    noise = 0.2 * slow(random, 240) + random.normal(size=(240, 8)) + 0.05 * random.normal(size=8)
    return ratio * bottom + noise, bottom


@pytest.mark.parametrize("ratio", [0.4, 1.0])
def test_the_interval_covers_a_known_ratio_and_is_not_much_wider_than_it_must_be(ratio):
    random = np.random.default_rng(0)
    draws = [paired(random, ratio) for _ in range(150)]
    low, high = np.transpose([ratio_interval(*each, margin(), 1e-9) for each in draws])
    spread = np.std([top.mean() / bottom.mean() for top, bottom in draws])
    assert np.mean((low < ratio) & (ratio < high)) >= 0.92
    assert np.median(high - low) < 1.6 * 2 * margin() * spread


def test_a_ratio_to_what_may_be_zero_has_no_ends():
    noise = np.random.default_rng(0).normal(size=(240, 1))
    assert ratio_interval(noise + 1, noise - noise.mean() + 0.01, 2, 1e-9) == (-np.inf, np.inf)


def test_blocks_keep_the_mean_though_some_are_empty():
    samples = np.array([[1.0], [3.0], [8.0]])
    assert block_means(samples, np.array([0, 0, 2]), 3).ravel().tolist() == [0, 4, 8]
