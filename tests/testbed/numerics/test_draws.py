import numpy as np
import pytest

from testbed.numerics.draws import normals


@pytest.mark.parametrize("bits", [np.random.SFC64, np.random.PCG64])
def test_the_draws_are_numpys_own_whatever_else_is_drawn_between_them(bits):
    ours, numpys = (np.random.Generator(bits(5)) for _ in range(2))
    for shape in [(3, 100_000), (0, 4), (1, 1), (3, 100_000)]:
        # The far tail takes a logarithm, whose last bit depends on who compiled it.
        np.testing.assert_allclose(normals(ours, *shape), numpys.standard_normal(shape), 1e-15)
        assert ours.integers(9, dtype=np.int32) == numpys.integers(9, dtype=np.int32)
