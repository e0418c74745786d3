"""floor ≤ truth ≤ ceiling, for random plants and random mappings with memory."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from known_streams import assert_brackets, known

from adversaries import check_certificate
from adversaries.certificates.estimates import Effort
from testbed import Channel, Mapping, integrate_window
from testbed.strategies import cases, systems


def random_mapping(quantizer, seed):
    """Two channels in turn, with up to three memories and many releases that cannot happen."""
    random, channels = np.random.default_rng(seed), []
    shape = (random.integers(1, 4), quantizer.size, quantizer.size)
    for _ in range(2):
        weights = random.random(shape) ** 3
        weights *= weights >= random.choice([0, 0.3, 1]) * weights.max(axis=-1, keepdims=True)
        following = random.integers(shape[0], size=shape)
        channels.append(Channel(weights / weights.sum(axis=-1, keepdims=True), following))
    return Mapping(quantizer, channels, 1)


def cells(system):
    return system.sensor_quantizer.size * system.private_quantizer.size


@given(
    systems().filter(lambda system: cells(system) <= 9),
    st.integers(0, 2**16),
    st.integers(1, 2),
    st.sampled_from([3, 8, 64]),
)
def test_the_truth_lies_between_the_floor_and_the_ceiling(system, seed, horizon, particles):
    """The truth comes from the law of the whole run, taken as one window."""
    steps, horizon = (5, horizon) if cells(system) <= 4 else (4, 1)  # long enough for two cuts
    whole, secrets = integrate_window(system, 1, steps, 3e-3), system.private_quantizer.size
    laws = {
        k + 1: whole.pmf.reshape(secrets**k, secrets**horizon, -1, whole.pmf.shape[1]).sum((0, 2))
        for k in range(steps - horizon + 1)
    }
    mapping = random_mapping(system.sensor_quantizer, seed)
    stream = known(system, mapping, steps, horizon, laws, error=3e-3)
    for effort in (Effort(2), Effort(2, 1), Effort(particles), Effort(particles, 1)):
        assert_brackets(stream, effort, 500, seed)


@settings(max_examples=settings().max_examples // 3)
@given(cases())
def test_the_exported_check_passes_any_valid_mapping(case):
    check_certificate(random_mapping(case.system.sensor_quantizer, case.seed), case)
