import numpy as np
import plain
from hypothesis import given
from hypothesis import strategies as st

from testbed import strategies
from testbed.laws.information import bits_within


@given(strategies.noise_laws(3, 2), strategies.noise_laws(3, 2), st.sampled_from([1e-4, 0.01, 1]))
def test_laws_that_are_close_leak_within_the_stated_bits(first, other, share):
    second = (1 - share) * first + share * other
    difference = abs(plain.bits(first.reshape(3, 3)) - plain.bits(second.reshape(3, 3)))
    assert difference <= bits_within(np.abs(first - second).sum(), 3) + 1e-12


def test_an_l1_error_is_no_bound_in_bits():
    moved = np.array([[1 - 1e-4, 0], [0, 1e-4]])
    assert 5 * 2e-4 < plain.bits(moved) < bits_within(2e-4, 2)
