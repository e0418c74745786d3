import numpy as np
import plain
import pytest
from examples import scalar_system
from hypothesis import given
from hypothesis import strategies as st

from testbed import Additive, Causal, Channel, Mapping, deploy, make_problem, strategies
from testbed.laws.information import bayes_risk, min_entropy_leakage, mutual_information
from testbed.mappings.deployment import forward_pass
from testbed.mappings.mapping import flat_form
from testbed.mappings.memory import memory_laws


def random_mapping(quantizer, steps, memories, seed):
    random, shape = np.random.default_rng(seed), (memories, quantizer.size, quantizer.size)
    channels = [
        Channel(
            random.dirichlet(np.ones(shape[-1]), shape[:2]), random.integers(memories, size=shape)
        )
        for _ in range(steps)
    ]
    return Mapping(quantizer, channels)


@given(strategies.cases(), st.integers(1, 3))
def test_any_mapping_deploys_as_the_sum_over_all_its_paths(case, memories):
    law, quantizer = case.problem.laws[1], case.problem.quantizer
    mapping = random_mapping(quantizer, case.steps, memories, case.seed)
    matrix, deployed = plain.channel_matrix(mapping, law.horizon), deploy(mapping, law, 1)
    assert deployed.pmf == pytest.approx(law.pmf @ matrix, abs=1e-12)
    assert deployed.distortion == pytest.approx(
        plain.distortion(law.pmf, matrix, quantizer, law.horizon)
    )
    assert 0 <= deployed.bits <= law.raw_bits + 1e-12


@given(strategies.cases(), st.sampled_from(["block", "sliding"]))
def test_the_fft_for_additive_noise_agrees_with_the_general_pass(case, schedule):
    problem, mapping = case.problem, Additive(schedule)(case.problem, case.budget).mapping
    for start, memory in zip(problem.starts, memory_laws(flat_form(mapping)), strict=False):
        channels = [flat_form(mapping).at(start - 1 + lag) for lag in range(problem.horizon)]
        general = forward_pass(
            channels, memory, problem.laws[start], problem.quantizer.squared_distances
        )
        fast = deploy(mapping, problem.laws[start], start)
        assert fast.pmf == pytest.approx(general.pmf, abs=1e-12)
        assert fast.distortion == pytest.approx(general.distortion, abs=1e-12)


def test_values_are_left_out_where_the_memory_depends_on_the_plant():
    problem = make_problem(scalar_system(), steps=6, horizon=2)
    mapping = Causal()(problem, 0.3).mapping
    known = [deploy(mapping, problem.laws[start], start) is not None for start in problem.starts]
    assert known == [True, False, True, False, True]


def test_measures_of_a_binary_symmetric_channel_have_their_closed_forms():
    joint = np.array([[0.45, 0.05], [0.05, 0.45]])
    assert mutual_information(joint) == pytest.approx(1 + 0.9 * np.log2(0.9) + 0.1 * np.log2(0.1))
    assert bayes_risk(joint) == pytest.approx(0.1)
    assert min_entropy_leakage(joint) == pytest.approx(np.log2(1.8))
